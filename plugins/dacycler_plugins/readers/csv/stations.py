"""A second table, which lists the stations with their positions."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dacycler.api import Array, InputError, understood, warn
from dacycler_plugins.readers.csv.header import Header
from dacycler_plugins.readers.csv.reports import Sheet
from dacycler_plugins.readers.csv.table import Column, Table
from dacycler_plugins.readers.csv.text import read_table

if TYPE_CHECKING:
    from dacycler_plugins.readers.csv.reader import Tabular


def of_stations(
    reader: "Tabular", sheet: Sheet, roles: list[str], like: Header | None
) -> tuple[dict[str, Array], dict[str, str]]:
    """Some columns of the list for each row of a table, and their units.

    The roles are looked for as the header `like` looks for them.
    """
    assert reader.stations is not None
    path, column = reader.stations.path, sheet.table.columns.get("station")
    if "station" in reader.constants:
        names, codes = [str(reader.constants["station"])], np.zeros(len(sheet.table.lines), int)
    elif column is None:
        raise InputError(
            f"{sheet.table.path}: no column is the station. Set reader.columns.station."
        )
    else:
        names, codes = column.texts, column.codes
    kinds, substitutes = (like.kinds, like.substitutes) if like else ({}, {})
    possible = [other for role in roles for other in (role, *substitutes.get(role, ()))]
    mapped = {role: name for role, name in reader.columns.items() if role in possible}
    header = Header(roles, mapped, optional=("station",), kinds=kinds, substitutes=substitutes)
    table = read_table(path, replace(header, others=True), None, None)
    key = _key(table, names, possible, reader.columns.get("station"))
    rows = {key.texts[code].casefold(): n for n, code in enumerate(key.codes)}
    understood(path, f'{path.name} gives {", ".join(roles)} by the station in "{key.name}"')
    if len(rows) < len(table.lines):
        warn(path, "some stations are listed twice. The last line holds.")
    if unknown := [name for name in names if name.casefold() not in rows]:
        warn(path, f"it lacks {len(unknown)} station(s), such as {unknown[0][:60]}.")
    index = np.array([rows.get(name.casefold(), -1) for name in names])[codes]
    table.columns = {role: kept for role, kept in table.columns.items() if role in possible}
    listing = Sheet(table, None, reader.missing)
    numbers = {role: np.append(listing.numbers(role), np.nan)[index] for role in table.columns}
    return numbers, {role: listing.units(role) for role in table.columns}


def _key(table: Table, names: list[str], roles: list[str], label: str | None) -> Column:
    """The list's column that is named as the reports' stations are, or else has most of them."""
    wanted = {name.casefold() for name in names}

    def rank(role: str) -> tuple[bool, bool, int]:
        column = table.columns[role]
        shared = len(wanted & {text.casefold() for text in column.texts})
        return shared > 0, column.name == label or (role == "station" and not label), shared

    best = max((role for role in table.columns if role not in roles), key=rank, default=None)
    if best is None or not (any(rank(best)) or best == "station"):
        if "station" in table.columns:
            return table.columns["station"]
        raise InputError(
            f"{table.path}: no column has the reports' stations, such as {names[0][:60]}. Give it "
            "a column station that does."
        )
    return table.columns[best]
