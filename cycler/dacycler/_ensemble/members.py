"""Ensembles: written by member and read by tile, or the other way round."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.moments import moments
from dacycler._grid.grid import Grid
from dacycler._grid.tiles import Span
from dacycler._interfaces.problem import Members


class Ensemble(Members, Protocol):
    """An ensemble in memory or on disk. Tasks may write different members or tiles at once."""

    def write(self, members: range, state: Array) -> None: ...

    def read_tile(self, span: Span) -> Array: ...

    def write_tile(self, span: Span, values: Array) -> None: ...

    def delete_tile(self, span: Span) -> None:
        """Give up the room of a tile that will not be read again."""


@dataclass(frozen=True)
class MemoryEnsemble:
    """An ensemble (member, point) in memory."""

    values: Array

    def read(self, members: range) -> Array:
        return self.values[members.start : members.stop].copy()

    def write(self, members: range, state: Array) -> None:
        self.values[members.start : members.stop] = state

    def read_tile(self, span: Span) -> Array:
        return np.ascontiguousarray(span.of(self.values))

    def write_tile(self, span: Span, values: Array) -> None:
        span.of(self.values)[...] = values

    def delete_tile(self, span: Span) -> None:
        """Do nothing, as the array is freed whole."""


@dataclass
class SingleState:
    """A state (point,), as an ensemble of one that a forecast reads or replaces."""

    state: Array

    def read(self, members: range) -> Array:
        return self.state[None].copy()

    def write(self, members: range, state: Array) -> None:
        self.state = state[0].copy()


def mean_of(ensemble: Ensemble, grid: Grid, tiles: Sequence[Span]) -> Array:
    """Compute the ensemble mean (point,), at the stored precision."""
    mean = np.empty(grid.size, grid.dtype)
    for span in tiles:
        span.of(mean)[...] = moments(ensemble.read_tile(span))[0]
    return mean
