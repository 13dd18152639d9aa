"""Bytes under keys, written so that a crash leaves each key whole: old or new."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from dacycler._errors import InputError

RECORD = "zarr.json"
"""The root's metadata. Replacing it is the commit."""
SCRATCH = "restart/scratch"
"""Holds whatever is not finished. A writer empties it when it starts."""
LOCK = "restart/lock"


class Store(ABC):
    """Where an archive is. It can be pickled to a worker, and `str` gives its path or URL."""

    @abstractmethod
    def get_many(self, keys: Sequence[str]) -> Iterator[bytes | None]:
        """Each key's bytes, or None if it is absent."""

    @abstractmethod
    def put_many(self, items: Iterable[tuple[str, bytes]], *, durable: bool = True) -> None:
        """Write keys, each atomically. Durable ones survive a power cut once flushed."""

    @abstractmethod
    def flush(self, folders: Iterable[str]) -> None:
        """Make the names in these folders, and in those above them, survive a power cut."""

    @abstractmethod
    def names(self, folder: str) -> list[str]:
        """What a folder holds."""

    @abstractmethod
    def delete(self, keys: Iterable[str]) -> None:
        """Remove keys, if they exist."""

    @abstractmethod
    def clear(self, folder: str) -> None:
        """Remove a folder and all that it holds."""

    @abstractmethod
    def is_writable(self) -> bool:
        """False if it is known that writing would fail."""

    @abstractmethod
    def lock(self) -> AbstractContextManager[None]:
        """Be the only writer. The lock of a dead process frees itself."""

    @abstractmethod
    def creating(self) -> AbstractContextManager["Store | None"]:
        """If the store is absent and can appear all at once: one to fill, which becomes it."""

    def get(self, key: str) -> bytes | None:
        return next(self.get_many([key]))

    def put_file(self, key: str, path: Path) -> None:
        """Write a durable key from a file of this machine."""
        self.put_many([(key, path.read_bytes())])

    def get_files(self, folder: str, target: Path) -> dict[str, Path]:
        """Copy all that a folder holds to this machine, and list it by its name in the folder."""
        found: dict[str, Path] = {}
        for name in self.names(folder):
            if inner := self.get_files(f"{folder}/{name}", target / name):
                found |= {f"{name}/{key}": path for key, path in inner.items()}
            else:
                target.mkdir(parents=True, exist_ok=True)
                self._get_file(f"{folder}/{name}", found.setdefault(name, target / name))
        return found

    def _get_file(self, key: str, target: Path) -> None:
        target.write_bytes(self.get(key) or b"")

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
