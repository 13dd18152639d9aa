"""Stores ensembles in memory or on disk, and spreads tasks over members and tiles."""
