"""Writing a state into a model's own netCDF file."""

import io
import shutil
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from dacycler.api import (
    MEMBER_DIMS,
    Array,
    Grid,
    GridHints,
    InputError,
    Match,
    Matcher,
    explaining,
    open_bytes,
)
from dacycler_plugins.state_files.files import TIME_DIMS, opened
from dacycler_plugins.state_files.netcdf import Encoding, open_netcdf
from dacycler_plugins.state_files.netcdf.datasets import ENCODING


def write_state(path: Path, grid: Grid, state: Array, hints: GridHints) -> None:
    """Write a state into a file. Masked points, other variables and other records are unchanged."""
    _unzip(path)
    original, layouts = {new: old for old, new in hints.rename.items()}, _layouts(path, grid, hints)
    with open_netcdf(path, "r+") as file:
        for name, field in grid.fields(state).items():
            (match, encoding), variable = layouts[name], file.variables[original.get(name, name)]
            held = [hints.rename.get(dim, dim) for dim in variable.dimensions]
            index = tuple(slice(None) if d in match.dims else hints.index.get(d, -1) for d in held)
            variable.set_auto_maskandscale(False)
            stored = np.array(variable[index])
            try:
                order = [match.dims.index(dim) for dim in held if dim in match.dims]
                values = match.to_file(field).transpose(order)
                live = ~np.isnan(values)
                stored[live] = encoding.pack(values[live], stored.dtype)
            except ValueError as fault:
                raise InputError(f"{path}: {name} {fault}.") from None
            variable[index] = stored


def _unzip(path: Path) -> None:
    """Decompress a file in place, since a program may compress what is the next run's input."""
    plain = path.with_name(f".{path.name}.unzipped")
    with explaining(path), open_bytes(path) as source:
        if not isinstance(source, io.BufferedReader):
            with plain.open("wb") as target:
                shutil.copyfileobj(source, target)
            plain.replace(path)


def _layouts(path: Path, grid: Grid, hints: GridHints) -> Mapping[str, tuple[Match, Encoding]]:
    """Find how the file's last record lays out and encodes each variable."""
    with opened(path, hints, series=True) as dataset:
        dims = {dim for variable in grid.variables.values() for dim in variable.dims}
        records = {dim for dim in dataset.dims if str(dim).lower() in TIME_DIMS + MEMBER_DIMS}
        for name, variable in grid.variables.items():
            if name in dataset.variables and set(variable.dims) <= set(dataset[name].dims):
                records |= set(dataset[name].dims)
        member = dataset.isel(dict.fromkeys(records - dims, -1), drop=True)
        matcher = Matcher(grid, member, str(path), trusted=True)
        return {
            name: (matcher.match(name), member.variables[name].encoding[ENCODING])
            for name in grid.variables
        }
