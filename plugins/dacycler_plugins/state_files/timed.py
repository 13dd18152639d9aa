"""Finding the state for a time, in files that may hold several."""

import os
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dacycler.api import (
    NETCDF_LOCK,
    NO_TIME,
    Calendar,
    GridHints,
    InputError,
    Integers,
    TimeUnits,
    decode_times,
)
from dacycler_plugins.state_files.files import TIME_DIMS, MemberFiles
from dacycler_plugins.state_files.netcdf import Encoding, open_raw


class Times(NamedTuple):
    values: Integers
    """The times, which are empty if the file gives none."""
    dim: str | None
    calendar: Calendar


def times_in(path: Path) -> Times:
    """Read the times of a file's CF time coordinate."""
    stat = os.stat(path)
    return _read_times(path, stat.st_mtime_ns, stat.st_size)


def nearest(
    paths: Sequence[Path], time: int, calendar: Calendar, hints: GridHints, named: bool
) -> tuple[float, MemberFiles | None]:
    """Return the distance to the nearest time in the files, and that time's members.

    A file that holds no time counts only if it is `named` for this one.
    """
    found = []
    for path in paths:
        times = times_in(path)
        if len(times.values):
            adopted = calendar.adopt(times.values, times.calendar)
            gaps = np.where(adopted == NO_TIME, np.inf, np.abs(adopted - time))
            found.append((gaps.min(), int(gaps.argmin()), path))
        elif named:
            found.append((0, 0, path))
    gap, index, _ = min(found, default=(np.inf, 0, None))
    best = [path for distance, _, path in found if distance == gap]
    return gap, MemberFiles.of(best, at_index(hints, best[0], index)) if best else None


def at_index(hints: GridHints, path: Path, index: int) -> GridHints:
    """Hints that also choose one of a file's times."""
    dim = times_in(path).dim or ""
    chosen = {hints.rename.get(dim, dim): index} if dim else {}
    return hints.model_copy(update={"index": hints.index | chosen})


@lru_cache(maxsize=2**16)
def _read_times(path: Path, *version: int) -> Times:
    with open_raw(path) as dataset, NETCDF_LOCK:
        counted = {
            str(name): array
            for name, array in dataset.variables.items()
            if TimeUnits.fits(array.attrs.get("units")) and array.ndim < 2
            if array.dtype.kind in "fiu"
        }
        if not counted:
            return Times(np.empty(0, np.int64), None, Calendar())
        usual = {name: " since " in str(array.attrs["units"]) for name, array in counted.items()}
        name = max(
            counted,
            key=lambda n: (n == "valid_time", n.lower() in TIME_DIMS, "ref" not in n, usual[n]),
        )
        array = counted[name]
        encoding = Encoding.of(array.dtype, array.attrs)
        try:
            counts = encoding.unpack(array.to_numpy().ravel(), np.dtype(float))
            times, calendar = decode_times(counts, array.attrs)
        except ValueError as error:
            if not usual[name] and name.lower() not in TIME_DIMS:  # Such as "m from 0 E".
                return Times(np.empty(0, np.int64), None, Calendar())
            raise InputError(f"{path}: {name}: {error}.") from None
        return Times(times, str(array.dims[0]) if array.dims else None, calendar)
