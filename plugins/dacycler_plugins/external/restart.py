"""Writing a state into a model's own netCDF file."""

from pathlib import Path

import numpy as np

from dacycler.api import Array, Grid, GridHints, InputError
from dacycler_plugins.netcdf import open_netcdf


def write_state(path: Path, grid: Grid, state: Array, hints: GridHints) -> None:
    """Masked points, other variables and other records stay as they are."""
    original = {new: old for old, new in hints.rename.items()}
    with open_netcdf(path, "r+") as file:
        for name, field in grid.fields(state).items():
            variable, dims = file.variables.get(original.get(name, name)), grid.variables[name].dims
            held = [hints.rename.get(dim, dim) for dim in getattr(variable, "dimensions", ())]
            if variable is None or not set(dims) <= set(held):
                raise InputError(f"{path}: it needs a variable {name} with dimensions {dims}.")
            index = tuple(slice(None) if dim in dims else hints.index.get(dim, -1) for dim in held)
            field = field.transpose([dims.index(dim) for dim in held if dim in dims])
            variable.set_auto_maskandscale(False)
            stored, live = np.array(variable[index]), ~np.isnan(field)
            if stored.shape != field.shape:
                raise InputError(
                    f"{path}: {name} is {stored.shape}, and the state's {field.shape}."
                )
            offset, scale = getattr(variable, "add_offset", 0), getattr(variable, "scale_factor", 1)
            values = (field[live] - offset) / scale
            if stored.dtype.kind != "f":
                values, limits = np.rint(values), np.iinfo(stored.dtype)
                if ((values < limits.min) | (values > limits.max)).any():
                    raise InputError(f"{path}: {name} goes beyond what its integers can hold.")
            stored[live] = values
            variable[index] = stored
