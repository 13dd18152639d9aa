"""How far an observation reaches: the options, the tapers, and the search."""
