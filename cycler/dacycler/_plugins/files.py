"""The contract for readers of files, which get globs, time templates and `dacycler obs` by it."""

import re
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from dacycler._arrays import Array, Mask
from dacycler._calendar import GREGORIAN, NO_TIME, Calendar
from dacycler._config.limits import Limits
from dacycler._config.values import Duration, Location
from dacycler._errors import InputError, suggest
from dacycler._log import log
from dacycler._observations import Observations
from dacycler._plugins.observing import Reader, Request, Source
from dacycler._plugins.shelf import Lacking, Shelf

_VERTICAL = ("pressure_Pa", "depth_m", "height_m")
_KEPT = ("suspect", "channel")


@dataclass(frozen=True)
class Contents:
    """What a file holds. A time that is missing is NO_TIME."""

    variables: Mapping[str, Observations]
    calendar: Calendar = GREGORIAN
    units: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """By variable: the units that the file gives to its `error`, coordinates and other columns."""
    zoned: bool = False
    """True if the file says how far its times are from UTC, so that `timezone` does not apply."""
    timeless: bool = False
    """True if the file has no times at all. They then come from `constants`, or from its name."""


class FileReader(Reader):
    """Reads a format, one file at a time."""

    path: Location
    """A file, a glob, or a template with %Y, %m, %d, %j, %H or %M for the time."""
    before: Duration | None = None
    """With a template: how long before the time in its name a file's observations may be."""
    after: Duration | None = None
    """And how long after."""
    constants: dict[str, float] = Field(default={})
    """Coordinates or other columns that the file lacks, such as {depth: 0}."""
    where: dict[str, Limits | float | list[float]] = Field(default={})
    """Read only the rows whose columns have these values: {channel: [5, 6], depth_m: {max: 10}}."""
    columns: dict[str, str] = Field(default={})
    """The file's names for time, station, value, error, quality, a coordinate or more."""

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> int:
        """Given a file's first bytes, unzipped: 0 if it has another format, 1 if it may have
        this one, and more if it is surer."""
        return 0

    @abstractmethod
    def read(self, path: Path, request: Request | None) -> Contents:
        """With a request the variable that `choose` gives, or none if the file is without it.
        Otherwise all of them. Raise InputError for a damaged file."""

    def wanted(self, request: Request | None) -> tuple[str, ...]:
        """The further columns for `read` to give in `Observations.extra`, if the file has them:
        those of the request, of `where`, and the file's own that `columns` names."""
        names = (*(request.extras if request else ()), *self.where, *self.columns.values())
        return tuple(dict.fromkeys(names))

    def looks_whole(self, path: Path) -> bool:
        """False if a file may be cut short in a way that `read` would not notice. `serve` then
        waits longer for more of it."""
        return path.stat().st_size > 0

    def choose(self, names: Iterable[str], request: Request | None, path: Path) -> list[str]:
        """Which of a file's variables to read."""
        names = list(names)
        if request is None or not names:
            return names
        wanted = request.select or request.variable.name
        found = [n for n in names if n == wanted] or [n for n in names if _same(n, wanted)]
        if found or (len(names) == 1 and not request.select):
            return (found or names)[:1]
        if not request.select:
            raise InputError(f"{path}: it holds {', '.join(names[:30])}. Set the stream's select.")
        raise Lacking(f"{path}: it has no {wanted} to select. {suggest(wanted, names)}")

    def open(self, request: Request) -> Source:
        known = (*request.coordinates, *request.extras)
        for name in self.constants.keys() - set(known):
            raise self.fault(f"{name} is not read here. {suggest(name, known)}", "constants")
        wanted = [name for name in (*request.extras, *self.where) if name not in self.constants]
        extras = tuple(name for name in dict.fromkeys(wanted) if name not in request.coordinates)
        asked, empty = (
            replace(request, extras=extras),
            Observations.none(request.coordinates, request.extras),
        )

        def load(path: Path) -> Observations:
            contents = self.read(path, asked)
            parts = [
                self._fit(own, contents.calendar, request, path)
                for own in contents.variables.values()
                if len(own)
            ]
            return Observations.join([empty, *parts])

        shelf = Shelf(self, self.path, (self.before, self.after), load, empty, request.calendar)
        return Source(shelf) if request.live else shelf.open()

    def _fit(
        self, reports: Observations, calendar: Calendar, request: Request, path: Path
    ) -> Observations:
        """With the request's coordinates, columns and calendar."""
        columns = reports.extra | reports.position | _vertical(reports.extra, request)
        columns |= {name: np.full(len(reports), own) for name, own in self.constants.items()}
        for name in (*request.coordinates, *request.extras, *self.where):
            if name not in columns:
                raise InputError(
                    f"{path}: its observations have no {name.rstrip('*')}, only "
                    f"{', '.join(columns)}. If it is always the same, set reader.constants."
                )
        if request.needs_error and np.isnan(reports.error).all():
            log.warning(f"{path}: its observations have no errors. Give the stream an error.")
        time = request.calendar.adopt(reports.time, calendar)
        if lost := (time == NO_TIME).sum():
            why = "" if request.calendar.is_real else f" in the {request.calendar.name} calendar"
            log.warning(f"{path}: {lost} observation(s) skipped, for having no time{why}.")
        kept = time != NO_TIME
        for name, wanted in self.where.items():
            kept &= _matches(columns[name], wanted)
        if not self.where and len(request.variable.coordinates) < 3 and _has_profiles(reports):
            log.warning(
                f"{path}: it holds profiles, and {request.variable.name} has no levels to tell "
                "their values apart. Choose some with reader.where."
            )
        position = {name: columns[name] for name in request.coordinates}
        names = (*request.extras, *self.offers(), *_KEPT)
        extra = {name: columns[name] for name in names if name in columns and name not in position}
        reports = replace(reports, time=time, position=position, extra=extra)
        return reports if kept.all() else reports[kept]


def _same(name: str, other: str) -> bool:
    first, second = (re.sub(r"[\W_]", "", own.casefold()) for own in (name, other))
    return first == second


def _vertical(extra: Mapping[str, Array], request: Request) -> dict[str, Array]:
    """The model's vertical coordinate, if it can be had from a pressure, a height or a depth."""
    axis = request.variable.vertical
    if axis is None or axis.measure is None:
        return {axis.name: extra["level"]} if axis and "level" in extra else {}
    column, scale = axis.measure.column, axis.measure.scale
    opposite = {"depth_m": "height_m", "height_m": "depth_m"}.get(column, "")
    known = [sign * extra[n] for n, sign in ((column, 1), (opposite, -1)) if n in extra]
    if not known:
        return {}
    return {axis.name: np.where(np.isnan(known[0]), known[-1], known[0]) / scale}


def _matches(values: Array, wanted: Any) -> Mask:
    if not isinstance(wanted, Limits):
        return np.isin(values.astype(np.float32), np.float32(wanted))
    inside: Mask = (values >= wanted.limits[0]) & (values <= wanted.limits[1])
    return inside


def _has_profiles(reports: Observations) -> bool:
    """Whether most observations follow one at the same time and place, on another level."""
    same = np.logical_and.reduce(
        [np.diff(k) == 0 for k in (reports.time, *reports.position.values())]
    )
    steps = [
        np.abs(np.diff(reports.extra[name])) > 0 for name in _VERTICAL if name in reports.extra
    ]
    return any((same & own).sum() > len(reports) / 2 for own in steps)
