"""A CF variable's values with their positions, levels, errors and flags."""

import re
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from dacycler.api import (
    NO_TIME,
    Array,
    InputError,
    Observations,
    Projection,
    Request,
    assumed,
    is_salinity,
    mapping_name,
    understood,
    usual_unit,
    warn,
)
from dacycler_plugins.readers.cf.flags import Flags
from dacycler_plugins.readers.cf.levels import Levels
from dacycler_plugins.readers.cf.structure import Structure, short
from dacycler_plugins.readers.cf.values import Values

if TYPE_CHECKING:
    from dacycler_plugins.readers.cf.reader import Cf

_IDENTITIES = ("timeseries_id", "trajectory_id", "profile_id")
_ERRORS = ("_error", "_err", "_uncertainty", "_error_variance")
_GHRSST_ERRORS = ("sses_standard_deviation", "analysis_error")


class Reports(Values):
    """One variable as observations. Their times are left to `times_of`."""

    def __init__(
        self, structure: Structure, name: str, reader: "Cf", request: Request | None
    ) -> None:
        super().__init__(structure, name, request)
        self.reader = reader
        self.units: dict[str, str] = {}
        """The units of the error, the coordinates and the further columns."""
        self._placing: list[str] = []
        """The variables that gave the position and the level."""

    def observations(self) -> Observations:
        self.structure.tell_of_guessed_links(self.name)
        self.tell("value", self.name)
        position = self._position()
        levels = Levels(self, self.reader)
        extra, self.units = dict(levels.columns(position)), self.units | levels.units
        self._placing += levels.used
        placing = [*self._placing, *self.with_role("time")[:1]]
        extra |= Flags(self, self.reader.flags).columns(placing)
        coordinates = self.request.coordinates if self.request else ()
        optional = (*(self.request.optional if self.request else ()), "height_above_ground")
        wanted = (*coordinates, *self.reader.wanted(self.request), *optional, "level_number")
        extra |= self._further([role for role in wanted if role not in {*position, *extra}])
        units = self.variable.units
        if self.request and is_salinity(short(self.name), self.variable.attrs):
            units = "psu" if usual_unit(units or "") in ("1", "ppt", "1e-3") else units
        time, value = np.full(len(self), NO_TIME), self.values - self._bias()
        return Observations(time, self._stations(), position, value, self._errors(), extra, units)

    def _read(self, role: str, name: str) -> Array:
        self.tell(role, name)
        self.units[role] = self.variables[name].units or ""
        return self.numbers(name)

    def _position(self) -> dict[str, Array]:
        for role in self.structure.mapped.keys() & {"lat", "lon", "x", "y", "site"}:
            self.require_along(self.structure.mapped[role])
        roles = ("lat", "lon") if self.with_role("lat") else ("x", "y", "site")
        found = {role: names[0] for role in roles if (names := self.with_role(role))}
        position = {role: self._coordinate(role, name) for role, name in found.items()}
        needed = self.request.coordinates if self.request else ("lat",)
        projected = self.request and self.request.variable.mesh.projection
        if "lat" not in position and ("lat" in needed or projected):
            position = self._unprojected() | position
        return position

    def _coordinate(self, role: str, name: str) -> Array:
        variable = self.variables[name]
        self._placing.append(name)
        if not variable.is_numeric:
            raise InputError(f"{self.path}: {name} holds texts, and cannot be the {role}.")
        if variable.encoding.has_range:
            outside = variable.encoding.invalid(variable.raw())
            if outside.any() and (lost := self.take(name, outside, False).sum()):
                warn(self.path, f"{lost} positions are lost: {variable.beyond_range()}")
        return self._read(role, name)

    def _unprojected(self) -> dict[str, Array]:
        """Latitudes and longitudes from a grid mapping (CF 5.6), if there is one."""
        x, y = self.with_role("x", "grid_longitude"), self.with_role("y", "grid_latitude")
        label = mapping_name(self.variable.attrs.get("grid_mapping"), (*x[:1], *y[:1]))
        mapping = next((v for n, v in self.variables.items() if label in (n, short(n))), None)
        if not (x and y and mapping):
            return {}
        try:
            axes = (self.variables[names[0]].attrs for names in (x, y))
            projection = Projection.of(mapping.attrs, *axes)
        except ValueError as fault:
            text = f"{fault}. Correct {mapping.name}, {x[0]} or {y[0]} in reader.attributes."
            if self.request and "lat" in self.request.coordinates:
                raise InputError(f"{self.path}: {text}") from None
            warn(self.path, f"it gives no lat and lon: {text}")
            return {}
        if projection.assumption:
            assumed(self.path, f"{projection.assumption}. reader.attributes can give it.")
        understood(self.path, f"lat and lon follow from the {projection.name} projection")
        lat, lon = projection.to_sphere(self.numbers(x[0]), self.numbers(y[0]))
        return {"lat": lat, "lon": lon}

    def _further(self, roles: list[str]) -> dict[str, Array]:
        """The other columns that are wanted, as far as the file has them."""
        found, mapped = {}, self.structure.mapped
        nearby = {short(name): name for name in (*self.variables, *reversed(self.along))}
        for role in roles:
            label = role.rstrip("*")
            name = mapped.get(role) or mapped.get(label) or nearby.get(label)
            if name and role.endswith("*"):
                self.tell(label, name)
                found[role], self.units[role] = self.profile(name), self.variables[name].units or ""
            elif (
                name and (name in self.along or role in mapped) and not self._is_placed(role, name)
            ):
                found[role] = self._read(role, self.require_along(name))
        return found

    def _is_placed(self, role: str, name: str) -> bool:
        """A coordinate that has been read as a level is not read again as plain numbers."""
        axis = self.request and self.request.variable.vertical
        return name in self._placing and bool(axis and axis.measure and axis.name == role)

    def _stations(self) -> NDArray[np.str_]:
        identities = {self.variables[name].attrs.get("cf_role"): name for name in self.along}
        if "station" in self.structure.mapped:
            self.require_along(self.structure.mapped["station"])
        labels = [*self.with_role("station"), *filter(None, map(identities.get, _IDENTITIES))]
        if not labels:
            return np.full(len(self), "")
        understood(self.path, f"station is {labels[0]}")
        return self.take(labels[0], self.variables[labels[0]].texts(), "")

    def _errors(self) -> Array:
        along = [n for n in self.along if n != self.name and self.variables[n].is_numeric]
        usual = [(short(self.name) + suffix).lower() for suffix in _ERRORS]
        usual += _GHRSST_ERRORS if self._is_sst() else ()
        mapped = self.structure.mapped.get("error")
        choices = [self.require_along(mapped)] if mapped else []
        for name in self.structure.listed(self.name, "ancillary_variables"):
            standard = str(self.variables[name].attrs.get("standard_name"))
            choices += [name] * (name in along and standard.endswith("standard_error"))
        choices += [name for name in along if short(name).lower() in usual]
        if not choices:
            return np.full(len(self), np.nan)
        errors, variable = self._read("error", choices[0]), self.variables[choices[0]]
        same = variable.units in (None, self.variable.units)
        if same:
            self.units["error"] = ""
        elif is_salinity(short(self.name), self.variable.attrs):
            practical = usual_unit(variable.units or "") in ("1", "ppt")
            self.units["error"] = "psu" if practical else self.units["error"]
        if same and re.search(
            r"\bvariance|_variance", f"{variable.name} {variable.attrs.get('long_name')}"
        ):
            if "error" not in self.reader.column_units:
                text = f"{variable.name} is a variance, by its name."
                assumed(self.path, f"{text} reader.column_units.error decides.")
            self.units["error"] = "variance"
        return errors

    def _is_sst(self) -> bool:
        name = short(self.name)
        return bool(re.search("sst|sea_surface_temp", name)) and not re.search(
            "dtime|count|num", name
        )

    def _bias(self) -> Array | float:
        """GHRSST's estimate of each pixel's bias, which its users are to subtract (GDS 2)."""
        biases = [name for name in self.along if short(name) == "sses_bias"]
        if not (self.request and biases and short(self.name) == "sea_surface_temperature"):
            return 0.0
        if not self.reader.sses_bias:
            understood(self.path, "sses_bias is left in the values, as reader.sses_bias says")
            return 0.0
        bias = self.numbers(biases[0])
        understood(
            self.path, "sses_bias is subtracted from the values, unless reader.sses_bias is false"
        )
        if lacking := np.isnan(bias).sum():
            warn(self.path, f"{lacking} value(s) have no sses_bias, and are not corrected.")
        return np.nan_to_num(bias)
