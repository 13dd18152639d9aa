"""JEDI's IODA files, in all three layouts."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler.api import (
    NO_TIME,
    Array,
    Calendar,
    Contents,
    InputError,
    Observations,
    Request,
    assumed,
    conversion,
    suggest,
    understood,
)
from dacycler_plugins.readers.quantities import IODA
from dacycler_plugins.state_files.netcdf import NetcdfReader, Stored, StoredFile, is_netcdf_with
from dacycler_plugins.state_files.netcdf.variables import Times

_OLDER = {
    "eastwardwind": "windeastward",
    "northwardwind": "windnorthward",
    "airpressure": "pressure",
    "surfacepressure": "stationpressure",
    "seawatertemperature": "watertemperature",
    "seawatersalinity": "salinity",
    "oceandepth": "depthbelowwatersurface",
    "depth": "depthbelowwatersurface",
    "stationid": "stationidentification",
    "sensorchannel": "sensorchannelnumber",
}
"""The renamings that go beyond case and underscores."""
_PLACES = {
    "pressure_Pa": ("pressure", "Pa"),
    "height_m": ("height", "m"),
    "depth_m": ("depthbelowwatersurface", "m"),
    "elevation": ("stationelevation", "m"),
}
_MARKERS = (-2147483643, -2147483647, -9223372036854775801)
_QUALITY = {"PreQC": 0, "QualityMarker": 3}
"""The highest flag that passes: by JEDI's default, and in NCEP's quality markers."""
_GROUPS = ("MetaData", "RetrievalAncillaryData", "ObsValue")
"""Where a further column is looked for."""


class Ioda(NetcdfReader, name="ioda"):
    """JEDI's observation files. A variable may be selected by its old name or its new one."""

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> int:
        return 3 * is_netcdf_with(
            path,
            head,
            lambda file: "MetaData" in file.groups or "latitude@MetaData" in file.variables,
        )

    def quantity_named(self, name: str) -> str | None:
        return IODA.get(re.sub(r"at\d+m$", "", _key(name)))

    def reads_the_surface(self, select: str | None) -> bool:
        return bool(re.search(r"at(2|10)m$", _key(select or "")))

    def offers(self) -> tuple[str, ...]:
        return ("channel",)

    def read(self, path: Path, request: Request | None) -> Contents:
        with self.opened(path, request) as opened:
            file = _File(opened, self.columns, self.column_units)
            names = list(file.observed)
            wanted = _key(request.select or request.variable.name) if request else None
            same = [name for name in names if _key(name) == wanted]
            found, units = {}, {}
            for name in same or self.choose(names, request, path):
                units[name] = file.units = {}
                parts = [file.part(*part, self.wanted(request)) for part in file.observed[name]]
                found[name] = Observations.join(parts)
        times = file.times
        calendar, zoned = (times.calendar, times.zoned) if times else (Calendar(), False)
        return Contents(found, calendar, units, zoned, timeless=times is None)


def _key(name: str) -> str:
    plain = name.lower().replace("_", "")
    return _OLDER.get(plain, plain)


