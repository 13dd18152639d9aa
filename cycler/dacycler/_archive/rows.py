"""What cycles add to the arrays of an archive, and the checksums of that."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dacycler._archive.chunks import ChunkedArray
from dacycler._archive.layout import (
    COLUMNS,
    CYCLES,
    FILE_COLUMNS,
    FILES,
    INGESTED,
    MEMBERS,
    SMOOTHED,
    group_of,
    grows,
)
from dacycler._archive.restart import Restart
from dacycler._archive.states import in_file_order
from dacycler._config.sections import Kept
from dacycler._core.arrays import Array
from dacycler._core.delivery import FileNote
from dacycler._core.packing import WORD
from dacycler._grid.grid import Grid
from dacycler._options.values import SECOND

Rows: TypeAlias = dict[str, NDArray[Any]]
"""New rows, by path, for the arrays that grow along their first axis."""


@dataclass
class CycleResult:
    """What one cycle adds to the archive."""

    cycle: int
    time: int
    kept: Kept
    fields: dict[str, Array] = field(default_factory=dict)
    """States (point,), by group."""
    members: Array | None = None
    """The analysis (member, point), or None if there is no need to write it."""
    restart: Restart | None = None
    """The restart, if one is to be written."""
    observations: dict[str, dict[str, NDArray[Any]]] = field(default_factory=dict)
    """Columns, by stream."""
    diagnostics: dict[str, NDArray[Any]] = field(default_factory=dict)
    smoothed: Sequence[tuple[int, Array]] = ()
    """Earlier times, and the means that a smoother has now finished for them."""
    forecasts: dict[str, Array] = field(default_factory=dict)
    """The forecasts (lead, point) that start from this cycle, by group."""
    ingested: bytes = b""
    """The observations as their readers gave them, packed."""
    files: Sequence[FileNote] = ()
    concerns: dict[str, str] = field(default_factory=dict)
    """The warnings to give, by kind."""

    def size(self) -> int:
        """Roughly how many values it holds until it is committed."""
        arrays = [*self.fields.values(), *self.forecasts.values(), *(s for _, s in self.smoothed)]
        others = [self.members if self.kept else None]
        if self.restart:
            others += [*self.restart.arrays.values(), *self.restart.ensembles.values()]
        states = sum(array.size for array in (*arrays, *others) if array is not None)
        reports = sum(len(columns) * len(columns["qc"]) for columns in self.observations.values())
        return states + reports + len(self.ingested) // WORD

    def counts(self) -> dict[str, int]:
        """How many rows it adds to each group."""
        return {
            **dict.fromkeys((MEMBERS, "diagnostics", *self.fields, *self.forecasts), 1),
            **{
                f"observations/{name}": len(columns["qc"])
                for name, columns in self.observations.items()
            },
            SMOOTHED: len(self.smoothed),
            FILES: len(self.files),
            INGESTED: len(self.ingested) // WORD,
        }


def rows_of(results: Sequence[CycleResult], grid: Grid) -> Rows:
    """Return the rows that some cycles add, except their members and `provenance/cycles`."""
    first, times = results[0], np.array([result.time // SECOND for result in results])
    rows = {f"{group}/time": times for group in (MEMBERS, "diagnostics")}
    for group in first.fields:
        rows |= state_rows(group, [(r.time, r.fields[group]) for r in results], grid)
    if smoothed := [state for result in results for state in result.smoothed]:
        rows |= state_rows(SMOOTHED, smoothed, grid)
    launching = [result for result in results if result.forecasts]
    for group in launching[0].forecasts if launching else ():
        rows |= state_rows(group, [(r.time, r.forecasts[group]) for r in launching], grid)
    for stream, columns in first.observations.items():
        for name in columns:
            parts = [result.observations[stream][name] for result in results]
            rows[f"observations/{stream}/{name}"] = np.concatenate(parts) if parts[1:] else parts[0]
    rows |= {f"diagnostics/{name}": values for name, values in stack_diagnostics(results).items()}
    notes = [note._asdict() | {"cycle": r.cycle} for r in results for note in r.files]
    for name in FILE_COLUMNS if notes else ():
        rows[f"{FILES}/{name}"] = np.array([note[name] for note in notes])
    packed = b"".join(result.ingested for result in results)
    return rows | {f"{INGESTED}/packed": np.frombuffer(packed, "<u8")}


def state_rows(group: str, states: Sequence[tuple[int, Array]], grid: Grid) -> Rows:
    """Return a group's rows for pairs of a time and a state."""
    times, fields = zip(*states, strict=True)
    stacked = fields[0][None] if len(fields) == 1 else np.array(fields)
    return {f"{group}/time": np.array(times) // SECOND} | {
        f"{group}/{name}": in_file_order(grid.variables[name], rows)
        for name, rows in grid.fields(stacked).items()
    }


def stack_diagnostics(results: Sequence[CycleResult]) -> dict[str, NDArray[Any]]:
    """The diagnostics of some cycles, as arrays whose first axis is time."""
    stacked = {
        key: np.array([r.diagnostics[key] for r in results]) for key in results[0].diagnostics
    }
    return stacked | {"cycle": np.array([result.cycle for result in results])}


def is_digested(array: ChunkedArray) -> bool:
    """Tell whether an array's rows are in the cycles' checksums.

    Members are not, since they may be deleted. Nor are arrays that a changed config may add to past
    cycles as blanks.
    """
    group, _, name = array.path.rpartition("/")
    added = group.startswith("observations/") and name not in COLUMNS
    return grows(array) and group not in (MEMBERS, CYCLES, "diagnostics") and not added


class Digests:
    """The SHA-256 of each of some cycles, over its rows in the order of their arrays' paths."""

    def __init__(self, edges: Mapping[str, Sequence[int]]) -> None:
        """`edges` has, for each group, the row at which each cycle starts, and the last ends."""
        self._edges = edges
        self._hashes = [hashlib.sha256() for _ in edges[MEMBERS][1:]]

    def add(self, array: ChunkedArray, rows: NDArray[Any]) -> None:
        """Take in the rows that an array has for these cycles."""
        edges, texts = self._edges[group_of(array.path)], array.dtype == "string"
        values: Any = rows.tolist() if texts else array.as_stored(rows)
        for digest, start, end in zip(self._hashes, edges, edges[1:], strict=False):
            part = values[start - edges[0] : end - edges[0]]
            digest.update("\n".join(part).encode() if texts else part)

    def texts(self) -> list[str]:
        return [digest.hexdigest() for digest in self._hashes]
