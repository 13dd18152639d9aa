"""Committing cycles: write chunks that no reader can see yet, flush, then replace the record."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dacycler._archive.chunks import ChunkedArray
from dacycler._archive.layout import CYCLES, SMOOTHED, Layout, lengths_of
from dacycler._archive.provenance import Provenance
from dacycler._archive.record import FORMAT_VERSION, Record, read_record, require_record
from dacycler._archive.restart import Ensembles, member_arrays
from dacycler._archive.rows import CycleResult, Digests, Rows, is_digested, rows_of, state_rows
from dacycler._archive.store import Store
from dacycler._archive.upkeep import mirror, tidy
from dacycler._archive.widening import Fitting, widened
from dacycler._config.sections import Kept
from dacycler._core.arrays import Array
from dacycler._core.errors import DacyclerError


@contextlib.contextmanager
def claim(store: Store, layout: Layout, attrs: dict[str, Any]) -> Iterator[None]:
    """Lock an archive, making it if there is none, or afresh if it has no cycles."""
    with store.creating() as staging:
        if staging:
            _create(staging, layout, attrs)
    with store.lock():
        record = read_record(store)
        if record is None or (record.cycles_done == 0 and not staging):
            renew(store, layout, attrs)
        yield


def renew(store: Store, layout: Layout, attrs: dict[str, Any]) -> None:
    """Make afresh an archive that has no cycles. The history of any that were rewound stays."""
    record = read_record(store)
    _create(store, layout, (record.attrs if record else {}) | attrs)


def _create(store: Store, layout: Layout, attrs: dict[str, Any]) -> None:
    record, constants = layout.empty(
        {"dacycler_format": FORMAT_VERSION, "cycles_done": 0, "history": []} | attrs
    )
    for path, values in constants.items():
        record.arrays[path].write(store, (), values)
    store.flush(constants)
    store.commit(record.encode())
    mirror(store, record.nodes())


@contextlib.contextmanager
def open_writer(store: Store, layout: Layout) -> Iterator["Writer"]:
    """The writer of an archive that has been claimed."""
    tidy(store, record := require_record(store))
    try:
        yield Writer(store, record, layout)
    finally:
        with contextlib.suppress(OSError, DacyclerError):
            store.confirm_lock()
            tidy(store, require_record(store))


class Writer(Ensembles):
    """The one writer of an archive."""

    def __init__(self, store: Store, record: Record, layout: Layout) -> None:
        super().__init__(store, record, layout.grid)
        self._published, self._dropped = record, 0
        self._lasts = self.provenance.lasts()

    @property
    def provenance(self) -> Provenance:
        return Provenance(self.store, self.record)

    @property
    def tile_columns(self) -> int:
        """The tile that the members' chunks were cut to when the archive was made."""
        return int(self.record.groups["restart"]["tile_columns"])

    def adopt(self, layout: Layout) -> None:
        """Get ready for results of this layout. Readers see any change at the next commit."""
        self.record = widened(self.store, self.record, layout)
        self._fit, self._groups = Fitting(self.store, self.record, layout), self.provenance.groups

    def commit(self, results: Sequence[CycleResult], attrs: dict[str, Any], expired: int) -> None:
        """Add the next cycles, all or none, and delete the ensembles up to the cycle `expired`.

        The last result has a restart. `attrs` updates the root's attributes.
        """
        old, done, previous = self.record, results[-1].cycle, self.record.cycles_done
        self.store.confirm_lock()
        self.drop_superseded()
        arrays, rows = dict(old.arrays), self._fit(rows_of(results, self.grid))
        self._append(arrays, rows | self._describe(results, rows))
        folders = []
        for result in results:
            if result.members is not None:
                self.members(result.cycle).write(range(self.size), result.members)
            if result.restart:
                folders += self.write_restart(result.cycle, result.restart)
        arrays |= {array.path: array.resized(done) for array in member_arrays(old).values()}

        was = old.groups["restart"]
        expired = max(was["expired"], expired)
        marks = {"superseded": 0 if self._lasts else previous, "expired": expired}
        new = Record(old.attrs | attrs | {"cycles_done": done}, dict(old.groups), arrays)
        aged = Provenance(self.store, new).kept(Kept.MEMBERS, range(1, expired + 1))
        new.groups["restart"] = was | marks
        self._publish(new, folders)
        passing, self._lasts = [previous] * (self._lasts < Kept.RESTART), results[-1].kept
        with contextlib.suppress(
            OSError, DacyclerError
        ):  # The commit stands; `tidy` does the rest.
            for cycle in aged:
                self.members(cycle).delete()
            for cycle in (*aged, *passing):
                self.store.clear(f"restart/{cycle}")

    @property
    def smoothed_count(self) -> int:
        """How many times `smoothed/mean` holds."""
        return self.record.arrays[f"{SMOOTHED}/time"].shape[0]

    def amend_smoothed(self, keep: int, more: Iterable[tuple[int, Array]] = ()) -> None:
        """Cut `smoothed/mean` back to so many times, or add times and means to those."""
        self.store.confirm_lock()
        arrays = dict(self.record.arrays)
        for path in (f"{SMOOTHED}/{name}" for name in ("time", *self.grid.variables)):
            arrays[path] = arrays[path].resized(keep)
        for state in more:
            self._append(arrays, state_rows(SMOOTHED, [state], self.grid))
        self._publish(replace(self.record, arrays=arrays))

    def drop_superseded(self) -> None:
        """Delete the members that the last commit replaced.

        This waits until more are about to be written, so that readers can finish with them.
        """
        if cycle := self.record.groups["restart"]["superseded"]:
            if cycle != self._dropped:
                self.members(cycle).delete()
            self._dropped = cycle

    def _describe(self, results: Sequence[CycleResult], rows: Rows) -> Rows:
        """The rows of `provenance/cycles`."""
        lengths = list(map(lengths_of(self.record.arrays.values()).get, self._groups))
        counts = [
            [added.get(g, 0) for g in self._groups] for added in map(CycleResult.counts, results)
        ]
        edges = np.cumsum([lengths, *counts], axis=0)
        digests = Digests(dict(zip(self._groups, edges.T.tolist(), strict=True)))
        for path in sorted(rows):
            if is_digested(self.record.arrays[path]):
                digests.add(self.record.arrays[path], rows[path])
        return {
            f"{CYCLES}/rows": edges[1:],
            f"{CYCLES}/sha256": np.array(digests.texts()),
            f"{CYCLES}/kept": np.array([result.kept for result in results]),
        }

    def _publish(self, new: Record, folders: Sequence[str] = ()) -> None:
        old = self._published
        changed = [path for path, array in new.arrays.items() if array is not old.arrays.get(path)]
        self.store.flush([*changed, *folders])
        self.store.commit(new.encode())
        self.record = self._published = new
        changed += [path for path, attrs in new.groups.items() if attrs != old.groups.get(path)]
        with contextlib.suppress(
            OSError, DacyclerError
        ):  # The commit stands; `tidy` does the rest.
            nodes = new.nodes()
            mirror(self.store, {path: nodes[path] for path in changed})

    def _append(self, arrays: dict[str, ChunkedArray], rows: Rows) -> None:
        for path, values in rows.items():
            if len(values):
                arrays[path].write(self.store, arrays[path].shape[:1], values)
                arrays[path] = arrays[path].resized(arrays[path].shape[0] + len(values))
