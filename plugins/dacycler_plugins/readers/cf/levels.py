"""The pressures, heights and depths of a CF variable's values."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from dacycler.api import Array, FileReader, Measure, assumed, conversion, depth_of, measure_of
from dacycler_plugins.readers.cf.structure import short
from dacycler_plugins.readers.cf.values import Values

_KINDS = ("depth", "height", "pressure")
_IN_UNITS = {"depth_m": "m", "height_m": "m", "pressure_Pa": "Pa"}
_STANDARD = (
    "air_pressure",
    "altitude",
    "height",
    "depth",
    "geopotential_height",
    "sea_water_pressure",
)
"""Standard names that place a value, if nothing is marked as a vertical coordinate."""


class Level(NamedTuple):
    """A variable that is a vertical coordinate."""

    name: str
    measure: Measure
    guesses: list[str]
    """What had to be assumed to know what it measures."""


class Levels:
    """Finds the vertical coordinates of one variable's values."""

    def __init__(self, values: Values, reader: FileReader) -> None:
        self.values, self.reader, self.roles = values, reader, values.structure.roles
        self.numeric = [name for name in values.along if values.variables[name].is_numeric]
        self.used: list[str] = []
        """The variables that gave a level."""
        self.units: dict[str, str] = {}
        """The units of the columns."""
        axis = values.request and values.request.variable.vertical
        self.needed = not values.request or bool(axis and axis.name in values.request.coordinates)

    def columns(self, position: Mapping[str, Array]) -> Iterator[tuple[str, Array]]:
        """Levels in pascals and metres, and the elevation. A later one overrides an earlier."""
        values, levels = self.values, self._chosen()
        for name, measure, guesses in levels:
            self.used.append(name)
            self.units[measure.kind] = measure.column.partition("_")[2]
            for guess in guesses * self.needed:
                assumed(values.path, guess)
            values.tell(measure.kind, name)
            numbers = measure.scale * values.numbers(name)
            yield measure.column, numbers
            if self._standard(name) == "altitude":
                yield "elevation", numbers
            if self._standard(name) == "height" and measure.kind == "height" and values.request:
                yield "height_above_ground_m", numbers
            wet = measure.scale == 1e4 or self._standard(name).startswith("sea_water")
            lat = position.get("lat", self.reader.constants.get("lat"))
            if (
                measure.kind == "pressure"
                and wet
                and lat is not None
                and not self._has_depth(levels)
            ):
                yield "depth_m", depth_of(numbers, np.asarray(lat))
        grounds = [
            n
            for n in self.numeric
            if self.roles[n] == "elevation" or self._standard(n) == "surface_altitude"
        ]
        for name in grounds[:1]:
            values.tell("elevation", name)
            self.units["elevation"] = values.variables[name].units or ""
            yield "elevation", values.numbers(name)

    def _chosen(self) -> list[Level]:
        """Choose the likeliest vertical coordinate of each kind, with the most trusted last."""
        marked = [name for name in self.numeric if self._is_marked(name)]
        others = list(filter(self._is_named_as_level, self.numeric))
        found = list(filter(None, map(self._level, marked))) or list(
            filter(None, map(self._level, others))
        )
        chosen: dict[str, Level] = {}
        for level in found:
            first = chosen.setdefault(level.measure.kind, level)
            if first is not level and first.name not in self.values.structure.mapped.values():
                kind = level.measure.kind
                text = f"the {kind} is {first.name}, and not {level.name}."
                first.guesses.append(f"{text} reader.columns.{kind} decides.")
        return list(reversed(chosen.values()))

    def _is_marked(self, name: str) -> bool:
        """Tell whether CF's signs or the config make a variable a coordinate of the values."""
        values, role = self.values, self.roles[name]
        if (
            role in ("elevation", "height_above_ground")
            or self._standard(name) == "surface_altitude"
        ):
            return False
        if name == values.name:  # A cast's pressure is its own level.
            return role in _KINDS
        listed, variable = (
            values.structure.listed(values.name, "coordinates"),
            values.variables[name],
        )
        signs = name in listed or "positive" in variable.attrs or variable.dims == (short(name),)
        return signs or role in ("z", *_KINDS, *_IN_UNITS)

    def _level(self, name: str) -> Level | None:
        """Read a variable as a level, or return None if it is no pressure, height or depth."""
        variable, role = self.values.variables[name], self.roles[name]
        numbers, attrs, guesses = self.values.numbers(name), dict(variable.attrs), []
        if "formula_terms" in attrs:  # Its own numbers are only nominal.
            return None
        if role in _IN_UNITS:
            attrs["units"], role = variable.units or _IN_UNITS[role], role.partition("_")[0]
        if role in _KINDS and name in self.values.structure.mapped.values():
            attrs.setdefault("positive", "up" if role == "height" else "down")
            attrs["units"] = self.reader.column_units.get(role) or attrs.get("units", "")
        measure = measure_of(short(name) if role == "z" else role, attrs, numbers)
        if measure is None and role == "z" and (measure := measure_of("depth", attrs, numbers)):
            # Without any sign of its direction, a z is most often a depth in the sea.
            text = f"{name} has no direction, and is a {measure.kind}."
            guesses.append(f"{text} Its attribute positive decides, in reader.attributes.")
        if measure is None:
            return None
        if stated := self.reader.column_units.get(measure.kind):
            try:
                scale = conversion(stated, measure.column.partition("_")[2]).scale
            except ValueError as fault:
                raise self.reader.fault(f"{fault}.", "column_units") from None
            return Level(name, Measure(measure.kind, scale), guesses)
        if not attrs.get("units"):
            if measure.kind == "pressure" and self._is_in_decibars(name, numbers):
                measure = Measure("pressure", 1e4)
            unit = "dbar" if measure.scale == 1e4 else measure.attrs["units"]
            text = f"{name} has no units, and is in {unit}."
            guesses.append(f"{text} reader.column_units.{measure.kind} decides.")
        return Level(name, measure, guesses)

    def _is_in_decibars(self, name: str, pressure: Array) -> bool:
        """The sea's pressure in decibars is within a few percent of its depth in metres."""
        if self._standard(name).startswith("sea_water"):
            return True
        for other in self.values.with_role("z", "depth"):
            depth = np.abs(self.values.numbers(other))
            both = (depth > 0) & (pressure > 0)
            if (
                other != name
                and both.any()
                and 0.9 < np.median(pressure[both] / depth[both]) < 1.15
            ):
                return True
        return False

    def _has_depth(self, levels: list[Level]) -> bool:
        """Tell whether one of the levels is a depth for certain, and needs no pressure."""
        mapped = self.values.structure.mapped.values()
        depths = (level.name for level in levels if level.measure.kind == "depth")
        return any(self._standard(name) == "depth" or name in mapped for name in depths)

    def _is_named_as_level(self, name: str) -> bool:
        by_name = re.fullmatch(r"pres(sure)?|dept?h|height|alt(itude)?", short(name).lower())
        named = by_name and "standard_name" not in self.values.variables[name].attrs
        taken = self.roles[name] == "height_above_ground"
        return (
            name != self.values.name
            and not taken
            and bool(named or self._standard(name) in _STANDARD)
        )

    def _standard(self, name: str) -> str:
        return str(self.values.variables[name].attrs.get("standard_name"))
