"""The ways in which one analysis leads to the next forecast."""
