"""The CF calendars. A time is whole microseconds since 1970-01-01 of its calendar, in UTC."""

import warnings
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._core.arrays import Integers

DAY = 86_400_000_000
NO_TIME = np.iinfo(np.int64).min
"""This value stands for a missing time."""
_SYNONYMS = {"gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}
_NAMES = ("proleptic_gregorian", "standard", "julian", "noleap", "all_leap", "360_day")
_EPOCH, _DAYS = date(1970, 1, 1).toordinal(), "days since 1970-01-01"


@dataclass(frozen=True)
class Calendar:
    """A CF calendar, which converts between times and dates."""

    name: str = _NAMES[0]

    @classmethod
    def named(cls, name: str) -> "Calendar":
        """Return the calendar that has this CF name or synonym, or raise ValueError."""
        canonical = _SYNONYMS.get(name.strip().lower(), name.strip().lower())
        if canonical not in _NAMES:
            raise ValueError(f"{name} is not a calendar. They are {', '.join(_NAMES)}")
        return cls(canonical)

    @property
    def is_real(self) -> bool:
        """Whether the calendar's times are real times, as clocks and Unix count them."""
        return self.name in _NAMES[:2]

    def midnight(self, year: int, month: int, day: int) -> int:
        """Return the time at which a day starts, or raise ValueError if there is no such day."""
        if self.name == _NAMES[0]:
            return (date(year, month, day).toordinal() - _EPOCH) * DAY
        import cftime

        with warnings.catch_warnings(action="ignore"):
            moment = cftime.datetime(year, month, day, calendar=self.name)
            return int(cftime.date2num(moment, _DAYS, self.name)) * DAY

    def date(self, time: int) -> tuple[int, int, int]:
        """Return the year, month and day of a time."""
        if self.name == _NAMES[0]:
            return date.fromordinal(int(time) // DAY + _EPOCH).timetuple()[:3]
        import cftime

        with warnings.catch_warnings(action="ignore"):
            moment = cftime.num2date(int(time) // DAY, _DAYS, self.name)
        return moment.year, moment.month, moment.day

    def text(self, time: int) -> str:
        """Format a time in ISO 8601, such as 2000-01-31T06:00:00Z."""
        return written(*self.date(time), int(time) % DAY)

    def texts(self, times: Integers) -> NDArray[np.str_]:
        """Format an array of times in ISO 8601. A missing time gives an empty string."""
        distinct, codes = np.unique(times, return_inverse=True)
        return np.array(["" if t == NO_TIME else self.text(t) for t in distinct], str)[codes]

    def add_months(self, time: int, months: int) -> int:
        """Add calendar months to a time, keeping the day of the month and the time of day."""
        year, month, day = self.date(time)
        year, month = divmod(12 * year + month - 1 + months, 12)
        return self.midnight(year, month + 1, day) + time % DAY

    def adopt(self, times: Integers, source: "Calendar") -> Integers:
        """Convert another calendar's times by date. A date that this one lacks gives NO_TIME."""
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
        """Decode counts in CF units, or raise ValueError. NaN and absurd counts give NO_TIME."""
        from dacycler._core.time_units import TimeUnits

        return TimeUnits.parse(units).decode(numbers, self)


GREGORIAN = Calendar()


def written(year: int, month: int, day: int, clock: int) -> str:
    """Format a date, and the microseconds since its midnight, in ISO 8601."""
    seconds, rest = divmod(clock, 10**6)
    moment = datetime(1, 1, 1, seconds // 3600, seconds // 60 % 60, seconds % 60, rest)
    return f"{year:04}-{month:02}-{day:02}T{moment.time().isoformat()}Z"
