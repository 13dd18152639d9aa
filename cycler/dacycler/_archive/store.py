"""Bytes under keys, written so that a crash leaves each key whole: old or new."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import filelock

from dacycler._errors import InputError

RECORD = "zarr.json"
"""The root's metadata. Replacing it is the commit."""
SCRATCH = "restart/scratch"
"""Holds whatever is not finished. A writer empties it when it starts."""
_LOCK = "restart/lock"


@dataclass(frozen=True)
class Store:
    """A folder."""

    root: Path

    def __str__(self) -> str:
        return str(self.root)

    def get(self, key: str) -> bytes | None:
        """A key's bytes, or None if it is absent."""
        try:
            return (self.root / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def put(self, key: str, data: bytes, *, durable: bool = True) -> None:
        """Write a file aside, flush it if it must survive a power cut, and rename it."""
        aside, target = f"{self.root}/{SCRATCH}/{uuid.uuid4().hex}", f"{self.root}/{key}"
        for folder in map(os.path.dirname, (aside, target)):
            if not os.path.isdir(folder):
                os.makedirs(folder, exist_ok=True)
        try:
            with open(aside, "wb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            os.replace(aside, target)
        except OSError:
            with contextlib.suppress(OSError):
                os.unlink(aside)
            raise

    def flush(self, folders: Iterable[str]) -> None:
        """Make the names in these folders, and in those above them, survive a power cut."""
        paths = {path for folder in folders for path in (Path(folder), *Path(folder).parents)}
        for path in sorted(paths, reverse=True):
            with contextlib.suppress(FileNotFoundError):
                _flush_folder(self.root / path)

    def names(self, folder: str) -> list[str]:
        """What a folder holds."""
        try:
            return os.listdir(self.root / folder)
        except FileNotFoundError:
            return []

    def delete(self, keys: Iterable[str]) -> None:
        """Remove files, if they exist."""
        for key in keys:
            (self.root / key).unlink(missing_ok=True)

    def clear(self, folder: str) -> None:
        """Remove a folder and all that it holds."""
        shutil.rmtree(self.root / folder, ignore_errors=True)

    def is_vacant(self) -> bool:
        """Whether an archive may be made here: there is nothing, or one begun with no cycles."""
        if not self.root.exists():
            return True
        if not self.root.is_dir():
            return False
        begun = (self.root / _LOCK).exists() and "c.0" not in self.names("diagnostics/time")
        return begun or set(self.names("")) <= {"restart", "lost+found"}

    def is_writable(self) -> bool:
        """Whether the folder can be written to, or made."""
        folder = next(path for path in (self.root, *self.root.parents) if os.path.exists(path))
        return folder.is_dir() and os.access(folder, os.W_OK)

    @contextlib.contextmanager
    def lock(self) -> Iterator[None]:
        """Be the only writer. The system releases the lock when its holder dies."""
        (self.root / _LOCK).parent.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.root / _LOCK, blocking=False)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"{self}: another process is writing to this archive. Wait for it, or stop it."
            ) from None
        try:
            yield
        finally:
            lock.release()

    @contextlib.contextmanager
    def creating(self) -> Iterator["Store | None"]:
        """If the folder is absent, a store that takes its place once it has been filled."""
        if self.root.exists():
            yield None
            return
        staging = Store(self.root.with_name(f".{self.root.name}.new"))
        with staging.lock():
            for name in set(staging.names("")) - {"restart"}:
                staging.clear(name)
            yield staging
            if self.root.exists():  # Another writer was quicker.
                staging.clear("")
            else:
                staging.root.rename(self.root)
                _flush_folder(self.root.parent)


def _flush_folder(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
