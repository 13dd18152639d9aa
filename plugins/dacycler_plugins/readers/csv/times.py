"""Times as people and spreadsheets write them. Without an offset or a zone, a time is UTC."""

import contextlib
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dacycler.api import HOUR, NO_TIME, SECOND, Calendar, InputError, Integers, TimeUnits
from dacycler_plugins.readers.csv.table import Column, Table, matching

_ISO = r"[1-9]\d{3}-\d\d-\d\d[T ]([01]\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d{1,6})?)?Z?"
_MONTHS = "january february march april may june july august september october november december"
_CLOCK = (
    r"(?:[t_ ,]+(?P<hour>\d\d?)(?:[:._](?P<minute>\d\d)(?:[:._](?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" *(?P<half>[ap]m)? *(?:z|utc|gmt)? *(?P<offset>[+-]\d\d?(?::?\d\d)?)?)?"
)
_GAP = r"[-/._ ]+"
_DATES = [
    re.compile(rf"(?:[a-z]{{3,9}}, )?{date}{_CLOCK}", re.ASCII)
    for date in (
        rf"(?P<year>\d{{4}}){_GAP}(?P<month>\d\d?|[a-z]{{3,9}}){_GAP}(?P<day>\d\d?)",
        rf"(?P<day>\d\d?){_GAP}(?P<month>[a-z]{{3,9}}){_GAP}(?P<year>\d{{4}})",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
        r"(?P<year>\d{4})-(?P<ordinal>\d{3})(?P<fraction>\.\d+)?",
        rf"(?P<first>\d\d?){_GAP}(?P<next>\d\d?){_GAP}(?P<year>\d{{4}})",
    )
]
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[t ]?(\d\d):?(\d\d)?:?(\d\d)?)?z?", re.ASCII)
_LOCAL = re.compile(r"(?i:local|(utc|gmt) *[+-] *0?[1-9])|[(\[](?!GMT)[A-Z]{2,3}T[)\]]")
"""In a column's name: signs of another zone, such as (CET) or UTC+1."""
_Parser = Callable[[str], int]


@dataclass(frozen=True)
class Clock:
    """How dates and times of day become microseconds since 1970."""

    calendar: Calendar = field(default_factory=Calendar)
    zone: tzinfo | None = None

    def at(self, day: tuple[int, int, int], hour: int, minute: int, second: float) -> int:
        """24:00 and a leap second are allowed. ValueError if there is no such time."""
        if minute > 59 or second >= 61 or (hour, minute, second) > (24, 0, 0):
            raise ValueError(hour, minute, second)
        since = timedelta(hours=hour, minutes=minute, seconds=second)
        if self.zone and self.zone is not UTC:
            local = datetime(day[0], day[1], 1) + timedelta(day[2] - 1) + since
            since -= self.zone.utcoffset(local) or timedelta(0)
        return self.calendar.midnight(*day) + since // timedelta(microseconds=1)


def parse_time(text: str, day_first: bool, clock: Clock) -> int:
    """A date with a four-digit year, and perhaps a time of day and an offset. Or NO_TIME."""
    text = " ".join(text.lower().split())
    clock = replace(clock, zone=None) if text.endswith(("z", "utc", "gmt")) else clock
    with contextlib.suppress(ValueError, OverflowError):
        if compact := _COMPACT.fullmatch(text):
            year, month, day, hour, minute, second = map(int, compact.groups("0"))
            return clock.at((year, month, day), hour, minute, second)
        for match in filter(None, (pattern.fullmatch(text) for pattern in _DATES)):
            text_clock = replace(clock, zone=None) if match["offset"] else clock
            return _assemble(match.groupdict(""), day_first, text_clock)
    return NO_TIME


def _assemble(parts: dict[str, str], day_first: bool, clock: Clock) -> int:
    if "ordinal" in parts:
        year = int(parts["year"])
        start = clock.calendar.midnight(year, 1, 1) + (int(parts["ordinal"]) - 1) * 24 * HOUR
        found, parts["month"], parts["day"] = map(str, clock.calendar.date(start))
        if int(found) != year:
            raise ValueError(parts["ordinal"])
    if "first" in parts:
        parts["day"], parts["month"] = (parts["first"], parts["next"])[:: 1 if day_first else -1]
    named = [n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(parts["month"])]
    day = int(parts["year"]), named[0] if named else int(parts["month"]), int(parts["day"])
    hour, second = int(parts["hour"] or 0), float(parts["second"].replace(",", ".") or 0)
    if parts["half"]:
        if not 1 <= hour <= 12:
            raise ValueError(hour)
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    time = clock.at(day, hour, int(parts["minute"] or 0), second)
    time += round(float(parts.get("fraction") or 0) * 86400) * SECOND
    if offset := re.fullmatch(r"([+-])(\d\d??):?(\d\d)?", parts["offset"]):
        time -= int(offset[1] + "1") * (60 * int(offset[2]) + int(offset[3] or 0)) * 60 * SECOND
    return time


