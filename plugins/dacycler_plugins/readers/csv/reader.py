"""The csv plugin."""

import codecs
from functools import partial
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from dacycler.api import (
    Array,
    InputError,
    Location,
    Observations,
    Reader,
    Request,
    Source,
    Window,
    suggest,
)
from dacycler_plugins.readers.csv.header import OPTIONAL, Header, simplified
from dacycler_plugins.readers.csv.numbers import find_decimal, read_numbers
from dacycler_plugins.readers.csv.table import Column, Table, read_table
from dacycler_plugins.readers.csv.times import NO_TIME, counting_parser, read_times

_MAX_STATION = 100


class Csv(Reader, name="csv"):
    """Delimited text, gzipped or not, with a report in each row."""

    path: Location
    """A file or a glob."""
    columns: dict[str, str] = Field(default={})
    """The file's names for time, date, station, value, error, variable or a coordinate."""
    constants: dict[str, float] = Field(default={})
    """Coordinates that the file lacks, such as {depth: 0}."""
    time_format: str | None = None
    """A strptime format, unix, or "hours since 2000-01-01". By default it is detected."""
    timezone: ZoneInfo | None = None
    """Of times without an offset, such as Europe/Paris. By default, UTC."""
    missing: list[float | str] = Field(default=[])
    """More marks for a missing number, such as -999."""
    decimal: Literal[".", ","] | None = None
    """By default it is detected."""
    delimiter: str | None = Field(default=None, min_length=1, max_length=1)
    """By default it is detected: a comma, semicolon, tab, bar or spaces."""
    encoding: str | None = None
    """By default UTF-8, UTF-16 or UTF-32 as detected, and failing those, Windows-1252."""

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str | None) -> str | None:
        try:
            "".encode(encoding or "utf-8")
        except LookupError:
            raise ValueError(f"{encoding} is not a text encoding") from None
        return "utf-8-sig" if encoding and codecs.lookup(encoding).name == "utf-8" else encoding

    @field_validator("time_format")
    @classmethod
    def _check_format(cls, form: str | None) -> str | None:
        if form and not counting_parser(form) and "%" not in form:
            raise ValueError(f'{form} is not unix, "hours since ..." or a format like "%d/%m/%Y"')
        return form

    def open(self, request: Request) -> Source:
        roles = ("time", "value", *OPTIONAL, *request.coordinates)
        for key, known in (("columns", roles), ("constants", request.coordinates)):
            for name in getattr(self, key).keys() - set(known):
                raise self.fault(f"{name} is not read here. {suggest(name, known)}", key)
        paths = self.path.matches()
        if not paths:
            raise self.fault(f"there is no file {self.path.path}.", "path")
        read = [name for name in request.coordinates if name not in self.constants]
        needed = ["time", *read, "value", *["error"] * request.needs_error]
        header = Header(needed, self.columns, request.select, request.variable.name)
        kinds: set[str] = set()
        reports = Observations.join([self._read(path, header, request, kinds) for path in paths])
        if request.select and kinds and not len(reports):
            hint = suggest(request.select, kinds)
            raise self.fault(
                f"no row is of the selected variable, {request.select}. {hint}", "path"
            )
        if len(kinds) > 1 and not request.select:
            raise self.fault(
                f"it holds {', '.join(sorted(kinds)[:20])}. Set the stream's select.", "path"
            )
        reports = reports[np.argsort(reports.time, kind="stable")]
        span = (int(reports.time[0]), int(reports.time[-1])) if len(reports) else None
        return Source(partial(_within, reports), span)

    def _read(self, path: Path, header: Header, request: Request, kinds: set[str]) -> Observations:
        """One file's reports. The variables that it names are added to `kinds`."""
        table = read_table(path, header, self.delimiter, self.encoding)
        if column := table.columns.pop("variable", None):
            kinds.update(filter(None, column.texts))
            if request.select:
                wanted = [simplified(text) == simplified(request.select) for text in column.texts]
                table = table.subset(np.array(wanted, bool)[column.codes])
        count, columns = len(table.lines), table.columns
        numeric = {
            role: columns[role]
            for role in ("value", "error", *request.coordinates)
            if role in columns
        }
        decimal = self.decimal or find_decimal(table, list(numeric.values()))

        def numbers(role: str) -> Array:
            if role in numeric and role not in self.constants:
                return read_numbers(table, numeric[role], decimal, self.missing)
            return np.full(count, self.constants.get(role, np.nan))

        time = (
            read_times(table, _joined(columns), self.time_format, self.timezone)
            if count
            else table.lines
        )
        position = {name: numbers(name) for name in request.coordinates}
        reports = Observations(time, _stations(table), position, numbers("value"), numbers("error"))
        if request.needs_error:
            _report_errors(table, reports)
        return reports[time != NO_TIME]


def _joined(columns: dict[str, Column]) -> Column:
    """The time, with its date and its minutes if those have columns of their own."""
    time, date = columns["time"], columns.get("date")
    if date is None or sum(len(text) > 15 for text in time.texts) > len(time.texts) / 2:
        return time
    if "minute" in columns:
        time = _paired(time, columns["minute"], "{}:{:0>2}")
    return _paired(date, time, "{} {}")


def _paired(left: Column, right: Column, form: str) -> Column:
    pairs, codes = np.unique(left.codes * len(right.texts) + right.codes, return_inverse=True)
    parts = [
        (left.texts[n], right.texts[m])
        for n, m in zip(*np.divmod(pairs, len(right.texts)), strict=True)
    ]
    texts = [form.format(*both) if all(both) else "" for both in parts]
    return Column(f"{left.name} {right.name}", texts, codes)


def _stations(table: Table) -> NDArray[np.str_]:
    column = table.columns.get("station")
    if column is None:
        return np.full(len(table.lines), "")
    return np.array([text[:_MAX_STATION] for text in column.texts], str)[column.codes]


def _report_errors(table: Table, reports: Observations) -> None:
    bad = (reports.error <= 0) & np.isfinite(reports.value)
    if bad.sum() > (reports.error > 0).sum():
        column = table.columns["error"]
        raise InputError(
            f"{table.locate(column, column.codes[bad.argmax()])} is negative or zero, as most are. "
            "An error is a positive standard deviation."
        )
    table.warn(table.lines[bad], "flagged no_error, for an error that is negative or zero")


def _within(reports: Observations, window: Window) -> Observations:
    first, last = np.searchsorted(reports.time, [window.start, window.end], side="right")
    return reports[first:last]
