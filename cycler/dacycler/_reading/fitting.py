"""Applying the options that all file readers share to the contents of a file."""

from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dacycler._core.arrays import Array, Integers, Mask
from dacycler._core.calendar import NO_TIME, Calendar
from dacycler._core.errors import InputError, suggest
from dacycler._core.observations import Observations
from dacycler._core.quantities import AT_THE_SEA_SURFACE, canonical, is_same_quantity
from dacycler._core.remarks import assumed, understood, warn
from dacycler._core.units import is_salinity, usual_unit
from dacycler._interfaces.reader import Request
from dacycler._options.limits import Limits
from dacycler._options.values import SECOND, Time
from dacycler._reading.columns import KINDS, VERTICALS, Columns
from dacycler._reading.flag_codes import flag_code
from dacycler._reading.levels import place_on_levels
from dacycler._reading.standard_errors import with_standard_errors

if TYPE_CHECKING:
    from dacycler._reading.file_reader import Contents, FileReader

FROM_NAME = "name"
"""The value of `constants.time` that takes each file's time from its name."""
TEXTS = ("time", "station")
"""The roles that are no columns of numbers."""
_KEPT = ("suspect", "channel")
_SURFACE_LAYER = 20


def surveyed(reader: "FileReader", contents: "Contents", name: str, path: Path) -> Observations:
    """Return one variable of a file with the reader's options applied, and all its columns."""
    reports, columns = _settled(reader, contents, name, path, None)
    horizontal = [key for key in ("lat", "lon", "x", "y", "site") if key in columns.values]
    keys = [key for key in (*reports.position, *horizontal) if key in columns.values]
    kept = _selected(reader, reports, columns)
    position = {key: columns.values[key] for key in keys}
    extra = {key: values for key, values in columns.values.items() if key not in position}
    return replace(reports, position=position, extra=extra)[kept]


def fitted(
    reader: "FileReader", contents: "Contents", name: str, path: Path, request: Request
) -> Observations:
    """Return one variable of a file with the request's coordinates, columns and calendar."""
    reports, columns = _settled(reader, contents, name, path, request)
    profiles = len(request.variable.coordinates) < 3 and _has_profiles(reports, columns)
    columns.place(request)
    place_on_levels(columns, request)
    columns.convert_extras(request)
    _doubt_quantity(
        reader.quantity_named(name)
        if name not in contents.quantities
        else contents.quantities[name],
        request,
        path,
    )
    for key in (*request.coordinates, *request.extras):
        if (found := columns.lookup(key)) is None:
            raise InputError(_lacking(key, columns, request))
        columns.values[key] = found
    if request.needs_error and np.isnan(reports.error).all():
        warn(path, "its observations have no errors. Give the stream an error.")
    time = request.calendar.adopt(reports.time, contents.calendar)
    if lost := (time == NO_TIME).sum():
        why = "" if request.calendar.is_real else f" in the {request.calendar.name} calendar"
        warn(path, f"{lost} observation(s) skipped, for having no time{why}.")
    selected = _selected(reader, reports, columns)
    if not selected.any():
        warn(path, f"reader.where leaves none of its {len(reports)} observation(s).")
    if profiles and not reader.where:
        warn(
            path,
            f"it holds profiles, and {request.variable.name} has no levels to tell their values "
            "apart. Choose some with reader.where.",
        )
    elif request.variable.name in AT_THE_SEA_SURFACE and len(request.coordinates) < 3:
        _doubt_surface(columns, selected)
    position = {key: columns.values[key] for key in request.coordinates}
    # On a projected grid, these tell that a vector is east and north, and not along the grid.
    geographic = ("lat", "lon") if request.variable.mesh.projection else ()
    keys = (
        *request.extras,
        *request.optional,
        *request.datums,
        *reader.offers(),
        *_KEPT,
        *geographic,
    )
    extra = {key: columns.values[key] for key in keys if key in columns.values.keys() - position}
    reports = replace(reports, time=time, position=position, extra=extra)
    return reports if (kept := selected & (time != NO_TIME)).all() else reports[kept]


