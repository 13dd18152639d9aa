"""The reader of CF netCDF, and its options."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

from pydantic import Field

from dacycler.api import Calendar, Contents, Request, warn
from dacycler_plugins.readers.cf.reports import Reports
from dacycler_plugins.readers.cf.structure import Structure
from dacycler_plugins.readers.cf.times import TIME_PARTS, times_of
from dacycler_plugins.state_files.netcdf import NetcdfReader, is_netcdf

_PLACES = ("x", "y", "z", "site", "depth", "height", "pressure", "elevation")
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
        with self.opened(path) as file:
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
        return Contents(found, calendar, units, zoned, timeless=not calendars)

    def known_roles(self, request: Request) -> tuple[str, ...]:
        return (*super().known_roles(request), "lat", "lon")

    def _chosen(self, structure: Structure, request: Request | None) -> list[str]:
        if request:
            known = {*self.known_roles(request), *_ROLES, *request.extras}
            for role in sorted(self.columns.keys() - known):
                warn(structure.path, f"reader.columns.{role} is not read here.", lasting=True)
        if "value" in structure.mapped:
            return [structure.mapped["value"]]
        wanted = request and (request.select or request.variable.name)
        placed = bool({"lat", "x", "site"} & self.constants.keys())
        names = structure.measured(wanted or "", placed)
        in_groups = [name for name in names if name.rpartition("/")[2] == wanted]
        return in_groups if len(in_groups) == 1 else self.choose(names, request, structure.path)
