"""Committing cycles: write chunks that no reader can see yet, flush, then replace the record."""

import contextlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._archive.chunks import ChunkedArray
from dacycler._archive.layout import MEMBERS, SMOOTHED, Layout, whole_array
from dacycler._archive.record import Record, read_record
from dacycler._archive.states import StoredEnsemble, in_file_order
from dacycler._archive.store import RECORD, SCRATCH, Store
from dacycler._arrays import Array
from dacycler._config.values import SECOND
from dacycler._errors import RunError

START = "start"
"""The one ensemble of a restart that forecasts write, member by member."""
_Rows = Iterator[tuple[str, NDArray[Any]]]
"""For each array that grows along its first axis, its path and new rows."""


@dataclass
class CycleResult:
    """What one cycle adds to the archive."""

    cycle: int
    time: int
    fields: dict[str, Array]
    """States (point,), by group."""
    members: Array | None
    """The analysis (member, point), or None if there is no need to write it."""
    keep_members: bool
    """Whether its members stay once a later cycle is committed."""
    observations: dict[str, dict[str, NDArray[Any]]]
    """Columns, by stream."""
    diagnostics: dict[str, NDArray[Any]]
    smoothed: Sequence[tuple[int, Array]] = ()
    """Earlier times, and the means that a smoother has now finished for them."""
    forecasts: dict[str, Array] = field(default_factory=dict)
    """Those that start from it: (lead, point), by group."""
    concerns: dict[str, str] = field(default_factory=dict)
    """What to warn of, by its kind."""


@dataclass(frozen=True)
class Restart:
    """What the next cycle needs, apart from the analysis members."""

    attrs: dict[str, Any]
    arrays: Mapping[str, NDArray[Any]]
    ensembles: Mapping[str, Array | None]
    """By name: (member, point), or None if it is at `Writer.kept` already."""


def read_restart(store: Store, record: Record) -> Restart:
    """The restart of the latest commit."""
    group = f"restart/{record.cycles_done}"
    arrays = {name: array.read(store) for name, array in record.within(group).items()}
    attrs = record.groups[group]
    return Restart(attrs, arrays, dict.fromkeys(attrs["ensembles"]))


@contextlib.contextmanager
def open_writer(store: Store, layout: Layout, attrs: dict[str, Any]) -> Iterator["Writer"]:
    """Lock an archive, making it if there is none, or afresh if it has no cycles."""
    with store.creating() as staging:
        if staging:
            _create(staging, layout, attrs)
    with store.lock():
        record = read_record(store)
        if record is None or (record.cycles_done == 0 and not staging):
            record = _create(store, layout, attrs)
        writer = Writer(store, layout, record)
        writer.tidy()
        try:
            yield writer
        finally:
            with contextlib.suppress(OSError, RunError):
                store.confirm_lock()
                Writer(store, layout, read_record(store) or record).tidy()


def _create(store: Store, layout: Layout, attrs: dict[str, Any]) -> Record:
    record, constants = layout.empty(attrs | {"cycles_done": 0})
    for path, values in constants.items():
        record.arrays[path].write(store, (), values)
    store.flush(constants)
    store.commit(record.encode())
    _mirror(store, record.nodes())
    return record


def _mirror(store: Store, nodes: Mapping[str, Mapping[str, Any]]) -> None:
    """Copy the record into each node's own metadata, for readers that ignore consolidation."""
    wanted = {f"{path}/{RECORD}": json.dumps(node).encode() for path, node in nodes.items()}
    found = zip(wanted.items(), store.get_many(list(wanted)), strict=True)
    store.put_many([item for item, data in found if data != item[1]], durable=False)


