"""What a scheme is handed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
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
        """A copy (member, point) of some members."""


@dataclass(frozen=True)
class Start:
    """An ensemble that a forecast starts from, and the time at which it is valid."""

    time: int
    members: Members


@dataclass(frozen=True)
class Screened:
    """The observations to assimilate, from all streams, in a canonical order.

    Their errors are independent: a stream with correlated ones comes whitened, with error 1.
    """

    equivalents: Array
    """(member, observation), each at the observation's own time."""
    value: Array
    error: Array
    time: Integers
    positions: Array
    """(observation, 3), for `grid.geometry`."""
    levels: Array
    """The vertical coordinate, or NaN for an observation without one."""
    stream: Integers
    """Its stream's place in `Setting.streams`."""

    def __getitem__(self, rows: Integers) -> "Screened":
        others = self.value, self.error, self.time, self.positions, self.levels, self.stream
        return Screened(self.equivalents.take(rows, axis=1), *(own[rows] for own in others))


@dataclass(frozen=True)
class Tile:
    """Some columns of the background."""

    values: Array
    """(member, row, column). The rows are the levels of each variable in turn, and for a
    smoother the same again for each earlier time. NaN is masked."""
    positions: Array
    """(column, 3), for `grid.geometry`."""
    levels: Array
    """The vertical coordinate, (row, 1) or (row, column). NaN for a row without one."""
    variables: Integers
    """(row,): the place of its variable in `grid.variables`."""
    times: Integers
    """(row,): when it is valid."""
    span: Span | None
    """Where the tile lies on the grid. None if its columns stand at observations."""

    @classmethod
    def standing(
        cls, values: Array, positions: Array, levels: Array, variable: int, time: int
    ) -> "Tile":
        """One whose columns stand at observations of a variable, with a level each."""
        rows = values.shape[1]
        variables, times = np.full(rows, variable), np.full(rows, time)
        values, levels = np.ascontiguousarray(values), np.tile(levels, (rows, 1))
        return cls(values, positions, levels, variables, times, None)


Update: TypeAlias = Callable[[Tile], Array]
"""A tile's analysis, shaped as its values, which it must not change. It must be picklable, and a
column's result must not depend on the tile that holds it."""


@dataclass(frozen=True)
class Setting:
    """What all the analyses of a run share."""

    grid: Grid
    """The model's variables, then those of `estimate`."""
    size: int
    streams: Mapping[str, str]
    """The variable that each stream observes, in the config's order."""
    estimates: Sequence[str]
    """The names of those."""
    interval: int
    step: int
    """The model's."""
    model_error: Sequence[CovarianceOperator]
    initial_error: Sequence[Covariance]
    """What the initial members were drawn from, if that is known."""
    build: Callable[[Covariance], CovarianceOperator]
    """A covariance on the model's grid. It may run the model, so do it once, in `prepare`."""


@dataclass(frozen=True)
class Problem(Setting):
    """One analysis to perform. It has an observation, unless `Needs.empty_windows` is set."""

    window: Window
    observations: Screened
    background: Members
    """As forecast. Inflation before the analysis shows in the equivalents and the tiles."""
    start: Start
    """Where this cycle's forecast started."""
    snapshots: Mapping[int, Members]
    """The forecast by time, in order: the background, and those of `Needs.snapshots`."""
    forward: Forward
    rerun: Callable[[Update], "Problem"]
    """Applies an update to the start, repeats the forecast, and poses the problem anew with the
    same observations. A rerun lasts until the next of its parent, or until its own is rerun."""
    reobserve: Callable[[Update], Array]
    """The equivalents of the updated background, as if all observations were at its time."""
    by_member: Callable[[Callable[[range], Any]], list[Any]]
    """Runs a picklable task on the workers for batches of members, and lists its results."""
    prepared: Any
    """That of the scheme's `Needs`."""
    memory: Mapping[str, NDArray[Any]]
    """The `Analysis.memory` of the previous analysis. Empty at first."""
    weights: Array | None
    """Those of the background's members, or None while they are equal."""
    error_draws: Callable[[], Array]
    """The draws of `model_error` (member, point) that the background got at the analysis time."""
    random: Random
    """Keyed by seed and cycle."""
