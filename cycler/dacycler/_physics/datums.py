"""The vertical coordinates in which observations can be placed among a variable's levels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dacycler._core.observations import (
    BY_ALTITUDE,
    BY_DEPTH,
    BY_HEIGHT,
    BY_LEVEL,
    BY_PRESSURE,
)
from dacycler._physics.fields import Field, computed, constant, scaled
from dacycler._physics.reachable import Reachable

BY_POSITION = ""
"""The datum of the model's own levels, in which `Observations.position` is."""

_NOWHERE = constant(np.nan)
_HEIGHTS = ("altitude", "geopotential_height", "height", "geopotential")


class Datum(NamedTuple):
    """A vertical coordinate, as fields."""

    levels: Field
    factor: float = 1.0
    """An observation's number is multiplied by this."""
    is_air_pressure: bool = False
    low: Field = _NOWHERE
    """How far the values of the level with the least coordinate hold."""
    high: Field = _NOWHERE
    ground: Field | None = None
    """The ground or the sea floor."""
    down: float = 1.0
    """It is 1 if the coordinate grows downwards, and -1 otherwise."""
    is_stepped: bool = False
    """True if only a mask gives the ground. The deepest of the columns around a place counts."""


@dataclass
class Datums:
    """The datums of one set of levels, by the keys of `Observations.extra` that go with them."""

    among: Reachable
    observed: str = ""
    """The quantity that is observed. It cannot also be what places the observation."""

    def __post_init__(self) -> None:
        self._found = dict(self._in_the_sea() if self.among.sea else self._in_the_air())
        coordinate = self.among.coordinate
        assert coordinate
        self._found.setdefault(BY_POSITION, Datum(coordinate.field, coordinate.factor))
        self._ready: dict[str, Datum] = {}
        self.move = self[BY_POSITION].levels.varies or coordinate.floor is not None
        """Whether the levels differ from those that the grid was read with."""
        if self.move:
            numbers = constant(np.arange(1.0, coordinate.field.rows + 1)[:, None])
            self._found[BY_LEVEL] = Datum(numbers)

    @property
    def others(self) -> tuple[str, ...]:
        """The keys of the datums besides that of the levels."""
        return tuple(key for key in self._found if key != BY_POSITION)

    def levels_in_their_units(self) -> Field:
        """Return the variable's own levels, as an observation's position gives them."""
        coordinate = self.among.coordinate
        assert coordinate
        return self.among.sources.settled(scaled(coordinate.field, 1 / coordinate.factor))

    def __getitem__(self, key: str) -> Datum:
        """Return a datum, ready for use."""
        if key not in self._ready:
            datum, settled = self._found[key], self.among.sources.settled
            levels, low, high = map(settled, (datum.levels, datum.low, datum.high))
            ground = settled(datum.ground) if datum.ground else None
            self._ready[key] = datum._replace(levels=levels, low=low, high=high, ground=ground)
        return self._ready[key]

    def _in_the_air(self) -> Iterator[tuple[str, Datum]]:
        among, coordinate = self.among, self.among.coordinate
        assert coordinate
        native, ground = coordinate.field.quantity, among.get("surface_altitude", "m")
        pressure = Datum(_NOWHERE, 1.0, True, ground=among.get("surface_air_pressure", "Pa"))
        # A radio occultation has geometric heights, and a sonde geopotential ones.
        altitude = "altitude" if self.observed == "refractivity" else "geopotential_height"
        for key, quantities, datum in (
            (BY_PRESSURE, ["air_pressure"], pressure),
            (BY_HEIGHT, ["height"], Datum(_NOWHERE, ground=constant(0.0), down=-1)),
            (BY_ALTITUDE, [altitude, *_HEIGHTS[:2]], Datum(_NOWHERE, ground=ground, down=-1)),
        ):
            if native in quantities:
                levels = among.get(altitude, "m") if key == BY_ALTITUDE else None
                yield (
                    BY_POSITION,
                    datum._replace(levels=levels or coordinate.field, factor=coordinate.factor),
                )
                continue
            itself = self.observed in (_HEIGHTS if key != BY_PRESSURE else quantities)
            levels = among.get(quantities[0], "Pa" if key == BY_PRESSURE else "m")
            if levels and levels.rows > 1 and not itself:
                yield key, datum._replace(levels=levels)

    def _in_the_sea(self) -> Iterator[tuple[str, Datum]]:
        among, coordinate = self.among, self.among.coordinate
        assert coordinate
        depth, surface = coordinate.with_gaps or among.get("depth", "m"), among.free_surface()
        native, floor, zero = coordinate.field.quantity, coordinate.floor, constant(0.0)
        if native == "sea_water_pressure":
            yield BY_POSITION, Datum(coordinate.field, coordinate.factor)
        if depth is None or depth.rows == 1:
            return
        if floor is None and (floor := among.sea_floor()) and surface:
            floor = computed(np.add, floor, surface)
        stepped, floor = floor is None, floor or among.floor_of_mask()
        by_depth = Datum(
            depth, low=zero, high=coordinate.floor or _NOWHERE, ground=floor, is_stepped=stepped
        )
        top = surface or zero
        bottom = floor and computed(np.subtract, top, floor)
        by_altitude = Datum(
            coordinate.field if native == "altitude" else computed(np.subtract, top, depth),
            low=bottom if bottom and coordinate.floor else _NOWHERE,
            high=computed(np.fmax, top, zero),
            ground=bottom,
            down=-1,
            is_stepped=stepped,
        )
        for key, quantity, datum in (
            (BY_DEPTH, "depth", by_depth),
            (BY_ALTITUDE, "altitude", by_altitude),
        ):
            if native == quantity:
                yield BY_POSITION, datum._replace(factor=coordinate.factor)
            elif (surface and coordinate.factor > 0) or (key == BY_DEPTH and native != "altitude"):
                yield key, datum
