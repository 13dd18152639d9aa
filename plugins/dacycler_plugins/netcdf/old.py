"""Opening netCDF files and Zarr stores, and reading their variables."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from dacycler.api import NETCDF_LOCK, NO_TIME, Array, Calendar, InputError, Integers

if TYPE_CHECKING:
    import xarray as xr


@contextlib.contextmanager
def open_netcdf(path: Path, mode: Literal["r", "r+"] = "r") -> Iterator[Any]:
    """A netCDF4 Dataset. Whatever goes wrong in reading it is an error that names it."""
    import netCDF4

    with NETCDF_LOCK, _explained(path, "netCDF"), netCDF4.Dataset(path, mode) as file:
        _refuse_truncated(file, path)
        yield file


@contextlib.contextmanager
def open_raw(path: Path) -> Iterator["xr.Dataset"]:
    """A netCDF file or a Zarr store, lazily and without CF decoding."""
    import xarray as xr

    with contextlib.ExitStack() as stack:
        if path.is_dir():
            stack.enter_context(_explained(path, "Zarr"))
            source, engine = path, "zarr"
        else:
            file = stack.enter_context(open_netcdf(path))
            source, engine = xr.backends.NetCDF4DataStore(file), "store"  # type: ignore[assignment]
        with NETCDF_LOCK, warnings.catch_warnings(action="ignore"):
            dataset = xr.open_dataset(source, engine=engine, decode_cf=False, cache=False)
        if not path.is_dir():
            dataset.encoding["format"] = file.data_model
        yield dataset


@contextlib.contextmanager
def _explained(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path}: it cannot be read as {kind}: {error}") from error


def _refuse_truncated(file: Any, path: Path) -> None:
    """The library reads the missing end of a classic netCDF file as zeros."""
    if file.data_model.startswith("NETCDF3"):
        needed = sum(math.prod(own.shape) * own.dtype.itemsize for own in file.variables.values())
        if path.stat().st_size < needed:
            raise InputError(f"{path}: it is truncated: its variables need {needed} bytes.")


def is_netcdf(head: bytes) -> bool:
    """Whether a file starts as netCDF or HDF5 does."""
    return head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))


def attrs_of(variable: Any) -> dict[str, Any]:
    """Those of a netCDF4 variable or file."""
    return {key: variable.getncattr(key) for key in variable.ncattrs()}


def is_numeric(variable: Any) -> bool:
    return getattr(variable.datatype, "kind", "O") in "fiu"


def numbers_of(variable: Any) -> Array:
    """Unpacked, and NaN where missing or beyond the stated valid range."""
    variable.set_auto_maskandscale(False)
    raw, attrs = np.asarray(variable[...]), attrs_of(variable)
    marks = [attrs[key] for key in ("_FillValue", "missing_value") if key in attrs]
    marks = [mark for own in marks for mark in np.ravel(own) if not isinstance(mark, str)]
    if "_FillValue" not in attrs and raw.itemsize > 1:
        import netCDF4

        marks.append(netCDF4.default_fillvals[raw.dtype.str[1:]])
    missing = np.isin(raw, np.array(marks, raw.dtype) if raw.dtype.kind == "f" else marks)
    if str(attrs.get("_Unsigned")).lower() == "true" and raw.dtype.kind == "i":
        raw = raw.view(raw.dtype.str.replace("i", "u"))
    limits = attrs.get(
        "valid_range", [attrs.get(key, np.nan) for key in ("valid_min", "valid_max")]
    )
    # Some files state the range in text, or that of the unpacked values, which is passed over.
    unpacked = (
        "scale_factor" in attrs
        and raw.dtype.kind != "f"
        and any(
            np.asarray(attrs[key]).dtype.kind == "f" for key in attrs if key.startswith("valid_")
        )
    )
    if np.shape(limits) == (2,) and np.asarray(limits).dtype.kind in "fiu" and not unpacked:
        low, high = np.asarray(limits, raw.dtype if raw.dtype.kind == "f" else float)
        missing |= ((raw < low) | (raw > high)) & ~(low > high)
    # A float32 scale of 0.01 stands for 0.01, and not for 0.0099999998.
    scale, offset = (
        float(str(np.ravel(attrs.get(key, plain))[0]))
        for key, plain in (("scale_factor", 1), ("add_offset", 0))
    )
    with np.errstate(invalid="ignore"):
        values = raw.astype(float)
        return np.where(missing | ~(np.abs(values) < 1e30), np.nan, scale * values + offset)


def texts_of(variable: Any) -> NDArray[np.str_]:
    """Strings, rows of characters, or numbers that serve as names."""
    if is_numeric(variable):
        numbers = numbers_of(variable)
        return np.where(np.isnan(numbers), "", np.char.mod("%.15g", numbers))
    raw = characters_of(variable)
    if variable.dtype is not str and raw.ndim:
        rows = raw.reshape(math.prod(raw.shape[:-1]), raw.shape[-1])
        raw = np.array([b"".join(row) for row in rows], bytes).reshape(raw.shape[:-1])
    texts = np.char.decode(raw, errors="replace") if raw.dtype.kind == "S" else raw.astype(str)
    return np.asarray(np.char.strip(texts))


def characters_of(variable: Any) -> NDArray[Any]:
    """Text just as it is stored."""
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    return np.asarray(variable[...])


def times_of(variable: Any, path: Path) -> tuple[Integers, Calendar]:
    """Those of a CF time coordinate, or of ISO 8601 texts. NO_TIME where missing."""
    attrs = attrs_of(variable)
    if not is_numeric(variable):
        import pandas as pd

        texts = np.char.replace(texts_of(variable), "_", "T")
        stamps = pd.to_datetime(texts.ravel(), utc=True, format="ISO8601", errors="coerce")
        times = stamps.as_unit("us").tz_localize(None).to_numpy().view(np.int64)
        return np.where(times < Calendar().midnight(9995, 1, 1), times, NO_TIME).reshape(
            texts.shape
        ), Calendar()
    try:
        calendar = Calendar.named(str(attrs.get("calendar", "standard")))
        return calendar.decode(numbers_of(variable), str(attrs.get("units", ""))), calendar
    except ValueError as error:
        raise InputError(f"{path}: {variable.name}: {error}.") from None
