"""Argo profile files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler.api import (
    Array,
    Contents,
    InputError,
    Observations,
    Request,
    depth_of,
    understood,
)
from dacycler_plugins.state_files.netcdf import NetcdfReader, Stored, StoredFile, is_netcdf_with

_NEEDED = ("JULD", "LATITUDE", "LONGITUDE", "PRES")
_DIMS = ("N_PROF", "N_LEVELS")
_BAD = (3, 4, 9)
"""Probably bad, bad, and missing, in the Argo user's manual's reference table 2."""
_QUANTITIES = {
    "TEMP": "sea_water_temperature",
    "PSAL": "sea_water_practical_salinity",
    "PRES": "sea_water_pressure",
}

_Variables = Mapping[str, Stored]


class Argo(NetcdfReader, name="argo"):
    """Argo profiles. TEMP or PSAL gives the adjusted values wherever the data mode says so."""

    adjusted: bool = True
    """Whether to use adjusted values. If false, the raw values are always read."""

    def quantity_named(self, name: str) -> str | None:
        return _QUANTITIES.get(name.upper().removesuffix("_ADJUSTED"))

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> int:
        return 3 * is_netcdf_with(
            path, head, lambda file: {*_DIMS} <= file.dimensions.keys() and "JULD" in file.variables
        )

    def read(self, path: Path, request: Request | None) -> Contents:
        with self.opened(path, request) as file:
            found = file.variables
            if "N_LEVELS" not in file.sizes or not set(_NEEDED) <= found.keys():
                raise InputError(
                    f"{path}: it is not an Argo profile file, with {', '.join(_NEEDED)}."
                )
            names = [
                name
                for name, variable in found.items()
                if variable.dims == _DIMS and variable.is_numeric and not name.endswith("_ERROR")
            ]
            extras = [name for name in self.wanted(request) if name in found]
            reports, units = {}, {}
            for name in self.choose(names, request, path):
                reports[name] = self._reports(file, name, request is not None, extras)
                error = found.get(f"{name.removesuffix('_ADJUSTED')}_ADJUSTED_ERROR")
                units[name] = {key: found[key].units or "" for key in extras}
                units[name]["error"] = (error and error.units) or ""
            return Contents(reports, units=units, zoned=self._clock(file).times().zoned)

    def _clock(self, file: StoredFile) -> Stored:
        return file.find(self.columns.get("time", "JULD"), "columns.time")

    def _reports(
        self, file: StoredFile, name: str, for_stream: bool, extras: list[str]
    ) -> Observations:
        """Read a parameter with its flag, or the bad flag of its pressure, time or position."""
        found, by_mode = file.variables, for_stream and self.adjusted
        adjusted, name = name.endswith("_ADJUSTED"), name.removesuffix("_ADJUSTED")
        modes = [_is_adjusted(found, key) if by_mode else False for key in (name, "PRES")]
        value, quality, error = _parameter(found, name, modes[0] | adjusted)
        pressure, placed, _ = _parameter(found, "PRES", modes[1] | adjusted)
        whole = (_flags(found, key)[..., None] for key in ("JULD_QC", "POSITION_QC"))
        for flags in (placed, *whole):
            quality = np.where(np.isin(flags, _BAD) & ~np.isin(quality, _BAD), flags, quality)
        rows = np.nonzero(~np.isnan(value))

        def column(variable: Stored, values: NDArray[Any]) -> NDArray[Any]:
            if variable.dims not in (_DIMS, _DIMS[:1]):
                raise InputError(f"{file.path}: {variable.name} does not lie along the profiles.")
            return np.asarray(values[rows[: len(variable.dims)]])

        how = "adjusted where the data mode is A or D" if by_mode else "as it is stored"
        understood(file.path, f"value is {name}{'_ADJUSTED' * adjusted}, {how}")
        understood(file.path, "depth follows from PRES, and the flags 3, 4 and 9 are bad")
        position = {"lat": found["LATITUDE"], "lon": found["LONGITUDE"]}
        lat, lon = (column(variable, variable.numbers()) for variable in position.values())
        station = np.full(len(lat), "")
        if "station" in self.columns or "PLATFORM_NUMBER" in found:
            names = file.find(self.columns.get("station", "PLATFORM_NUMBER"), "columns.station")
            station = column(names, names.texts())
        pascals = 1e4 * pressure[rows]
        extra = {key: column(found[key], found[key].codes()) for key in extras}
        extra |= {"pressure_Pa": pascals, "depth_m": depth_of(pascals.clip(0), lat)}
        extra |= {"quality": quality[rows], "suspect": np.isin(quality[rows], _BAD).astype(float)}
        time = column(clock := self._clock(file), clock.times().values)
        place, units = {"lat": lat, "lon": lon}, found[name].units
        return Observations(time, station, place, value[rows], error[rows], extra, units)


def _is_adjusted(found: _Variables, name: str) -> NDArray[Any] | bool:
    """Tell for each profile, as (profile, 1), whether a parameter's data mode is A or D."""
    if "PARAMETER_DATA_MODE" in found and "STATION_PARAMETERS" in found:
        adjusted = np.isin(found["PARAMETER_DATA_MODE"].raw(), (b"A", b"D"))
        matching = adjusted & (found["STATION_PARAMETERS"].texts() == name)
        return np.asarray(matching.any(axis=1, keepdims=True))
    return "DATA_MODE" in found and np.isin(found["DATA_MODE"].raw(), (b"A", b"D"))[:, None]


def _parameter(found: _Variables, name: str, adjusted: Any) -> tuple[Array, Array, Array]:
    """Read a parameter's values, flags and errors (profile, level)."""
    raw, other = found[name].values(), f"{name}_ADJUSTED"
    adjusted = np.broadcast_to(adjusted & (other in found), raw.shape)
    value, error = (found[n].numbers() if n in found else np.nan for n in (other, f"{other}_ERROR"))
    flags = np.where(adjusted, _flags(found, f"{other}_QC"), _flags(found, f"{name}_QC"))
    return np.where(adjusted, value, raw), flags, np.where(adjusted, error, np.nan)


def _flags(found: _Variables, name: str) -> Array:
    """The digits that some characters are, or NaN."""
    if name not in found:
        return np.array(np.nan)
    digits = found[name].raw().astype("S1").view(np.uint8) - float(ord("0"))
    return np.where((digits >= 0) & (digits <= 9), digits, np.nan)
