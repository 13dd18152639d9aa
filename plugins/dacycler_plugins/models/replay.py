"""Backgrounds that another system has made."""

import os
from functools import lru_cache
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from dacycler.api import (
    NO_TIME,
    Array,
    Calendar,
    Duration,
    Grid,
    GridHints,
    InputError,
    Integers,
    Leg,
    Location,
    Model,
)
from dacycler_plugins.initial.files import TIME_DIMS, MemberFiles
from dacycler_plugins.netcdf import NETCDF_LOCK, open_raw


class _Times(NamedTuple):
    values: Integers
    """Empty if the file does not say."""
    dim: str | None
    calendar: Calendar


class Replay(Model, name="replay"):
    """Takes each background from files, whatever the last analysis was."""

    path: Location
    """A file with many times, a glob, or a template with %Y, %m, %d, %j, %H or %M. A time has one
    state, a dimension of members, or a file for each member."""
    variables: list[str] | None = None
    """The variables of the state. By default, all fields."""
    step: Duration | None = None
    """The time between the states, if there are several in a cycle."""
    tolerance: Duration = Duration(0)
    """How far a state's time may be from the one wanted, as those of monthly means are."""
    grid: GridHints = Field(default_factory=GridHints)
    """What the metadata of the files lack."""
    replays: ClassVar[bool] = True

    def time_step(self) -> int | None:
        return self.step

    def make_grid(self) -> Grid:
        if not (paths := self.path.at(None, Calendar()).matches()):
            raise self.fault(f"there is no file {self.path.path}.", "path")
        return self._members(paths[:1], 0).grid(self.variables)

    def advance(self, state: Array, leg: Leg) -> Array:
        files = self._at(leg.end, leg.calendar)
        if files.size == 1 or leg.members.start < 0:
            return np.tile(files.read(leg.grid, 0), (len(state), 1))
        if leg.members.stop > files.size:
            when = leg.calendar.text(leg.end)
            raise self.fault(f"for {when} it holds {files.size} members, which is too few.", "path")
        return files.read_many(leg.grid, leg.members)

    def _at(self, time: int, calendar: Calendar) -> MemberFiles:
        """A file without a time of its own is trusted only if its name has one."""
        location, found = self.path.at(time, calendar), []
        for path in location.matches():
            times = self._times(path)
            if len(times.values):
                own = calendar.adopt(times.values, times.calendar)
                gaps = np.where(own == NO_TIME, np.inf, np.abs(own - time))
                found.append((gaps.min(), int(gaps.argmin()), path))
            elif self.path.time_codes:
                found.append((0, 0, path))
        gap, index, _ = min(found, default=(np.inf, 0, None))
        if gap > self.tolerance:
            nearest = (
                f" The nearest is {Duration(gap)} away: see tolerance." if gap < np.inf else ""
            )
            raise self.fault(
                f"{location.path} has no state for {calendar.text(time)}.{nearest}", "path"
            )
        return self._members([path for own, _, path in found if own == gap], index)

    def _members(self, paths: list[Path], index: int) -> MemberFiles:
        dim, hints = self._times(paths[0]).dim, self.grid
        if dim:
            hints = hints.model_copy(update={"index": hints.index | {dim: index}})
        return MemberFiles.of(paths, hints)

    def _times(self, path: Path) -> _Times:
        stat = os.stat(path)
        times = _read_times(path, stat.st_mtime_ns, stat.st_size)
        return times._replace(dim=self.grid.rename.get(times.dim or "", times.dim))


@lru_cache(maxsize=2**16)
def _read_times(path: Path, *version: int) -> _Times:
    with open_raw(path) as dataset, NETCDF_LOCK:
        counted = {
            str(name): own
            for name, own in dataset.variables.items()
            if " since " in str(own.attrs.get("units")) and own.ndim < 2
        }
        if not counted:
            return _Times(np.empty(0, np.int64), None, Calendar())
        name = max(
            counted, key=lambda n: (n == "valid_time", n.lower() in TIME_DIMS, "ref" not in n)
        )
        own = counted[name]
        try:
            calendar = Calendar.named(str(own.attrs.get("calendar", "standard")))
            times = calendar.decode(own.to_numpy().ravel(), own.attrs["units"])
        except ValueError as error:
            raise InputError(f"{path}: {name}: {error}.") from None
        return _Times(times, str(own.dims[0]) if own.dims else None, calendar)
