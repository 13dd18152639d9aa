"""The times of a CF variable's values."""

import re
from collections.abc import Mapping

import numpy as np

from dacycler.api import (
    HOUR,
    NO_TIME,
    SECOND,
    Array,
    Calendar,
    FileReader,
    InputError,
    Integers,
    TimeUnits,
    assumed,
    conversion,
    understood,
)
from dacycler_plugins.readers.cf.structure import short
from dacycler_plugins.readers.cf.values import Values
from dacycler_plugins.state_files.netcdf.variables import Times, times_of_texts

_PARTS = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mon", "mo"),
    "day": ("day", "dd", "dy"),
    "day_of_year": ("day_of_year", "doy", "yday"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "min", "mn"),
    "second": ("second", "sec", "ss"),
}
"""The parts of a time, and the names that their variables usually have."""
TIME_PARTS = tuple(_PARTS)
_OTHER_TIMES = re.compile(
    r"ref|calib|deploy|recov|update|creat|process|start|end|rec(eiv|pt)|launch|min|max|first|last|"
    r"nominal|base|modif|valid_|written|prev|history",
    re.IGNORECASE,
)
"""Signs in a name that a time is not that of the observation."""
_OFFSETS = ("sst_dtime", "dtime", "delta_time", "time_offset")
"""Names of the span from a file's time to each pixel's. The first is GHRSST's."""


def times_of(values: Values, reader: FileReader) -> Times | None:
    """Find the times of a variable's values, or return None if the file has none for them."""
    mapped = values.structure.mapped
    if split := _of_date_and_clock(values, reader):
        return split
    if "time" in mapped:
        return _of_variable(values, values.require_along(mapped["time"]))
    named = {short(name).lower(): name for name in reversed(values.along)}
    usual = {
        part: next(filter(None, map(named.get, names)), None) for part, names in _PARTS.items()
    }
    parts = {part: mapped.get(part) or usual[part] for part in TIME_PARTS}
    present = {part: values.require_along(name) for part, name in parts.items() if name}
    dated = "year" in present and ({"month", "day"} <= present.keys() or "day_of_year" in present)
    if mapped.keys() & set(TIME_PARTS) and not dated:
        raise reader.fault("a time needs a year, and a month and day or a day_of_year.", "columns")
    timed = sorted(values.with_role("time"), key=lambda name: _rank(values, name))
    if dated and (
        mapped.keys() & set(TIME_PARTS) or not timed or not _is_readable(values, timed[0])
    ):
        understood(values.path, f"time is made of {', '.join(present.values())}")
        calendar = values.request.calendar if values.request else Calendar()
        numbers = {part: values.numbers(name) for part, name in present.items()}
        return Times(_of_parts(numbers, calendar), calendar, zoned=False)
    if timed:
        times = _of_variable(values, timed[0])
        rivals = [name for name in timed[1:] if _rank(values, name) == _rank(values, timed[0])]
        readable = (name for name in rivals if _is_readable(values, name))
        others = [
            n
            for n in readable
            if not np.array_equal(_of_variable(values, n, quiet=True).values, times.values)
        ]
        if others:
            text = f"the time is {timed[0]}, and not {' or '.join(others[:3])}."
            assumed(values.path, f"{text} reader.columns.time decides.")
        return times
    return _of_coverage(values)


