"""Covariances, as operators."""
