"""The csv reader: from bytes to cells, from cells to numbers and times."""
