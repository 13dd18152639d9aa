"""The observation files of ROMS's 4D-Var."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from dacycler.api import (
    NO_TIME,
    Array,
    Calendar,
    Contents,
    InputError,
    Observations,
    Request,
    understood,
    usual_unit,
    warn,
)
from dacycler_plugins.state_files.netcdf import NetcdfReader, Stored, StoredFile, is_netcdf_with

_NEEDED = ("obs_type", "obs_value")
_TYPES = dict(enumerate(("zeta", "ubar", "vbar", "u", "v", "temperature", "salinity"), 1))
_UNITS = {1: "m", 6: "degC", 7: "psu"} | dict.fromkeys((2, 3, 4, 5), "m s-1")
_MODEL_NAMES = {"temp": 6, "salt": 7}
"""ROMS's own variables, where they differ from the names of its types."""


class Roms(NetcdfReader, name="roms"):
    """ROMS's observation files. A type is selected by its name, such as zeta or temperature."""

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> int:
        return 3 * is_netcdf_with(path, head, lambda file: set(_NEEDED).issubset(file.variables))

    def read(self, path: Path, request: Request | None) -> Contents:
        with self.opened(path, request) as file:
            found = file.variables
            if not set(_NEEDED) <= found.keys():
                raise InputError(
                    f"{path}: it is not a ROMS observation file, with obs_type and obs_value."
                )
            kinds, value = found["obs_type"].numbers(), found["obs_value"].values()
            clock = self._named(file, "time") or found.get("obs_time")
            times = clock.times() if clock else None
            labels = self._named(file, "station")
            further = {name: found[name] for name in self.wanted(request) if name in found}
            extra = {name: variable.numbers() for name, variable in further.items()}
            places = {key: found[f"obs_{key}"] for key in ("lat", "lon") if f"obs_{key}" in found}
            reports = Observations(
                times.values if times else np.full(len(value), NO_TIME),
                labels.texts() if labels else np.full(len(value), ""),
                {key: variable.numbers() for key, variable in places.items()},
                value,
                found["obs_error"].numbers()
                if "obs_error" in found
                else np.full(len(value), np.nan),
                extra,
            )
            depth = found["obs_depth"].numbers() if "obs_depth" in found else None
            numbers, units = _types(found["obs_type"], kinds), _units(file)
            top = np.ravel(file.attrs.get("grid_Lm_Mm_N", np.nan))[-1]
        wanted = request and (request.select or request.variable.name)
        same = [name for name, n in numbers.items() if n == _MODEL_NAMES.get(wanted or "")]
        variables = {}
        for name in same or self.choose(numbers, request, path):
            rows = (kinds == numbers[name]) & ~np.isnan(value)
            levels = {} if depth is None else _levels(depth[rows], float(top), request, path)
            part = reports[rows].with_extra(levels)
            variables[name] = replace(part, units=units.get(numbers[name]))
        stated = {name: variable.units or "" for name, variable in further.items()}
        stated["error"] = "variance"
        calendar, zoned = (times.calendar, times.zoned) if times else (Calendar(), False)
        return Contents(variables, calendar, dict.fromkeys(variables, stated), zoned, times is None)

    def _named(self, file: StoredFile, role: str) -> Stored | None:
        return file.find(self.columns[role], f"columns.{role}") if role in self.columns else None


def _types(variable: Stored, kinds: Array) -> dict[str, int]:
    """The numbers of the types that are present, by name."""
    meanings = str(variable.attrs.get("flag_meanings", "")).split()
    values = np.ravel(variable.attrs.get("flag_values", ())).tolist()
    names = _TYPES | (
        dict(zip(values, meanings, strict=True)) if len(values) == len(meanings) else {}
    )
    return {names.get(n, f"type_{n}"): n for n in map(int, np.unique(kinds[~np.isnan(kinds)]))}


def _units(file: StoredFile) -> dict[int, str]:
    """Read each type's units from state_variables, with lines like `6: temperature (Celsius)`."""
    lines = re.findall(r"(\d+):[^\n(]*\(([^)]+)\)", str(file.attrs.get("state_variables", "")))
    stated = {int(number): usual_unit(text) or text for number, text in lines}
    return _UNITS | {number: unit for number, unit in stated.items() if unit != "1"}


def _levels(depth: Array, top: float, request: Request | None, path: Path) -> dict[str, Array]:
    """A negative obs_depth is in metres, and a positive one is a level, counted from the bottom.

    A level's number means something only on the grid that the file was made for. On another,
    the top level is the surface.
    """
    numbered, axis = depth > 0, request and request.variable.vertical
    levels = {"depth_m": np.where(numbered, np.nan, 0 - depth)}
    if not numbered.any():
        return levels
    by_number = levels | {"level_number": np.where(numbered, depth, np.nan)}
    by_depth = {"depth_m": np.where(depth == top, 0, levels["depth_m"])}
    if request is None:
        return by_number
    if not axis or axis.name not in request.coordinates:
        return by_depth
    first, last = request.variable.levels[[0, -1]]
    upward = not axis.measure or (last > first) == (axis.measure.kind == "height")
    if upward and (len(axis) == top or np.isnan(top)):
        understood(path, "a positive obs_depth is the number of a level")
        return by_number
    understood(path, f"the model's levels are not the file's, so level {top:g} is the surface")
    if lost := (numbered & (depth != top)).sum():
        warn(path, f"{lost} observation(s) are on a level of another grid, and have no position.")
    return by_depth
