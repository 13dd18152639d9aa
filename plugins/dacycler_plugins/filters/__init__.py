"""Filters, which keep observations out of the analysis or change their weight."""
