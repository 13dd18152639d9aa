"""Reading one table as its reader's options say."""

import contextlib
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dacycler.api import (
    NO_TIME,
    Array,
    Calendar,
    Contents,
    InputError,
    Observations,
    Request,
    usual_unit,
    warn,
)
from dacycler_plugins.readers.csv.header import TIME_ROLES, WORDS, Header, simplified, split_unit
from dacycler_plugins.readers.csv.reports import Sheet, units_of
from dacycler_plugins.readers.csv.stations import of_stations
from dacycler_plugins.readers.csv.table import Column, Table
from dacycler_plugins.readers.csv.times import Clock

if TYPE_CHECKING:
    from dacycler_plugins.readers.csv.reader import Tabular

_PLACES = ("lat", "lon", "x", "y", "site", "depth")
_LEVELS = ("depth_m", "height_m", "pressure_Pa", "depth", "height", "pressure", "level_number")
_OF_THE_SEA_SURFACE = ("sea_surface_temperature", "sea_surface_salinity")
_DATUMS = {
    "observed_pressure": "pressure",
    "observed_altitude": "height",
    "observed_depth": "depth",
}
_OPTIONAL = ("date", "station", "variable", "units", "zone")


def survey(reader: "Tabular", path: Path) -> Contents:
    """All that a table holds."""
    calendar = Calendar.named(reader.calendar) if reader.calendar else Calendar()
    chosen = [name for name in reader.wanted(None) if name not in (*_PLACES, *reader.columns)]
    optional = ("time", *_OPTIONAL, "value", "error", *_PLACES, *chosen)
    header = Header(
        ["time"], reader.columns, optional=optional, others=True, shared=(*chosen, "units", "zone")
    )
    dated = _day_in_name(reader, path, calendar) is not None
    header = replace(header, elsewhere=_PLACES if reader.stations else (), dated=dated)
    try:
        table = reader.table(path, header)
    except InputError:
        if not _is_timed_otherwise(reader, path, calendar):
            raise
        table = reader.table(path, replace(header, needed=[]))
    if not len(table.lines):
        return Contents({}, calendar)
    if "site" in table.columns and "lat" in table.columns:
        table.columns.setdefault("station", table.columns.pop("site"))
    sheet = _sheet(reader, table)
    roles = dict.fromkeys((*_PLACES, *reader.columns, *chosen))
    roles = {
        role: None for role in roles if role in table.columns.keys() - {*WORDS, "value", "error"}
    }
    found = {role: sheet.numbers(role) for role in roles}
    units = {role: sheet.units(role) for role in (*roles, "error")}
    if reader.stations:
        lacking = [role for role in _PLACES[:2] if role not in (*found, *reader.constants)]
        found, units = _with_stations(reader, sheet, lacking, found, units)
    position = {role: found.pop(role) for role in _PLACES if role in found}
    variables = sheet.by_variable(_reports(reader, sheet, position, found, calendar))
    timeless = "time" not in table.columns
    return Contents(variables, calendar, dict.fromkeys(variables, units), timeless=timeless)


