"""Reading a file once for all the streams that take a quantity from it."""

import contextlib
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from dacycler._core.checksums import file_digest, stamp_of
from dacycler._core.observations import Observations
from dacycler._core.remarks import same_listener
from dacycler._interfaces.reader import Reader, Request

_Decoded = TypeVar("_Decoded")
_WAITING_ROWS = 20_000_000
"""No file is read ahead for a stream while so many observations wait for theirs to ask."""
_DIGESTS = 100_000


class _Stream(NamedTuple):
    reader: Reader
    request: Request
    listening: Callable[[], AbstractContextManager[None]]


class SharedFiles:
    """When one stream reads a file, the others with the same path take theirs from it too.

    What the file decodes to is dropped at once. Only the others' observations wait for them.
    """

    def __init__(self) -> None:
        self._groups: dict[Hashable, list[_Stream]] = {}
        self._waiting: dict[tuple[int, Path], tuple[object, Observations | Exception]] = {}
        self._digests: dict[tuple[Path, object], str] = {}
        self._reading: list[_Stream] = []
        self._decoded: dict[Hashable, Any] = {}
        self._stack = contextlib.ExitStack()

    def expect(self, reader: Reader, request: Request) -> None:
        """Note that a stream will be opened. Its remarks go to whoever listens now."""
        if (key := reader.files_key()) is not None:
            self._groups.setdefault(key, []).append(_Stream(reader, request, same_listener()))

    def load(
        self,
        reader: Reader,
        request: Request,
        path: Path,
        read: Callable[[Any, Request, Path], Observations],
    ) -> Observations:
        """Return what `read` gives for a stream and a file, or raise what it raises."""
        group = self._groups.get(reader.files_key(), [])
        if len(group) < 2 or not any(stream.request is request for stream in group):
            return read(reader, request, path)
        try:
            stamp = stamp_of(path)
        except OSError:
            return read(reader, request, path)
        was, found = self._waiting.pop((id(request), path), (None, None))
        if found is None or was != stamp:
            found = self._read_for_all(group, request, path, stamp, read)
        if isinstance(found, Exception):
            raise found
        return found

    def digest(self, path: Path) -> str:
        """Compute a file's checksum, unless another stream has done so."""
        if all(len(group) < 2 for group in self._groups.values()):
            return file_digest(path)
        if (key := (path, stamp_of(path))) not in self._digests:
            if len(self._digests) >= _DIGESTS:
                del self._digests[next(iter(self._digests))]
            self._digests[key] = file_digest(path)
        return self._digests[key]

    def readers(self) -> list[tuple[Reader, Request]]:
        """List the streams for which a file is being read, if there are several."""
        return [(stream.reader, stream.request) for stream in self._reading]

    def once(self, path: Path, key: Hashable, load: Callable[[], _Decoded]) -> _Decoded:
        """Call `load` only once for a key, while a file is being read for several streams."""
        if not self._reading:
            return load()
        if (path, key) not in self._decoded:
            self._decoded[path, key] = load()
        decoded: _Decoded = self._decoded[path, key]
        return decoded

    def keep_open(self, manager: AbstractContextManager[_Decoded]) -> _Decoded:
        """Enter a context until the file has been read for all the `readers`."""
        return self._stack.enter_context(manager)

    def _read_for_all(
        self,
        group: list[_Stream],
        request: Request,
        path: Path,
        stamp: object,
        read: Callable[[Any, Request, Path], Observations],
    ) -> Observations | Exception:
        rows = sum(
            len(held) for _, held in self._waiting.values() if isinstance(held, Observations)
        )
        self._reading = [s for s in group if s.request is request or rows < _WAITING_ROWS]
        try:
            with self._stack:
                for stream in self._reading:
                    found: Observations | Exception
                    try:
                        with stream.listening():
                            found = read(stream.reader, stream.request, path)
                    except MemoryError:
                        raise
                    except Exception as error:  # Each stream deals with it as its own.
                        found = error
                    self._waiting[id(stream.request), path] = stamp, found
        finally:
            self._reading, self._decoded = [], {}
        return self._waiting.pop((id(request), path))[1]
