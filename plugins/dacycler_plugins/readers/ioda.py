"""JEDI's IODA files, in all three layouts."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler.api import (
    Array,
    Calendar,
    Contents,
    FileReader,
    InputError,
    Integers,
    Observations,
    Request,
    conversion,
    usual_unit,
)
from dacycler_plugins.netcdf.old import (
    attrs_of,
    is_netcdf,
    is_numeric,
    numbers_of,
    open_netcdf,
    texts_of,
    times_of,
)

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


class Ioda(FileReader, name="ioda"):
    """JEDI's observation files. A variable may be selected by its old name or its new one."""

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> int:
        if not is_netcdf(head):
            return 0
        with open_netcdf(path) as file:
            return 3 * ("MetaData" in file.groups or "latitude@MetaData" in file.variables)

    def offers(self) -> tuple[str, ...]:
        return ("channel",)

    def read(self, path: Path, request: Request | None) -> Contents:
        with open_netcdf(path) as opened:
            file = _File(opened, path)
            names = list(file.observed)
            wanted = _key(request.select or request.variable.name) if request else None
            same = [name for name in names if _key(name) == wanted]
            extras = request.extras if request else ()
            chosen = same or self.choose(names, request, path)
            return Contents({name: file.reports(name, extras) for name in chosen})


def _key(name: str) -> str:
    plain = name.lower().replace("_", "")
    return _OLDER.get(plain, plain)


class _File:
    """The variables by group, whichever the layout."""

    def __init__(self, opened: Any, path: Path) -> None:
        self.opened, self.path = opened, path
        named = [(g, n, v) for g, own in opened.groups.items() for n, v in own.variables.items()]
        flat = [(*reversed(n.split("@", 1)), v) for n, v in opened.variables.items() if "@" in n]
        self.variables = {(group, _key(name)): own for group, name, own in named + flat}
        self.observed: dict[str, list[tuple[str, float]]] = {}
        for group, name, own in named + flat:
            if group in ("ObsValue", "DerivedObsValue") and is_numeric(own):
                numbered = re.fullmatch(r"(.+)_(\d+)", name) if flat else None
                whole, channel = (numbered[1], float(numbered[2])) if numbered else (name, np.nan)
                if name not in dict(parts := self.observed.setdefault(whole, [])):
                    parts.append((name, channel))
        if any(self.find(name, "MetaData") is None for name in ("latitude", "longitude")):
            raise InputError(
                f"{path}: it is not IODA, for it lacks MetaData's latitude or longitude."
            )

    def find(self, name: str, *groups: str) -> Any:
        """From the first group that has it. What is derived comes before what was read."""
        keys = [(prefix + group, _key(name)) for group in groups for prefix in ("Derived", "")]
        return next((self.variables[key] for key in keys if key in self.variables), None)

    def reports(self, whole: str, extras: tuple[str, ...]) -> Observations:
        return Observations.join([self._part(*part, extras) for part in self.observed[whole]])

    def _part(self, name: str, channel: float, extras: tuple[str, ...]) -> Observations:
        variable = self.find(name, "ObsValue")
        values = _numbers(variable)
        index = dict(zip(variable.dimensions, np.nonzero(~np.isnan(values)), strict=True))
        count = int((~np.isnan(values)).sum())

        def column(own: Any, array: NDArray[Any] | None = None) -> NDArray[Any]:
            """Another variable's value for each of these, or NaN if it has none."""
            if own is None:
                return np.full(count, np.nan)
            array = _numbers(own) if array is None else array
            dims = zip(own.dimensions, array.shape, strict=False)
            at = [index.get(dim, np.zeros(count, int) if size == 1 else None) for dim, size in dims]
            return (
                np.full(count, np.nan)
                if any(n is None for n in at)
                else np.broadcast_to(array[*at], count)
            )

        extra = {}
        for key, (label, units) in _PLACES.items():
            if (own := self.find(label, "MetaData", "ObsValue")) is not None:
                stated = usual_unit(str(attrs_of(own).get("units", ""))) or units
                extra[key] = column(own) * conversion(stated, units).scale
        for group, highest in _QUALITY.items():
            if "quality" not in extra and (own := self.find(name, group)) is not None:
                quality = column(own)
                extra |= {
                    "quality": quality,
                    "suspect": 1.0 * ((quality > highest) | (quality < 0)),
                }
        for key in extras:
            own = self.find(key.rstrip("*"), "MetaData", "RetrievalAncillaryData", "ObsValue")
            if own is not None and is_numeric(own) and key not in extra:
                whole = _numbers(own)[index[variable.dimensions[0]]] if key.endswith("*") else None
                extra[key] = column(own) if whole is None else whole
        numbered = [self.opened.variables.get(d) for d in index if d in ("Channel", "nchans")]
        numbered += [self.find("sensorChannelNumber", "MetaData", "VarMetaData")]
        channels = [column(own) for own in numbered if own is not None] + [np.full(count, channel)]
        if known := [own for own in channels if np.nan_to_num(own).any()]:
            extra["channel"] = known[0]
        station, names = np.full(count, ""), self.find("stationIdentification", "MetaData")
        if names is not None:
            station = column(names, texts_of(names))
            station = np.where(np.char.find(station, "MISSING") >= 0, "", station)
        lat, lon = (column(self.find(key, "MetaData")) for key in ("latitude", "longitude"))
        time, error = column(*self._times()), column(self.find(name, "ObsError"))
        reports = Observations(
            time, station, {"lat": lat, "lon": lon}, values[~np.isnan(values)], error, extra
        )
        return replace(reports, units=attrs_of(variable).get("units") or None)

    def _times(self) -> tuple[Any, Integers]:
        if (own := self.find("dateTime", "MetaData")) is not None:
            return own, times_of(own, self.path)[0]
        own, stamp = self.find("time", "MetaData"), str(attrs_of(self.opened).get("date_time"))
        if own is None or not re.fullmatch(r"\d{10}", stamp):
            raise InputError(f"{self.path}: its MetaData has no dateTime, datetime or time.")
        origin = f"{stamp[:4]}-{stamp[4:6]}-{stamp[6:8]} {stamp[8:]}"
        return own, Calendar().decode(_numbers(own), f"hours since {origin}")


def _numbers(variable: Any) -> Array:
    values = numbers_of(variable)
    return np.where(np.isin(values, _MARKERS), np.nan, values)