def _of_date_and_clock(values: Values, reader: FileReader) -> Times | None:
    """The times of a date that is written as 20200131, and of any time of day beside it."""
    mapped = values.structure.mapped
    named = {
        short(name).lower(): name for name in values.along if values.variables[name].is_numeric
    }
    date, clock = (mapped.get(role) or named.get(role) for role in ("date", "time"))
    readable = any(_is_readable(values, name) for name in values.with_role("time"))
    if not date or (readable and "date" not in mapped):
        return None
    digits = values.numbers(values.require_along(date))
    if not (digits > 1e6).any():
        return None
    parts = {"year": digits // 1e4, "month": digits // 100 % 100, "day": digits % 100}
    if clock:
        numbers = values.numbers(values.require_along(clock))
        units = (reader.column_units.get("time") or values.variables[clock].units or "").lower()
        if units in ("hhmm", "hhmmss"):
            numbers = numbers * (100 if units == "hhmm" else 1)
            parts |= {
                "hour": numbers // 1e4,
                "minute": numbers // 100 % 100,
                "second": numbers % 100,
            }
        else:
            try:
                parts["hour"] = numbers * conversion(units or "1", "hour").scale
            except ValueError:
                raise InputError(
                    f"{values.path}: {clock} is the time of day on {date}, in no known unit. Set "
                    "reader.column_units.time to hhmmss, hhmm, hours or seconds."
                ) from None
    understood(values.path, f"time is made of {' and '.join(filter(None, (date, clock)))}")
    calendar = values.request.calendar if values.request else Calendar()
    return Times(_of_parts(parts, calendar), calendar, zoned=False)


def _rank(values: Values, name: str) -> tuple[bool, ...]:
    """A time for each value comes before one for the whole file, and then CF's signs decide."""
    variable, structure = values.variables[name], values.structure
    listed = name in structure.listed(values.name, "coordinates")
    standard = variable.attrs.get("standard_name") == "time" or variable.attrs.get("axis") == "T"
    other = not (standard or listed) and bool(_OTHER_TIMES.search(short(name)))
    single = all(structure.file.sizes[dim] == 1 for dim in variable.dims)
    plain = short(name).lower() == "time"
    return other, not _is_readable(values, name), single, not standard, not listed, not plain


def _is_readable(values: Values, name: str) -> bool:
    variable = values.variables[name]
    return not variable.is_numeric or TimeUnits.fits(variable.units)


def _of_variable(values: Values, name: str, quiet: bool = False) -> Times:
    found = values.variables[name].times()
    times, label = values.take(name, found.values, NO_TIME), name
    for other in (other for other in values.along if short(other) in _OFFSETS and other != name):
        units = values.variables[other].units or "s" * (short(other) == _OFFSETS[0])
        if short(other) != _OFFSETS[0] and found.values.size > 1:
            continue
        try:
            later = conversion(units, "us").scale * values.numbers(other)
        except ValueError:
            continue  # It counts from an origin of its own, or is no span of time.
        times += np.rint(np.nan_to_num(later)).astype(np.int64) * (times != NO_TIME)
        label = f"{name} plus {other}"
        break
    if not quiet:
        understood(values.path, f"time is {label}")
    return found._replace(values=times)


def _of_parts(parts: Mapping[str, Array], calendar: Calendar) -> Integers:
    ones = np.ones(len(parts["year"]))
    by_month = {"month", "day"} <= parts.keys()
    month, day = (parts["month"], parts["day"]) if by_month else (ones, ones)
    dates, rows = np.unique(
        np.nan_to_num(1e4 * parts["year"] + 100 * month + day), return_inverse=True
    )
    midnights = np.full(len(dates), NO_TIME)
    for n, date in enumerate(dates.tolist()):
        try:
            if date >= 1e6 and date % 1 == 0:  # A year of two digits could be in any century.
                midnights[n] = calendar.midnight(
                    int(date // 1e4), int(date // 100 % 100), int(date % 100)
                )
        except (ValueError, OverflowError):
            continue
    hour, minute, second = (parts.get(part, 0 * ones) for part in TIME_PARTS[-3:])
    days = 0 * ones if by_month else parts["day_of_year"] - 1
    valid = (hour <= 24) & (minute < 60) & (second < 61) & (days < 366) & (day < 32) & (month < 13)
    valid &= (np.min([hour, minute, second, days], axis=0) >= 0) & (midnights[rows] != NO_TIME)
    since = np.where(valid, (24 * days + hour) * HOUR + (60 * minute + second) * SECOND, 0)
    return np.where(valid, midnights[rows] + np.rint(since).astype(np.int64), NO_TIME)


def _of_coverage(values: Values) -> Times | None:
    """The time in the file's attribute time_coverage_start, of the ACDD conventions."""
    attrs = values.structure.file.attrs
    if not (stamp := str(attrs.get("time_coverage_start", "")).strip()):
        return None
    found = times_of_texts(np.array([stamp]))
    if found.values[0] == NO_TIME:
        try:
            found = found._replace(values=Calendar().decode(np.zeros(1), f"days since {stamp}"))
        except ValueError:
            raise InputError(
                f"{values.path}: it has no time, and its time_coverage_start, {stamp}, cannot be "
                "read. Give the time in reader.constants.time."
            ) from None
    if attrs.get("time_coverage_end", stamp) != stamp:
        assumed(
            values.path,
            "the values have no time, and are given that of time_coverage_start. "
            "reader.constants.time can give another.",
        )
    understood(values.path, "time is the attribute time_coverage_start")
    return found._replace(values=np.full(len(values), found.values[0]))
