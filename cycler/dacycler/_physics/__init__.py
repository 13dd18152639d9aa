"""Derived quantities and levels that move: finding a way to them, and sampling them."""
