"""Diagnostics of a run's health, computed from its archive alone."""
