"""A model's netCDF file or Zarr store as an xarray Dataset that is read only when it is used."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dacycler.api import NETCDF_LOCK
from dacycler_plugins.state_files.netcdf.encoding import PACKING, Encoding
from dacycler_plugins.state_files.netcdf.opening import explained, open_netcdf

if TYPE_CHECKING:
    import xarray as xr

ENCODING = "dacycler_encoding"
"""The key of a decoded variable's `encoding` that holds its `Encoding`."""


@contextlib.contextmanager
def open_raw(path: Path) -> Iterator["xr.Dataset"]:
    """A netCDF file or a Zarr store, lazily and without CF decoding."""
    import xarray as xr

    with contextlib.ExitStack() as stack:
        if path.is_dir():
            stack.enter_context(explained(path, "Zarr"))
            source, engine = path, "zarr"
        else:
            file = stack.enter_context(open_netcdf(path))
            source, engine = xr.backends.NetCDF4DataStore(file), "store"  # type: ignore[assignment]
        with NETCDF_LOCK, warnings.catch_warnings(action="ignore"):
            dataset = xr.open_dataset(source, engine=engine, decode_cf=False, cache=False)
        if not path.is_dir():
            dataset.encoding["format"] = file.data_model
        yield dataset


def decoded(raw: "xr.Dataset") -> "xr.Dataset":
    """Return a dataset with its numbers unpacked, NaN where missing, and its texts joined.

    Integers that have no packing and no stated fill value stay integers. No valid range is applied,
    since a state may rightly be a little outside it.
    """
    import xarray as xr

    with NETCDF_LOCK, warnings.catch_warnings(action="ignore"):
        variables = {name: _decoded(variable) for name, variable in raw.variables.items()}
        dataset = xr.Dataset(variables, attrs=raw.attrs).set_coords(list(raw.coords))
        return xr.decode_cf(
            dataset, mask_and_scale=False, decode_times=False, decode_timedelta=False
        )


def _decoded(variable: "xr.Variable") -> "xr.Variable":
    import xarray as xr
    from xarray.core.indexing import LazilyIndexedArray

    if variable.dtype.kind not in "fiu":
        return variable
    encoding = Encoding.of(variable.dtype, variable.attrs)
    attrs = {key: value for key, value in variable.attrs.items() if key not in PACKING}
    dtype = _decoded_type(encoding, variable.attrs)
    data = LazilyIndexedArray(_lazy_type()(variable, encoding, dtype))
    step = abs(float(encoding.scale or 0)) * (encoding.stored.kind != "f")
    return xr.Variable(variable.dims, data, attrs, {ENCODING: encoding, "packing_step": step})


def _decoded_type(encoding: Encoding, attrs: Mapping[Any, Any]) -> np.dtype[Any]:
    """The precision that CF 8.1 gives unpacked values, which is also the one that xarray does."""
    stored = encoding.stored
    packing = [
        np.asarray(part).dtype for part in (encoding.scale, encoding.offset) if part is not None
    ]
    marks = [np.ravel(attrs[key]) for key in PACKING[:2] if key in attrs]
    marked = any((mark == mark).any() for mark in marks)
    if stored.kind == "f" and marks and not marked:  # Its only mark is NaN.
        return stored
    whole = stored.kind != "f" and [kind.kind for kind in packing] in (["i"], ["u"])
    if whole and encoding.scale == 1 and not marked:
        return np.promote_types(stored, packing[0])
    if not packing:
        if stored.kind == "f" or not marked:
            return stored
        return np.dtype(np.float32 if stored.itemsize <= 2 else np.float64)
    single = all(kind == np.float32 for kind in packing) and encoding.scale is not None
    too_fine = len(packing) == 2 and stored.kind != "f" and stored.itemsize == 4
    return np.dtype(np.float32 if single and not too_fine else np.float64)


@cache
def _lazy_type() -> Any:
    """The class of an array that is decoded as it is read. xarray is slow to import."""
    from xarray.backends import BackendArray
    from xarray.core import indexing

    class Decoded(BackendArray):
        def __init__(self, raw: "xr.Variable", encoding: Encoding, dtype: np.dtype[Any]) -> None:
            self.raw, self.encoding = raw.to_base_variable(), encoding
            self.shape, self.dtype = raw.shape, dtype

        def __getitem__(self, key: Any) -> Any:
            support = indexing.IndexingSupport.BASIC
            return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

        def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
            raw = self.raw[key].to_numpy()
            if self.dtype.kind == "f":
                return self.encoding.unpack(raw, self.dtype)
            return raw.astype(self.dtype, copy=False)

    return Decoded
