"""A run of many cycles: it takes up an archive, feeds the cycles and commits them."""