def in_utc(times: Integers, zone: tzinfo, calendar: Calendar) -> Integers:
    """Convert local times to UTC. An hour that a clock change repeats is read as its first."""
    quarters, codes = np.unique(times // (900 * SECOND), return_inverse=True)
    ahead = np.zeros(len(quarters), np.int64)
    for n in np.flatnonzero(quarters != NO_TIME // (900 * SECOND)):
        year, month, day = calendar.date(int(quarters[n]) * 900 * SECOND)
        since = timedelta(day - 1, minutes=15 * int(quarters[n] % 96))
        offset = zone.utcoffset(datetime(year, month, 1) + since) or timedelta(0)
        ahead[n] = offset // timedelta(microseconds=1)
    return times - ahead[codes]


def _settled(
    reader: "FileReader", contents: "Contents", name: str, path: Path, request: Request | None
) -> tuple[Observations, Columns]:
    """Apply `columns`, `column_units`, `constants` and `timezone`."""
    reports = contents.variables[name]
    columns = Columns(path, reports.extra | reports.position, dict(contents.units.get(name, {})))
    if not reader.applies_itself("columns"):
        reports = _mapped(reader, reports, columns, request)
    axis = request and request.variable.vertical
    for key, unit in reader.column_units.items():
        is_level = axis and axis.measure and key == axis.measure.kind and key not in columns.values
        if axis and is_level and axis.name in columns.values:  # A table has the model's name.
            key = axis.name
        key = f"{key}*" if f"{key}*" in columns.values else key
        known = (*columns.values, *columns.units, *reader.constants, "value", "error", "time")
        if key not in known:
            warn(path, f"reader.column_units.{key} has no effect: no such column is read.")
        columns.units[key] = unit
    reports = replace(reports, units=columns.units.pop("value", None) or reports.units)
    if columns.units.get("error") == reports.units:  # So too if the values become psu below.
        columns.units.pop("error", None)
    salinity = _is_salinity(name, reports.units, request)
    if request and salinity and usual_unit(reports.units or "") in ("1", "ppt"):
        reports = replace(reports, units="psu")
    for key, constant in reader.constants.items():
        if key == "station":
            reports = replace(reports, station=np.full(len(reports), constant))
        elif key == "error":
            reports = replace(reports, error=np.full(len(reports), constant))
        elif key != "time":
            columns.values[key] = np.full(len(reports), constant)
            if _can_place(key, request):
                columns.chosen = key
        if key not in reader.column_units:
            columns.units.pop(key, None)
    error_units = columns.units.pop("error", None)
    reports = with_standard_errors(reports, error_units, request, path, salinity)
    columns.to_degrees()
    return replace(reports, time=_times(reader, contents, reports, path, request)), columns


def _doubt_quantity(found: str | None, request: Request, path: Path) -> None:
    """Warn of a file that holds another quantity than the stream was set up for."""
    held = canonical(found)
    if held and request.quantity and not is_same_quantity(held, request.quantity):
        warn(
            path,
            f"it holds {held}, which is taken for {request.quantity}. To have the model converted "
            f"to what was observed, give such files a stream with quantity: {held}.",
            lasting=True,
        )


def _doubt_surface(columns: Columns, selected: Mask) -> None:
    """Warn of rows that are taken for the sea's surface, and lie well below it."""
    depth = columns.values.get("depth_m", columns.values.get("depth"))
    if depth is not None and (count := (selected & (depth > _SURFACE_LAYER)).sum()):
        warn(
            columns.path,
            f"{count} observation(s) deeper than {_SURFACE_LAYER} m are taken for the sea's "
            "surface. Leave them out with reader.where, or observe a quantity of the sea's water.",
        )


def _is_salinity(name: str, units: str | None, request: Request | None) -> bool:
    modelled = request and is_salinity(request.variable.name, request.variable.attrs)
    return bool(modelled) or is_salinity(name, {}) or usual_unit(units or "") == "psu"


def _can_place(key: str, request: Request | None) -> bool:
    """Tell whether a column is meant for the model's levels, and not for an operator."""
    if not request or not (axis := request.variable.vertical):
        return False
    return key == axis.name or (key in VERTICALS and key not in request.extras)


def _mapped(
    reader: "FileReader", reports: Observations, columns: Columns, request: Request | None
) -> Observations:
    """Give each role in the reader's `columns` the numbers of the file's column."""
    sources = {role: name for role, name in reader.columns.items() if role not in TEXTS}
    sources = {role: name for role, name in sources.items() if f"{role}*" not in columns.values}
    values, units = dict(columns.values), dict(columns.units)
    for role, name in sources.items():
        if name not in values:
            hint = suggest(name, values)
            raise InputError(f"{columns.path}: it has no {name} (reader.columns.{role}). {hint}")
        stated = name.partition("_")[2] if name in KINDS.values() else ""
        if _can_place(role, request):
            columns.chosen = role
        columns.values[role], columns.units[role] = values[name], units.get(name, stated)
        understood(columns.path, f"{role} is {name}")
    if "quality" in sources and sources["quality"] != "quality":
        columns.values.pop("suspect", None)
    if "value" in sources:
        reports = replace(reports, units=columns.units.pop("value") or None)
    taken = {role: columns.values.pop(role) for role in ("value", "error") if role in sources}
    return replace(reports, **taken)  # type: ignore[arg-type]


def _times(
    reader: "FileReader",
    contents: "Contents",
    reports: Observations,
    path: Path,
    request: Request | None,
) -> Integers:
    constant, calendar = reader.constants.get("time"), contents.calendar
    zone = None if reader.applies_itself("timezone") else reader.timezone
    if constant not in (None, FROM_NAME):
        try:
            return np.full(len(reports), Time.parse(constant, path).on(calendar))
        except ValueError:
            raise reader.fault(
                f"the {calendar.name} calendar lacks that day.", "constants"
            ) from None
    if constant is None and not contents.timeless:
        if zone and contents.zoned:
            warn(
                path, "reader.timezone has no effect, as the file gives its times' offset from UTC."
            )
        return in_utc(reports.time, zone, calendar) if zone and not contents.zoned else reports.time
    if (named := reader.time_in_name(path, calendar)) is None:
        if request is None and constant is None:
            return reports.time
        raise InputError(
            f"{path}: it has no time. Name its variable in reader.columns.time, give it in "
            "reader.constants.time, or write %Y, %m, %d and the like in reader.path to take it "
            "from the file's name."
        )
    if constant is None:
        assumed(
            path,
            "no time was found in the files, so each has the time in its name. To confirm that, "
            f"set reader.constants.time to {FROM_NAME}. Otherwise set reader.columns.time.",
        )
    times = np.full(len(reports), named)
    return (
        in_utc(times, reader.timezone, calendar) if isinstance(reader.timezone, tzinfo) else times
    )


def _selected(reader: "FileReader", reports: Observations, columns: Columns) -> Mask:
    """The rows that the reader's `where` keeps."""
    kept = np.ones(len(reports), bool)
    plain = {"value": reports.value, "error": reports.error}
    for name, wanted in reader.where.items():
        if name == "station" and not isinstance(wanted, Limits):
            kept &= np.isin(reports.station, wanted)
        elif (values := plain.get(name, columns.lookup(name))) is not None:
            kept &= _matches(values, wanted)
        else:
            hint = suggest(name, [*columns.values, *plain, "station"])
            raise InputError(
                f"{columns.path}: its observations have no {name} (reader.where). {hint}"
            )
    if not kept.all():
        understood(columns.path, "reader.where leaves out some rows, which are not counted")
    return kept


def _matches(values: Array, wanted: Any) -> Mask:
    if isinstance(wanted, Limits):
        low, high = wanted.limits
        return np.asarray((values >= low) & (values <= high) | _matches(values, [low, high]))
    choices = wanted if isinstance(wanted, list) else [wanted]
    words = [flag_code(choice) for choice in choices if isinstance(choice, str)]
    numbers = np.array([choice for choice in choices if not isinstance(choice, str)])
    numbers = numbers[np.abs(numbers) < 1e30]
    # A file's 0.1 may have been a float32, but a large whole number is a name and must be exact.
    close = np.isin(values.astype(np.float32), np.float32(numbers[numbers % 1 != 0]))
    return close | np.isin(values.round(9), [*words, *numbers])


def _lacking(name: str, columns: Columns, request: Request) -> str:
    label, present = name.rstrip("*"), ", ".join(columns.values) or "values"
    text = (
        f"{columns.path}: its observations have no {label}, only {present}. If it has another "
        f"name, set reader.columns.{label}. If it is always the same, set reader.constants."
    )
    return text + request.advice_on(name)


def _has_profiles(reports: Observations, columns: Columns) -> bool:
    """Tell whether most observations follow one at the same time and place, on another level."""
    levels = [columns.values[name] for name in KINDS.values() if name in columns.values]
    if not levels:
        return False
    same = np.logical_and.reduce(
        [np.diff(key) == 0 for key in (reports.time, *reports.position.values())]
    )
    return any((same & (np.abs(np.diff(level)) > 0)).sum() > len(reports) / 2 for level in levels)
