"""The readers of tables. Arrow is slow to import, so their parts are imported late."""

import codecs
from abc import abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, field_validator

from dacycler.api import (
    Calendar,
    Contents,
    FileReader,
    InputError,
    Location,
    Request,
    Source,
    explaining,
    is_quantity,
    suggest,
)

if TYPE_CHECKING:
    from dacycler_plugins.readers.csv.table import Chooser, Table


class Tabular(FileReader):
    """A table with a report in each row."""

    columns: dict[str, str] = Field(default={})
    """The file's names for time, date, station, value, error, variable, a coordinate or more."""
    stations: Location | None = None
    """A CSV file that gives each station's position, if the reports lack it."""
    time_format: str | None = None
    """A strptime format, unix, or "hours since 2000-01-01". By default it is detected."""
    timezone: ZoneInfo | None = None
    """The time zone of times without an offset, such as Europe/Paris. By default, UTC."""
    calendar: str | None = None
    """The calendar of the file's times. By default, the run's."""
    missing: list[float | str] = Field(default=[])
    """More marks for a missing number, such as -999."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. By default it is detected."""

    shares_files: ClassVar[bool] = True

    @field_validator("time_format")
    @classmethod
    def _check_format(cls, form: str | None) -> str | None:
        from dacycler_plugins.readers.csv.times import Clock, parser_of

        if form:
            parser_of(form, Clock())
        return form

    @field_validator("calendar")
    @classmethod
    def _check_calendar(cls, name: str | None) -> str | None:
        return name and Calendar.named(name).name

    @abstractmethod
    def table(self, path: Path, choose: "Chooser", request: Request | None = None) -> "Table":
        """The columns of a file that are chosen from its header."""

    def quantity_read(self, select: str | None, name: str | None) -> str | None:
        """A column says what it holds only if it is called by a standard name."""
        from dacycler_plugins.readers.csv.header import split_unit

        column = split_unit(self.columns.get("value") or select or "")[0]
        return column if is_quantity(column) else None

    def offers(self) -> tuple[str, ...]:
        return tuple(name for name in ("channel", "elevation", "quality") if name in self.columns)

    def open(self, request: Request) -> Source:
        from dacycler_plugins.readers.csv.header import WORDS

        known = tuple(dict.fromkeys((*WORDS, "value", *self.known_roles(request), *request.extras)))
        for name in self.columns.keys() - set(known):
            raise self.fault(f"{name} is not read here. {suggest(name, known)}", "columns")
        return super().open(request)

    def read(self, path: Path, request: Request | None) -> Contents:
        from dacycler_plugins.readers.csv.load import selected, survey

        return selected(self, path, request) if request else survey(self, path)


class Csv(Tabular, name="csv"):
    """Delimited text, gzipped or not, with a report in each row."""

    delimiter: str | None = Field(default=None, min_length=1, max_length=1)
    """The character between cells. By default a comma, semicolon, tab, bar or spaces is
    detected."""
    encoding: str | None = None
    """The text encoding. By default UTF-8, UTF-16 or UTF-32 as detected, or else Windows-1252."""

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str | None) -> str | None:
        try:
            "".encode(encoding or "utf-8")
        except LookupError:
            raise ValueError(f"{encoding} is not a text encoding") from None
        return "utf-8-sig" if encoding and codecs.lookup(encoding).name == "utf-8" else encoding

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> int:
        return 1

    def looks_whole(self, path: Path) -> bool:
        """Gzip finds its own end. Plain text is whole if its last line is ended."""
        with path.open("rb") as file:
            zipped = file.read(2) == b"\x1f\x8b"
            file.seek(max(path.stat().st_size - 4, 0))
            return zipped or file.read().rstrip(b"\0").endswith((b"\n", b"\r"))

    def table(self, path: Path, choose: "Chooser", request: Request | None = None) -> "Table":
        from dacycler_plugins.readers.csv.text import read_table

        return read_table(path, choose, self.delimiter, self.encoding, request)


class Parquet(Tabular, name="parquet"):
    """A Parquet file, whose columns are found as those of a CSV file are."""

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> int:
        return 3 * head.startswith(b"PAR1")

    def table(self, path: Path, choose: "Chooser", request: Request | None = None) -> "Table":
        import pyarrow as pa
        from pyarrow.parquet import ParquetFile

        from dacycler_plugins.readers.csv.table import Column, NoHeader, Table

        try:
            with explaining(path), ParquetFile(path) as file:
                fields = [
                    field for field in file.schema_arrow if not pa.types.is_nested(field.type)
                ]
                chosen = {role: fields[n] for role, n in choose([f.name for f in fields]).items()}
                data: dict[str, Any] = request.once(path, "columns", dict) if request else {}
                if unread := list({field.name for field in chosen.values()} - data.keys()):
                    data |= zip((read := file.read(unread)).column_names, read.columns, strict=True)
                count = file.metadata.num_rows
        except NoHeader as fault:
            raise InputError(f"{path}: {fault}") from None
        except pa.ArrowException as error:
            raise InputError(f"{path}: it cannot be read as Parquet: {error}") from None
        columns = {}
        for role, field in chosen.items():
            cells, units = data[field.name], (field.metadata or {}).get(b"units", b"")
            typed = pa.types.is_primitive(field.type)
            cells = cells if typed else cells.cast(pa.string(), safe=False).fill_null("")
            columns[role] = Column(field.name, cells, units.decode(errors="replace") or None)
        return Table(path, columns, 1 + np.arange(count))
