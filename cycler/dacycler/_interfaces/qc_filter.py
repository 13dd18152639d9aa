"""The contract for filters."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from numpy.typing import NDArray

from dacycler._core.arrays import Array, Integers, Mask
from dacycler._core.observations import Observations
from dacycler._core.random import Random
from dacycler._core.schedule import Window
from dacycler._core.units import Conversion
from dacycler._grid.geometry import Geometry
from dacycler._interfaces.base import Plugin
from dacycler._interfaces.reader import Request


@dataclass(frozen=True)
class Screening:
    """The observations of one window that have no flag yet, by time and in the model's units."""

    observations: Observations
    background: Array
    """The mean of the members' equivalents, with any bias correction. NaN before the forecast."""
    background_spread: Array
    doubted: Mask
    """For a filter that `reviews`: those that do have a flag, for being far from the background."""
    geometry: Geometry
    window: Window
    conversion: Conversion
    """From the units that the observations came in, in which a filter's options are given."""
    random: Random
    """Keyed by the run's seed alone, so that a choice can hold across cycles and streams."""
    prepared: Any
    memory: Mapping[str, NDArray[Any]]
    """That of the filter's last verdict."""


@dataclass(frozen=True)
class Verdict:
    """What a filter makes of some observations."""

    flagged: Mask
    error: Array | None = None
    """New standard deviations for all of them."""
    readmitted: Mask | None = None
    """The doubted ones that lose their flag."""
    merged: tuple[Integers, Observations] | None = None
    """Some flagged rows, and a new observation for each. After the forecast it takes over that
    row's equivalents, and so must keep its place and time."""
    memory: Mapping[str, NDArray[Any]] | None = None
    """Arrays to commit with the cycle."""


class Filter(Plugin):
    """Keeps observations out of the analysis. They stay in the archive, with its flag."""

    plugin_kind: ClassVar[str] = "filter"
    flag: ClassVar[str] = ""
    """One word for `flag_meanings`. Observations flagged `withheld` are scored."""
    mark: ClassVar[str] = ""
    """One word for the archive's `treatment` of what it reweighs, lets back in, or makes."""
    routine: ClassVar[bool] = False
    """True if flagging most observations is no sign of trouble, and so raises no warning."""
    needs_background: ClassVar[bool] = True
    reduces: ClassVar[bool] = False
    """True if it leaves few. It then runs before the forecast, unless a filter up to it needs
    the background, and what is flagged by then gets no equivalents."""
    judges_by_background: ClassVar[bool] = False
    """True if what it rejects may be good data that a diverging ensemble has lost."""
    reviews: ClassVar[bool] = False
    """True if it is also shown what such filters have rejected."""

    def extras(self) -> tuple[str, ...]:
        """The keys of `Observations.extra` that it needs from the reader."""
        return ()

    def prepare(self, request: Request) -> Any:
        """Whatever it builds for the whole run, or raise `self.fault(...)`."""
        return None

    @abstractmethod
    def judge(self, screening: Screening) -> Mask | Verdict:
        """True for each observation to flag, or a fuller verdict."""
