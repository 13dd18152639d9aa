"""The Zarr archive."""
