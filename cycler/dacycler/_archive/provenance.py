"""Reading what an archive says of its cycles: their rows, what is kept, and their files."""

import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dacycler._archive.layout import CYCLES, FILES, INGESTED
from dacycler._archive.record import Record
from dacycler._archive.store import Store
from dacycler._config.sections import Kept
from dacycler._core.delivery import FileNote


class Provenance:
    """The provenance of an archive's cycles, as of one commit."""

    def __init__(self, store: Store, record: Record) -> None:
        self.store, self.record = store, record

    @cached_property
    def groups(self) -> list[str]:
        """The groups that grow with the cycles."""
        return list(self.record.arrays[f"{CYCLES}/group"].read(self.store))

    def edges(self, cycles: range) -> dict[str, list[int]]:
        """For each group, the row at which each of some cycles starts, and the last one ends."""
        rows = range(max(cycles.start - 2, 0), cycles.stop - 1)
        ends = self.record.arrays[f"{CYCLES}/rows"].read(self.store, rows)
        padded = np.pad(ends, ((int(cycles.start == 1), 0), (0, 0)))
        return dict(zip(self.groups, padded.T.tolist(), strict=True))

    def kept(self, least: Kept, cycles: range | None = None) -> list[int]:
        """The cycles that have their members, or their restart too. The latest has both."""
        done, expired = self.record.cycles_done, self.record.groups["restart"]["expired"]
        cycles = range(1, done + 1) if cycles is None else cycles
        rows = range(max(cycles.start - 1, expired), min(cycles.stop, done) - 1)
        marks = self.record.arrays[f"{CYCLES}/kept"].read(self.store, rows)
        earlier: list[int] = (rows.start + 1 + np.flatnonzero(marks >= least)).tolist()
        return earlier + [done] * (done in cycles)

    def lasts(self) -> Kept:
        """Return what will be kept of the latest cycle."""
        done, marks = self.record.cycles_done, self.record.arrays[f"{CYCLES}/kept"]
        return Kept(marks.read(self.store, range(done - 1, done))[0]) if done else Kept.RESTART

    def ingested(self, cycles: range) -> Iterator[bytes]:
        """Each cycle's observations as their readers gave them, packed."""
        edges, array = self.edges(cycles)[INGESTED], self.record.arrays[f"{INGESTED}/packed"]
        block, words = range(0), np.empty(0)
        for start, end in itertools.pairwise(edges):
            if end > block.stop:  # A chunk that many cycles share is read once.
                block = range(start, min(end + -end % array.chunks[0], edges[-1]))
                words = array.read(self.store, block)
            yield words[start - block.start : end - block.start].tobytes()

    def files(self, until: int | None = None) -> list[FileNote]:
        """Return the files that have been read, or had been by the cycle `until`, in that order."""
        arrays = self.record.within(FILES)
        rows = None if until is None else range(self.edges(range(until, until + 1))[FILES][-1])
        columns = [arrays[name].read(self.store, rows).tolist() for name in FileNote._fields]
        return [FileNote(*row) for row in zip(*columns, strict=True)]
