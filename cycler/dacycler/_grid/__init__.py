"""Grids: where the values of a state are, and how to interpolate between them."""
