"""Backgrounds that another system has made."""

from itertools import takewhile
from typing import ClassVar

import numpy as np
from pydantic import Field

from dacycler.api import (
    Array,
    Calendar,
    Duration,
    Grid,
    GridHints,
    Leg,
    Location,
    Model,
)
from dacycler_plugins.state_files.files import MemberFiles
from dacycler_plugins.state_files.timed import at_index, nearest, times_in


class Replay(Model, name="replay"):
    """Takes each background from files, whatever the last analysis was."""

    path: Location
    """The backgrounds: a file with many times, a glob, or a template with %Y, %m, %d, %j, %H or %M.
    A time has one state, a dimension of members, or a file for each member."""
    variables: list[str] | None = None
    """The variables of the state. By default, all fields."""
    step: Duration | None = None
    """The time between the states, if there are several in a cycle."""
    tolerance: Duration = Duration(0)
    """How far a state's time may be from the one wanted, as those of monthly means are."""
    grid: GridHints = Field(default_factory=GridHints)
    """Hints about the grid, for what the files' metadata lack."""
    replays: ClassVar[bool] = True
    matches_coordinates: ClassVar[bool] = True
    streamed: ClassVar[tuple[str, ...]] = ("path",)

    def time_step(self) -> int | None:
        return self.step

    def make_grid(self) -> Grid:
        if not (paths := self.path.at(None, Calendar()).matches()):
            raise self.fault(f"there is no file {self.path.path}.", "path")
        first = times_in(paths[0]).values[:1].tolist()
        members = takewhile(lambda path: times_in(path).values[:1].tolist() == first, paths)
        files = MemberFiles.of(paths[:1], at_index(self.grid, paths[0], 0))
        if first and files.size == 1:
            files = MemberFiles.of(list(members), files.hints)
        return files.grid(self.variables)

    def advance(self, state: Array, leg: Leg) -> Array:
        files = self._at(leg.end, leg.calendar)
        if files.size == 1 or leg.members.start < 0:
            return np.tile(files.read(leg.grid, 0), (len(state), 1))
        if leg.members.stop > files.size:
            when = leg.calendar.text(leg.end)
            raise self.fault(f"for {when} it holds {files.size} members, which is too few.", "path")
        return files.read_many(leg.grid, leg.members)

    def _at(self, time: int, calendar: Calendar) -> MemberFiles:
        location, named = self.path.at(time, calendar), bool(self.path.time_codes)
        gap, files = nearest(location.matches(), time, calendar, self.grid, named)
        if files is None or gap > self.tolerance:
            near = f" The nearest is {Duration(gap)} away: see tolerance." if gap < np.inf else ""
            raise self.fault(
                f"{location.path} has no state for {calendar.text(time)}.{near}", "path"
            )
        return files