def selected(reader: "Tabular", path: Path, request: Request) -> Contents:
    """What a stream wants of a table."""
    calendar = Calendar.named(reader.calendar) if reader.calendar else request.calendar
    substitutes = _substitutes(request)
    roles = [
        role
        for role in dict.fromkeys((*request.coordinates, *request.extras, *reader.offers()))
        if not reader.constants.keys() & {role, *substitutes.get(role, ())}
    ]
    here, elsewhere = ([], roles) if reader.stations else (roles, [])
    needs_error = (
        request.needs_error or "error" in reader.where
    ) and "error" not in reader.constants
    needed = [
        *["time"] * (not _is_timed_otherwise(reader, path, calendar)),
        *here,
        "value",
        *["error"] * needs_error,
        *["station"] * bool(elsewhere and "station" not in reader.constants),
    ]
    axis, further = request.variable.vertical, _further_levels(request)
    chosen = {*reader.columns, *reader.constants} & {
        *further,
        *substitutes.get(axis.name if axis else "", ()),
    }
    spare = (
        further
        if axis and axis.name in here and not chosen and axis.name not in reader.columns
        else []
    )
    optional = dict.fromkeys((*request.optional, *["elevation"] * bool(further)))
    if axis is None and request.variable.name in _OF_THE_SEA_SURFACE:
        optional["depth"] = None  # It shows the rows that are not at the surface.
    header = Header(
        needed,
        reader.columns,
        request.select,
        request.variable.name,
        ("time", *_OPTIONAL, *elsewhere),
        {axis.name: axis.measure.kind} if axis and axis.measure else {},
        substitutes=substitutes,
        elsewhere=[other for role in elsewhere for other in (role, *substitutes.get(role, ()))],
        dated=_day_in_name(reader, path, calendar) is not None,
        advice=request.advice_on,
        spare=(*spare, *(role for role in optional if role not in reader.constants)),
    )
    table = _rows_wanted(reader, reader.table(path, header, request), request)
    if not len(table.lines):
        return Contents({}, calendar)
    if request.units:
        table.columns.pop("units", None)
    spared = _set_aside(table, request, spare, reader.columns)
    if axis and axis.attrs.get("standard_name") == "height" and axis.name not in reader.columns:
        column = table.columns.get(axis.name)
        if column and simplified(split_unit(column.name)[0]) in ("height", "altitude"):
            table.columns["height_m"] = table.columns.pop(axis.name)
    sheet, present = _sheet(reader, table), table.columns.keys()
    lacking = [r for r in elsewhere if "*" not in r and not present & {r, *substitutes.get(r, ())}]
    others = [other for choices in substitutes.values() for other in choices]
    roles = [
        role for role in dict.fromkeys((*roles, *others, *optional)) if present & {role, f"{role}0"}
    ]
    found = {role: sheet.numbers(role) for role in roles}
    units = {role: sheet.units(role) for role in (*roles, "error")}
    found, units = _with_stations(reader, sheet, lacking, found, units, header)
    gaps = axis is not None and np.isnan(found.get(axis.name, 0)).any()
    for role, column in spared.items() if gaps else ():
        try:
            table.columns[role] = column
            found[role], units[role] = sheet.numbers(role), sheet.units(role)
        except InputError as error:
            warn(path, f"{column.name} cannot place the rows that lack a level: {error}")
    for role in (role for role in request.optional if role not in {*found, *reader.constants}):
        with contextlib.suppress(InputError):
            found, units = _with_stations(
                reader, sheet, [role] * bool(reader.stations), found, units
            )
    if "quality" in table.columns:
        found |= sheet.judged()
    position = {name: found.pop(name) for name in request.coordinates if name in found}
    reports = sheet.in_one_unit(_reports(reader, sheet, position, found, calendar), slice(None))
    timeless = "time" not in table.columns
    if not timeless and not (timed := reports.time != NO_TIME).all():
        reports = reports[timed]
    return Contents({"value": reports}, calendar, {"value": units}, timeless=timeless)


def _substitutes(request: Request) -> dict[str, tuple[str, ...]]:
    """For each coordinate, the other columns that it can be had from."""
    variable, axis = request.variable, request.variable.vertical
    found: dict[str, tuple[str, ...]] = (
        {"x": ("lon",), "y": ("lat",)} if variable.mesh.projection else {}
    )
    if axis is not None:
        kinds = [axis.measure.kind] if axis.measure else ["pressure", "depth", "height"]
        kinds += ["depth", "height"] if kinds[0] != "pressure" else []
        others = [name for kind in kinds for name in _LEVELS[::-1] if name.startswith(kind)]
        others += ["level_number", variable.layers[-1].name]
        others += ["pressure"] * (kinds[0] != "pressure")  # In decibars, it is the sea's.
        others += _further_levels(request)
        found[axis.name] = tuple(name for name in dict.fromkeys(others) if name != axis.name)
    return found


