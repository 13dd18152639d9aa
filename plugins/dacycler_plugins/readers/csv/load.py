"""Reading one table as its reader's options say."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dacycler.api import NO_TIME, Array, Calendar, Contents, InputError, Request, log
from dacycler_plugins.readers.csv.header import Header
from dacycler_plugins.readers.csv.reports import Sheet
from dacycler_plugins.readers.csv.table import Table
from dacycler_plugins.readers.csv.text import read_table
from dacycler_plugins.readers.csv.times import Clock

if TYPE_CHECKING:
    from dacycler_plugins.readers.tables import Tabular

_PLACES = ("lat", "lon", "x", "y", "site", "depth")


def survey(reader: "Tabular", path: Path) -> Contents:
    """All that a table holds."""
    optional = ("date", "station", "variable", "value", "error", *_PLACES)
    table = reader.table(path, Header(["time"], reader.columns, optional=optional, others=True))
    calendar = Calendar.named(reader.calendar) if reader.calendar else Calendar()
    if not len(table.lines):
        return Contents({}, calendar)
    if "site" in table.columns and "lat" in table.columns:
        table.columns.setdefault("station", table.columns.pop("site"))
    sheet = Sheet(table, reader.decimal, reader.missing)
    position = {name: sheet.numbers(name) for name in _PLACES if name in table.columns}
    if reader.stations:
        position |= _of_stations(reader, sheet, {n: None for n in _PLACES[:2] if n not in position})
    reports = sheet.reports(position, {}, reader.time_format, Clock(calendar, reader.timezone))
    return Contents(sheet.by_variable(reports), calendar)


def selected(reader: "Tabular", path: Path, request: Request) -> Contents:
    """What a stream wants of a table."""
    vertical, kinds = request.variable.vertical, {}
    units: dict[str, str | None] = dict.fromkeys(
        (*request.coordinates, *request.extras, *reader.offers())
    )
    if vertical and vertical.measure and vertical.name in units:
        units[vertical.name] = vertical.measure.attrs["units"]
        kinds[vertical.name] = vertical.measure.kind
    units |= {"elevation": "m"} if "elevation" in units else {}
    units = {name: own for name, own in units.items() if name not in reader.constants}
    own, elsewhere = ([], list(units)) if reader.stations else (list(units), [])
    needed = [
        "time",
        *own,
        "value",
        *["error"] * request.needs_error,
        *["station"] * bool(elsewhere),
    ]
    optional = ("date", "station", "variable", *elsewhere)
    header = Header(needed, reader.columns, request.select, request.variable.name, optional, kinds)
    table = _rows_wanted(reader, reader.table(path, header), request)
    calendar = Calendar.named(reader.calendar) if reader.calendar else request.calendar
    if not len(table.lines):
        return Contents({}, calendar)
    sheet = Sheet(table, reader.decimal, reader.missing)
    lacking = {n: units[n] for n in elsewhere if n not in table.columns and "*" not in n}
    found = {name: sheet.numbers(name, own) for name, own in units.items() if name not in lacking}
    found |= _of_stations(reader, sheet, lacking) if lacking else {}
    position = {name: found.pop(name) for name in request.coordinates if name in found}
    reports = sheet.reports(position, found, reader.time_format, Clock(calendar, reader.timezone))
    timed = reports.time != NO_TIME
    return Contents({"value": reports if timed.all() else reports[timed]}, calendar)


def _rows_wanted(reader: "Tabular", table: Table, request: Request) -> Table:
    if (column := table.columns.pop("variable", None)) is None:
        return table
    names = [name for name in column.texts if name]
    if not names or (len(names) == 1 and not request.select):
        return table
    (chosen,) = reader.choose(sorted(names), request, table.path)
    same = [name.casefold() == chosen.casefold() for name in column.texts]
    return table.subset(np.array(same)[column.codes])


def _of_stations(reader: "Tabular", sheet: Sheet, units: dict[str, str | None]) -> dict[str, Array]:
    """Some columns of the list of stations, for each row of a table."""
    assert reader.stations is not None
    mapped = {role: name for role, name in reader.columns.items() if role in ("station", *units)}
    header, path = Header(["station", *units], mapped, optional=()), reader.stations.path
    try:
        table = read_table(path, header, None, None)
    except InputError:
        table = read_table(path, replace(header, mapped={}), None, None)
    listing, column = Sheet(table, None, reader.missing), sheet.table.columns.get("station")
    if column is None:
        raise InputError(f"{sheet.table.path}: no column is the station. Set reader.columns.")
    rows = {name.casefold(): n for n, name in enumerate(listing.stations().tolist())}
    if len(rows) < len(table.lines):
        log.warning(f"{path}: some stations are listed twice. The last line holds.")
    if unknown := [name for name in column.texts if name.casefold() not in rows]:
        log.warning(f"{path}: it lacks {len(unknown)} station(s), such as {unknown[0][:60]}.")
    index = np.array([rows.get(name.casefold(), -1) for name in column.texts])[column.codes]
    return {
        role: np.append(listing.numbers(role, own), np.nan)[index] for role, own in units.items()
    }
