"""Small states in files, and their reading, for the tests of grids."""

import numpy as np
import xarray as xr
from ruamel.yaml import YAML

from dacycler._core.remarks import Remarks
from dacycler_plugins.initial.file import File

LAT = ("lat", [40.0, 41, 42], {"units": "degrees_north"})
LON = ("lon", [-10.0, 0, 10, 20], {"units": "degrees_east"})


def noise(*shape, seed=0):
    return np.random.default_rng(seed).uniform(size=shape)


def read(dataset, names=("t",), path="state.nc", **hints):
    """The grid of a file, its members (member, point), and all that was said of it."""
    if isinstance(dataset, xr.Dataset):
        dataset.to_netcdf(path)
    plugin, remarks = File(path=path, variables=names and list(names), grid=hints), Remarks()
    with remarks.listening():
        grid, files = plugin.make_grid(), plugin.files()
        members = files.read_many(grid, range(files.size))
    return grid, members, " ".join(map(str, remarks.of("assumed", "warning")))


def settings(message):
    """The values of `grid` that a message proposes, as a user would paste them."""
    found = []
    for rest in message.split("grid: ")[1:]:
        depth = np.cumsum([(char == "{") - (char == "}") for char in rest])
        found.append(YAML(typ="safe").load(rest[: np.argmax(depth == 0) + 1]))
    return found
