"""Contracts for the plugins that make an analysis: schemes and inflations."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Protocol, TypeAlias

from numpy.typing import NDArray

from dacycler._arrays import Array, Integers
from dacycler._grid.grid import Grid
from dacycler._grid.tiles import Span
from dacycler._observations import Window
from dacycler._plugins.base import Plugin
from dacycler._plugins.state import Covariance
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


@dataclass(frozen=True)
class Problem(Setting):
    """One analysis to perform. It has at least one observation."""

    window: Window
    observations: Screened
    background: Members
    """As forecast. Inflation before the analysis shows in the equivalents and the tiles."""
    start: Start
    """Where this cycle's forecast started."""
    advance: Callable[[Array, range, int, int], Array]
    """Reruns the model, without model error: (state, its members, from, to) to the new state."""
    rerun: Callable[[Update], "Problem"]
    """Applies an update to the start, repeats the forecast, and poses the problem anew with the
    same observations. A problem lasts until its own rerun is rerun."""
    state: Mapping[str, NDArray[Any]]
    """The `Analysis.state` of the previous analysis. Empty at first."""
    random: Random
    """Keyed by seed and cycle."""


@dataclass(frozen=True)
class Analysis:
    """A scheme's answer: weights first, which the engine then applies tile by tile."""

    update: Update
    transforms_members: bool = False
    """True if the update only recombines members, and so also applies to equivalents."""
    state: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Numeric arrays to commit with the cycle, and to get back in the next `Problem`."""
    next_start: Start | None = None
    """Where the next forecast starts, if not from the analysis. No later than the analysis."""
    problem: Problem | None = None
    """The rerun whose background is to be updated, if not the first one."""


@dataclass(frozen=True)
class Inflating:
    """A tile, as an inflation sees it. None of it may be changed."""

    members: Array
    """(member, row, column): the ensemble so far."""
    background: Tile
    """What the update was applied to. Before the analysis, the forecast."""
    memory: Array | None
    """(row, column): what the inflation last learnt. None at first."""
    noise: Array | None
    """Shaped as the members: their draws from the inflation's `noise`, if it has any."""


Adjust: TypeAlias = Callable[[Inflating], Array]
"""It must be picklable, and a column's result must not depend on the tile that holds it."""


class Inflation(Plugin):
    """Changes the anomalies of the model's variables."""

    plugin_kind: ClassVar[str] = "inflation"
    mixes_members: ClassVar[bool] = False
    """True if it makes each member from all, alike everywhere. Estimated parameters and a
    smoother's earlier ensembles then get it too, which keeps their covariances with the state."""
    archives_memory: ClassVar[bool] = False
    """True if its memory is a factor, to be archived as the group `inflation`."""

    def stage(self) -> Literal["before", "after"]:
        """Before the analysis, it is applied to the equivalents as well as to the background."""
        return "after"

    def check(self, setting: Setting) -> None:
        """Raise `self.fault(...)` if it does not fit the run."""

    def noise(self) -> Sequence[Covariance]:
        """Covariances whose sum is to be drawn from, for each member and analysis."""
        return ()

    @abstractmethod
    def prepare(self, problem: Problem) -> Adjust | None:
        """The function that gives each tile's new members in this analysis."""

    def learn(self, problem: Problem) -> Adjust | None:
        """The function that gives each tile's new memory, which is committed with the cycle.

        It is called straight after the update, and the problem is the one that the scheme saw.
        """
        return None


class Scheme(Plugin):
    """Performs one analysis. It never sees the truth."""

    plugin_kind: ClassVar[str] = "scheme"
    assimilates: ClassVar[bool] = True
    """False for a scheme that ignores the observations."""

    def check(self, setting: Setting) -> None:
        """Raise `self.fault(...)` if the scheme does not fit the run."""

    def inflations(self) -> Sequence[Inflation]:
        """What to apply, in order, before and after the update."""
        return ()

    def smooths(self) -> int:
        """How many earlier analyses get each update too. Their means go to `smoothed/mean`."""
        return 0

    def reruns(self) -> bool:
        """Whether it may call `Problem.rerun`."""
        return False

    def static_scale(self) -> float | None:
        """If not None, only the mean is forecast, with no model error. The members keep their
        initial anomalies, whose covariance is multiplied by this."""
        return None

    @abstractmethod
    def analyse(self, problem: Problem) -> Analysis:
        """Perform the analysis."""
