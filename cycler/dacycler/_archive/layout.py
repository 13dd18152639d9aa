"""The groups and arrays of an empty archive, and their chunks."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._archive.chunks import ChunkedArray
from dacycler._archive.record import Record
from dacycler._core.calendar import Calendar
from dacycler._core.scores import (
    CALIBRATION,
    CORRECTIONS,
    EVIDENCE,
    FIELD_SCORES,
    RANK_BINS,
    STEPS,
    STREAM_SCORES,
)
from dacycler._grid.grid import Grid, Variable
from dacycler._grid.tiles import band_height

SUMMARIES = ("background/mean", "background/spread", "analysis/mean", "analysis/spread")
MEMBERS, SMOOTHED, INFLATION = "analysis/members", "smoothed/mean", "inflation"
FORECASTS = ("forecast/mean", "forecast/spread")
_COUNTS = ("cycle", "count", "ranks", "failures", "replaced", CORRECTIONS)
_MEASURED = ("value", "error", "background", "background_spread", "analysis")
COLUMNS = ("time", "cycle", "station", *_MEASURED, "qc")
"""Every stream has these columns."""
CYCLES, FILES, INGESTED = "provenance/cycles", "provenance/files", "provenance/ingested"
FILE_COLUMNS = {
    "cycle": "int64",
    **dict.fromkeys(("source", "path", "sha256", "fault"), "string"),
    **dict.fromkeys(("size", "modified", "first", "last", "late", "resent"), "int64"),
}

# A series' last chunk is rewritten at each commit, so these stay small.
_SERIES_VALUES = 32_768
_OBSERVATION_ROWS = 16_384
_CYCLE_ROWS = 1024
_PROVENANCE_ROWS = 256
_WORDS = 65_536
_FIELD_VALUES = 2**21
_SMALL_ENSEMBLE = 2**18
"""Up to this many values, all members share a chunk."""

NOTHING_TO_DELETE = {"superseded": 0, "expired": 0}
"""The cycle whose members the last commit replaced, and the last that retention has reached."""

_STALE = (
    *("_FillValue", "missing_value", "scale_factor", "add_offset", "coordinates", "bounds"),
    *("valid_min", "valid_max", "valid_range", "actual_range"),
)
"""Attributes that describe the initial file's encoding or values, and not the archive's."""


@dataclass(frozen=True)
class StreamLayout:
    """What the archive needs to know of a stream."""

    name: str
    attrs: dict[str, Any]
    """The attributes of the stream's group: the `variable` that is observed."""
    measured: Mapping[str, Any]
    """The attributes of the columns that have the value's units."""
    position: Mapping[str, Mapping[str, Any]]
    """The attributes of each coordinate."""
    extras: Mapping[str, Mapping[str, Any]]
    """The attributes of each further column."""


