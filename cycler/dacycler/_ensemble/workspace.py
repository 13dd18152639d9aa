"""Where the ensembles of a run are kept, and how tasks are spread over them."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

import numpy as np

from dacycler._archive.states import StoredEnsemble
from dacycler._archive.writer import Writer
from dacycler._core.arrays import Array
from dacycler._ensemble.members import Ensemble, MemoryEnsemble, mean_of
from dacycler._ensemble.plan import Plan
from dacycler._ensemble.workers import Workers
from dacycler._grid.grid import Grid
from dacycler._grid.tiles import Span, spans
from dacycler._interfaces.problem import Members

_Result = TypeVar("_Result")


class Workspace:
    """Room for ensembles, in memory or in the archive's storage, and the workers that fill it."""

    def __init__(
        self, grid: Grid, size: int, plan: Plan, workers: Workers, writer: Writer | None
    ) -> None:
        """A plan that stays in memory needs no writer."""
        self.grid, self.size, self.workers, self._batches = grid, size, workers, plan.batches
        assert writer or not plan.on_disk
        self._disk = writer if plan.on_disk else None
        self.spans = spans(grid, self._disk.tile_columns if self._disk else plan.tile_columns)

    def analysis(self, cycle: int) -> Ensemble:
        """Make room for a cycle's analysis members."""
        return self._disk.members(cycle) if self._disk else self._in_memory()

    def kept(self, cycle: int, name: str) -> Ensemble:
        """Make room for an ensemble that is committed with a cycle, for the next one."""
        return self._disk.kept(cycle, name) if self._disk else self._in_memory()

    def scratch(self, name: str) -> Ensemble:
        """Make room for an ensemble that is needed within a cycle. It replaces one of that name."""
        return self._disk.scratch(name) if self._disk else self._in_memory()

    def drop_superseded(self) -> None:
        """Free the room of the members that the last commit replaced."""
        if self._disk:
            self._disk.drop_superseded()

    def by_member(self, task: Callable[[range], _Result]) -> list[_Result]:
        """Run a task for each batch of members, and list the results in order."""
        parts: dict[range, _Result] = {}
        self.workers.run(task, self._batches, parts.__setitem__)
        return [parts.pop(batch) for batch in self._batches]

    def by_tile(
        self, task: Callable[[Span], Mapping[str, Array]], spent: Ensemble | None = None
    ) -> dict[str, Array]:
        """Run a task for each tile, and join its (row, column) results into fields (point,).

        Each tile of the ensemble `spent` is deleted once its task is done.
        """
        fields: dict[str, Array] = {}
        if len(self.spans) == 1 and not self._disk:  # A small cycle is spared the copies.
            return {name: part.ravel() for name, part in task(self.spans[0]).items()}

        def collect(span: Span, parts: Mapping[str, Array]) -> None:
            if spent:
                spent.delete_tile(span)
            for name, part in parts.items():
                if name not in fields:  # Another thread may be first all the same.
                    fields.setdefault(name, np.full(self.grid.size, np.nan, part.dtype))
                span.of(fields[name])[...] = part

        self.workers.run(task, self.spans, collect)
        return fields

    def copy(self, source: Members, target: Ensemble) -> Ensemble:
        """Fill the target, and return it."""
        self.by_member(partial(_copy, source, target))
        return target

    def tiled(self, members: Members) -> Ensemble:
        """Return the starting members in a form that can be read by tile."""
        if isinstance(members, MemoryEnsemble | StoredEnsemble):
            return members
        return self.copy(members, self.scratch("first"))

    def mean(self, ensemble: Ensemble) -> Array:
        """Find the mean (point,), at the stored precision."""
        return mean_of(ensemble, self.grid, self.spans)

    def _in_memory(self) -> MemoryEnsemble:
        return MemoryEnsemble(np.empty((self.size, self.grid.size)))


def _copy(source: Members, target: Ensemble, members: range) -> None:
    target.write(members, source.read(members))
