"""Committing cycles: write chunks that no reader can see yet, flush, then replace the record."""

import contextlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._archive.chunks import ChunkedArray
from dacycler._archive.layout import MEMBERS, Layout, whole_array
from dacycler._archive.record import Record, read_record
from dacycler._archive.states import StoredEnsemble, in_file_order
from dacycler._archive.store import RECORD, SCRATCH, Store
from dacycler._arrays import Array
from dacycler._config.values import SECOND
from dacycler._errors import RunError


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


@dataclass(frozen=True)
class Restart:
    """What the next cycle needs, apart from the analysis members."""

    attrs: dict[str, Any]
    arrays: Mapping[str, NDArray[Any]]


def read_restart(store: Store, record: Record) -> Restart:
    """The restart of the latest commit."""
    group = f"restart/{record.cycles_done}"
    arrays = {name: array.read(store) for name, array in record.within(group).items()}
    return Restart(record.groups[group], arrays)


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

    def commit(
        self, results: Sequence[CycleResult], restart: Restart, attrs: dict[str, Any]
    ) -> None:
        """Add the next cycles, all or none. `attrs` updates the root's attributes."""
        old, done = self.record, results[-1].cycle
        self.store.confirm_lock()
        self.drop_superseded()
        arrays = dict(old.arrays)
        for path, rows in self._rows(results):
            arrays[path].write(self.store, arrays[path].shape[:1], rows)
            arrays[path] = _grown(arrays[path], len(rows))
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
        groups = {path: own for path, own in old.groups.items() if path != previous}
        groups |= {f"observations/{s.name}": s.attrs for s in self.layout.streams}
        groups[current] = restart.attrs
        groups["restart"] = groups["restart"] | {
            "superseded": groups["restart"].get("passing", 0),
            "passing": 0 if results[-1].keep_members else done,
        }
        new = Record(old.attrs | attrs | {"cycles_done": done}, groups, arrays)

        changed = [path for path, array in arrays.items() if array is not old.arrays.get(path)]
        self.store.flush(changed)
        self.store.commit(new.encode())
        self.record = new
        with contextlib.suppress(OSError, RunError):  # The commit stands; `tidy` does the rest.
            self.store.clear(previous)
            nodes = new.nodes()
            _mirror(self.store, {path: nodes[path] for path in (*changed, "restart", current)})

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

    def _rows(self, results: Sequence[CycleResult]) -> Iterator[tuple[str, NDArray[Any]]]:
        """For each array that grows along its first axis, its new rows."""
        grid, first = self.layout.grid, results[0]
        times = np.array([result.time // SECOND for result in results])
        for group in (*first.fields, MEMBERS, "diagnostics"):
            yield f"{group}/time", times
        for group, field in first.fields.items():
            states = (
                field[None] if len(results) == 1 else np.array([r.fields[group] for r in results])
            )
            for name, rows in grid.fields(states).items():
                yield f"{group}/{name}", in_file_order(grid.variables[name], rows)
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
