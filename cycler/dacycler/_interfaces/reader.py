"""The interface of the readers of observations."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from dacycler._core.calendar import GREGORIAN, Calendar
from dacycler._core.observations import Observations
from dacycler._core.random import Random
from dacycler._core.schedule import Window
from dacycler._grid.axis import Axis
from dacycler._grid.grid import Variable
from dacycler._interfaces.base import Plugin


@dataclass(frozen=True)
class Request:
    """What a stream asks of its reader."""

    variable: Variable
    """The model's variable that is observed."""
    coordinates: tuple[str, ...]
    """The keys that `Observations.position` must have."""
    select: str | None
    """The variable or observation type to read, if the file has several."""
    needs_error: bool
    """True if the config gives no error, so each observation must bring its own."""
    random: Random
    """The source of reproducible random numbers."""
    extras: tuple[str, ...] = ()
    """The keys that `Observations.extra` must have. One that ends in * is for a profile."""
    calendar: Calendar = GREGORIAN
    """The run's calendar, in which the reader must give times."""
    live: bool = False
    """True under `serve`: the input may still be absent, and a window may be read many times."""
    units: str | None = None
    """The unit of the values, if the stream states it. It then overrides the file's."""
    extra_units: Mapping[str, str] = field(default_factory=dict)
    """The units in which some of the `extras` are needed."""

    def advice_on(self, coordinate: str) -> str:
        """Say what else may help if a file lacks a coordinate: the state may have too many."""
        layers = {axis.name: axis for axis in self.variable.layers if not axis.measure}
        if (axis := layers.get(coordinate)) is None:
            level = self.variable.vertical
            measure = level.measure if level and level.name == coordinate else None
            if measure and measure.kind != "pressure":
                return " If it has the sea's pressure, set reader.column_units.pressure to dbar."
            return ""
        if axis.unevaluated:
            return f" As for the model's levels: {axis.unevaluated}"
        return (
            f" The model's {self.variable.name} has a dimension {axis.dim}. To keep one of its "
            f"{len(axis)} positions, set ensemble.initial.grid.index to {{{axis.dim}: 0}}."
        ) + f" If they are levels, {nominal_levels(axis)}" * (axis is self.variable.vertical)


def nominal_levels(axis: Axis) -> str:
    """Say how levels that are only numbers can be given their pressures, heights or depths."""
    return (
        f"the model's file gives {axis.dim} no pressure, height or depth. Name its variable in "
        "grid.levels, or give its units, or its standard_name and formula_terms, in "
        "grid.attributes."
    )


@dataclass(frozen=True)
class Source:
    """An opened input of observations, as `Reader.open` returns it."""

    read: Callable[[Window], Observations]
    """Reads the observations in a window, unusable ones included, in any order."""
    times: tuple[int, int] | None = None
    """The times of the first and last observation, if known. They explain an empty run."""
    units: str | None = None
    """The observations' units, if known already, so that a mismatch is refused at once."""
    attrs: Mapping[str, str] = field(default_factory=dict)
    """Facts about the input, which the archive keeps as attributes of the stream's group."""


class Reader(Plugin):
    """A plugin that gives the observations of a stream."""

    plugin_kind: ClassVar[str] = "reader"
    simulated: ClassVar[bool] = False
    """True for synthetic observations (OSSE). The reader's values are then biases, to which the
    engine adds the truth's equivalents and noise."""

    def offers(self) -> tuple[str, ...]:
        """List the keys of `Observations.extra` to archive even if no plugin asks for them."""
        return ()

    @abstractmethod
    def open(self, request: Request) -> Source:
        """Open the input. Whatever is wrong with it is best refused here, before the run."""
