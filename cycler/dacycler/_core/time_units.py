"""Times that are counted from an origin, in every spelling of CF and UDUNITS."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dacycler._core.arrays import Integers
from dacycler._core.calendar import DAY, GREGORIAN, NO_TIME, Calendar
from dacycler._core.units import conversion

_SECOND = 10**6
_MICROSECONDS = {
    "microseconds?|usecs?|us": 1,
    "milliseconds?|msecs?|ms": 1000,
    "seconds?|secs?|s": _SECOND,
    "minutes?|mins?": 60 * _SECOND,
    "hours?|hrs?|h": DAY // 24,
    "days?|d": DAY,
    "weeks?": 7 * DAY,
}
_MONTHS = {"months?|mons?": 1, "years?|yrs?": 12}
_SHIFT = re.compile(r"(.+?)(?: +(?:since|after|from|ref) +| *@ *)(.+)")
_ZONE = r" *(?P<utc>z|utc?|gmt)? *(?:(?P<sign>[+-]?)(?P<hours>\d\d??)(?::?(?P<minutes>\d\d))?)?"
_ORIGINS = [
    re.compile(date + clock + _ZONE)
    for date in (
        r"(?P<year>[+-]?\d{1,4})[-/](?P<month>\d\d?)(?:[-/](?P<day>\d\d?))?",
        r"(?P<year>\d{4})(?:(?P<month>\d\d)(?P<day>\d\d)?)?(?!\d)",
    )
    for clock in (
        r"[ t_]+(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d(?:\.\d*)?)?",
        r"(?:[ t_]+(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:\.\d*)?))?)?)?",
    )
]
_CYCLE_DAYS = {
    "proleptic_gregorian": 146_097,
    "noleap": 146_000,
    "all_leap": 146_400,
    "360_day": 144_000,
}
"""The days in 400 years, for the calendars that have a year 0 and earlier ones."""
_JULIAN_DAY_ZERO = ((-4713, 1, 1), (-4712, 1, 1))
"""1 January 4713 BC, as calendars without a year 0 and with one write it."""
_LEAP_SECONDS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 "
    "1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 "
    "2006-01 2009-01 2012-07 2015-07 2017-01"
)
"""The months that followed a leap second (IERS, Bulletin C). TAI was 10 s ahead before them."""


@dataclass(frozen=True)
class TimeUnits:
    """A parsed CF time unit, such as `hours since 2000-01-01`."""

    step: float
    """Microseconds in one count, unless it counts months."""
    months: int
    """Calendar months in one count, which is what files mean, though UDUNITS has 30.44 days."""
    date: tuple[int, int, int]
    clock: int
    """Microseconds from that date's midnight in UTC to the origin."""
    zoned: bool
    """Whether the origin says how far it is from UTC."""

    @classmethod
    def fits(cls, units: object) -> bool:
        """Tell whether a `units` attribute has the form of a count from an origin."""
        return bool(
            re.fullmatch(r".+( (since|after|from|ref) +-?\d.*| as %y%m%d.*)", _plain(units))
        )

    @classmethod
    def parse(cls, units: str) -> Self:
        """Read a `units` attribute, or raise ValueError."""
        shift = _SHIFT.fullmatch(_plain(units))
        matches = (pattern.fullmatch(shift[2]) for pattern in _ORIGINS) if shift else ()
        if not shift or not (match := next(filter(None, matches), None)):
            raise ValueError(f'"{units}" is not a unit of time, such as "days since 2000-01-01"')
        part = match.groupdict("0")
        ahead = (60 * int(part["hours"]) + int(part["minutes"])) * (
            -1 if part["sign"] == "-" else 1
        )
        minutes = 60 * int(part["hour"]) + int(part["minute"]) - ahead
        return cls(
            *_length_of(shift[1], units),
            (int(part["year"]), int(part["month"]) or 1, int(part["day"]) or 1),
            round(_SECOND * (60 * minutes + float(part["second"]))),
            bool(match["utc"] or match["hours"]),
        )

    def origin(self, calendar: Calendar) -> int:
        """Return the time of the count 0, or raise ValueError if the calendar lacks its date."""
        year, month, day = self.date
        if year > 0:
            return calendar.midnight(year, month, day) + self.clock
        if calendar.name not in _CYCLE_DAYS:
            raise ValueError(
                f"the {calendar.name} calendar has no year {year}, though proleptic_gregorian has"
            )
        cycles = -year // 400 + 1
        later = calendar.midnight(year + 400 * cycles, month, day)
        return later - cycles * _CYCLE_DAYS[calendar.name] * DAY + self.clock

    def decode(self, numbers: NDArray[Any], calendar: Calendar) -> Integers:
        """Convert counts to times. NaN and absurd counts give NO_TIME."""
        origin, counts, step = self.origin(calendar), np.asarray(numbers, float), self.step
        if self.months:
            return _count_months(counts * self.months, origin, calendar)
        if step != (length := round(step)):
            counts, length = counts * step, 1
        known = np.abs(counts) < 6e6 * DAY / length
        whole, part = np.divmod(np.where(known, counts, 0), 1)
        # Fractions of a day or an hour are rarely exact, and a report must not miss its window.
        grain = _SECOND if length >= DAY // 24 else 1
        times = origin + whole.astype(np.int64) * length
        times += np.rint(part * length / grain).astype(np.int64) * grain
        within = (calendar.midnight(1, 1, 1) <= times) & (times < calendar.midnight(9995, 1, 1))
        return np.where(known & within, times, NO_TIME)


