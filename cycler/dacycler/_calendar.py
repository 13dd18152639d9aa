"""The CF calendars. A time is whole microseconds since 1970-01-01 of its calendar, in UTC."""

import re
import warnings
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._arrays import Integers

DAY = 86_400_000_000
NO_TIME = np.iinfo(np.int64).min
"""Stands for a time that is missing."""
_SYNONYMS = {"gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}
_NAMES = ("proleptic_gregorian", "standard", "julian", "noleap", "all_leap", "360_day")
_EPOCH, _DAYS = date(1970, 1, 1).toordinal(), "days since 1970-01-01"
_MICROSECONDS = {
    "microseconds?|us": 1,
    "milliseconds?|msecs?|ms": 1000,
    "seconds?|secs?|s": 10**6,
    "minutes?|mins?": 60 * 10**6,
    "hours?|hrs?|h": DAY // 24,
    "days?|d": DAY,
    "weeks?": 7 * DAY,
}
_ORIGIN = re.compile(
    r"(\w+) +since +(\d{1,4})-(\d\d?)(?:-(\d\d?))?"
    r"(?:[ t_]+(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?"
    r" *(?:z|utc|gmt)? *(?:([+-]?)(\d\d??)(?::?(\d\d))?)?"
)


@dataclass(frozen=True)
class Calendar:
    """A way to give times their dates."""

    name: str = _NAMES[0]

    @classmethod
    def named(cls, name: str) -> "Calendar":
        """By any of its CF names, or raise ValueError."""
        own = _SYNONYMS.get(name.strip().lower(), name.strip().lower())
        if own not in _NAMES:
            raise ValueError(f"{name} is not a calendar. They are {', '.join(_NAMES)}")
        return cls(own)

    @property
    def is_real(self) -> bool:
        """Whether its times are those of clocks and of Unix."""
        return self.name in _NAMES[:2]

    def midnight(self, year: int, month: int, day: int) -> int:
        """The start of a day, or ValueError if the calendar has no such day."""
        if self.name == _NAMES[0]:
            return (date(year, month, day).toordinal() - _EPOCH) * DAY
        import cftime

        with warnings.catch_warnings(action="ignore"):
            moment = cftime.datetime(year, month, day, calendar=self.name)
            return int(cftime.date2num(moment, _DAYS, self.name)) * DAY

    def date(self, time: int) -> tuple[int, int, int]:
        """The year, month and day."""
        if self.name == _NAMES[0]:
            return date.fromordinal(int(time) // DAY + _EPOCH).timetuple()[:3]
        import cftime

        with warnings.catch_warnings(action="ignore"):
            moment = cftime.num2date(int(time) // DAY, _DAYS, self.name)
        return moment.year, moment.month, moment.day

    def text(self, time: int) -> str:
        """Such as 2000-01-31T06:00:00Z."""
        return written(*self.date(time), int(time) % DAY)

    def texts(self, times: Integers) -> NDArray[np.str_]:
        """The same for many, and empty where there is no time."""
        distinct, codes = np.unique(times, return_inverse=True)
        return np.array(["" if t == NO_TIME else self.text(t) for t in distinct], str)[codes]

    def add_months(self, time: int, months: int) -> int:
        """The same day of the month and time of day, so many months on."""
        year, month, day = self.date(time)
        year, month = divmod(12 * year + month - 1 + months, 12)
        return self.midnight(year, month + 1, day) + time % DAY

    def adopt(self, times: Integers, source: "Calendar") -> Integers:
        """Another calendar's times, by their dates. A date that this one lacks gives NO_TIME."""
        if self == source or (self.is_real and source.is_real):
            return times
        days, codes = np.unique(times // DAY, return_inverse=True)
        starts = np.full(len(days), NO_TIME)
        for n, day in enumerate(days.tolist()):
            try:
                starts[n] = self.midnight(*source.date(day * DAY))
            except (ValueError, OverflowError):
                continue
        lacking = (times == NO_TIME) | (starts[codes] == NO_TIME)
        return np.where(lacking, NO_TIME, starts[codes] + times % DAY)

    def decode(self, numbers: NDArray[Any], units: str) -> Integers:
        """Times from counts in CF units, or ValueError. NaN and absurd counts give NO_TIME."""
        match = _ORIGIN.fullmatch(units.strip().lower())
        if not match:
            raise ValueError(f'"{units}" is not a unit of time, such as "days since 2000-01-01"')
        unit, year, month, day, hour, minute, second, sign, hours, minutes = match.groups("0")
        ahead = (60 * int(hours) + int(minutes)) * (-1 if sign == "-" else 1)
        clock = round(1e6 * (3600 * int(hour) + 60 * (int(minute) - ahead) + float(second)))
        origin = self.midnight(int(year), int(month), int(day) or 1) + clock
        counts = np.asarray(numbers, float)
        if unit.startswith("month"):
            return self._months(counts, origin)
        if unit in ("nanoseconds", "ns"):
            counts, unit = counts / 1000, "us"
        length = next((n for key, n in _MICROSECONDS.items() if re.fullmatch(key, unit)), 0)
        if not length:
            raise ValueError(f'"{units}" counts in {unit}, which have no fixed length')
        known = np.abs(counts) < 4e6 * DAY / length
        whole, part = np.divmod(np.where(known, counts, 0), 1)
        # Fractions of a day or an hour are rarely exact, and a report must not miss its window.
        grain = 10**6 if length >= DAY // 24 else 1
        times = origin + whole.astype(np.int64) * length
        times += np.rint(part * length / grain).astype(np.int64) * grain
        within = (self.midnight(1, 1, 1) <= times) & (times < self.midnight(9995, 1, 1))
        return np.where(known & within, times, NO_TIME)

    def _months(self, counts: NDArray[Any], origin: int) -> Integers:
        """Calendar months, which is what files mean, though UDUNITS has 30.44 days."""
        distinct, codes = np.unique(counts, return_inverse=True)
        times = np.full(len(distinct), NO_TIME)
        for n in np.flatnonzero(np.abs(distinct) < 1e5):
            whole, part = divmod(distinct[n], 1)
            first, last = (self.add_months(origin, int(whole) + more) for more in (0, 1))
            times[n] = first + round(part * (last - first) / 1e6) * 10**6
        return times[codes].reshape(counts.shape)


GREGORIAN = Calendar()


def written(year: int, month: int, day: int, clock: int) -> str:
    """A date, and microseconds since its midnight, in ISO 8601."""
    seconds, rest = divmod(clock, 10**6)
    moment = datetime(1, 1, 1, seconds // 3600, seconds // 60 % 60, seconds % 60, rest)
    return f"{year:04}-{month:02}-{day:02}T{moment.time().isoformat()}Z"
