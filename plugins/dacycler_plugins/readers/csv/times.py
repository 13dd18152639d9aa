"""Times as people and spreadsheets write them. Without an offset or a zone, a time is UTC."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal

import numpy as np

from dacycler.api import InputError, Integers
from dacycler_plugins.readers.csv.table import Column, Table

NO_TIME = np.iinfo(np.int64).min
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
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
        rf"(?P<first>\d\d?){_GAP}(?P<next>\d\d?){_GAP}(?P<year>\d{{4}})",
    )
]
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[t ]?(\d\d):?(\d\d)?:?(\d\d)?)?z?", re.ASCII)
_LOCAL = re.compile(r"(?i:local|(utc|gmt) *[+-] *0?[1-9])|[(\[](?!GMT)[A-Z]{2,3}T[)\]]")
"""In a column's name: signs of another zone, such as (CET) or UTC+1."""
_UNITS = {"millisecond": 1e-3, "second": 1, "minute": 60, "hour": 3600, "day": 86400}


def parse_time(text: str, day_first: bool, zone: tzinfo = UTC) -> datetime | None:
    """A date with a four-digit year, and perhaps a time of day and an offset."""
    text = " ".join(text.lower().split())
    zone = UTC if text.endswith(("z", "utc", "gmt")) else zone
    try:
        if compact := _COMPACT.fullmatch(text):
            year, month, day, *clock = map(int, compact.groups("0"))
            return _at(datetime(year, month, day, tzinfo=zone), clock[0], clock[1], clock[2])
        match = next(filter(None, (pattern.fullmatch(text) for pattern in _DATES)), None)
        if match is None:
            return None
        return _assemble(match.groupdict(""), day_first, UTC if match["offset"] else zone)
    except (ValueError, OverflowError):
        return None


def _assemble(parts: dict[str, str], day_first: bool, zone: tzinfo) -> datetime:
    if "first" in parts:
        parts["day"], parts["month"] = (parts["first"], parts["next"])[:: 1 if day_first else -1]
    named = [n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(parts["month"])]
    month = named[0] if named else int(parts["month"])
    hour = int(parts["hour"] or 0)
    if parts["half"]:
        if not 1 <= hour <= 12:
            raise ValueError(hour)
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    date = datetime(int(parts["year"]), month, int(parts["day"]), tzinfo=zone)
    moment = _at(
        date, hour, int(parts["minute"] or 0), float(parts["second"].replace(",", ".") or 0)
    )
    if offset := re.fullmatch(r"([+-])(\d\d??):?(\d\d)?", parts["offset"]):
        moment -= int(offset[1] + "1") * timedelta(
            hours=int(offset[2]), minutes=int(offset[3] or 0)
        )
    return moment


def _at(date: datetime, hour: int, minute: int, second: float) -> datetime:
    """A time of day. 24:00 and a leap second are allowed."""
    if minute > 59 or second >= 61 or (hour, minute, second) > (24, 0, 0):
        raise ValueError(hour, minute, second)
    return date + timedelta(hours=hour, minutes=minute, seconds=second)


def counting_parser(form: str) -> Callable[[str], datetime] | None:
    """The parser for `unix` or `hours since 2000-01-01`, or None for any other format."""
    match = re.fullmatch(
        r"(\w+?)s? since (.+)", "seconds since 1970-01-01" if form == "unix" else form
    )
    if not match:
        return None
    origin = parse_time(match[2], True)
    if match[1] not in _UNITS or origin is None:
        raise ValueError(f"{form} must be one of {', '.join(_UNITS)}, since a date")
    unit = round(_UNITS[match[1]] * 1e6)
    return lambda text: (
        origin + timedelta(microseconds=round(Decimal(text.replace(",", ".")) * unit))
    )


def read_times(table: Table, column: Column, form: str | None, zone: tzinfo | None) -> Integers:
    """Microseconds since 1970, or NO_TIME. Unreadable times are reported; most is an error."""
    if zone is None and _LOCAL.search(column.name):
        raise InputError(f'{table.path}: "{column.name}" may not be UTC. Set reader.timezone.')
    if form:
        parse = counting_parser(form) or (lambda text: datetime.strptime(text, form))
        moments = [_attempt(parse, text, zone or UTC) for text in column.texts]
    else:
        moments = _detect(table, column, zone or UTC)
    known = [NO_TIME if m is None else (m - _EPOCH) // timedelta(microseconds=1) for m in moments]
    times: Integers = np.array(known, np.int64)[column.codes]
    unreadable = times == NO_TIME
    if unreadable.sum() > len(times) / 2:
        raise InputError(
            f"{table.locate(column, moments.index(None))} cannot be read as a time, nor can most "
            'others. Set reader.time_format, such as "%d/%m/%y %H:%M", unix, or "hours since '
            '2000-01-01".'
        )
    table.warn(table.lines[unreadable], "skipped, for a time that is missing or unreadable")
    return times


def _attempt(parse: Callable[[str], datetime], text: str, zone: tzinfo = UTC) -> datetime | None:
    try:
        moment = parse(text)
    except (ValueError, ArithmeticError):
        return None
    return moment.replace(tzinfo=moment.tzinfo or zone)


def _detect(table: Table, column: Column, zone: tzinfo) -> list[datetime | None]:
    """Of the readings that are possible, the one that fits most texts. A tie is an error."""
    texts = column.texts
    readings = {"day first": [parse_time(text, True, zone) for text in texts]}
    if any(re.match(rf"\d\d?{_GAP}\d", text) for text in texts):
        readings["month first"] = [parse_time(text, False, zone) for text in texts]
    unix = [bool(re.fullmatch(r"\d{9,10}(\.\d*)?", text)) for text in texts]
    if any(unix) and (parse := counting_parser("unix")):
        readings["unix"] = [
            _attempt(parse, t) if u else None for t, u in zip(texts, unix, strict=True)
        ]
        # Unix times are all but never valid as 1995031806 is, and a typo should not decide it.
        if sum(map(bool, readings["day first"])) > 0.9 * sum(unix):
            years = {moment.year for moment in readings["day first"] if moment}
            del readings["unix" if min(years) >= 1900 else "day first"]
    fitting = sorted(readings.values(), key=lambda moments: sum(map(bool, moments)), reverse=True)
    if len(fitting) > 1 and sum(map(bool, fitting[0])) == sum(map(bool, fitting[1])):
        for index, (one, other) in enumerate(zip(*fitting[:2], strict=True)):
            if one and other and one != other:
                raise InputError(
                    f"{table.locate(column, index)} could be {one.day} {one:%B} or {other.day} "
                    f'{other:%B}. Set reader.time_format, such as "%d/%m/%Y %H:%M".'
                )
    return fitting[0]