def decode_times(numbers: NDArray[Any], attrs: Mapping[Any, Any]) -> tuple[Integers, Calendar]:
    """Decode a CF time coordinate to times in UTC and their calendar, or raise ValueError.

    The calendars `utc` and `tai` count leap seconds. Their times are given as Gregorian dates.
    """
    name, units = _plain(attrs.get("calendar") or "standard"), str(attrs.get("units", ""))
    if "month_lengths" in attrs:
        raise ValueError("its month_lengths define a calendar of its own, which cannot be read")
    calendar = GREGORIAN if name in ("utc", "tai") else Calendar.named(name)
    if _plain(units) == "day as %y%m%d.%f":
        return _written_as_dates(np.asarray(numbers, float), calendar), calendar
    parsed = TimeUnits.parse(units)
    if calendar.name in ("julian", "standard") and parsed.date in _JULIAN_DAY_ZERO:
        # Julian day numbers count real days, so they are given today's dates.
        parsed, calendar = replace(parsed, date=(-4713, 11, 24)), GREGORIAN
    times = parsed.decode(numbers, calendar)
    if name in ("utc", "tai"):
        leaps = np.array(_LEAP_SECONDS.split(), "datetime64[us]").view(np.int64)
        ahead = leaps.searchsorted(parsed.origin(calendar), "right") if name == "utc" else -10
        elapsed = times + int(ahead) * _SECOND  # These count every leap second since 1972.
        passed = (leaps + _SECOND * np.arange(len(leaps))).searchsorted(elapsed, "right")
        times = np.where(times == NO_TIME, NO_TIME, elapsed - passed * _SECOND)
    return times, calendar


def _plain(text: object) -> str:
    return " ".join(str(text).lower().split())


def _length_of(unit: str, units: str) -> tuple[float, int]:
    """Return the microseconds in a unit, or else its calendar months."""
    for spelling, months in _MONTHS.items():
        if re.fullmatch(spelling, unit):
            return 0.0, months
    for spelling, length in _MICROSECONDS.items():
        if re.fullmatch(spelling, unit):
            return float(length), 0
    try:
        return conversion(unit, "microsecond").scale, 0
    except ValueError:
        raise ValueError(f'"{units}" counts in {unit}, which is no length of time') from None


def _count_months(counts: NDArray[Any], origin: int, calendar: Calendar) -> Integers:
    distinct, codes = np.unique(counts, return_inverse=True)
    times = np.full(len(distinct), NO_TIME)
    for n in np.flatnonzero(np.abs(distinct) < 1e5):
        whole, part = divmod(distinct[n], 1)
        first, last = (calendar.add_months(origin, int(whole) + more) for more in (0, 1))
        times[n] = first + round(part * (last - first) / _SECOND) * _SECOND
    return times[codes].reshape(counts.shape)


def _written_as_dates(numbers: NDArray[Any], calendar: Calendar) -> Integers:
    """Decode CDO's absolute times, such as 20200131.5 for noon on 31 January."""
    distinct, codes = np.unique(numbers, return_inverse=True)
    times = np.full(len(distinct), NO_TIME)
    for n in np.flatnonzero((distinct >= 1e4) & (distinct < 1e8)):
        date, part = int(distinct[n]), distinct[n] % 1
        midnight = calendar.midnight(date // 10_000, date // 100 % 100, date % 100)
        times[n] = midnight + round(part * DAY / _SECOND) * _SECOND
    return times[codes].reshape(numbers.shape)
