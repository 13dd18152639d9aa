"""One field of a model's file, with the points whose values its own attributes call invalid."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dacycler.api import Array, GridHints, InputError, Mask, is_salinity, warn
from dacycler_plugins.state_files.netcdf.datasets import ENCODING
from dacycler_plugins.state_files.netcdf.encoding import Encoding

if TYPE_CHECKING:
    import xarray as xr

_HUGE = 1e30
_SEA_TEMPERATURES = ("thetao", "tos", "toce", "votemper", "tn", "sst")


class Field(NamedTuple):
    """A field's values and invalid points, both with the dimensions that were asked for."""

    values: Array
    """The values, which are NaN where the file has none."""
    invalid: Mask | None
    """Where the values are outside the valid range, or None if all are valid."""


def read_field(member: "xr.Dataset", name: str, dims: tuple[str, ...], hints: GridHints) -> Field:
    """Read a decoded variable, masked as the hints say."""
    array = member.variables[name]
    encoding: Encoding | None = array.encoding.get(ENCODING)
    values, invalid = array.transpose(*dims).to_numpy(), None
    if encoding is not None:
        values, invalid = _judged(values, encoding)
    if (land := hints.land(member, name)) is not None:
        values = np.where(land.set_dims({dim: array.sizes[dim] for dim in dims}), np.nan, values)
    if invalid is not None:
        invalid = invalid & ~np.isnan(values)
    return Field(values, invalid if invalid is not None and invalid.any() else None)


def _judged(values: Array, encoding: Encoding) -> tuple[Array, Mask | None]:
    invalid = None
    if values.dtype.kind != "f":
        missing = encoding.missing(values)
        values = np.where(missing, np.nan, values) if missing.any() else values
    elif _may_be_data(encoding):
        invalid = np.isnan(values)
        (packed,) = replace(encoding, marks=np.empty(0)).unpack(encoding.marks, values.dtype)
        values = np.where(invalid, packed, values)
    if encoding.has_range:
        low, high = (np.float64(end) for end in encoding.unpacked_range)
        slack = 1e-6 * max(abs(end) for end in (low, high, 0) if np.isfinite(end))
        outside = (values < low - slack) | (values > high + slack)
        invalid = outside if invalid is None else invalid | outside
    return values, invalid


def _may_be_data(encoding: Encoding) -> bool:
    """Packed values may fill the whole range of their integers, netCDF's default fill included."""
    return not encoding.stated and encoding.stored.kind != "f" and len(encoding.marks) == 1


def limits_of(member: "xr.Dataset", name: str) -> tuple[str, str]:
    """Describe what makes a variable's values invalid, and the setting that makes them valid."""
    encoding: Encoding = member.variables[name].encoding[ENCODING]
    if not encoding.has_range:
        spare = np.iinfo(encoding.stored).min if encoding.stored.kind == "i" else 0
        return "at netCDF's default fill value", _setting(name, f"_FillValue: {spare}")
    low, high = encoding.unpacked_range
    return (
        f"outside its valid_range of {low:g} to {high:g}",
        _setting(name, 'valid_range: "-1e29 1e29"'),
    )


def refuse_huge(values: Array, member: "xr.Dataset", name: str, path: Path) -> None:
    """Refuse what can only be a fill value that the file does not declare."""
    huge = np.isfinite(values) & (np.abs(values) >= _HUGE)
    if huge.any():
        encoding: Encoding = member.variables[name].encoding[ENCODING]
        found = np.unique(values[huge])[:8].astype(member.variables[name].dtype)
        marks = " ".join(map(str, [*found, *(encoding.marks if encoding.stated else ())]))
        setting = _setting(name, f'missing_value: "{marks}"')
        raise InputError(
            f"{path}: {name} is {found[0]:g} at {huge.sum()} points, which no state can be. If "
            f"that stands for no value, set {setting}."
        )


def doubt_zeros(values: Array, member: "xr.Dataset", name: str, path: Path) -> None:
    """Warn of a sea's temperature or salinity whose land seems to be 0, without being masked."""
    attrs = member.variables[name].attrs
    described = f"{attrs.get('standard_name', '')} {attrs.get('long_name', '')}".lower()
    salty = "salinity" in described or (is_salinity(name, attrs) and len(name) > 2)
    warm = re.search("sea[_ ](water|surface).*temperature", described) or name in _SEA_TEMPERATURES
    if not (salty or warm) or re.search("anomal|tendency|error|increment|flux", described):
        return
    zeros, count = np.count_nonzero(values == 0), np.count_nonzero(~np.isnan(values))
    if 0.02 * count < zeros < count and zeros > 9:
        masks = (
            str(key) for key in member.variables if re.search("mask|^wet|^kmt", str(key), re.I)
        )
        warn(
            path,
            f"{name} is exactly 0 at {zeros:,} points, which are used as values. If they are land, "
            f"set grid: {{masks: {{{name}: {next(masks, 'MASK')}}}}}, with grid.file if that is "
            f"kept apart, or {_setting(name, 'missing_value: 0')}.",
        )


def _setting(name: str, attribute: str) -> str:
    return f"grid: {{attributes: {{{name}: {{{attribute}}}}}}}"
