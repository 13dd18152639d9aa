"""A file's columns, brought to the coordinates and the units that a stream needs."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.errors import InputError
from dacycler._core.remarks import assumed, understood
from dacycler._core.units import Conversion, UnknownUnit, conversion, runs_backwards, usual_unit
from dacycler._grid.axis import Axis
from dacycler._grid.grid import Variable
from dacycler._interfaces.reader import Request

KINDS = {"pressure": "pressure_Pa", "depth": "depth_m", "height": "height_m"}
"""The kinds of vertical coordinate, and the columns that hold them in pascals and metres."""
ABOVE_GROUND = "height_above_ground"
"""A column `height` is an altitude. This kind is CF's height, which is above the ground."""

_COLUMNS = KINDS | {ABOVE_GROUND: f"{ABOVE_GROUND}_m"}

VERTICALS = (*_COLUMNS, *_COLUMNS.values(), "level_number")
OPPOSITE = {"depth": "height", "height": "depth"}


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
        if "lat" in self.values:  # Decoding may round a pole to just beyond it.
            lat = self.values["lat"]
            self.values["lat"] = np.where(np.abs(lat) < 90.00001, lat.clip(-90, 90), lat)

    def lookup(self, name: str) -> Array | None:
        """Return a column by name. A vertical column may be derived from one of the same kind."""
        if name in KINDS.values():
            return self.measured(name.partition("_")[0], None)
        if name in OPPOSITE and name not in self.values and KINDS[name] in self.values:
            return self.measured(name, None)
        return self.values.get(name)

    def place(self, request: Request) -> None:
        """Add the request's coordinates but the vertical one, as far as the file has them."""
        variable = request.variable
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
            self.to_units_of(other)

    def convert_extras(self, request: Request) -> None:
        """Bring the further columns to the units that the request needs."""
        for name, target in request.extra_units.items():
            if name in self.values:
                self.convert(name, target)

    def to_units_of(self, axis: Axis) -> None:
        """Bring the column that is named as an axis to the units of that."""
        written = str(axis.attrs.get("units") or "")
        if axis.measure:
            if not written and self.units.get(axis.name) == "":  # Neither of the two has units.
                del self.units[axis.name]
            self.convert(axis.name, axis.measure.attrs["units"], written)
        elif written and usual_unit(written) != "1" and not re.match("level|layer|sigma", written):
            self.convert(axis.name, written)

    def measured(self, kind: str, axis: Axis | None) -> Array | None:
        """Return a kind of level in pascals or metres. The default units are those of `axis`."""
        column = _COLUMNS[kind]
        if column in self.values:
            self.convert(column, column.rpartition("_")[2])
            return self.values[column]
        if kind not in self.values:
            return None
        single = Columns(self.path, {kind: self.values[kind]}, {kind: self.units.get(kind, "")})
        if axis and axis.measure:
            single.convert(kind, axis.measure.attrs["units"], str(axis.attrs.get("units", "")))
            return single.values[kind] * axis.measure.scale
        single.convert(kind, column.rpartition("_")[2])
        return single.values[kind]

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
