"""Checking an archive against its checksums, and against its cycles computed again."""