@dataclass(frozen=True)
class Layout:
    """What decides the shape of an archive."""

    grid: Grid
    size: int
    tile_columns: int
    streams: tuple[StreamLayout, ...]
    flags: tuple[str, ...]
    extra_groups: tuple[str, ...]
    """The optional groups that the run has: `truth`, `smoothed/mean`, `inflation`, `FORECASTS`."""
    extra_diagnostics: Mapping[str, tuple[str, ...]]
    """Further series, with their dimensions besides time."""
    calendar: Calendar
    leads: Mapping[int, str]
    """The lead times of the longer forecasts, as a mapping from cycles to text."""

    def empty(self, attrs: dict[str, Any]) -> tuple[Record, dict[str, NDArray[Any]]]:
        """The record of no cycles, and the values of its arrays that never change."""
        tree = _Tree(self.calendar)
        for group in (*SUMMARIES, MEMBERS, *self.extra_groups):
            self._add_states(tree, group)
        for stream in self.streams:
            self._add_stream(tree, stream)
        self._add_diagnostics(tree)
        _add_provenance(tree)
        tree.group("restart", {"tile_columns": self.tile_columns} | NOTHING_TO_DELETE)
        return Record(attrs, tree.groups, tree.arrays), tree.constants

    def _add_states(self, tree: "_Tree", group: str) -> None:
        tree.timed_group(group)
        for name, coordinate in self.grid.coordinates.items():
            tree.constant(f"{group}/{name}", coordinate.dims, coordinate.values, coordinate.attrs)
        if group == MEMBERS:
            self._add_members(tree, group)
        if group in FORECASTS:
            self._add_leads(tree, group)
        for variable in self.grid.variables.values():
            tree.add(self._state_array(group, variable))

    def _add_members(self, tree: "_Tree", group: str) -> None:
        members = np.arange(self.size)
        tree.constant(f"{group}/member", ("member",), members, {"standard_name": "realization"})

    def _add_leads(self, tree: "_Tree", group: str) -> None:
        cycles, texts = np.array([*self.leads]), np.array([*self.leads.values()])
        tree.constant(f"{group}/lead", ("lead",), cycles, {"long_name": "lead, in cycles"})
        tree.constant(f"{group}/lead_time", ("lead",), texts, {})

    def _state_array(self, group: str, variable: Variable) -> ChunkedArray:
        sizes = dict(zip(variable.dims, variable.shape, strict=True))
        band = variable.mesh.axes[0].dim if variable.axes else None
        if group == MEMBERS:
            together = self.size if self.size * self.grid.size <= _SMALL_ENSEMBLE else 1
            lead = {"time": (0, 1), "member": (self.size, together)}
            height = band_height(variable.mesh, self.tile_columns)
        else:
            cycles = min(max(1, _SERIES_VALUES // math.prod(variable.shape)), _CYCLE_ROWS)
            lead = {"time": (0, cycles)} | (
                {"lead": (len(self.leads), 1)} if group in FORECASTS else {}
            )
            height = band_height(variable.mesh, _FIELD_VALUES // variable.rows)
        cuts = lead | {
            dim: (sizes[dim], height if dim == band else sizes[dim])
            for dim in variable.order or variable.dims
        }
        attrs = {} if group == INFLATION else _plain(variable.attrs)
        if group.endswith("spread"):
            attrs.pop("standard_name", None)
        labels = [
            name
            for name, coordinate in self.grid.coordinates.items()
            if coordinate.dims != (name,) and set(coordinate.dims) <= set(sizes)
        ]
        listed = str(variable.attrs.get("coordinates", "")).split()
        labels.sort(key=lambda name: name not in listed)  # Of two latitudes, the first is taken.
        if labels := labels + ["lead_time"] * (group in FORECASTS):
            attrs["coordinates"] = " ".join(labels)
        shape, chunks = zip(*cuts.values(), strict=True)
        path = f"{group}/{variable.name}"
        return ChunkedArray(path, tuple(cuts), shape, chunks, variable.dtype, attrs)

    def _add_stream(self, tree: "_Tree", stream: StreamLayout) -> None:
        group = f"observations/{stream.name}"
        tree.group(group, stream.attrs | {"first_cycle": 1})
        meanings = {
            "flag_values": list(range(len(self.flags))),
            "flag_meanings": " ".join(self.flags),
        }
        columns: dict[str, tuple[str, Mapping[str, Any]]] = {
            "time": ("int64", tree.time_attrs | {"units": "microseconds since 1970-01-01"}),
            "cycle": ("int64", {}),
            "station": ("string", {}),
            **{name: ("float64", _plain(attrs)) for name, attrs in stream.position.items()},
            **dict.fromkeys(_MEASURED, ("float64", stream.measured)),
            **{
                name: ("int16" if "flag_masks" in attrs else "float64", attrs)
                for name, attrs in stream.extras.items()
            },
            "qc": ("int8", meanings),
        }
        for name, (dtype, attrs) in columns.items():
            path = f"{group}/{name}"
            tree.add(ChunkedArray(path, ("obs",), (0,), (_OBSERVATION_ROWS,), dtype, attrs))

    def _add_diagnostics(self, tree: "_Tree") -> None:
        tree.timed_group("diagnostics")
        labels = {
            "variable": list(self.grid.variables),
            "stream": [stream.name for stream in self.streams],
            "flag": list(self.flags),
            "step": list(STEPS),
        }
        for dim, names in labels.items():
            tree.constant(f"diagnostics/{dim}", (dim,), np.array(names, str), {})
        twin = "truth" in self.extra_groups
        series: dict[str, tuple[str, ...]] = {
            "cycle": (),
            **{name: ("variable",) for name in FIELD_SCORES if twin or "spread" in name},
            **dict.fromkeys(STREAM_SCORES, ("stream",)),
            **dict.fromkeys(EVIDENCE, ()),
            **CALIBRATION,
            "count": ("stream", "flag"),
            "seconds": ("step",),
            **self.extra_diagnostics,
        }
        lengths = {dim: len(names) for dim, names in labels.items()}
        lengths |= {"member": self.size, "lead": len(self.leads), "rank": RANK_BINS}
        if ("member",) in series.values():
            self._add_members(tree, "diagnostics")
        if self.leads:
            self._add_leads(tree, "diagnostics")
        for name, dims in series.items():
            sizes = [lengths[dim] for dim in dims]
            chunks = (_CYCLE_ROWS, *(max(size, 1) for size in sizes))
            dtype = "int64" if name in _COUNTS else "float64"
            tree.add(
                ChunkedArray(f"diagnostics/{name}", ("time", *dims), (0, *sizes), chunks, dtype)
            )


def _add_provenance(tree: "_Tree") -> None:
    tree.group(FILES, {})
    for name, dtype in FILE_COLUMNS.items():
        tree.add(ChunkedArray(f"{FILES}/{name}", ("file",), (0,), (_PROVENANCE_ROWS,), dtype))
    tree.group(INGESTED, {})
    tree.add(ChunkedArray(f"{INGESTED}/packed", ("word",), (0,), (_WORDS,), "uint64"))
    groups = list(lengths_of(tree.arrays.values()))
    tree.group(CYCLES, {})
    tree.constant(f"{CYCLES}/group", ("group",), np.array(groups), {})
    shape, chunks = (0, len(groups)), (_PROVENANCE_ROWS, len(groups))
    tree.add(ChunkedArray(f"{CYCLES}/rows", ("time", "group"), shape, chunks, "int64"))
    for name, dtype in (("sha256", "string"), ("kept", "int8")):
        tree.add(ChunkedArray(f"{CYCLES}/{name}", ("time",), (0,), (_PROVENANCE_ROWS,), dtype))


def group_of(path: str) -> str:
    """The group that an array is in."""
    return path.rpartition("/")[0]


def grows(array: ChunkedArray) -> bool:
    """Whether commits add rows to an array."""
    along = {FILES: "file", INGESTED: "word"}.get(group_of(array.path), "time")
    return array.dims[:1] == ("obs" if array.path.startswith("observations/") else along,)


def lengths_of(arrays: Iterable[ChunkedArray]) -> dict[str, int]:
    """How many rows each group that grows has."""
    return {group_of(array.path): array.shape[0] for array in arrays if grows(array)}


class _Tree:
    """Groups and arrays, as they are collected."""

    def __init__(self, calendar: Calendar) -> None:
        self.time_attrs = {"standard_name": "time", "calendar": calendar.name}
        self.groups: dict[str, dict[str, Any]] = {}
        self.arrays: dict[str, ChunkedArray] = {}
        self.constants: dict[str, NDArray[Any]] = {}

    def group(self, path: str, attrs: dict[str, Any]) -> None:
        self.groups |= {str(parent): {} for parent in PurePosixPath(path).parents[:-1]}
        self.groups[path] = attrs

    def timed_group(self, path: str) -> None:
        self.group(path, {})
        attrs = self.time_attrs | {"units": "seconds since 1970-01-01"}
        self.add(ChunkedArray(f"{path}/time", ("time",), (0,), (_CYCLE_ROWS,), "int64", attrs))

    def add(self, array: ChunkedArray) -> None:
        self.arrays[array.path] = array

    def constant(
        self, path: str, dims: tuple[str, ...], values: NDArray[Any], attrs: Mapping[str, Any]
    ) -> None:
        if values.dtype.kind == "S":
            values = np.asarray(np.strings.decode(values, errors="replace"))
        if values.dtype.kind in "OTU" and not dims:
            values = np.zeros((), np.int32)  # Of a grid mapping, only the attributes count.
        self.constants[path] = values
        self.add(_whole_array(path, dims, values, _plain(attrs)))


def _whole_array(
    path: str, dims: tuple[str, ...], values: NDArray[Any], attrs: Mapping[str, Any]
) -> ChunkedArray:
    """An array that is written once, cut along its first axis if it is large."""
    chunks = [max(size, 1) for size in values.shape]
    if chunks:
        chunks[0] = min(chunks[0], max(1, _FIELD_VALUES // math.prod(chunks[1:])))
    dtype = "string" if values.dtype.kind in "OSTU" else values.dtype.name
    return ChunkedArray(path, dims, values.shape, tuple(chunks), dtype, attrs)


def _plain(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes that JSON can hold, and that still apply."""
    plain = {}
    for key, value in attrs.items():
        array = np.asarray(value)
        fits = array.dtype.kind in "biuU" or (array.dtype.kind == "f" and np.isfinite(array).all())
        if fits and key not in _STALE:
            plain[key] = array.tolist()
    return plain
