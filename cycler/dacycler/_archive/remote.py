"""A store at an fsspec URL, such as s3://bucket/run.zarr."""

import contextlib
import itertools
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from dacycler._archive.store import LOCK, SCRATCH, Store
from dacycler._core.errors import DacyclerError, InputError, RunError

LEASE_SECONDS = 60.0
_OBJECT_STORES = {"s3", "s3a", "gs", "gcs", "az", "abfs", "memory"}
"""In these stores a write appears whole or not at all. In others it is renamed into place."""
_AT_ONCE = 32


class RemoteStore(Store):
    """A store at a URL. No lock there dies with its holder, so the writer renews a lease.

    Leases are numbered, and the highest counts. Each is made by a write that fails if it exists,
    so of two writers that take over at once, one is refused.
    """

    def __init__(self, url: str) -> None:
        scheme, _, rest = url.partition("://")
        if "?" in rest or (":" in rest.rpartition("@")[0] and "@" in rest.partition("/")[0]):
            raise InputError(
                f"This {scheme} URL may hold credentials, which would reach the log and the "
                "archive. Give them in the environment or in fsspec's configuration."
            )
        self.url, self._lease = url, 0
        try:
            self._connect()
        except (ImportError, ValueError) as error:
            hint = ' Install the extra "s3".' if scheme == "s3" else ""
            raise InputError(f"{url}: {str(error).rstrip('.')}.{hint}") from None

    def __str__(self) -> str:
        return self.url

    def get_many(self, keys: Sequence[str]) -> Iterator[bytes | None]:
        for first in range(0, len(keys), _AT_ONCE):
            with self._reaching() as (system, root):
                paths = [f"{root}/{key}" for key in keys[first : first + _AT_ONCE]]
                found = (
                    system.cat_ranges(paths, None, None, on_error="return")
                    if system.async_impl
                    else [system.cat_file(path) if system.exists(path) else None for path in paths]
                )
                for data in found:
                    if isinstance(data, Exception) and not isinstance(data, FileNotFoundError):
                        raise data
            yield from (data if isinstance(data, bytes) else None for data in found)

    def put_many(self, items: Iterable[tuple[str, bytes]], *, durable: bool = True) -> None:
        waiting = iter(items)
        while batch := list(itertools.islice(waiting, _AT_ONCE)):
            with self._reaching() as (system, root):
                if self.url.partition("://")[0] in _OBJECT_STORES:
                    system.pipe({f"{root}/{key}": data for key, data in batch})
                    continue
                for key, data in batch:
                    aside, target = f"{root}/{SCRATCH}/{uuid.uuid4().hex}", f"{root}/{key}"
                    for path in (aside, target):
                        system.makedirs(path.rpartition("/")[0], exist_ok=True)
                    system.pipe_file(aside, data)
                    system.mv(aside, target)

    def flush(self, folders: Iterable[str]) -> None:
        """A write that has returned is as durable as the server makes it."""

    def confirm_lock(self) -> None:
        if self._latest_lease() != self._lease:
            raise RunError(f"{self}: this run stalled, and another writer has taken over.")

    def names(self, folder: str) -> list[str]:
        with self._reaching() as (system, root), contextlib.suppress(FileNotFoundError):
            parent = f"{root}/{folder}".rstrip("/")
            paths = [path.rstrip("/") for path in system.ls(parent, detail=False)]
            return [path.rpartition("/")[2] for path in paths if path != parent]
        return []

    def delete(self, keys: Iterable[str]) -> None:
        with self._reaching() as (system, root):
            for key in keys:
                with contextlib.suppress(FileNotFoundError):
                    system.rm_file(f"{root}/{key}")

    def clear(self, folder: str) -> None:
        with self._reaching() as (system, root), contextlib.suppress(FileNotFoundError):
            system.rm(f"{root}/{folder}", recursive=True)

    def is_writable(self) -> bool:
        return True

    def creating(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    @contextlib.contextmanager
    def lock(self) -> Iterator[None]:
        latest = self._latest_lease()
        held = json.loads(self.get(f"{LOCK}/{latest}") or "null")
        if held and time.time() < held["until"] and not _has_died(held):
            raise self.busy(f" If it has died, its lease ends within {LEASE_SECONDS:g} s.")
        self._lease = latest + 1
        with self._reaching() as (system, root):
            if self.url.partition("://")[0] not in _OBJECT_STORES:
                system.makedirs(f"{root}/{LOCK}", exist_ok=True)
            try:
                system.pipe_file(
                    f"{root}/{LOCK}/{self._lease}", _terms(LEASE_SECONDS), mode="create"
                )
            except FileExistsError:
                raise self.busy() from None
        self.delete([f"{LOCK}/{latest - 1}"])
        done = threading.Event()
        renewer = threading.Thread(target=self._renew, args=[done], daemon=True)
        renewer.start()
        try:
            yield
        finally:
            done.set()
            renewer.join()

    def _renew(self, done: threading.Event) -> None:
        finished = False
        while not finished:
            finished = done.wait(LEASE_SECONDS / 6)
            with contextlib.suppress(RunError):  # If this keeps failing, so will the commit.
                self.put_many([(f"{LOCK}/{self._lease}", _terms(0 if finished else LEASE_SECONDS))])

    def _latest_lease(self) -> int:
        return max((int(name) for name in self.names(LOCK) if name.isdigit()), default=0)

    def _connect(self) -> tuple[Any, str]:
        import fsspec

        system, root = fsspec.url_to_fs(self.url, use_listings_cache=False)
        return system, root

    @contextlib.contextmanager
    def _reaching(self) -> Iterator[tuple[Any, str]]:
        """The file system and the root in it. Each back end has exceptions of its own."""
        try:
            yield self._connect()
        except DacyclerError:
            raise
        except Exception as error:
            raise RunError(f"{self}: {type(error).__name__}: {str(error).rstrip('.')}.") from error


def _terms(seconds: float) -> bytes:
    until = time.time() + seconds if seconds else 0
    return json.dumps({"host": socket.gethostname(), "pid": os.getpid(), "until": until}).encode()


def _has_died(lease: dict[str, Any]) -> bool:
    import psutil

    return lease["host"] == socket.gethostname() and not psutil.pid_exists(lease["pid"])
