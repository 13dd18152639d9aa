"""Finding the files that a window needs, and reading each once."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from dacycler._calendar import DAY, Calendar
from dacycler._config.options import Options
from dacycler._config.values import HOUR, SECOND, Duration, Location
from dacycler._errors import InputError
from dacycler._log import log
from dacycler._observations import Observations
from dacycler._plugins.observing import Source
from dacycler._schedule import Schedule, Window

_Reach = tuple[int | None, int | None]
"""How long before and after the time in its name a file's observations may be."""
_STEPS = (
    ("M", 60 * SECOND, 0),
    ("H", HOUR, 0),
    ("dj", DAY, 0),
    ("m", 31 * DAY, 1),
    ("Yy", 366 * DAY, 12),
)


class Lacking(InputError):
    """A file is without the selected variable. That is a fault only if all files are."""


def open_files(
    options: Options,
    path: Location,
    reach: _Reach,
    load: Callable[[Path], Observations],
    empty: Observations,
    calendar: Calendar,
) -> Source:
    """The files of a template are read as windows come to need them, and others at once."""
    paths = (path.at(None, calendar) if path.time_codes else path).matches()
    if not paths:
        raise options.fault(f"there is no file {path.path}.", "path")
    if path.time_codes:
        return Source(_Template(options, path, reach, load, empty, calendar).read)
    parts, faults = [empty], []
    for own in paths:
        try:
            parts.append(load(own))
        except Lacking as fault:
            faults.append(fault)
    reports = _by_time(_join(options, parts))
    if faults and not len(reports):
        raise faults[0]
    if faults:
        log.warning(
            f"{faults[0]} {len(faults)} of the {len(paths)} files are passed over for this."
        )
    span = (int(reports.time[0]), int(reports.time[-1])) if len(reports) else None
    return Source(partial(_within, reports), span, reports.units)


class _Template:
    """Holds the files of the latest window, since the next may need some of them too."""

    def __init__(
        self,
        options: Options,
        path: Location,
        reach: _Reach,
        load: Callable[[Path], Observations],
        empty: Observations,
        calendar: Calendar,
    ) -> None:
        self._options, self._path, self._reach = options, path, reach
        self._load, self._empty = load, empty
        step, months = next(own[1:] for own in _STEPS if path.time_codes & set(own[0]))
        self._stamps = Schedule(calendar.midnight(1970, 1, 1), step, months, calendar=calendar)
        self._held: dict[Path, Observations] = {}

    def read(self, window: Window) -> Observations:
        covers = dict(self._files(window))
        self._held = {path: self._held[path] for path in covers if path in self._held}
        for path in [path for path in covers if path not in self._held]:
            self._held[path] = self._read_file(path, *covers[path])
        parts = [_within(self._held[path], window) for path in covers]
        return _join(self._options, [self._empty, *parts])

    def _files(self, window: Window) -> Iterator[tuple[Path, tuple[int, int]]]:
        """Those that may hold some of a window, with the first and last time that each may."""
        stamps, (before, after) = self._stamps, self._reach
        if stamps.interval < DAY:  # The name may give the start, the middle or the end.
            usual = max(window.schedule.interval, 6 * HOUR)
            before, after = (usual if own is None else own for own in (before, after))
        before, dawn = before or 0, stamps.calendar.midnight(1, 1, 1)
        first = stamps.cycle_at(max(window.start - (after or 0), dawn))
        for n in range(first, stamps.cycle_at(window.end + before) + 1):
            time = stamps.time_of(n)
            last = stamps.time_of(n + 1) if after is None else time + after
            for path in (
                self._path.at(time, stamps.calendar).matches() if last > window.start else ()
            ):
                yield path, (time - before, last)

    def _read_file(self, path: Path, first: int, last: int) -> Observations:
        try:
            reports = _by_time(self._load(path))
        except Lacking as fault:
            log.warning(f"{fault} The file is passed over.")
            return self._empty
        for key, beyond in (("before", first - reports.time), ("after", reports.time - last)):
            if (beyond > 0).any():
                log.warning(
                    f"{path}: {(beyond > 0).sum()} observation(s) are further from the time in its "
                    f"name than expected, and may be missed. Make reader.{key} "
                    f"{Duration(beyond.max())} longer."
                )
        return reports


def _join(options: Options, parts: list[Observations]) -> Observations:
    try:
        return Observations.join(parts)
    except ValueError as error:
        raise options.fault(f"its files differ: {error}.", "path") from None


def _by_time(reports: Observations) -> Observations:
    rising = (reports.time[1:] >= reports.time[:-1]).all()
    return reports if rising else reports[np.argsort(reports.time, kind="stable")]


def _within(reports: Observations, window: Window) -> Observations:
    first, last = np.searchsorted(reports.time, [window.start, window.end], side="right")
    return reports[first:last]
