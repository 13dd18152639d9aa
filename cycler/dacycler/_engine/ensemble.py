"""Ensembles: written by member and read by tile, or the other way round."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dacycler._arrays import Array
from dacycler._engine.dynamics import Dynamics, first_fault, member_name
from dacycler._grid.grid import Grid
from dacycler._grid.tiles import Span
from dacycler._moments import moments
from dacycler._plugins.problem import Members
from dacycler._plugins.state import Initial


class Ensemble(Members, Protocol):
    """In memory or on disk. Tasks that write different members, or tiles, may run at once."""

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
        """The array is freed whole."""


@dataclass
class SingleState:
    """A state (point,), as an ensemble of one that a forecast reads or replaces."""

    state: Array

    def read(self, members: range) -> Array:
        return self.state[None].copy()

    def write(self, members: range, state: Array) -> None:
        self.state = state[0].copy()


@dataclass(frozen=True)
class InitialEnsemble:
    """The members at cycle.start, made or read when they are asked for."""

    plugin: Initial
    draw: Callable[[int], Array]
    dynamics: Dynamics

    def read(self, members: range) -> Array:
        grid = self.dynamics.grid
        state = np.empty((len(members), grid.size))
        for row, member in enumerate(members):
            state[row, : self.dynamics.model_grid.size] = self.draw(member)
            for name, estimate in self.dynamics.estimates.items():
                state[row, grid.slices[name]] = estimate.draw(self.dynamics.random, member)
        row, point = first_fault(state, self.dynamics.masked)
        if row >= 0:
            raise self.plugin.fault(
                f"in {member_name(members[row])}, {grid.describe(point)} is {state[row, point]:g}. "
                "Give it a finite value, or to mask it, make it NaN in every member."
            )
        self.dynamics.settle(state)
        return state


def mean_of(ensemble: Ensemble, grid: Grid, tiles: Sequence[Span]) -> Array:
    """The mean (point,), at the stored precision."""
    mean = np.empty(grid.size, grid.dtype)
    for span in tiles:
        span.of(mean)[...] = moments(ensemble.read_tile(span))[0]
    return mean
