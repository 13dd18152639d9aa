"""Telling what a file holds, and whether it has changed."""

import hashlib
import os
from pathlib import Path


def file_digest(path: Path) -> str:
    """Return a file's SHA-256. A folder's digest covers the names and checksums of its files."""
    if path.is_dir():
        inner = sorted(child for child in path.rglob("*") if child.is_file())
        lines = (f"{file_digest(child)}  {child.relative_to(path)}\n" for child in inner)
        return hashlib.sha256(os.fsencode("".join(lines))).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def stamp_of(path: Path) -> tuple[int, int]:
    """Return the size and the last change, in nanoseconds, of a file or of a folder's files."""
    inner = [child.stat() for child in path.rglob("*") if child.is_file()] if path.is_dir() else []
    stats = inner or [path.stat()]
    return sum(stat.st_size for stat in stats), max(stat.st_mtime_ns for stat in stats)
