"""Telling what a file holds, and whether it has changed."""

import hashlib
import os
from pathlib import Path


def file_digest(path: Path) -> str:
    """A file's SHA-256. That of a folder is over the names and checksums of its files."""
    if path.is_dir():
        inner = sorted(own for own in path.rglob("*") if own.is_file())
        lines = (f"{file_digest(own)}  {own.relative_to(path)}\n" for own in inner)
        return hashlib.sha256(os.fsencode("".join(lines))).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def stamp_of(path: Path) -> tuple[int, int]:
    """The size, and the time of the last change in nanoseconds. A folder has its files'."""
    inner = [own.stat() for own in path.rglob("*") if own.is_file()] if path.is_dir() else []
    stats = inner or [path.stat()]
    return sum(own.st_size for own in stats), max(own.st_mtime_ns for own in stats)
