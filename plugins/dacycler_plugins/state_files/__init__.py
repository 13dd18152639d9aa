"""Reads model states from files, for initial ensembles, covariances and models."""
