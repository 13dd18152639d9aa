"""How tables are read: from bytes to cells, and from cells to numbers and times."""
