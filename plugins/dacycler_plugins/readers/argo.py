"""Argo profile files."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler.api import Array, Contents, FileReader, InputError, Observations, Request, depth_of
from dacycler_plugins.netcdf.old import (
    attrs_of,
    characters_of,
    is_netcdf,
    is_numeric,
    numbers_of,
    open_netcdf,
    texts_of,
    times_of,
)

_NEEDED = ("JULD", "LATITUDE", "LONGITUDE", "PRES")
_BAD = (3, 4, 9)
"""Probably bad, bad, and missing, in the Argo user's manual's reference table 2."""


class Argo(FileReader, name="argo"):
    """Argo profiles. TEMP or PSAL gives the adjusted values wherever the data mode says so."""

    adjusted: bool = True
    """If false, always the raw values."""

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> int:
        if not is_netcdf(head):
            return 0
        with open_netcdf(path) as file:
            return 3 * (
                {"N_PROF", "N_LEVELS"} <= file.dimensions.keys() and "JULD" in file.variables
            )

    def read(self, path: Path, request: Request | None) -> Contents:
        with open_netcdf(path) as file:
            found = file.variables
            if "N_LEVELS" not in file.dimensions or not set(_NEEDED) <= found.keys():
                raise InputError(
                    f"{path}: it is not an Argo profile file, with {', '.join(_NEEDED)}."
                )
            names = [
                name
                for name, own in found.items()
                if own.dimensions == ("N_PROF", "N_LEVELS") and is_numeric(own)
                and not name.endswith("_ERROR")
            ]  # fmt: skip
            by_mode, chosen = (
                self.adjusted and request is not None,
                self.choose(names, request, path),
            )
            return Contents({name: _reports(found, name, by_mode, path) for name in chosen})


def _reports(found: dict[str, Any], name: str, by_mode: bool, path: Path) -> Observations:
    """With the flag of the value, unless that of its pressure, time or position is bad."""
    adjusted = name.endswith("_ADJUSTED")
    name = name.removesuffix("_ADJUSTED")
    modes = [_is_adjusted(found, own) if by_mode else False for own in (name, "PRES")]
    value, quality, error = _parameter(found, name, modes[0] | adjusted)
    pressure, placed, _ = _parameter(found, "PRES", modes[1] | adjusted)
    for flags in (placed, *(_flags(found, key)[..., None] for key in ("JULD_QC", "POSITION_QC"))):
        quality = np.where(np.isin(flags, _BAD) & ~np.isin(quality, _BAD), flags, quality)
    profile, level = np.nonzero(~np.isnan(value))
    position = {"lat": numbers_of(found["LATITUDE"]), "lon": numbers_of(found["LONGITUDE"])}
    position = {key: own[profile] for key, own in position.items()}
    floats = texts_of(found["PLATFORM_NUMBER"]) if "PLATFORM_NUMBER" in found else ""
    quality, pressure = quality[profile, level], 1e4 * pressure[profile, level]
    extra = {"pressure_Pa": pressure, "depth_m": depth_of(pressure.clip(0), position["lat"])}
    return Observations(
        times_of(found["JULD"], path)[0][profile],
        np.broadcast_to(floats, len(value))[profile],
        position,
        value[profile, level],
        error[profile, level],
        extra | {"quality": quality, "suspect": np.isin(quality, _BAD).astype(float)},
        attrs_of(found[name]).get("units"),
    )


def _is_adjusted(found: dict[str, Any], name: str) -> NDArray[Any] | bool:
    """(profile, 1): whether a parameter's mode is A or D."""
    if "PARAMETER_DATA_MODE" in found and "STATION_PARAMETERS" in found:
        adjusted = np.isin(characters_of(found["PARAMETER_DATA_MODE"]), (b"A", b"D"))
        mine = adjusted & (texts_of(found["STATION_PARAMETERS"]) == name)
        return np.asarray(mine.any(axis=1, keepdims=True))
    return (
        "DATA_MODE" in found and np.isin(characters_of(found["DATA_MODE"]), (b"A", b"D"))[:, None]
    )


def _parameter(found: dict[str, Any], name: str, adjusted: Any) -> tuple[Array, Array, Array]:
    """Values, flags and errors (profile, level)."""
    raw, other = numbers_of(found[name]), f"{name}_ADJUSTED"
    adjusted = np.broadcast_to(adjusted & (other in found), raw.shape)
    value, error = (
        numbers_of(found[n]) if n in found else np.nan for n in (other, f"{other}_ERROR")
    )
    flags = np.where(adjusted, _flags(found, f"{other}_QC"), _flags(found, f"{name}_QC"))
    return np.where(adjusted, value, raw), flags, np.where(adjusted, error, np.nan)


def _flags(found: dict[str, Any], name: str) -> Array:
    """The digits that some characters are, or NaN."""
    if name not in found:
        return np.array(np.nan)
    digits = characters_of(found[name]).astype("S1").view(np.uint8) - float(ord("0"))
    return np.where((digits >= 0) & (digits <= 9), digits, np.nan)
