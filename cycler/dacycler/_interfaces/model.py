"""The interface of models."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.calendar import GREGORIAN, Calendar
from dacycler._core.random import Random
from dacycler._grid.grid import Grid
from dacycler._interfaces.base import Plugin


@dataclass(frozen=True)
class Leg:
    """A stretch of forecast: a whole number of the model's steps, in microseconds."""

    grid: Grid
    """The grid of the state."""
    start: int
    """The time at which the leg starts, in microseconds."""
    end: int
    """The time at which the leg ends, in microseconds."""
    members: range
    """The member in each row of the state. The truth of a twin experiment is member -1."""
    random: Random
    """Random numbers for a stochastic model. Key them by member and by the time of each step."""
    calendar: Calendar = GREGORIAN
    """The run's calendar."""


class Model(Plugin):
    """A forecast model, which advances states in time."""

    plugin_kind: ClassVar[str] = "model"
    matches_coordinates: ClassVar[bool] = False
    """True if it matches its files to the grid by coordinates, whatever their order and units."""
    replays: ClassVar[bool] = False
    """True if `advance` ignores the state. It is then asked for the start of a forecast too."""

    def make_grid(self) -> Grid | None:
        """Return the model's grid, or None to take the grid of the initial ensemble's file."""
        return None

    def time_step(self) -> int | None:
        """Return the microseconds between the model's states, or None for one step a cycle."""
        return None

    def parameters(self) -> dict[str, float]:
        """Return the parameters that can be estimated: by default, the real-valued options."""
        return {name: value for name, value in self if type(value) is float}

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """Return a copy of the model with new values for some of its parameters."""
        return self.model_copy(update=values)

    def first_state(self, grid: Grid, generator: np.random.Generator) -> Array | None:
        """Return a random state (point,) to start a free run from, if the model can make one."""
        return None

    @abstractmethod
    def advance(self, state: Array, leg: Leg) -> Array:
        """Forecast the states (member, point) to `leg.end`. `state` may be changed in place.

        A member's result must not depend on which others come with it, nor on how a forecast
        is cut into legs. `leg.grid.fields(state)` gives views by variable.
        """
