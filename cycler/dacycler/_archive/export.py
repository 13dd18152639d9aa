"""An archive's results as CF netCDF."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING

from dacycler._archive.reader import Archive
from dacycler._errors import InputError, RunError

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


def export(
    archive: Archive | str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    group: str | None = None,
) -> Path:
    """Write CF netCDF, replacing `output`, and return its path.

    By default a variable `x` gives `x` (the analysis mean), `x_spread`, `x_background`,
    `x_background_spread` and, if the run has them, `x_truth`, `x_smoothed` and `x_inflation`.
    With `group`, that group as it stands.
    """
    archive = archive if isinstance(archive, Archive) else Archive(archive)
    target = Path(output).absolute()
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"{output}: the output must be a file in a folder that exists.")
    if target.resolve().is_relative_to(Path(archive.path).resolve()):
        raise InputError(f"{output}: the output cannot be inside the archive.")
    if not archive.cycles_done:
        raise InputError(
            f"{archive.path}: no cycle is committed yet, so there is nothing to export."
        )
    dataset = archive[group] if group else _states(archive)
    texts = {name: own for name, own in dataset.variables.items() if own.dtype.kind in "OT"}
    dataset.update({name: (own.dims, own.to_numpy().astype(object)) for name, own in texts.items()})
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
    aside = target.with_name(f".{target.name}.part")
    try:
        dataset.to_netcdf(aside, engine="netcdf4")
        aside.replace(target)
    except (OSError, RuntimeError) as error:
        raise RunError(f"{output}: could not be written: {error}.") from error
    finally:
        aside.unlink(missing_ok=True)
    return target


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
