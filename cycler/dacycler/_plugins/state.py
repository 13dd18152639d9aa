"""Contracts for the plugins that make states: models, covariances and initial ensembles."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, ClassVar, Protocol, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator

from dacycler._arrays import Array
from dacycler._calendar import GREGORIAN, Calendar
from dacycler._grid.grid import Grid
from dacycler._plugins.base import Plugin
from dacycler._random import Random


@dataclass(frozen=True)
class Leg:
    """A stretch of forecast: a whole number of the model's steps, in microseconds."""

    grid: Grid
    start: int
    end: int
    members: range
    """The member in each row of the state. The truth of a twin experiment is member -1."""
    random: Random
    """For a stochastic model. Key it by member and by the time of each step."""
    calendar: Calendar = GREGORIAN


class Model(Plugin):
    """Advances states in time."""

    plugin_kind: ClassVar[str] = "model"
    matches_coordinates: ClassVar[bool] = False
    """True if it matches its files to the grid by coordinates, whatever their order and units."""
    replays: ClassVar[bool] = False
    """True if `advance` ignores the state. It is then asked for the start of a forecast too."""

    def make_grid(self) -> Grid | None:
        """The model's grid, or None to take that of the initial ensemble's file."""
        return None

    def time_step(self) -> int | None:
        """Microseconds between the states that the model can give. None is one step a cycle."""
        return None

    def parameters(self) -> dict[str, float]:
        """Those that can be estimated: by default, its real-valued options."""
        return {name: value for name, value in self if type(value) is float}

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """A copy with some of those changed."""
        return self.model_copy(update=values)

    def first_state(self, grid: Grid, generator: np.random.Generator) -> Array | None:
        """A random state (point,) to start a free run from, if the model can make one."""
        return None

    @abstractmethod
    def advance(self, state: Array, leg: Leg) -> Array:
        """The state (member, point) at `leg.end`. It may be changed in place.

        A member's result must not depend on which others come with it, nor on how a forecast
        is cut into legs. `leg.grid.fields(state)` gives views by variable.
        """


class CovarianceOperator(Protocol):
    """A covariance on one grid. States are (point,), and zero where masked."""

    def sample(self, generator: np.random.Generator) -> Array:
        """A draw with zero mean and this covariance."""

    def multiply(self, state: Array) -> Array:
        """The covariance times a state."""


Climate: TypeAlias = Callable[[int, int | None], Array]
"""(count, microseconds apart or None for a cycle) to states (count, point) of the model's own."""


class Covariance(Plugin):
    """Describes errors: of the initial state, of the model, or of a background."""

    plugin_kind: ClassVar[str] = "covariance"

    @abstractmethod
    def build(self, grid: Grid, climate: Climate | None = None) -> CovarianceOperator:
        """The operator on a grid. There is a climate if that is a model's."""


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Covariances: TypeAlias = Annotated[
    list[Covariance], BeforeValidator(_listed, json_schema_input_type=list[Covariance] | Covariance)
]
"""The type of an option that is one covariance, or a list whose sum is meant."""


@dataclass(frozen=True)
class Outset:
    """What an initial ensemble may draw on."""

    grid: Grid
    size: int
    random: Random
    free_run: Callable[[int, int | None], Array]
    """(member, spin-up in microseconds or None for the default) to a state of the model's own."""
    truth: Array | None
    """The truth at cycle.start, for a plugin whose `needs_truth` is true."""
    build: Callable[[Covariance], CovarianceOperator]


class Initial(Plugin):
    """Gives the members at cycle.start."""

    plugin_kind: ClassVar[str] = "initial"
    matches_coordinates: ClassVar[bool] = False
    """True if it matches its files to the grid by coordinates, whatever their order and units."""
    from_files: ClassVar[bool] = False
    """If true, every member is checked before the run starts, and there is no member -1."""

    def make_grid(self) -> Grid | None:
        """The grid of the plugin's files, if it has any."""
        return None

    def needs_truth(self) -> bool:
        """Whether the members are drawn around the truth of a twin experiment."""
        return False

    def error(self) -> Sequence[Covariance]:
        """The covariances whose sum the members are drawn from, if there are any."""
        return ()

    @abstractmethod
    def open(self, outset: Outset) -> Callable[[int], Array]:
        """A picklable function from a member's number to its state (point,).

        Member -1 is a further draw from the same law, which serves as a twin's truth.
        """


class Ignored(Initial):
    """Stands in for the members of a model that ignores its state."""

    def open(self, outset: Outset) -> Callable[[int], Array]:
        return partial(_zeros, outset.grid.size)


def _zeros(size: int, member: int) -> Array:
    return np.zeros(size)
