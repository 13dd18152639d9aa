"""An archive's fields as CF netCDF."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

from dacycler._archive.reader import Archive
from dacycler._core.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_SUFFIXES = {
    "analysis/mean": "",
    "analysis/spread": "_spread",
    "background/mean": "_background",
    "background/spread": "_background_spread",
    "truth": "_truth",
    "smoothed/mean": "_smoothed",
    "inflation": "_inflation",
}
_TIME_ENCODING = ("units", "calendar", "dtype")


def write_netcdf(archive: Archive, group: str | None, cycle: int | None, target: Path) -> None:
    """Write the means and spreads, or one group as it stands."""
    dataset = archive[group] if group else _states(archive)
    if cycle and group and "cycle" in dataset:
        dataset = dataset.isel({dataset["cycle"].dims[0]: dataset["cycle"].to_numpy() == cycle})
    elif cycle:
        time = archive["diagnostics"]["time"].to_numpy()[cycle - 1]
        dataset = dataset.isel(time=dataset["time"].to_numpy() == time)
    texts = {
        name: variable
        for name, variable in dataset.variables.items()
        if variable.dtype.kind in "OT"
    }
    dataset.update(
        {
            name: (variable.dims, variable.to_numpy().astype(object))
            for name, variable in texts.items()
        }
    )
    dataset.attrs |= {
        "Conventions": "CF-1.11",
        "title": f"Results of {Path(archive.path).name}",
        "source": "dacycler",
        "dacycler_config": json.dumps(archive.config),
    }
    for name, variable in dataset.variables.items():
        is_time = name == "time"
        kept = {k: v for k, v in variable.encoding.items() if k in _TIME_ENCODING and is_time}
        variable.encoding = kept | ({"_FillValue": None} if name in dataset.dims else {})
    dataset.to_netcdf(target, engine="netcdf4")


def _states(archive: Archive) -> "xr.Dataset":
    import xarray as xr

    parts = []
    for group, suffix in _SUFFIXES.items():
        if group in archive.groups:
            part = archive[group]
            for name, array in part.data_vars.items():
                label = array.attrs.get("long_name", name)
                array.attrs["long_name"] = f"{label}: {group.replace('/', ' ')}"
            parts.append(part.rename({name: f"{name}{suffix}" for name in part.data_vars}))
    names = [name for part in parts for name in part.data_vars]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{archive.path}: two variables would be {twice[0]}. Export by --group.")
    # During a run, a group opened later may have more cycles, and a smoother's has fewer.
    return xr.merge(parts, join="left", compat="override", combine_attrs="override")
