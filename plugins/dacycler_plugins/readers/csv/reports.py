"""From a table's cells to observations."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from dacycler.api import (
    NO_TIME,
    Array,
    InputError,
    Mask,
    Observations,
    assumed,
    conversion,
    flag_code,
    understood,
    warn,
)
from dacycler_plugins.readers.csv.header import COLUMN, TIME_ROLES, WORDS, split_unit
from dacycler_plugins.readers.csv.numbers import (
    MISSING,
    find_decimal,
    parse_column,
    parse_number,
    read_numbers,
)
from dacycler_plugins.readers.csv.parts import whole_time
from dacycler_plugins.readers.csv.table import Column, Table, matching
from dacycler_plugins.readers.csv.times import Clock, read_times
from dacycler_plugins.readers.meanings import judge

_MAX_STATION = 100
_TRUTHS = ({"true"}, {"false"}, {"true", "false"})


def units_of(column: Column) -> str | None:
    return column.units or split_unit(column.name)[1]


def _is_logical(column: Column) -> bool:
    """Tell from its first cells whether a column holds true and false."""
    return {text.lower() for text in column.cells[:100].to_pylist()} - {""} in _TRUTHS


@dataclass(frozen=True)
class Sheet:
    """A table, and how its numbers are written."""

    table: Table
    decimal: str | None
    missing: Sequence[str | float]
    worded: Sequence[str] = ("quality",)
    """The roles whose cells may be letters or words, which are read as their codes."""
    overridden: Sequence[str] = ()
    """The roles whose units the config gives."""

    def numbers(self, role: str) -> Array:
        """A role's numbers, as they are written. NaN if there is no such column."""
        table = self.table
        if role.endswith("*"):
            return np.column_stack([self.numbers(n) for n in table.columns if n.startswith(role)])
        if role not in table.columns:
            return np.full(len(table.lines), np.nan)
        column = table.columns[role]
        if pa.types.is_string(column.cells.type) and (role in self.worded or _is_logical(column)):
            return np.array([self._code(text) for text in column.texts])[column.codes]
        return read_numbers(table, column, self._decimal, self.missing)

    def units(self, role: str) -> str:
        """A role's unit, or an empty text if the table states none."""
        column = self.table.columns.get(f"{role}0" if role.endswith("*") else role)
        units = (column and units_of(column)) or ""
        if role == "error" and column and not re.search("[2²]$", units):
            variance = re.search(r"variance|(?<![a-z])var(?![a-z])", column.name.lower())
            return (f"({units})^2" if units else "variance") if variance else units
        turned = units in ("degrees_west", "degrees_south") and role not in self.overridden
        if turned and (self.numbers(role) < 0).any():
            assumed(
                self.table.path,
                f"{role} is headed {units}, but its negative numbers are taken to point that way. "
                f"reader.column_units.{role} decides.",
            )
            return "degree"
        return units

    def judged(self) -> dict[str, Array]:
        """`suspect`, if the flags are words such as good and bad. It is NaN for any other."""
        column = self.table.columns["quality"]
        verdicts = {"good": 0.0, "neutral": 0.0, "bad": 1.0}
        suspect = np.array([verdicts.get(judge(text), np.nan) for text in column.texts])
        return {} if np.isnan(suspect).all() else {"suspect": suspect[column.codes]}

    def explain(self) -> None:
        """Say which column was taken for what."""
        columns = self.table.columns
        times = dict.fromkeys(f'"{columns[role].name}"' for role in columns if role in TIME_ROLES)
        parts = [f"time is {' with '.join(times)}"] * bool(times)
        parts += [
            f'{role.removesuffix("*0")} is "{column.name}"{" and so on" * role.endswith("*0")}'
            for role, column in columns.items()
            if role not in TIME_ROLES and not re.search(rf"^{COLUMN}|\*[1-9]", role)
        ]
        understood(self.table.path, ", ".join(parts))

    def stations(self) -> NDArray[np.str_]:
        """Read the station names, which are empty if there is no such column."""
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
        day: int | None,
    ) -> Observations:
        """Make observations of the column of values. An unreadable time is NO_TIME.

        `day` is the time in the file's name, if that has one. It dates times of day.
        """
        table, column = self.table, self.table.columns.get("value")
        time = np.full(len(table.lines), NO_TIME)
        if "time" in table.columns:
            date = None if day is None else clock.calendar.text(day)[:10]
            whole, time_format = whole_time(table, date, time_format)
            time = read_times(table, whole, time_format, clock)
            self._doubt_zone(whole, clock)
        value, error = self.numbers("value"), self.numbers("error")
        bad = (error <= 0) & np.isfinite(value)
        if bad.sum() > (error > 0).sum():
            raise InputError(
                f"{table.locate(table.columns['error'], bad.argmax())} is negative or zero, as "
                "most are. An error is a positive standard deviation."
            )
        table.warn(table.lines[bad], "flagged no_error, for an error that is negative or zero")
        units = units_of(column) if column else None
        return Observations(time, self.stations(), position, value, error, extra, units)

    def _doubt_zone(self, time: Column, clock: Clock) -> None:
        """Warn if a column names other zones than UTC, for times that have no offset."""
        zones = self.table.columns.get("zone")
        if zones is None or clock.zone or matching(time.text, r".*(Z|:\d\d ?[+-][\d:]+)").all():
            return
        if local := [
            text for text in zones.texts if text.upper() not in ("", "UTC", "GMT", "Z", "0")
        ]:
            assumed(
                self.table.path,
                f'the times are UTC, though "{zones.name}" says {local[0][:30]}. reader.timezone '
                "decides, as in America/New_York or Etc/GMT+5.",
            )

    def in_one_unit(self, reports: Observations, rows: Mask | slice) -> Observations:
        """Some rows, in the first unit that a column of units gives them."""
        reports, column = reports[rows], self.table.columns.get("units")
        if column is None:
            return reports
        codes, first = np.unique(column.codes[rows], return_index=True)
        stated = [column.texts[code] for code in codes[first.argsort()]]
        target = next(filter(None, stated), reports.units)
        value, error = reports.value.copy(), reports.error.copy()
        for units in (units for units in stated if units and units != target):
            try:
                scale, offset = conversion(units, target or "")
            except ValueError as fault:
                text = f'"{column.name}" is not heeded, since it mixes units: {fault}.'
                warn(self.table.path, f"{text} Set the stream's units, or reader.columns.variable.")
                return reports
            same = column.codes[rows] == column.texts.index(units)
            value[same], error[same] = scale * value[same] + offset, scale * error[same]
        return replace(reports, value=value, error=error, units=target)

    def by_variable(self, reports: Observations) -> dict[str, Observations]:
        """Split reports by any column of variables. Without values, read each numeric column."""
        columns, found = self.table.columns, {}
        if "value" in columns and (kinds := columns.get("variable")):
            numbered = enumerate(kinds.texts)
            return {name: self.in_one_unit(reports, kinds.codes == n) for n, name in numbered}
        if "value" in columns:
            found[columns["value"].name] = self.in_one_unit(reports, slice(None))
        for column in (column for role, column in columns.items() if role.startswith(COLUMN)):
            values, unreadable = parse_column(column, self._decimal, self.missing)
            if np.isfinite(values).sum() > unreadable.sum():
                error = np.full(len(values), np.nan) if "value" in columns else reports.error
                other = replace(reports, value=values, error=error, units=units_of(column))
                found[column.name] = other
        return found

    def _code(self, text: str) -> float:
        """M is a mark for a missing number, but as a flag it is a letter like any other."""
        if text in self.missing or (text.lower() in MISSING and text.lower() != "m"):
            return np.nan
        number = parse_number(text, self._decimal)
        if number is None or np.isnan(number):
            return flag_code(text)
        return np.nan if number in self.missing else number

    @cached_property
    def _decimal(self) -> str:
        numeric = [column for role, column in self.table.columns.items() if role not in WORDS]
        return self.decimal or find_decimal(self.table, numeric)
