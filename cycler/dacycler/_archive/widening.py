"""One archive under several configs. It gains what a new one adds, and loses nothing.

What a config does not fill is blank: NaN, or 0 for counts.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._archive.chunks import ChunkedArray
from dacycler._archive.layout import CYCLES, Layout, group_of, grows, lengths_of
from dacycler._archive.record import Record
from dacycler._archive.rows import Rows
from dacycler._archive.store import Store

_LABELS = ("diagnostics/stream", "diagnostics/flag", f"{CYCLES}/group")


def widened(store: Store, record: Record, layout: Layout) -> Record:
    """Widen a record to make room for a layout's rows. No value that readers see is changed."""
    (fresh, constants), arrays = layout.empty({}), dict(record.arrays)
    labels = {}
    for path in _LABELS:
        old = arrays[path].read(store).tolist()
        merged = labels[path] = list(dict.fromkeys([*old, *constants[path].tolist()]))
        if merged != old:
            arrays[path] = arrays[path].resized(len(merged))
            arrays[path].write(store, (), np.array(merged))
    lengths = lengths_of(record.arrays.values())
    for path, array in (fresh.arrays | arrays).items():
        if not grows(array):
            if path not in arrays:
                arrays[path] = array
                array.write(store, (), constants[path])
            continue
        group = group_of(path)
        sizes = zip(array.dims[1:], array.shape[1:], strict=True)
        inner = [len(labels.get(f"{group}/{dim}", range(size))) for dim, size in sizes]
        wanted = replace(array, shape=(lengths.get(group, 0), *inner))
        if path not in arrays:
            wanted.write(store, (), wanted.blank(wanted.shape[0]))
        elif wanted.shape != array.shape:
            values = wanted.blank(wanted.shape[0]).copy()
            values[*map(slice, array.shape)] = array.read(store)
            wanted.write(store, (), values)
        if group.startswith("observations/"):
            attrs = _merged(array, fresh.arrays.get(path, array), labels["diagnostics/flag"])
            wanted = replace(wanted, attrs=attrs)
        arrays[path] = array if wanted == array else wanted
    groups = dict(record.groups)
    for path, attrs in fresh.groups.items():
        first = {"first_cycle": record.cycles_done + 1} if path.startswith("observations/") else {}
        groups.setdefault(path, attrs | first)
    return Record(record.attrs, groups, arrays)


def _merged(old: ChunkedArray, new: ChunkedArray, flags: list[str]) -> dict[str, Any]:
    """Merge a column's attributes. Flags and marks keep their numbers, and new ones follow."""
    attrs = {**new.attrs, **old.attrs}
    if "flag_values" in attrs:
        attrs |= {"flag_values": list(range(len(flags))), "flag_meanings": " ".join(flags)}
    if "flag_masks" in attrs:
        marks = list(dict.fromkeys([*_meanings(old), *_meanings(new)]))
        attrs |= {"flag_masks": [1 << n for n in range(len(marks))]}
        attrs |= {"flag_meanings": " ".join(marks)}
    return attrs


def _meanings(array: ChunkedArray) -> list[str]:
    return str(array.attrs["flag_meanings"]).split()


class Fitting:
    """Puts the rows of one config in the terms of an archive that has room for them."""

    def __init__(self, store: Store, record: Record, layout: Layout) -> None:
        self._arrays = {path: array for path, array in record.arrays.items() if grows(array)}
        self._places: dict[str, list[int]] = {}
        for dim, ours in (("stream", [s.name for s in layout.streams]), ("flag", layout.flags)):
            theirs = record.arrays[f"diagnostics/{dim}"].read(store).tolist()
            self._places[dim] = [theirs.index(label) for label in ours]
        self._codes: dict[str, NDArray[Any]] = {}
        for stream in layout.streams:
            group = f"observations/{stream.name}"
            self._codes[f"{group}/qc"] = np.array(self._places["flag"], np.int8)
            for name, attrs in stream.extras.items():
                if "flag_masks" in attrs:
                    marks = _meanings(record.arrays[f"{group}/{name}"])
                    bits = [1 << marks.index(mark) for mark in attrs["flag_meanings"].split()]
                    present = np.arange(1 << len(bits))[:, None] >> np.arange(len(bits)) & 1
                    self._codes[f"{group}/{name}"] = (present @ bits).astype(np.int16)

    def __call__(self, rows: Rows) -> Rows:
        counts = {group_of(path): len(values) for path, values in rows.items()}
        fitted = dict(rows)
        for path, array in self._arrays.items():
            group = group_of(path)
            if group not in counts or not group.startswith(("observations/", "diagnostics")):
                continue
            if path not in rows:
                fitted[path] = array.blank(counts[group])
            elif path in self._codes:
                fitted[path] = self._codes[path][rows[path]]
            elif self._places.keys() & array.dims:
                sizes = zip(array.dims, rows[path].shape, strict=True)
                places = [np.array(self._places.get(dim, range(n)), int) for dim, n in sizes]
                fitted[path] = array.blank(counts[group]).copy()
                fitted[path][np.ix_(*places)] = rows[path]
        return fitted