class _File:
    """The variables by group, whichever the layout."""

    def __init__(
        self, file: StoredFile, columns: Mapping[str, str], stated_units: Mapping[str, str]
    ) -> None:
        self.file, self.path, self.columns = file, file.path, columns
        self.stated_units = stated_units
        self.units: dict[str, str] = {}
        """The units of the columns of the variable that is being read."""
        self.variables: dict[tuple[str, str], Stored] = {}
        self.observed: dict[str, list[tuple[str, float]]] = {}
        for path, variable in file.variables.items():
            group, name = _split(path)
            self.variables[group, _key(name)] = variable
            if group in ("ObsValue", "DerivedObsValue") and variable.is_numeric:
                numbered = re.fullmatch(r"(.+)_(\d+)", name) if "@" in path else None
                whole, channel = (numbered[1], float(numbered[2])) if numbered else (name, np.nan)
                if name not in dict(parts := self.observed.setdefault(whole, [])):
                    parts.append((name, channel))
        if not any(group == "MetaData" for group, _ in self.variables):
            raise InputError(f"{self.path}: it is not IODA, for it has no MetaData.")
        self.clock, self.times = self._times()

    def find(self, name: str, *groups: str) -> Stored | None:
        """Find a variable in the first group that has it, preferring a derived one."""
        keys = [(prefix + group, _key(name)) for group in groups for prefix in ("Derived", "")]
        return next((self.variables[key] for key in keys if key in self.variables), None)

    def named(self, label: str, observed: str = "") -> Stored | None:
        """Find a variable by name, with or without its group, or by a group that has `observed`."""
        group, name = _split(label)
        if group:
            return self.find(name, group)
        return self.find(name, *_GROUPS) or self.find(observed, name)

    def part(self, name: str, channel: float, extras: tuple[str, ...]) -> Observations:
        """The observations of one variable. In the oldest layout each channel is a variable."""
        variable = self.find(name, "ObsValue")
        assert variable is not None
        values = _without_markers(variable.values())
        rows = _Rows(variable, ~np.isnan(values))
        understood(self.path, f"value is {variable.name}")
        extra = self._levels(rows) | self._quality(rows, name)
        for key in extras:
            found = self.named(
                self.columns.get(key[:-1], key[:-1]) if key.endswith("*") else key, name
            )
            if found and found.is_numeric and key not in extra:
                whole = key.endswith("*")
                extra[key] = (
                    _numbers(found)[rows.index[variable.dims[0]]] if whole else rows.of(found)
                )
                self.units[key] = found.units or ""
        numbered = [self.file.variables.get(d) for d in rows.index if d in ("Channel", "nchans")]
        numbered += [self.find("sensorChannelNumber", "MetaData", "VarMetaData")]
        channels = [*map(rows.of, numbered), np.full(rows.count, channel)]
        if known := [numbers for numbers in channels if np.nan_to_num(numbers).any()]:
            extra["channel"] = known[0]
        station = np.full(rows.count, "")
        if names := self._mapped("station") or self.find("stationIdentification", "MetaData"):
            station = rows.of(names, names.texts()).astype(str)
            station = np.where(np.char.find(station, "MISSING") >= 0, "", station)
        places = {
            "lat": self.find("latitude", "MetaData"),
            "lon": self.find("longitude", "MetaData"),
        }
        position = {key: rows.of(found) for key, found in places.items() if found}
        self.units |= {key: found.units or "degree" for key, found in places.items() if found}
        if errors := self.find(name, "ObsError"):
            understood(self.path, f"error is {errors.name}")
            self.units["error"] = errors.units or ""
        time = (
            rows.of(self.clock, self.times.values) if self.times else np.full(rows.count, NO_TIME)
        )
        value = values[~np.isnan(values)]
        return Observations(time, station, position, value, rows.of(errors), extra, variable.units)

    def _levels(self, rows: "_Rows") -> dict[str, Array]:
        extra = {}
        for key, (label, usual) in _PLACES.items():
            if found := self.find(label, "MetaData", "ObsValue"):
                kind = key.partition("_")[0]
                units = self.stated_units.get(kind) or found.units or usual
                try:
                    extra[key] = rows.of(found) * conversion(units, usual).scale
                except ValueError:
                    extra[key] = rows.of(found)
                    text = f"{found.name} is in {usual}, as IODA has it, and not in {units}."
                    assumed(self.path, f"{text} reader.column_units.{kind} decides.")
                understood(self.path, f"{kind} is {found.name}, in {units}")
                self.units[kind] = usual
        return extra

    def _quality(self, rows: "_Rows", name: str) -> dict[str, Array]:
        """JEDI's PreQC filter rejects a flag that is missing too. NCEP leaves that unchecked."""
        for group, highest in _QUALITY.items():
            if found := self.find(name, group):
                quality = rows.of(found)
                bad = (quality > highest) | (quality < 0) | (np.isnan(quality) & (group == "PreQC"))
                understood(self.path, f"the flag {found.name} passes from 0 to {highest}")
                return {"quality": quality, "suspect": 1.0 * bad}
        return {}

    def _mapped(self, role: str) -> Stored | None:
        if (label := self.columns.get(role)) is None:
            return None
        if (found := self.named(label)) is None:
            hint = suggest(label, self.file.variables)
            raise InputError(f"{self.path}: it has no {label} (reader.columns.{role}). {hint}")
        return found

    def _times(self) -> tuple[Stored | None, Times | None]:
        if found := self._mapped("time") or self.find("dateTime", "MetaData"):
            return found, found.times()
        if (found := self.find("time", "MetaData")) is None:
            return None, None
        if not re.fullmatch(r"\d{10}", stamp := str(self.file.attrs.get("date_time"))):
            return found, found.times()
        units = f"hours since {stamp[:4]}-{stamp[4:6]}-{stamp[6:8]} {stamp[8:]}"
        return found, Times(Calendar().decode(_numbers(found), units), Calendar(), zoned=False)


class _Rows:
    """The places in a file of a variable's values that are not missing."""

    def __init__(self, variable: Stored, present: NDArray[np.bool_]) -> None:
        self.index = dict(zip(variable.dims, np.nonzero(present), strict=True))
        self.count = int(present.sum())

    def of(self, variable: Stored | None, array: NDArray[Any] | None = None) -> NDArray[Any]:
        """Read another variable's value for each row, or NaN if it has none."""
        if variable is None:
            return np.full(self.count, np.nan)
        array, zeros = _numbers(variable) if array is None else array, np.zeros(self.count, int)
        dims = zip(variable.dims, array.shape, strict=False)
        at = [self.index.get(dim, zeros if size == 1 else None) for dim, size in dims]
        if any(index is None for index in at):
            return np.full(self.count, np.nan)
        return np.broadcast_to(array[*at], self.count)


def _split(path: str) -> tuple[str, str]:
    """The group and the name in `group/name`, or in the oldest layout's `name@group`."""
    if "@" in path:
        name, _, group = path.partition("@")
    else:
        group, _, name = path.rpartition("/")
    return group, name


def _numbers(variable: Stored) -> Array:
    return _without_markers(variable.numbers())


def _without_markers(values: Array) -> Array:
    return np.where(np.isin(values, _MARKERS), np.nan, values)