def _further_levels(request: Request) -> list[str]:
    """Name the columns that can place a row in another coordinate than the model's levels."""
    axis = request.variable.vertical
    if axis is None or axis.name not in request.coordinates:
        return []
    by_height = request.datums or (axis.measure and axis.measure.kind != "pressure")
    names = [name for datum, name in _DATUMS.items() if datum in request.datums]
    if axis.measure and axis.measure.kind == "depth":
        names.append("pressure")
    return [*names, *["height_above_ground"] * bool(by_height)]


def _set_aside(
    table: Table, request: Request, spare: list[str], mapped: Iterable[str]
) -> dict[str, Column]:
    """Take out the further levels of a table that has the model's own. Only gaps need them."""
    axis, columns = request.variable.vertical, table.columns
    from_the_ground = axis is not None and axis.attrs.get("standard_name") == "height"
    asked = (*request.optional, *request.extras, *request.coordinates, *mapped)
    if "elevation" not in asked and "height_above_ground" not in columns and not from_the_ground:
        columns.pop("elevation", None)
    if axis is None or axis.name not in columns:
        return {}
    return {
        role: columns.pop(role)
        for role in spare
        if role in columns and role != axis.name and role not in request.extras
    }


def _is_timed_otherwise(reader: "Tabular", path: Path, calendar: Calendar) -> bool:
    """Tell whether a table can do without a time, for the config or its name gives one."""
    return "time" in reader.constants or reader.time_in_name(path, calendar) is not None


def _day_in_name(reader: "Tabular", path: Path, calendar: Calendar) -> int | None:
    return reader.time_in_name(path, calendar) if reader.path.time_codes & {"d", "j"} else None


def _sheet(reader: "Tabular", table: Table) -> Sheet:
    if "time" in reader.constants:
        table.columns = {
            role: kept for role, kept in table.columns.items() if role not in TIME_ROLES
        }
    choices = {
        name: choice if isinstance(choice, list) else [choice]
        for name, choice in reader.where.items()
    }
    worded = [name for name, choice in choices.items() if str in map(type, choice)]
    if "value" in reader.column_units or not _has_units(table):
        table.columns.pop("units", None)
    sheet = Sheet(
        table, reader.decimal, reader.missing, ("quality", *worded), (*reader.column_units,)
    )
    sheet.explain()
    return sheet


def _has_units(table: Table) -> bool:
    """Tell whether a column of units holds the values' units, and is no list of instruments."""
    column, value = table.columns.get("units"), table.columns.get("value")
    if column is None or value is None or units_of(value):
        return False
    return all(
        usual_unit(text) or re.search(r"[a-z]{2}|/|-1$", text)
        for text in filter(None, column.texts)
    )


def _reports(
    reader: "Tabular",
    sheet: Sheet,
    position: dict[str, Array],
    extra: dict[str, Array],
    calendar: Calendar,
) -> Observations:
    day = _day_in_name(reader, sheet.table.path, calendar)
    clock = Clock(calendar, reader.timezone)
    return sheet.reports(position, extra, reader.time_format, clock, day)


def _with_stations(
    reader: "Tabular",
    sheet: Sheet,
    lacking: list[str],
    found: dict[str, Array],
    units: dict[str, str],
    header: Header | None = None,
) -> tuple[dict[str, Array], dict[str, str]]:
    """Add the columns that are in the list of stations, and their units."""
    if not lacking:
        return found, units
    numbers, stated = of_stations(reader, sheet, lacking, header)
    return found | numbers, units | stated


def _rows_wanted(reader: "Tabular", table: Table, request: Request) -> Table:
    if (column := table.columns.pop("variable", None)) is None:
        return table
    names = [name for name in column.texts if name]
    if not names or (len(names) == 1 and not request.select):
        return table
    (chosen,) = reader.choose(sorted(names), request, table.path)
    same = [name.casefold() == chosen.casefold() for name in column.texts]
    return table.subset(np.array(same)[column.codes])
