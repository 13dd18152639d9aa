"""The interface of the readers of observations."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Protocol, TypeVar

from dacycler._core.calendar import GREGORIAN, Calendar
from dacycler._core.observations import Observations
from dacycler._core.random import Random
from dacycler._core.schedule import Window
from dacycler._grid.axis import Axis
from dacycler._grid.grid import Variable
from dacycler._interfaces.base import Plugin

_Decoded = TypeVar("_Decoded")


class Sharing(Protocol):
    """Lets the streams that read one file decode it once."""

    def once(self, path: Path, key: Hashable, load: Callable[[], _Decoded]) -> _Decoded: ...

    def readers(self) -> "list[tuple[Reader, Request]]": ...

    def keep_open(self, manager: AbstractContextManager[_Decoded]) -> _Decoded: ...

    def digest(self, path: Path) -> str: ...

    def load(
        self,
        reader: "Reader",
        request: "Request",
        path: Path,
        read: "Callable[[Any, Request, Path], Observations]",
    ) -> Observations: ...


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
    quantity: str = ""
    """The quantity that the values are taken for, if the stream knows it."""
    optional: tuple[str, ...] = ()
    """The keys that `Observations.extra` should have if the input has them."""
    datums: tuple[str, ...] = ()
    """Keys of `Observations.extra` that can place a row instead of its vertical position, which may
    then be NaN: `observed_pressure` (Pa), `observed_altitude`, `observed_height_above_ground`,
    `observed_depth` (m) and `observed_level_number` (from 1). `FileReader` fills them in."""
    files: "Sharing | None" = field(default=None, compare=False)
    """What lets the streams of one file share its reading. See `once`."""

    def once(self, path: Path, key: Hashable, load: Callable[[], _Decoded]) -> _Decoded:
        """Call `load`, unless another stream has just done so for the same file and `key`.

        The result is shared, and must not be changed.
        """
        return load() if self.files is None else self.files.once(path, key, load)

    @property
    def is_shared(self) -> bool:
        """Whether the file that is being read is read for other streams too."""
        return self.files is not None and len(self.files.readers()) > 1

    def advice_on(self, coordinate: str) -> str:
        """Say what else may help if a file lacks a coordinate: the state may have too many."""
        layers = {axis.name: axis for axis in self.variable.layers if not axis.measure}
        if (axis := layers.get(coordinate)) is None:
            level = self.variable.vertical
            measure = level.measure if level and level.name == coordinate else None
            if measure and measure.kind != "pressure":
                return (
                    " If its pressures are in decibars, set reader.column_units.pressure to dbar."
                )
            surface = " If they are at the surface, set the stream's variable to one that is too."
            return surface * bool(measure and self.quantity == self.variable.name)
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

    def quantity_read(self, select: str | None, name: str | None) -> str | None:
        """Give the CF standard name of what a stream would read, if the input tells it.

        `name` is the stream's quantity or variable, which counts if it has no `select`.
        """
        return None

    def reads_the_surface(self, select: str | None) -> bool:
        """Say whether what is selected is known to be measured at the surface, as at 2 m."""
        return False

    def files_key(self) -> Hashable:
        """Return what is equal for readers that can share their files' reading, or else None."""
        return None

    def offers(self) -> tuple[str, ...]:
        """List the keys of `Observations.extra` to archive even if no plugin asks for them."""
        return ()

    @abstractmethod
    def open(self, request: Request) -> Source:
        """Open the input. Whatever is wrong with it is best refused here, before the run."""
