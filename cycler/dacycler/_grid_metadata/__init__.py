"""Reads a grid from the metadata of a model's file, and matches further files to it."""
