"""A store in a folder of this machine, or of a shared file system."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import filelock

from dacycler._archive.store import LOCK, MISSING, SCRATCH, Store
from dacycler._core.checksums import file_digest


@dataclass(frozen=True)
class FolderStore(Store):
    """A store in a folder. Each file is written aside, flushed, and renamed into place."""

    root: Path

    def __str__(self) -> str:
        return str(self.root)

    def get_many(self, keys: Sequence[str]) -> Iterator[bytes | None]:
        for key in keys:
            try:
                with open(f"{self.root}/{key}", "rb", buffering=0) as file:
                    data = file.read()
            except (FileNotFoundError, NotADirectoryError):
                data = None
            yield data

    def put_many(self, items: Iterable[tuple[str, bytes]], *, durable: bool = True) -> None:
        aside = f"{self.root}/{SCRATCH}/{uuid.uuid4().hex}"
        for key, data in items:
            target = f"{self.root}/{key}"
            for folder in map(os.path.dirname, (aside, target)):
                if not os.path.isdir(folder):
                    os.makedirs(folder, exist_ok=True)
            with open(aside, "wb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            os.replace(aside, target)

    def put_file(self, key: str, path: Path) -> None:
        aside, target = self.root / SCRATCH / uuid.uuid4().hex, self.root / key
        for folder in (aside.parent, target.parent):
            folder.mkdir(parents=True, exist_ok=True)
        with open(shutil.copyfile(path, aside), "rb") as file:
            os.fsync(file.fileno())
        os.replace(aside, target)

    def get_file(self, key: str, target: Path) -> None:
        shutil.copyfile(self.root / key, target)

    def digest(self, key: str) -> str | None:
        return file_digest(self.root / key) if (self.root / key).is_file() else None

    def copy_to(self, target: Store, keys: Sequence[str]) -> None:
        for key in keys:
            if not (self.root / key).is_file():
                raise self.damaged(key, MISSING)
            target.put_file(key, self.root / key)
        target.flush({key.rpartition("/")[0] for key in keys})

    def flush(self, folders: Iterable[str]) -> None:
        paths = {path for folder in folders for path in (Path(folder), *Path(folder).parents)}
        for path in sorted(paths, reverse=True):
            with contextlib.suppress(FileNotFoundError):
                _flush_folder(self.root / path)

    def names(self, folder: str) -> list[str]:
        try:
            return os.listdir(self.root / folder)
        except (FileNotFoundError, NotADirectoryError):
            return []

    def delete(self, keys: Iterable[str]) -> None:
        for key in keys:
            (self.root / key).unlink(missing_ok=True)

    def clear(self, folder: str) -> None:
        shutil.rmtree(self.root / folder, ignore_errors=True)

    def is_vacant(self) -> bool:
        return not self.root.is_file() and super().is_vacant()

    def is_writable(self) -> bool:
        folder = next(path for path in (self.root, *self.root.parents) if os.path.exists(path))
        return folder.is_dir() and os.access(folder, os.W_OK)

    @contextlib.contextmanager
    def lock(self) -> Iterator[None]:
        (self.root / LOCK).parent.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.root / LOCK, blocking=False)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise self.busy() from None
        try:
            yield
        finally:
            lock.release()

    @contextlib.contextmanager
    def creating(self) -> Iterator[Store | None]:
        if self.root.exists():
            yield None
            return
        staging = FolderStore(self.root.with_name(f".{self.root.name}.new"))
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
