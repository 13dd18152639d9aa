"""From a table's cells to observations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dacycler.api import Array, InputError, Observations, conversion
from dacycler_plugins.readers.csv.header import COLUMN, OPTIONAL, split_unit
from dacycler_plugins.readers.csv.numbers import find_decimal, parse_column, read_numbers
from dacycler_plugins.readers.csv.table import Column, Table
from dacycler_plugins.readers.csv.times import Clock, read_times

_MAX_STATION = 100
_WORDS = {"time", *OPTIONAL} - {"error"}


def units_of(column: Column) -> str | None:
    return column.units or split_unit(column.name)[1]


@dataclass(frozen=True)
class Sheet:
    """A table, and how its numbers are written."""

    table: Table
    decimal: str | None
    missing: Sequence[str | float]

    def numbers(self, role: str, units: str | None = None, *, shift: bool = True) -> Array:
        """A role's numbers, in these units if its own are known. NaN if there is no such column."""
        table = self.table
        if role.endswith("*"):
            return np.column_stack([self.numbers(n) for n in table.columns if n.startswith(role)])
        if role not in table.columns:
            return np.full(len(table.lines), np.nan)
        column = table.columns[role]
        values = read_numbers(table, column, self._decimal, self.missing)
        if not units or not (own := units_of(column)) or own == units:
            return values
        try:
            scale, offset = conversion(own, units)
        except ValueError as error:
            raise InputError(f'{table.path}: "{column.name}" is the {role}, but {error}.') from None
        return scale * values + offset * shift

    def stations(self) -> NDArray[np.str_]:
        """Empty if there is no such column."""
        column = self.table.columns.get("station")
        if column is None:
            return np.full(len(self.table.lines), "")
        return np.array([text[:_MAX_STATION] for text in column.texts], str)[column.codes]

    def reports(
        self,
        position: dict[str, Array],
        extra: dict[str, Array],
        time_format: str | None,
        clock: Clock,
    ) -> Observations:
        """Those of the column of values. Where a time is unreadable, it is NO_TIME."""
        table, column = self.table, self.table.columns.get("value")
        time = read_times(table, _whole_time(table.columns), time_format, clock)
        units = units_of(column) if column else None
        value, error = self.numbers("value"), self.numbers("error", units, shift=False)
        bad = (error <= 0) & np.isfinite(value)
        if bad.sum() > (error > 0).sum():
            raise InputError(
                f"{table.locate(table.columns['error'], bad.argmax())} is negative or zero, as "
                "most are. An error is a positive standard deviation."
            )
        table.warn(table.lines[bad], "flagged no_error, for an error that is negative or zero")
        return Observations(time, self.stations(), position, value, error, extra, units)

    def by_variable(self, reports: Observations) -> dict[str, Observations]:
        """Those, split by any column of variables. Without values, each column of numbers."""
        columns, found = self.table.columns, {}
        if "value" in columns and (kinds := columns.get("variable")):
            return {name: reports[kinds.codes == n] for n, name in enumerate(kinds.texts)}
        if "value" in columns:
            found[columns["value"].name] = reports
        for column in (own for role, own in columns.items() if role.startswith(COLUMN)):
            values, unreadable = parse_column(column, self._decimal, self.missing)
            if np.isfinite(values).sum() > unreadable.sum():
                error = np.full(len(values), np.nan) if "value" in columns else reports.error
                own = replace(reports, value=values, error=error, units=units_of(column))
                found[column.name] = own
        return found

    @cached_property
    def _decimal(self) -> str:
        numeric = [own for role, own in self.table.columns.items() if role not in _WORDS]
        return self.decimal or find_decimal(self.table, numeric)


def _whole_time(columns: dict[str, Column]) -> Column:
    """The time, with those of its parts that have columns of their own."""
    time, date = columns["time"], columns.get("date")
    if "year" in columns and "month" in columns:
        day = _joined("-", columns["year"], columns["month"], date or time)
        time, date = (time, day) if date else (day, None)
    if date is None or (pc.mean(pc.utf8_length(time.text)).as_py() or 0) > 15:
        return time
    if minute := columns.get("minute"):
        padded = pc.if_else(pc.equal(minute.text, ""), "", pc.utf8_lpad(minute.text, 2, "0"))
        time = _joined(":", time, Column(minute.name, padded))
    return _joined(" ", date, time)


def _joined(mark: str, *parts: Column) -> Column:
    """Empty where any part is."""
    texts = [
        pc.if_else(pc.equal(own.text, ""), pa.scalar(None, pa.string()), own.text) for own in parts
    ]
    whole = pc.binary_join_element_wise(*texts, mark).fill_null("")
    return Column(" ".join(own.name for own in parts), whole)
