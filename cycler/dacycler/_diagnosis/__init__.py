"""How healthy a run is, from its archive alone."""