class Writer:
    """The one writer of an archive."""

    def __init__(self, store: Store, layout: Layout, record: Record) -> None:
        self.store, self.layout, self.record = store, layout, record
        self._members = {name: record.arrays[f"{MEMBERS}/{name}"] for name in layout.grid.variables}
        self._dropped = 0

    @property
    def tile_columns(self) -> int:
        """The tile that the members' chunks were cut to when the archive was made."""
        return int(self.record.groups["restart"]["tile_columns"])

    def members(self, cycle: int) -> StoredEnsemble:
        """The place of a cycle's analysis members."""
        return StoredEnsemble(
            self.store, self._members, cycle - 1, self.layout.grid, self.layout.size
        )

    def kept(self, cycle: int, name: str) -> StoredEnsemble:
        """The place of an ensemble in a cycle's restart."""
        return self.members(cycle).moved(
            f"restart/{cycle}/ensemble.{name}", name == START, durable=True
        )

    def scratch(self, name: str) -> StoredEnsemble:
        """The place of an ensemble that is not committed."""
        return self.members(1).moved(f"{SCRATCH}/{name}", by_member=True, durable=False)

    def commit(
        self, results: Sequence[CycleResult], restart: Restart, attrs: dict[str, Any]
    ) -> None:
        """Add the next cycles, all or none. `attrs` updates the root's attributes."""
        old, done = self.record, results[-1].cycle
        self.store.confirm_lock()
        self.drop_superseded()
        arrays = dict(old.arrays)
        self._append(arrays, self._rows(results))
        for result in results:
            if result.members is not None:
                self.members(result.cycle).write(range(self.layout.size), result.members)
        for path in (f"{MEMBERS}/{name}" for name in self.layout.grid.variables):
            arrays[path] = _grown(arrays[path], len(results))

        previous, current = f"restart/{old.cycles_done}", f"restart/{done}"
        arrays = {path: a for path, a in arrays.items() if not path.startswith(f"{previous}/")}
        for name, values in restart.arrays.items():
            dims = tuple(f"{name}_{axis}" for axis in range(values.ndim))
            array = arrays[f"{current}/{name}"] = whole_array(f"{current}/{name}", dims, values, {})
            array.write(self.store, (), values)
        groups = {p: own for p, own in old.groups.items() if not f"{p}/".startswith(f"{previous}/")}
        for name, members in restart.ensembles.items():
            kept = self.kept(done, name)
            if members is not None:
                kept.write(range(self.layout.size), members)
            groups[f"{current}/ensemble.{name}"] = {}
            arrays |= {array.path: array for array in kept.arrays.values()}
        groups |= {f"observations/{s.name}": s.attrs for s in self.layout.streams}
        groups[current] = restart.attrs | {"ensembles": list(restart.ensembles)}
        groups["restart"] = groups["restart"] | {
            "superseded": groups["restart"].get("passing", 0),
            "passing": 0 if results[-1].keep_members else done,
        }
        self._publish(Record(old.attrs | attrs | {"cycles_done": done}, groups, arrays))
        with contextlib.suppress(OSError, RunError):  # The commit stands; `tidy` does the rest.
            self.store.clear(previous)

    @property
    def smoothed_count(self) -> int:
        """How many times `smoothed/mean` holds."""
        return self.record.arrays[f"{SMOOTHED}/time"].shape[0]

    def amend_smoothed(self, keep: int, more: Iterable[tuple[int, Array]] = ()) -> None:
        """Cut `smoothed/mean` back to so many times, or add times and means to those."""
        self.store.confirm_lock()
        arrays = dict(self.record.arrays)
        for path in (f"{SMOOTHED}/{name}" for name in ("time", *self.layout.grid.variables)):
            arrays[path] = _grown(arrays[path], keep - arrays[path].shape[0])
        for state in more:
            self._append(arrays, self._state_rows(SMOOTHED, [state]))
        self._publish(replace(self.record, arrays=arrays))

    def drop_superseded(self) -> None:
        """Delete the members that the last commit replaced.

        This waits until more are about to be written, so that readers can finish with them.
        """
        if cycle := self.record.groups["restart"].get("superseded"):
            if cycle != self._dropped:
                self.members(cycle).delete()
            self._dropped = cycle

    def tidy(self) -> None:
        """Remove what a crash or a finished run leaves over, and repair the nodes' metadata."""
        done = self.record.cycles_done
        self.store.clear(SCRATCH)
        for name in self.store.names("restart"):
            if name.isdigit() and int(name) != done:
                self.store.clear(f"restart/{name}")
        self.drop_superseded()
        for variable in self.layout.grid.variables:
            folder = f"{MEMBERS}/{variable}"
            chunks = [name for name in self.store.names(folder) if name.startswith("c.")]
            self.store.delete(f"{folder}/{c}" for c in chunks if int(c.split(".")[1]) >= done)
        _mirror(self.store, self.record.nodes())

    def _publish(self, new: Record) -> None:
        old = self.record
        changed = [path for path, array in new.arrays.items() if array is not old.arrays.get(path)]
        self.store.flush(changed)
        self.store.commit(new.encode())
        self.record = new
        changed += [path for path, attrs in new.groups.items() if attrs != old.groups.get(path)]
        with contextlib.suppress(OSError, RunError):  # The commit stands; `tidy` does the rest.
            nodes = new.nodes()
            _mirror(self.store, {path: nodes[path] for path in changed})

    def _append(self, arrays: dict[str, ChunkedArray], rows: _Rows) -> None:
        for path, values in rows:
            arrays[path].write(self.store, arrays[path].shape[:1], values)
            arrays[path] = _grown(arrays[path], len(values))

    def _state_rows(self, group: str, states: Sequence[tuple[int, Array]]) -> _Rows:
        grid, (times, fields) = self.layout.grid, zip(*states, strict=True)
        yield f"{group}/time", np.array(times) // SECOND
        stacked = fields[0][None] if len(fields) == 1 else np.array(fields)
        for name, rows in grid.fields(stacked).items():
            yield f"{group}/{name}", in_file_order(grid.variables[name], rows)

    def _rows(self, results: Sequence[CycleResult]) -> _Rows:
        first = results[0]
        for group in (MEMBERS, "diagnostics"):
            yield f"{group}/time", np.array([result.time // SECOND for result in results])
        for group in first.fields:
            yield from self._state_rows(group, [(r.time, r.fields[group]) for r in results])
        if smoothed := [state for result in results for state in result.smoothed]:
            yield from self._state_rows(SMOOTHED, smoothed)
        launching = [result for result in results if result.forecasts]
        for group in launching[0].forecasts if launching else ():
            yield from self._state_rows(group, [(r.time, r.forecasts[group]) for r in launching])
        for stream, columns in first.observations.items():
            for name in columns:
                rows = np.concatenate([result.observations[stream][name] for result in results])
                yield f"observations/{stream}/{name}", rows
        for name, rows in stack_diagnostics(results).items():
            yield f"diagnostics/{name}", rows


def stack_diagnostics(results: Sequence[CycleResult]) -> dict[str, NDArray[Any]]:
    """The diagnostics of some cycles, as arrays whose first axis is time."""
    stacked = {
        key: np.array([r.diagnostics[key] for r in results]) for key in results[0].diagnostics
    }
    return stacked | {"cycle": np.array([result.cycle for result in results])}


def _grown(array: ChunkedArray, rows: int) -> ChunkedArray:
    return replace(array, shape=(array.shape[0] + rows, *array.shape[1:]))
