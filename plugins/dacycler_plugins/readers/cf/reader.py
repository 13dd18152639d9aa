"""The reader of CF netCDF, and its options."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Literal

from pydantic import Field

from dacycler.api import Calendar, Contents, InputError, Request, suggest, warn
from dacycler_plugins.readers.cf.reports import Reports
from dacycler_plugins.readers.cf.structure import Structure, short
from dacycler_plugins.readers.cf.times import TIME_PARTS, times_of
from dacycler_plugins.state_files.netcdf import NetcdfReader, is_netcdf

_VAGUE = (
    "sea_surface_height",
    "sea_surface_elevation",
    "temperature",
    "salinity",
    "unknown",
    "none",
)
"""Standard names that makers use for several quantities, or that CF does not have."""
_PLACES = ("x", "y", "z", "site", "depth", "height", "pressure", "elevation", "height_above_ground")
_ROLES = (*TIME_PARTS, "date", "value", "quality", *_PLACES)
"""What `columns` may name, besides what every reader knows and a stream asks for."""


class Cf(NetcdfReader, name="cf"):
    """CF netCDF: points, time series, profiles and trajectories, or a gridded product."""

    columns: dict[str, str] = Field(default={})
    """The file's names for time, station, value, error, quality, a coordinate or more."""
    flags: dict[str, Literal["accept", "reject"]] = Field(default={})
    """What the filter incoming is to do with a flag, by its meaning: {rain: reject}."""
    sses_bias: bool = True
    """Whether GHRSST's estimate of the bias is subtracted from a sea surface temperature."""

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> int:
        return 2 * is_netcdf(head)

    def read(self, path: Path, request: Request | None) -> Contents:
        with self.opened(path, request) as file:
            structure = Structure(file, self.columns)
            found, units, calendars, zoned = {}, {}, [], True
            for name in self._chosen(structure, request):
                reports = Reports(structure, name, self, request)
                found[name], units[name] = reports.observations(), reports.units
                times = None if "time" in self.constants else times_of(reports, self)
                if times:
                    calendars.append(times.calendar)
                    time = calendars[0].adopt(times.values, times.calendar)
                    found[name] = replace(found[name], time=time)
                    zoned &= times.zoned
        calendar = next(iter(calendars), request.calendar if request else Calendar())
        return Contents(found, calendar, units, zoned, not calendars, _quantities(structure))

    def quantity_read(self, select: str | None, name: str | None) -> str | None:
        """Go by the standard name in the first file that has the variable."""

        def look(path: Path) -> str | None:
            with self.opened(path) as file:
                structure = Structure(file, self.columns)
                names = self._candidates(structure, select or name or "")
            named = [other for other in names if _is_named(other, select or name or "")]
            if select and not named and "value" not in structure.mapped:
                raise InputError(f"{path}: it has no {select}. {suggest(select, names)}")
            chosen = named[:1] or names
            return _quantities(structure).get(chosen[0]) if len(chosen) == 1 else None

        return self.peek(look, needed=not name)

    def known_roles(self, request: Request) -> tuple[str, ...]:
        return (*super().known_roles(request), "lat", "lon")

    def _chosen(self, structure: Structure, request: Request | None) -> list[str]:
        if request:
            known = {*self.known_roles(request), *_ROLES, *request.extras}
            for role in sorted(self.columns.keys() - known):
                warn(structure.path, f"reader.columns.{role} is not read here.", lasting=True)
        wanted = request and (request.select or request.variable.name)
        names = self._candidates(structure, wanted or "")
        in_groups = [name for name in names if name.rpartition("/")[2] == wanted]
        if "value" in structure.mapped or len(in_groups) == 1:
            return names if "value" in structure.mapped else in_groups
        return self.choose(names, request, structure.path, _quantities(structure))

    def _candidates(self, structure: Structure, wanted: str) -> list[str]:
        if "value" in structure.mapped:
            return [structure.mapped["value"]]
        return structure.measured(wanted, bool({"lat", "x", "site"} & self.constants.keys()))


def _quantities(structure: Structure) -> dict[str, str]:
    """Give the standard names that say what a variable holds, and have no modifier."""
    stated = {
        n: str(v.attrs.get("standard_name", "")).strip() for n, v in structure.variables.items()
    }
    return {
        n: text
        for n, text in stated.items()
        if re.fullmatch(r"[a-z][a-zA-Z\d_]+", text) and text not in _VAGUE
    }


def _is_named(name: str, wanted: str) -> bool:
    forms = {re.sub(r"[\W_]", "", text.casefold()) for text in (name, short(name))}
    return re.sub(r"[\W_]", "", wanted.casefold()) in forms