def parser_of(form: str, clock: Clock) -> _Parser:
    """For `unix`, `hours since 2000-01-01` or a strptime format. ValueError if it is none."""
    if form == "unix":
        real = parser_of("seconds since 1970-01-01", Clock())
        return lambda text: int(clock.calendar.adopt(np.array([real(text)]), Calendar())[0])
    if " since " not in form:
        if "%" not in form:
            raise ValueError(f'{form} is not unix, "hours since ..." or a format like "%d/%m/%Y"')
        return lambda text: _of_moment(datetime.strptime(text, form), clock)
    name, _, date = form.partition(" since ")
    units, origin = (
        TimeUnits.parse(f"{name} since 2000-01-01"),
        parse_time(date, True, Clock(clock.calendar)),
    )
    if origin == NO_TIME:
        origin = TimeUnits.parse(form).origin(clock.calendar)
    if units.months:
        raise ValueError(f"{form} must count in days or a shorter unit")
    unit, zoned = Decimal(units.step), re.search(r"(z|utc|gmt|:\d\d *[+-][\d:]+)$", date.lower())

    def count(text: str) -> int:
        if not abs(passed := Decimal(text.replace(",", ".")) * unit) < 7e7 * HOUR:
            raise ValueError(text)
        grain = SECOND if unit >= HOUR else 1  # Fractions of a day are rarely exact.
        time = origin + round(passed / grain) * grain
        if clock.zone is None or zoned:
            return time
        hour, rest = divmod(time % (24 * HOUR), HOUR)
        return clock.at(clock.calendar.date(time), hour, 0, 0) + rest

    return count


def _of_moment(moment: datetime, clock: Clock) -> int:
    day, second = (moment.year, moment.month, moment.day), moment.second + moment.microsecond / 1e6
    return replace(clock, zone=moment.tzinfo or clock.zone).at(
        day, moment.hour, moment.minute, second
    )


def read_times(table: Table, column: Column, form: str | None, clock: Clock) -> Integers:
    """Microseconds since 1970, or NO_TIME. Unreadable times are reported; most is an error."""
    if not form and TimeUnits.fits(column.units):
        form = column.units
    if clock.zone is None and _LOCAL.search(f"{column.name} ({column.units})"):
        raise InputError(f'{table.path}: "{column.name}" may not be UTC. Set reader.timezone.')
    if pa.types.is_timestamp(kind := column.cells.type) and (kind.tz or not clock.zone):
        times = clock.calendar.adopt(_microseconds(column.cells), Calendar())
    elif form:
        parse = parser_of(form, clock)
        times = np.array([_attempt(parse, text) for text in column.texts], np.int64)[column.codes]
    else:
        times = _quickly(column, clock)
        if (rest := times == NO_TIME).any():
            times[rest] = _detect(Table(table.path, {}, table.lines[rest]), column[rest], clock)
    unreadable = times == NO_TIME
    if unreadable.sum() > len(times) / 2:
        raise InputError(
            f"{table.locate(column, unreadable.argmax())} cannot be read as a time, nor can most "
            'others. Set reader.time_format, such as "%d/%m/%y %H:%M", unix, or for a '
            'spreadsheet\'s day numbers "days since 1899-12-30".'
        )
    table.warn(table.lines[unreadable], "skipped, for a time that is missing or unreadable")
    return times


def _microseconds(stamps: Any) -> Integers:
    whole = stamps.cast(pa.timestamp("us", stamps.type.tz), safe=False).cast(pa.int64())
    return np.asarray(whole.fill_null(NO_TIME), np.int64).copy()


def _quickly(column: Column, clock: Clock) -> Integers:
    """Parse the times that are in the usual form of ISO 8601, all at once."""
    times, usual = np.full(len(column.cells), NO_TIME), matching(column.text, _ISO)
    if clock == Clock():
        with contextlib.suppress(pa.ArrowInvalid):
            texts = pc.utf8_rtrim(column.text.filter(usual), "Z")
            times[usual] = _microseconds(texts.cast(pa.timestamp("us")))
    return times


def _attempt(parse: _Parser, text: str) -> int:
    try:
        return parse(text)
    except (ValueError, ArithmeticError):
        return NO_TIME


def _detect(table: Table, column: Column, clock: Clock) -> Integers:
    """Read times in the possible way that fits most texts. A tie is an error."""
    texts = column.texts
    readings = {"day first": np.array([parse_time(text, True, clock) for text in texts])}
    if any(re.match(rf"\d\d?{_GAP}\d", text) for text in texts):
        readings["month first"] = np.array([parse_time(text, False, clock) for text in texts])
    if (unix := matching(column.distinct, r"\d{9,10}(\.\d*)?")).any():
        parse, dated = parser_of("unix", clock), readings["day first"]
        readings["unix"] = np.where(unix, [_attempt(parse, text) for text in texts], NO_TIME)
        # Unix times are all but never valid as 1995031806 is, and a typo should not decide it.
        if len(dated := dated[dated != NO_TIME]) > 0.9 * unix.sum():
            del readings["unix" if clock.calendar.date(dated.min())[0] >= 1900 else "day first"]
    best, *others = sorted(readings.values(), key=lambda times: (times == NO_TIME).sum())
    for other in others[:1]:
        differs = (best != other) & (best != NO_TIME) & (other != NO_TIME)
        if (best == NO_TIME).sum() == (other == NO_TIME).sum() and differs.any():
            dates = (clock.calendar.date(times[differs.argmax()]) for times in (best, other))
            both = (f"{day} {_MONTHS.split()[month - 1].title()}" for _, month, day in dates)
            raise InputError(
                f"{table.locate(column, differs[column.codes].argmax())} could be "
                f'{" or ".join(both)}. Set reader.time_format, such as "%d/%m/%Y %H:%M".'
            )
    return np.asarray(best[column.codes], np.int64)
