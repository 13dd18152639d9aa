"""Initial ensembles."""
