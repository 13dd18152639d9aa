"""The interface of quality control (QC) filters."""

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
    """The input of a quality control filter: one window's observations and their background."""

    observations: Observations
    """The observations that have no flag yet, sorted by time and in the model's units."""
    background: Array
    """The ensemble mean of H(x), with any bias correction. It is NaN before the forecast."""
    background_spread: Array
    """The ensemble spread of H(x) at each observation."""
    doubted: Mask
    """For a filter that `reviews`: true for observations flagged as far from the background."""
    geometry: Geometry
    """The grid's geometry, for positions and distances."""
    window: Window
    """The cycle's assimilation window."""
    conversion: Conversion
    """Converts to the model's units from the observations' original ones, which options are in."""
    random: Random
    """Random numbers keyed by the seed alone, so a choice can hold across cycles and streams."""
    prepared: Any
    """What the filter's `prepare` returned."""
    memory: Mapping[str, NDArray[Any]]
    """The `Verdict.memory` that the filter last returned."""
    turn: float = 0.0
    """If the values are angles, the size of a whole turn, for `nearest_turn`. Otherwise 0."""


@dataclass(frozen=True)
class Verdict:
    """A quality control filter's decisions on the observations of a `Screening`."""

    flagged: Mask
    """True for each observation to keep out of the analysis."""
    error: Array | None = None
    """New error standard deviations for all the observations."""
    readmitted: Mask | None = None
    """True for each of the `Screening.doubted` observations that loses its flag."""
    merged: tuple[Integers, Observations] | None = None
    """Some flagged rows, and a new observation (such as a superobservation) for each. After the
    forecast the new one takes over its row's equivalents, and so must keep the place and time."""
    memory: Mapping[str, NDArray[Any]] | None = None
    """Arrays to commit with the cycle."""


class Filter(Plugin):
    """A quality control (QC) filter, which keeps observations out of the analysis.

    They stay in the archive, with the filter's flag.
    """

    plugin_kind: ClassVar[str] = "filter"
    flag: ClassVar[str] = ""
    """The flag's one-word name in `flag_meanings`. Observations flagged `withheld` are scored."""
    mark: ClassVar[str] = ""
    """The archive's one-word `treatment` for observations that it reweights, readmits or makes."""
    routine: ClassVar[bool] = False
    """True if flagging most observations is no sign of trouble, and so raises no warning."""
    needs_background: ClassVar[bool] = True
    """True if the filter uses the background's equivalents, and so must wait for the forecast."""
    reduces: ClassVar[bool] = False
    """True if the filter leaves few observations. It then runs before the forecast, unless it or an
    earlier filter needs the background. Observations flagged by then get no equivalents."""
    judges_by_background: ClassVar[bool] = False
    """True if what it rejects may be good data that a diverging ensemble has lost."""
    reviews: ClassVar[bool] = False
    """True if the filter is also shown what the `judges_by_background` filters have rejected."""

    def extras(self) -> tuple[str, ...]:
        """List the keys of `Observations.extra` that the filter needs from the reader."""
        return ()

    def prepare(self, request: Request) -> Any:
        """Build what the filter needs for the whole run, or raise `self.fault(...)`."""
        return None

    @abstractmethod
    def judge(self, screening: Screening) -> Mask | Verdict:
        """Return a mask that is true for each observation to flag, or a fuller `Verdict`."""
