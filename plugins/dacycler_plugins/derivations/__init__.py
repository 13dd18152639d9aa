"""Derivations of observed quantities from a model's variables."""
