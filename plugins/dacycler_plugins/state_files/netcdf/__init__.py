"""The one way in which netCDF is decoded: for states, model output and observations alike."""

from dacycler_plugins.state_files.netcdf.datasets import decoded, open_raw
from dacycler_plugins.state_files.netcdf.encoding import Encoding
from dacycler_plugins.state_files.netcdf.opening import is_netcdf, is_netcdf_with, open_netcdf
from dacycler_plugins.state_files.netcdf.variables import NetcdfReader, Stored, StoredFile

__all__ = [
    "Encoding",
    "NetcdfReader",
    "Stored",
    "StoredFile",
    "decoded",
    "is_netcdf",
    "is_netcdf_with",
    "open_netcdf",
    "open_raw",
]
