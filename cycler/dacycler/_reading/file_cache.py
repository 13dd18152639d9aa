"""Finding the files that a window needs, and reading each once."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dacycler._core.calendar import DAY, Calendar
from dacycler._core.checksums import file_digest, stamp_of
from dacycler._core.delivery import Delivery, FileNote
from dacycler._core.errors import InputError
from dacycler._core.observations import Observations
from dacycler._core.remarks import same_listener, warn
from dacycler._core.schedule import Schedule, Window
from dacycler._core.text import explaining
from dacycler._interfaces.reader import Source
from dacycler._options.base import Options
from dacycler._options.values import HOUR, SECOND, Duration, Location

Cover = tuple[int, int] | None
"""The first and last time that a file may hold, if its name tells."""
_STEPS = (
    ("M", 60 * SECOND, 0),
    ("H", HOUR, 0),
    ("dj", DAY, 0),
    ("m", 31 * DAY, 1),
    ("Yy", 366 * DAY, 12),
)


class Lacking(InputError):
    """A file is without the selected variable. That is a fault only if all files are."""

    def __init__(self, path: Path, reason: str) -> None:
        super().__init__(f"{path}: {reason}")
        self.path, self.reason = path, reason

    def __reduce__(self) -> tuple[type["Lacking"], tuple[Path, str]]:
        return type(self), (self.path, self.reason)


class Reading(NamedTuple):
    """A file's observations, by time."""

    note: FileNote
    reports: Observations

    def between(self, start: int, end: int) -> Observations:
        """Return the observations in (start, end]."""
        first, last = np.searchsorted(self.reports.time, [start, end], side="right")
        return self.reports[first:last]


class FileCache:
    """The files of one stream. Calling it gives a window's observations."""

    def __init__(
        self,
        options: Options,
        path: Location,
        reach: tuple[int | None, int | None],
        load: Callable[[Path], Observations],
        empty: Observations,
        calendar: Calendar,
        slack: int = 0,
        digest: Callable[[Path], str] = file_digest,
    ) -> None:
        """`reach` is how long before and after the time in its name a file's reports may be.

        `slack` widens that on both sides, for names and reports that are in a local time.
        """
        self.options, self.empty, self._path, self._reach = options, empty, path, reach
        self._load, self._calendar, self._slack = load, calendar, slack
        self._listening, self._digest = same_listener(), digest
        self.units: str | None = None
        """The units of the first file that had any. All other files are converted to them."""
        self._held: dict[Path, Reading] = {}
        self._all: list[Reading] | None = None
        self._stamps = None
        if codes := path.time_codes:
            step, months = next(row[1:] for row in _STEPS if codes & set(row[0]))
            self._stamps = Schedule(calendar.midnight(1970, 1, 1), step, months, calendar=calendar)

    def __call__(self, window: Window) -> Observations:
        return self.deliver(window).reports

    def open(self) -> Source:
        """Open the stream. A template's files are read as windows need them, others at once."""
        paths = (self._path.at(None, self._calendar) if self._stamps else self._path).matches()
        if not paths:
            raise self.options.fault(f"there is no file {self._path.path}.", "path")
        if self._stamps:
            return Source(self)
        readings, faults = [], []
        for path in paths:
            try:
                readings.append(self.read(path, None))
            except Lacking as fault:
                faults.append(fault)
        self._all = [reading for reading in readings if len(reading.reports)]
        if faults and not self._all:
            raise faults[0]
        if faults:
            passed = f"{len(faults)} of the {len(paths)} files are passed over for this."
            warn(faults[0].path, f"{faults[0].reason} {passed}")
        self._spans = np.array(
            [(reading.note.first, reading.note.last) for reading in self._all]
        ).reshape(-1, 2)
        span = (int(self._spans.min()), int(self._spans.max())) if self._all else None
        return Source(self, span, self.units)

    def deliver(self, window: Window) -> Delivery:
        """Return a window's observations, with the files that they may be in."""
        if self._all is not None:
            near = (self._spans[:, 0] <= window.end) & (self._spans[:, 1] > window.start)
            return self.gather([self._all[n] for n in np.flatnonzero(near)], window)
        covers = dict(self.files(window.start, window))
        held = self._held = {path: self._held[path] for path in covers if path in self._held}
        for path in [path for path in covers if path not in held]:
            held[path] = self.read_leniently(path, covers[path])
        return self.gather([held[path] for path in covers], window)

    def gather(self, readings: Iterable[Reading], window: Window) -> Delivery:
        """Gather a window's observations from readings in the order that `files` gives."""
        parts, notes = [self.empty], []
        for reading in readings:
            parts.append(reading.between(window.start, window.end))
            notes.append(reading.note)
        return Delivery.of_files(parts, notes)

    def files(self, start: int, window: Window) -> Iterator[tuple[Path, Cover]]:
        """Yield the files that may hold observations from after `start` to a window's end."""
        stamps, (before, after) = self._stamps, self._reach
        if stamps is None:
            yield from ((path, None) for path in self._path.matches())
            return
        if stamps.interval < DAY:  # The name may give the start, the middle or the end.
            usual = max(window.schedule.interval, 6 * HOUR)
            before, after = (usual if reach is None else reach for reach in (before, after))
        before, dawn = (before or 0) + self._slack, stamps.calendar.midnight(1, 1, 1)
        first = stamps.cycle_at(max(start - (after or 0) - self._slack, dawn))
        for n in range(first, stamps.cycle_at(window.end + before) + 1):
            time = stamps.time_of(n)
            last = self._slack + (stamps.time_of(n + 1) if after is None else time + after)
            for path in self._path.at(time, stamps.calendar).matches() if last > start else ():
                yield path, (time - before, last)

    def name_of(self, path: Path) -> str:
        """Return a file's name in the archive."""
        return os.fsencode(self._path.name_of(path)).decode(errors="replace")

    def note(self, path: Path) -> FileNote:
        """Record a file's name, size, time and checksum, whatever it holds."""
        with explaining(path):
            return FileNote(self.name_of(path), *stamp_of(path), self._digest(path))

    def read(self, path: Path, cover: Cover) -> Reading:
        """Read one file. A damaged file raises InputError."""
        with self._listening():
            reports, note = self._load(path), self.note(path)
        if not len(reports):
            return Reading(note, reports)
        try:
            reports = reports.converted(self.units)
        except ValueError as error:
            raise self.options.fault(f"its files differ: {error}.", "path") from None
        self.units = self.units or reports.units
        if not (reports.time[1:] >= reports.time[:-1]).all():
            reports = reports[np.argsort(reports.time, kind="stable")]
        if cover:
            with self._listening():
                _warn_of_strays(path, reports, *cover)
        first, last = reports.time[[0, -1]].tolist()
        return Reading(note._replace(first=first, last=last), reports)

    def read_leniently(self, path: Path, cover: Cover) -> Reading:
        """Read one file as `read` does, but count it as empty if it lacks the selected variable."""
        try:
            return self.read(path, cover)
        except Lacking as fault:
            with self._listening():
                warn(path, f"{fault.reason} The file is passed over.")
            return Reading(self.note(path), self.empty)


def _warn_of_strays(path: Path, reports: Observations, first: int, last: int) -> None:
    for key, beyond in (("before", first - reports.time), ("after", reports.time - last)):
        if (beyond > 0).any():
            warn(
                path,
                f"{(beyond > 0).sum()} observation(s) are further from the time in its "
                f"name than expected, and may be missed. Make reader.{key} "
                f"{Duration(beyond.max())} longer.",
            )
