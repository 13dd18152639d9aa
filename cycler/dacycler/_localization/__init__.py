"""Localization: how far each observation reaches, and the fast local analysis that uses that."""
