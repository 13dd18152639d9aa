"""The inputs of an analysis scheme: the run's setting, each cycle's problem, and the tiles."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dacycler._core.arrays import Array, Integers
from dacycler._core.random import Random
from dacycler._core.schedule import Window
from dacycler._grid.grid import Grid
from dacycler._grid.tiles import Span
from dacycler._interfaces.covariance import Covariance, CovarianceOperator
from dacycler._interfaces.derivatives import Forward


class Members(Protocol):
    """An ensemble, which may be larger than memory."""

    def read(self, members: range) -> Array:
        """Read a copy (member, point) of some members."""


@dataclass(frozen=True)
class Start:
    """An ensemble that a forecast starts from, and the time at which it is valid."""

    time: int
    members: Members


@dataclass(frozen=True)
class Screened:
    """The observations that passed quality control, from all streams, in a canonical order.

    Their errors are independent: a stream with correlated ones comes whitened, with error 1.
    """

    equivalents: Array
    """The model equivalents H(x) (member, observation), each at the observation's own time."""
    value: Array
    """The observed values (observation,)."""
    error: Array
    """The standard deviations of the observation errors (observation,)."""
    time: Integers
    """The time of each observation, in microseconds."""
    positions: Array
    """The Cartesian positions (observation, 3), as `grid.geometry` defines them."""
    levels: Array
    """The vertical coordinate, or NaN for an observation without one."""
    stream: Integers
    """The index of each observation's stream in `Setting.streams`."""

    def __getitem__(self, rows: Integers) -> "Screened":
        others = self.value, self.error, self.time, self.positions, self.levels, self.stream
        return Screened(self.equivalents.take(rows, axis=1), *(array[rows] for array in others))


@dataclass(frozen=True)
class Tile:
    """A block of grid columns of the background ensemble, which an `Update` analyses at once."""

    values: Array
    """The members' values (member, row, column). The rows are the levels of each variable in turn,
    repeated for each earlier time in a smoother. Masked points are NaN."""
    positions: Array
    """The columns' Cartesian positions (column, 3), as `grid.geometry` defines them."""
    levels: Array
    """The vertical coordinate, (row, 1) or (row, column). NaN for a row without one."""
    variables: Integers
    """The index of each row's variable in `grid.variables`, as (row,)."""
    times: Integers
    """The time at which each row is valid, as (row,)."""
    span: Span | None
    """Where the tile lies on the grid. None if its columns stand at observations."""

    @classmethod
    def standing(
        cls, values: Array, positions: Array, levels: Array, variable: int, time: int
    ) -> "Tile":
        """Make a tile whose columns stand at observations of one variable, with a level each."""
        rows = values.shape[1]
        variables, times = np.full(rows, variable), np.full(rows, time)
        values, levels = np.ascontiguousarray(values), np.tile(levels, (rows, 1))
        return cls(values, positions, levels, variables, times, None)


Update: TypeAlias = Callable[[Tile], Array]
"""A function that returns a tile's analysis, shaped as the tile's values, which it must not change.
It must be picklable, and a column's result must not depend on the tile that holds it."""


@dataclass(frozen=True)
class Setting:
    """What all the analyses of a run share."""

    grid: Grid
    """The grid of the state: the model's variables, then those of `estimate`."""
    size: int
    """The number of members."""
    streams: Mapping[str, str]
    """The variable that each stream observes, or is chiefly derived from, in the config's order."""
    estimates: Sequence[str]
    """The names of the estimated parameters and biases."""
    interval: int
    """The time between analyses, in microseconds."""
    step: int
    """The model's time step, in microseconds."""
    model_error: Sequence[CovarianceOperator]
    """The covariances whose sum is that of the model error, Q."""
    initial_error: Sequence[Covariance]
    """The covariances that the initial members were drawn from, if they are known."""
    build: Callable[[Covariance], CovarianceOperator]
    """Builds a covariance on the model's grid. It may run the model, so call it in `prepare`."""
    levels: Grid | None = field(default=None, kw_only=True)
    """See `level_grid`."""

    @property
    def level_grid(self) -> Grid:
        """The grid with every variable's levels in the coordinate of the vertical localization.

        Levels that move are the first member's here, and in a `Problem` the background mean's.
        """
        return self.levels or self.grid


@dataclass(frozen=True)
class Problem(Setting):
    """One analysis to perform. It has an observation, unless `Needs.empty_windows` is set."""

    window: Window
    """The cycle's assimilation window, with its analysis time."""
    observations: Screened
    """The observations to assimilate, with their model equivalents."""
    background: Members
    """The forecast, uninflated. Prior inflation shows in the equivalents and the tiles."""
    start: Start
    """The ensemble that this cycle's forecast started from, and its time."""
    snapshots: Mapping[int, Members]
    """The forecast by time, in order: the background, and those of `Needs.snapshots`."""
    forward: Forward
    """Maps states to these observations, with the tangent linear and the adjoint of that map."""
    rerun: Callable[[Update], "Problem"]
    """Applies an update to `start`, repeats the forecast, and returns a new problem with the same
    observations. That problem is valid until it, or the problem that it came from, is rerun."""
    reobserve: Callable[[Update], Array]
    """Gives H(x) of the updated background, as if all observations were at its time."""
    by_member: Callable[[Callable[[range], Any]], list[Any]]
    """Runs a picklable task on the workers for batches of members, and lists its results."""
    prepared: Any
    """The `Needs.prepared` that the scheme's `prepare` returned."""
    memory: Mapping[str, NDArray[Any]]
    """The `Analysis.memory` of the previous analysis. Empty at first."""
    weights: Array | None
    """The weights of the background's members, or None while they are equal."""
    error_draws: Callable[[], Array]
    """Gives the `model_error` draws (member, point) added to the background at analysis time."""
    random: Random
    """Random numbers, keyed by the run's seed and the cycle."""
