"""Zarr v3 arrays, chunk by chunk.

The zarr package reads what this writes. It does not write it, because a commit needs chunks
that are flushed to disk, and that lie beyond the shape which readers see until the commit.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, blosc
from numpy.typing import NDArray

from dacycler._archive.store import ALTERED, MISSING, Store

blosc.use_threads = False  # Its own threads share one context, which ours would queue for.
_COMPRESSOR, _LEVEL = "lz4", 5


@dataclass(frozen=True)
class ChunkedArray:
    """Where an array is and how it is cut. It holds no data."""

    path: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    """A NumPy name, or `string`."""
    attrs: Mapping[str, Any] = field(default_factory=dict)
    compressed: bool = True

    @classmethod
    def from_metadata(cls, path: str, metadata: Mapping[str, Any]) -> "ChunkedArray":
        return cls(
            path,
            tuple(metadata["dimension_names"]),
            tuple(metadata["shape"]),
            tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"]),
            metadata["data_type"],
            metadata["attributes"],
            any(codec["name"] == "blosc" for codec in metadata["codecs"]),
        )

    def metadata(self) -> dict[str, Any]:
        """The contents of its `zarr.json`."""
        serializer: dict[str, Any] = {"name": "bytes", "configuration": {"endian": "little"}}
        if self.dtype == "string":
            serializer = {"name": "vlen-utf8", "configuration": {}}
        packing = {"cname": _COMPRESSOR, "clevel": _LEVEL, "shuffle": "shuffle", "blocksize": 0}
        compressor = {"name": "blosc", "configuration": packing | {"typesize": self._width}}
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "dimension_names": list(self.dims),
            "data_type": self.dtype,
            "fill_value": "NaN" if self._numpy.kind == "f" else self.fill,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(self.chunks)}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "codecs": [serializer, *[compressor] * self.compressed, {"name": "crc32c"}],
            "attributes": dict(self.attrs),
        }

    def write(
        self, store: Store, origin: Sequence[int], values: NDArray[Any], *, durable: bool = True
    ) -> None:
        """Write whole chunks from `origin` on. On the first axis it may fall inside a chunk:
        what comes before it is kept, and what comes after the values is reset."""

        def encoded() -> Iterator[tuple[str, bytes]]:
            for key, in_chunk, in_values in self._overlaps(origin, values.shape):
                chunk = values[in_values]
                if chunk.shape != self.chunks:
                    chunk = np.full(self.chunks, self.fill, self._numpy)
                    if kept := in_chunk[0].start:
                        chunk[:kept] = self._decode(store, key, store.get(key))[:kept]
                    chunk[in_chunk] = values[in_values]
                yield key, self._encode(chunk)

        store.put_many(encoded(), durable=durable)

    def read(self, store: Store, rows: range | None = None) -> NDArray[Any]:
        """The whole array, or a stretch of its first axis."""
        shape = self.shape if rows is None else (len(rows), *self.shape[1:])
        values = np.empty(shape, self._numpy)
        self.read_into(store, [rows.start] if rows else (), values)
        return values

    def chunk_keys(self, rows: range | None = None) -> list[str]:
        """Return the keys of all chunks, or of those that overlap some rows of the first axis."""
        shape = self.shape if rows is None else (len(rows), *self.shape[1:])
        return [key for key, _, _ in self._overlaps([rows.start] if rows else (), shape)]

    def resized(self, rows: int) -> "ChunkedArray":
        """Return a copy with this length along the first axis."""
        return replace(self, shape=(rows, *self.shape[1:]))

    def blank(self, rows: int) -> NDArray[Any]:
        """Return rows of the fill value, as a view that takes no memory."""
        return np.broadcast_to(np.array(self.fill, self._numpy), (rows, *self.shape[1:]))

    def as_stored(self, values: NDArray[Any]) -> NDArray[Any]:
        """Convert values to the array's stored type."""
        return np.ascontiguousarray(values, self._numpy)

    def read_into(self, store: Store, origin: Sequence[int], values: NDArray[Any]) -> None:
        """Fill `values` from `origin` on. A missing or altered chunk is an error."""
        overlaps = list(self._overlaps(origin, values.shape))
        stored = store.get_many([key for key, _, _ in overlaps])
        for (key, in_chunk, in_values), data in zip(overlaps, stored, strict=True):
            values[in_values] = self._decode(store, key, data)[in_chunk]

    def delete(self, store: Store, origin: Sequence[int], shape: Sequence[int]) -> None:
        """Remove the chunks that a block touches."""
        store.delete(key for key, _, _ in self._overlaps(origin, shape))

    @property
    def _numpy(self) -> np.dtype[Any]:
        return np.dtype(object if self.dtype == "string" else self.dtype).newbyteorder("<")

    @property
    def _width(self) -> int:
        return 1 if self.dtype == "string" else self._numpy.itemsize

    @property
    def fill(self) -> Any:
        """The fill value, which stands where nothing was written."""
        return {"f": math.nan, "O": "", "b": False}.get(self._numpy.kind, 0)

    def _overlaps(
        self, origin: Sequence[int], shape: Sequence[int]
    ) -> Iterator[tuple[str, tuple[slice, ...], tuple[slice, ...]]]:
        """For each chunk that a block touches: its key, and their overlap in each of them."""
        by_axis = []
        for start, count, size in itertools.zip_longest(origin, shape, self.chunks, fillvalue=0):
            cuts = []
            for n in range(start // size, -(-(start + count) // size) if count else 0):
                low, high = max(start, n * size), min(start + count, (n + 1) * size)
                in_chunk = slice(low - n * size, high - n * size)
                cuts.append((n, in_chunk, slice(low - start, high - start)))
            by_axis.append(cuts)
        for cut in itertools.product(*by_axis):
            key = ".".join((f"{self.path}/c", *(str(c[0]) for c in cut)))
            yield key, tuple(c[1] for c in cut), tuple(c[2] for c in cut)

    def _encode(self, chunk: NDArray[Any]) -> bytes:
        chunk = self.as_stored(chunk)
        data = bytes(VLenUTF8().encode(chunk)) if self.dtype == "string" else chunk.tobytes()
        if self.compressed:
            name = _COMPRESSOR.encode()
            data = blosc.compress(data, name, _LEVEL, blosc.SHUFFLE, typesize=self._width)
        return data + _checksum(data)

    def _decode(self, store: Store, key: str, stored: bytes | None) -> NDArray[Any]:
        if fault := fault_of(stored):
            raise store.damaged(key, fault)
        data = (stored or b"")[:-4]
        if self.compressed:
            data = blosc.decompress(data)
        if self.dtype == "string":
            return np.reshape(VLenUTF8().decode(data), self.chunks)
        return np.frombuffer(data, self._numpy).reshape(self.chunks)


def fault_of(stored: bytes | None) -> str | None:
    """What is wrong with a chunk, if anything is."""
    if stored is None:
        return MISSING
    return None if len(stored) > 4 and _checksum(stored[:-4]) == stored[-4:] else ALTERED


def _checksum(data: bytes) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(4, "little")
