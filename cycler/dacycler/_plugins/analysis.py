"""Contracts for the plugins that make an analysis: schemes and inflations."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, TypeAlias

from numpy.typing import NDArray

from dacycler._arrays import Array, Integers
from dacycler._grid.grid import Grid
from dacycler._grid.tiles import Span
from dacycler._observations import Window
from dacycler._plugins.base import Plugin
from dacycler._random import Random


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
    """The observations to assimilate, from all streams, in a canonical order."""

    equivalents: Array
    """(member, observation), each at the observation's own time."""
    value: Array
    error: Array
    time: Integers
    positions: Array
    """(observation, 3), for `grid.geometry`."""
    levels: Array
    """The vertical coordinate, or NaN for an observation without one."""


@dataclass(frozen=True)
class Problem:
    """One analysis to perform. It has at least one observation."""

    grid: Grid
    size: int
    window: Window
    observations: Screened
    background: Members
    start: Start
    """Where this cycle's forecast started."""
    advance: Callable[[Array, range, int, int], Array]
    """Reruns the model, without model error: (state, its members, from, to) to the new state."""
    state: Mapping[str, NDArray[Any]]
    """The `Analysis.state` of the previous analysis. Empty at first."""
    random: Random
    """Keyed by seed and cycle."""


@dataclass(frozen=True)
class Tile:
    """Some columns of the background."""

    values: Array
    """(member, row, column). The rows are the levels of each variable in turn. NaN is masked."""
    positions: Array
    """(column, 3), for `grid.geometry`."""
    levels: Array
    """The vertical coordinate, (row, 1) or (row, column). NaN for a row without one."""
    span: Span | None
    """Where the tile lies on the grid. None if its columns stand at observations."""


@dataclass(frozen=True)
class Analysis:
    """A scheme's answer: weights first, which the engine then applies tile by tile."""

    update: Callable[[Tile], Array]
    """A tile's analysis, shaped as its values, which it must not change. It must be picklable,
    and a column's result must not depend on the tile that holds it."""
    transforms_members: bool = False
    """True if the update only recombines members, and so also applies to equivalents."""
    state: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Numeric arrays to commit with the cycle, and to get back in the next `Problem`."""
    next_start: Start | None = None
    """Where the next forecast starts, if not from the analysis. No later than the analysis."""


Adjust: TypeAlias = Callable[[Array, Array, Array | None], tuple[Array, Array | None]]
"""(background, analysis, memory) of a tile to its (new analysis, new memory).

The ensembles are (member, row, column), and neither may be changed. Memory is a (row, column)
field that is committed with the cycle. It is None at first, and where none was returned.
"""


class Inflation(Plugin):
    """Changes the analysis anomalies."""

    plugin_kind: ClassVar[str] = "inflation"

    @abstractmethod
    def prepare(self, problem: Problem) -> Adjust:
        """A picklable function that is applied to each tile of this analysis."""


class Scheme(Plugin):
    """Performs one analysis. It never sees the truth."""

    plugin_kind: ClassVar[str] = "scheme"
    assimilates: ClassVar[bool] = True
    """False for a scheme that ignores the observations."""

    def check(self, grid: Grid, size: int) -> None:
        """Raise `self.fault(...)` if the scheme cannot work with this grid and ensemble size."""

    def inflations(self) -> Sequence[Inflation]:
        """What to apply, in order, after the update."""
        return ()

    @abstractmethod
    def analyse(self, problem: Problem) -> Analysis:
        """Perform the analysis."""
