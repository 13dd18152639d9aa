"""A file's columns, brought to the coordinates and the units that a stream needs."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.errors import InputError
from dacycler._core.remarks import assumed, understood, warn
from dacycler._core.units import Conversion, UnknownUnit, conversion, runs_backwards, usual_unit
from dacycler._grid.axis import Axis
from dacycler._grid.grid import Variable
from dacycler._grid.levels import level_at
from dacycler._grid.vertical import depth_of
from dacycler._interfaces.reader import Request, nominal_levels

KINDS = {"pressure": "pressure_Pa", "depth": "depth_m", "height": "height_m"}
"""The kinds of vertical coordinate, and the columns that hold them in pascals and metres."""
VERTICALS = (*KINDS, *KINDS.values(), "level_number")
_OPPOSITE = {"depth": "height", "height": "depth"}


@dataclass
class Columns:
    """The coordinates and further numbers of one variable of one file."""

    path: Path
    values: dict[str, Array]
    units: dict[str, str]
    """The units that the file states. A unit is empty if it could have been stated, but was not."""
    chosen: str | None = None
    """The vertical column that the config gives or names. The file's others are then ignored."""

    def convert(self, name: str, target: str, written: str = "") -> None:
        """Bring a column to a unit, which messages spell as `written`."""
        given, label, written = self.units.pop(name, None), name.rstrip("*"), written or target
        setting = f"reader.column_units.{label}"
        if given == "" and target != "1":
            assumed(self.path, f"{label} has no units, and is in {written}. {setting} decides.")
        if not given:
            return
        try:
            scale, offset = change = conversion(given, target)
        except UnknownUnit:
            text = f"{label} is in {given}, a unit that is not known, and is taken as {written}."
            assumed(self.path, f"{text} {setting} decides.")
            return
        except ValueError:
            raise InputError(
                f"{self.path}: {label} is in {given}, which cannot be converted to {written}. If "
                f"the file is wrong about that, set {setting}."
            ) from None
        if change != Conversion():
            understood(self.path, f"{label} is converted from {given} to {written}")
            self.values[name] = scale * self.values[name] + offset

    def to_degrees(self) -> None:
        """Bring latitudes and longitudes to degrees north and east."""
        for name in self.values.keys() & {"lat", "lon"}:
            units = self.units.get(name, "").lower()
            if runs_backwards(units):
                understood(self.path, f"{name} is in {units}, so its sign is changed")
                self.values[name] = -self.values[name]
            elif re.match(r"rad|arc|(micro|milli)deg|\d\S* +deg", units):
                self.units[name] = re.sub(r"s?_(north|east|n|e)$", "", units)
                self.convert(name, "degree")

    def lookup(self, name: str) -> Array | None:
        """Return a column by name. A vertical column may be derived from one of the same kind."""
        if name in KINDS.values():
            return self._measured(name.partition("_")[0], None)
        if name in _OPPOSITE and name not in self.values and KINDS[name] in self.values:
            return self._measured(name, None)
        return self.values.get(name)

    def place(self, request: Request) -> None:
        """Add the request's coordinates and convert its extras, as far as the file has them."""
        variable, axis = request.variable, request.variable.vertical
        self._doubt_degrees(variable)
        if (projection := variable.mesh.projection) and {"lat", "lon"} <= self.values.keys():
            x, y = projection.to_plane(self.values["lat"], self.values["lon"])
            # A place without an image is off the grid, and has not lost its position.
            away = np.isnan(x) & np.isfinite(self.values["lat"] + self.values["lon"])
            self.values |= {"x": np.where(away, 1e20, x), "y": np.where(away, 1e20, y)}
            understood(self.path, f"lat and lon are projected onto the {projection.name} grid")
        elif length := {1.0: "km", 0.001: "m"}.get(variable.mesh.geometry.kilometres):
            for horizontal in ("x", "y"):
                self.convert(horizontal, length)
        for other in variable.layers[:-1]:
            self._to_units_of(other)
        if axis is not None and axis.name in request.coordinates:
            levels = self._chosen_only(axis)
            levels._place_vertically(variable, axis)
            if axis.name in levels.values:
                self.values[axis.name] = levels.values[axis.name]
                self.units[axis.name] = levels.units.get(axis.name, "")
        for name, target in request.extra_units.items():
            if name in self.values:
                self.convert(name, target)

    def _chosen_only(self, axis: Axis) -> "Columns":
        """These columns, without any level but the one that the config has chosen."""
        if self.chosen is None:
            return self
        others = {*VERTICALS, "level", axis.name} - {self.chosen}
        values = {name: column for name, column in self.values.items() if name not in others}
        return Columns(self.path, values, dict(self.units))

    def _to_units_of(self, axis: Axis) -> None:
        written = str(axis.attrs.get("units") or "")
        if axis.measure:
            if not written and self.units.get(axis.name) == "":  # Neither of the two has units.
                del self.units[axis.name]
            self.convert(axis.name, axis.measure.attrs["units"], written)
        elif written and usual_unit(written) != "1" and not re.match("level|layer|sigma", written):
            self.convert(axis.name, written)

    def _place_vertically(self, variable: Variable, axis: Axis) -> None:
        """Place each row on the model's levels, by the first method that it has the data for."""
        ways: list[Array | None] = []
        if measure := axis.measure:
            named = None
            if axis.name in self.values and axis.name not in KINDS.values():
                if KINDS[measure.kind] not in self.values:
                    self._to_units_of(axis)
                    named = self.values[axis.name]
                del self.values[axis.name]
            same = self._measured(measure.kind, axis)
            ways += [None if same is None else same / measure.scale, named]
            opposite = (
                self._measured(_OPPOSITE[measure.kind], None) if measure.kind in _OPPOSITE else None
            )
            if opposite is None and same is None and named is None and measure.kind in _OPPOSITE:
                opposite = self._depths_of_sea_pressure(measure.kind)
            ways.append(None if opposite is None else -opposite / measure.scale)
        elif axis.name in self.values and not (axis.unevaluated and axis.name in KINDS):
            self._to_units_of(axis)
            ways.append(self.values[axis.name])
        index = self._level_index(variable)
        if index is not None and set(variable.mesh.geometry.coordinates) <= self.values.keys():
            ways.append(level_at(variable, self.values, index))
        elif not measure:
            ways.append(self.values.get("level"))
        found = [way for way in ways if way is not None]
        if not found and axis.unevaluated and self.values.keys() & set(VERTICALS):
            raise InputError(
                f"{self.path}: its observations cannot be placed on the levels of "
                f"{variable.name}: {axis.unevaluated}"
            )
        for way in reversed(found):
            self.values[axis.name] = np.where(np.isnan(way), self.values.get(axis.name, way), way)
        if found and not measure:
            self._tell_of_unplaced(variable, axis)
        if found and measure:
            self.units[axis.name] = measure.attrs["units"]

    def _tell_of_unplaced(self, variable: Variable, axis: Axis) -> None:
        """Warn of rows with a physical level, where the model's levels are only numbers."""
        physical = [
            np.isfinite(self.values[name]) for name in KINDS.values() if name in self.values
        ]
        if lost := (np.any(physical, axis=0) & np.isnan(self.values[axis.name])).sum():
            text = f"{lost} observation(s) cannot be placed on the levels of {variable.name}:"
            warn(self.path, f"{text} {axis.unevaluated or nominal_levels(axis)}")

    def _measured(self, kind: str, axis: Axis | None) -> Array | None:
        """Return a kind of level in pascals or metres. The default units are those of `axis`."""
        column = KINDS[kind]
        if column in self.values:
            self.convert(column, column.partition("_")[2])
            return self.values[column]
        if kind not in self.values:
            return None
        single = Columns(self.path, {kind: self.values[kind]}, {kind: self.units.get(kind, "")})
        if axis and axis.measure:
            single.convert(kind, axis.measure.attrs["units"], str(axis.attrs.get("units", "")))
            return single.values[kind] * axis.measure.scale
        single.convert(kind, column.partition("_")[2])
        return single.values[kind]

    def _depths_of_sea_pressure(self, kind: str) -> Array | None:
        """Convert sea pressure in decibars to heights if `kind` is depth, or else to depths."""
        if usual_unit(self.units.get("pressure", "")) != "dbar" or "lat" not in self.values:
            return None
        understood(self.path, "depths follow from the sea's pressure")
        depth = depth_of(1e4 * self.values["pressure"], self.values["lat"])
        return -depth if kind == "depth" else depth

    def _level_index(self, variable: Variable) -> Array | None:
        """Return level indices from 0, by level number or by a varying level's nominal value."""
        if "level_number" in self.values:
            return self.values["level_number"] - 1
        nominal = variable.layers[-1]
        if variable.varying is None or nominal.name not in self.values or not nominal.attrs:
            return None
        neighbours, shares = nominal.bracket(self.values[nominal.name])
        return np.where(shares.any(axis=1), (neighbours * shares).sum(axis=1), np.nan)

    def _doubt_degrees(self, variable: Variable) -> None:
        """Warn of positions without units that look like radians, on a grid that is far wider."""
        if self.units.get("lat") != "" or "lon" not in self.values:
            return
        lat, lon = (self.values[name][np.isfinite(self.values[name])] for name in ("lat", "lon"))
        small = len(lat) and (np.abs(lat) <= 1.571).all() and (np.abs(lon) <= 6.284).all()
        if small and lat.any() and variable.mesh.geometry.radius:
            places = variable.mesh.coordinates()
            if np.nanmax(np.abs(places["lat"])) > 15 and len(np.unique(lat)) > 4:
                assumed(
                    self.path,
                    "lat and lon have no units, and are degrees, though all are as small as "
                    "radians. If they are, set reader.column_units to {lat: radian, lon: radian}.",
                )
