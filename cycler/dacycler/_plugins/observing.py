"""Contracts for the plugins that handle observations: readers, operators and filters."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

from dacycler._arrays import Array, Mask
from dacycler._grid.grid import Variable
from dacycler._observations import Observations, Window
from dacycler._plugins.base import Plugin
from dacycler._random import Random


@dataclass(frozen=True)
class Request:
    """What a stream asks of its reader."""

    variable: Variable
    """The model's variable that is observed."""
    coordinates: tuple[str, ...]
    """The keys that `Observations.position` must have."""
    select: str | None
    needs_error: bool
    """True if the config gives no error, so each observation must bring its own."""
    random: Random


@dataclass(frozen=True)
class Source:
    """An opened reader."""

    read: Callable[[Window], Observations]
    """The observations in a window, unusable ones included, in any order."""
    span: tuple[int, int] | None = None
    """The times of the first and last observation, if known. They explain an empty run."""


class Reader(Plugin):
    """Gives the observations of a stream."""

    plugin_kind: ClassVar[str] = "reader"
    simulated: ClassVar[bool] = False
    """If true, the truth's equivalents and noise are added to its values, which are biases."""

    @abstractmethod
    def open(self, request: Request) -> Source:
        """Open the input. Whatever is wrong with it is best refused here, before the run."""


class Operator(Plugin):
    """Turns the model's variables, sampled at the observations, into what was observed."""

    plugin_kind: ClassVar[str] = "operator"

    def variables(self, variable: str) -> tuple[str, ...]:
        """The variables to sample, given the stream's `variable`."""
        return (variable,)

    @abstractmethod
    def apply(self, samples: Mapping[str, Array], observations: Observations) -> Array:
        """Equivalents (member, observation) from samples of that shape. Members are independent."""


@dataclass(frozen=True)
class Screening:
    """The observations of one window that have no flag yet, sorted by time."""

    observations: Observations
    background: Array
    """The mean of the members' equivalents."""
    background_spread: Array
    horizontal: tuple[str, ...]
    """The keys of `observations.position` that are horizontal."""
    random: Random
    """Keyed by the run's seed alone, so that a choice can hold across cycles and streams."""


class Filter(Plugin):
    """Keeps observations out of the analysis. They stay in the archive, with its flag."""

    plugin_kind: ClassVar[str] = "filter"
    flag: ClassVar[str]
    """One word for `flag_meanings`. Observations flagged `withheld` are scored."""
    routine: ClassVar[bool] = False
    """True if flagging most observations is no sign of trouble, and so raises no warning."""
    judges_by_background: ClassVar[bool] = False
    """True if what it rejects may be good data that a diverging ensemble has lost."""

    @abstractmethod
    def rejects(self, screening: Screening) -> Mask:
        """True for each observation to flag."""
