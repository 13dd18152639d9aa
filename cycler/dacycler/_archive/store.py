"""Bytes under keys, written so that a crash leaves each key whole: old or new."""

import contextlib
import errno
import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from dacycler._core.errors import InputError, RunError

RECORD = "zarr.json"
"""The root's metadata. Replacing it is the commit."""
SCRATCH = "restart/scratch"
"""This folder holds whatever is not finished. A writer empties it when it starts."""
LOCK = "restart/lock"
MISSING, ALTERED = "is missing", "fails its checksum"


class Store(ABC):
    """Where an archive is. It can be pickled to a worker, and `str` gives its path or URL."""

    @abstractmethod
    def get_many(self, keys: Sequence[str]) -> Iterator[bytes | None]:
        """Yield each key's bytes, or None if it is absent."""

    @abstractmethod
    def put_many(self, items: Iterable[tuple[str, bytes]], *, durable: bool = True) -> None:
        """Write keys, each atomically. Durable ones survive a power cut once flushed."""

    @abstractmethod
    def flush(self, folders: Iterable[str]) -> None:
        """Make the names in these folders, and in those above them, survive a power cut."""

    @abstractmethod
    def names(self, folder: str) -> list[str]:
        """List the names in a folder."""

    @abstractmethod
    def delete(self, keys: Iterable[str]) -> None:
        """Remove keys, if they exist."""

    @abstractmethod
    def clear(self, folder: str) -> None:
        """Remove a folder and all that it holds."""

    @abstractmethod
    def is_writable(self) -> bool:
        """Return False if it is known that writing would fail."""

    @abstractmethod
    def lock(self) -> AbstractContextManager[None]:
        """Be the only writer. The lock of a dead process frees itself."""

    @abstractmethod
    def creating(self) -> AbstractContextManager["Store | None"]:
        """Give a staging store to fill, which then becomes this one.

        Give None unless this store is absent and can appear all at once.
        """

    def get(self, key: str) -> bytes | None:
        return next(self.get_many([key]))

    def put_file(self, key: str, path: Path) -> None:
        """Write a durable key from a file of this machine."""
        self.put_many([(key, path.read_bytes())])

    def get_files(self, folder: str, target: Path) -> dict[str, Path]:
        """Copy all that a folder holds to this machine, and list it by its name in the folder."""
        found = {name: target / name for name in (k[len(folder) + 1 :] for k in self.walk(folder))}
        for name, path in found.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            self.get_file(f"{folder}/{name}", path)
        return found

    def get_file(self, key: str, target: Path) -> None:
        """Copy a key to this machine."""
        target.write_bytes(self.get(key) or b"")

    def walk(self, folder: str) -> Iterator[str]:
        """The keys in a folder, at any depth."""
        for name in self.names(folder):
            yield from list(self.walk(f"{folder}/{name}")) or [f"{folder}/{name}"]

    def digest(self, key: str) -> str | None:
        """A key's SHA-256, or None if it is absent."""
        data = self.get(key)
        return None if data is None else hashlib.sha256(data).hexdigest()

    def copy_to(self, target: "Store", keys: Sequence[str]) -> None:
        """Write keys to another store. They must exist."""
        for key, data in zip(keys, self.get_many(keys), strict=True):
            if data is None:
                raise self.damaged(key, MISSING)
            target.put_many([(key, data)])
        target.flush({key.rpartition("/")[0] for key in keys})

    def damaged(self, key: str, fault: str) -> InputError:
        return InputError(f"{self}: the archive is damaged: {key} {fault}.")

    def confirm_lock(self) -> None:  # noqa: B027
        """Raise RunError if the lock has been lost, where that can happen."""

    def commit(self, record: bytes) -> None:
        """Replace the record, for good."""
        self.confirm_lock()
        self.put_many([(RECORD, record)])
        self.flush([""])

    def is_vacant(self) -> bool:
        """Whether an archive may be made here: there is nothing, or one begun with no cycles."""
        begun = "lock" in self.names("restart") and "c.0" not in self.names("diagnostics/time")
        return begun or set(self.names("")) <= {"restart", "lost+found"}

    def busy(self, detail: str = "") -> InputError:
        return InputError(
            f"{self}: another process is writing to this archive. Wait for it, or stop it.{detail}"
        )


def open_store(place: str | os.PathLike[str], folder: Path = Path()) -> Store:
    """The store at an fsspec URL, or at a path relative to a folder."""
    from dacycler._archive.folder import FolderStore
    from dacycler._archive.remote import RemoteStore

    text = os.fspath(place).removeprefix("file://")
    if "://" in text:
        return RemoteStore(text.rstrip("/"))
    return FolderStore(Path(os.path.abspath(folder / os.path.expanduser(text))))


@contextlib.contextmanager
def explaining_storage(store: Store) -> Iterator[None]:
    """Turn a failure of the disk into an error that says what to do."""
    try:
        yield
    except OSError as error:
        cause = f"{type(error).__name__}: {str(error).rstrip('.')}. Mend that"
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            cause = f"{store}: the disk is full ({error.strerror}). Free some space"
        raise RunError(
            f"{cause}, and run the same command again. No committed cycle is lost."
        ) from error
