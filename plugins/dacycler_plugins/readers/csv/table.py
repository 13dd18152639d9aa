"""From a file's bytes to the cells of some of its columns."""

import csv
import gzip
import io
import itertools
import re
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TextIO

import numpy as np

from dacycler.api import InputError, Integers, Mask, log, unicode_encoding

_DELIMITERS = ",;\t| "
_HEADER_LINES = 100
MAX_LINE = 1_000_000
_BATCH = 100_000
_FOREIGN = {
    b"CDF\x01": "netCDF",
    b"CDF\x02": "netCDF",
    b"\x89HDF": "netCDF or HDF5",
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"PAR1": "Parquet",
    b"BUFR": "BUFR",
    b"GRIB": "GRIB",
}


@dataclass(frozen=True)
class Column:
    """A column's cells, each distinct text held once."""

    name: str
    texts: list[str]
    codes: Integers
    """For each row, the index of its text."""


@dataclass
class Table:
    """The wanted columns of a file, by role."""

    path: Path
    columns: dict[str, Column] = field(default_factory=dict)
    lines: Integers = field(default_factory=lambda: np.empty(0, np.int64))

    def subset(self, rows: Mask) -> "Table":
        """Some rows, with only the texts that occur in them."""
        columns = {}
        for role, column in self.columns.items():
            used, codes = np.unique(column.codes[rows], return_inverse=True)
            columns[role] = Column(column.name, [column.texts[index] for index in used], codes)
        return Table(self.path, columns, self.lines[rows])

    def locate(self, column: Column, text: int) -> str:
        """The start of a message about one of a column's texts."""
        line = self.lines[np.argmax(column.codes == text)]
        return f'{self.path}:{line}: {column.texts[text][:60]} in column "{column.name}"'

    def warn(self, lines: Sequence[int] | Integers, what: str) -> None:
        """Count and locate rows that have a fault."""
        if len(lines):
            shown = ", ".join(map(str, lines[:5])) + ", ..." * (len(lines) > 5)
            log.warning(f"{self.path}: {what}: {len(lines)} row(s), at line {shown}.")


Chooser = Callable[[Sequence[str]], Mapping[str, int]]
"""From a header's names to the index of each role. It raises `NoHeader` if some are lacking."""


class NoHeader(Exception):
    """A line lacks a needed column. The line with the highest score is the likeliest header."""

    def __init__(self, message: str, score: int) -> None:
        super().__init__(message)
        self.score = score


def read_table(path: Path, choose: Chooser, delimiter: str | None, encoding: str | None) -> Table:
    """Read a text file, gzipped or not. An empty one gives a table without columns."""
    try:
        with _open(path) as file:
            head = file.read(4096)
        detected = unicode_encoding(head)
        kinds = [kind for mark, kind in _FOREIGN.items() if head.startswith(mark)]
        if kinds or (head.count(0) > len(head) / 20 and "utf-8" in detected and not encoding):
            raise InputError(f"{path}: it is {kinds[0] if kinds else 'binary'}, not CSV text.")
        try:
            return _read(path, choose, delimiter, encoding or detected)
        except UnicodeError:
            if encoding or "utf-8" not in detected:
                raise
            guess = _legacy_encoding(path)
            log.warning(f"{path}: not valid UTF-8. Read as {guess}; if wrong, set reader.encoding.")
            return _read(path, choose, delimiter, guess, "replace")
    except UnicodeError as error:
        raise InputError(f"{path}: {error}. Set reader.encoding.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip file is truncated or damaged: {error}.") from None
    except OSError as error:
        raise InputError(f"{path}: it cannot be read: {error.strerror}.") from None


def _open(path: Path) -> gzip.GzipFile | io.BufferedReader:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return gzip.GzipFile(path) if zipped else path.open("rb")


def _legacy_encoding(path: Path) -> str:
    """For a file that is not valid UTF-8: that all the same if only stray bytes spoil it."""
    with _open(path) as file:
        text = file.read(2**20).decode(errors="replace")
    spoilt = text.count("\N{REPLACEMENT CHARACTER}")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return "utf-8-sig" if spoilt < beyond_ascii / 3 else "cp1252"


def _lines(file: TextIO, path: Path) -> Iterator[str]:
    while line := file.readline(MAX_LINE):
        if len(line) == MAX_LINE:
            raise InputError(f"{path}: a line has over {MAX_LINE:,} characters, so it is not CSV.")
        yield line


def _read(
    path: Path, choose: Chooser, delimiter: str | None, encoding: str, errors: str = "strict"
) -> Table:
    with io.TextIOWrapper(_open(path), encoding, errors) as file:
        lines = _lines(file, path)
        top = list(itertools.islice(lines, _HEADER_LINES))
        if not "".join(top).strip():
            return Table(path)
        skip, delimiter, header, roles = _find_header(path, top, choose, delimiter)
        table = Table(path)
        rows = _rows(table, itertools.chain(top[skip:], lines), skip, delimiter, header)
        seen: dict[int, dict[str, int]] = {index: {} for index in roles.values()}
        codes: dict[int, list[Integers]] = {index: [table.lines] for index in (-1, *seen)}
        while batch := list(itertools.islice(rows, _BATCH)):
            codes[-1].append(np.array([line for line, _ in batch]))
            for index, known in seen.items():
                own = [known.setdefault(row[index], len(known)) for _, row in batch]
                codes[index].append(np.array(own))
    table.lines = np.concatenate(codes[-1])
    for role, index in roles.items():
        texts = [text.strip() for text in seen[index]]
        table.columns[role] = Column(header[index].strip(), texts, np.concatenate(codes[index]))
    return table


def _cells(line: str, delimiter: str) -> list[str] | None:
    """One line's cells, or None if it leaves a quotation open."""
    line = line.strip() if delimiter == " " else line.rstrip("\n")
    if '"' not in line:
        return line.split() if delimiter == " " else line.split(delimiter)
    try:
        cells = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return None
    return None if cells[-1].endswith("\n") else cells


def _find_header(
    path: Path, top: Sequence[str], choose: Chooser, delimiter: str | None
) -> tuple[int, str, list[str], Mapping[str, int]]:
    """The first line that names the needed columns: its number, delimiter, names and roles."""
    best = (-1, 0), f"{path}: it has no header that names its columns."
    for number, line in enumerate(top, 1):
        # Words in a title could pass for a header that is split at spaces, so those come last.
        spaced = not any(mark in later for later in top[number - 1 :] for mark in _DELIMITERS[:-1])
        for mark in delimiter or (_DELIMITERS if spaced else _DELIMITERS[:-1]):
            names = _cells(re.sub(r"^#+ *", "", line), mark) or []
            try:
                return number, mark, names, choose(names)
            except NoHeader as fault:
                if (fault.score, len(names) > 1) > best[0]:
                    best = (fault.score, len(names) > 1), f"{path}:{number}: {fault}"
    raise InputError(best[1])


def _rows(
    table: Table, lines: Iterator[str], number: int, delimiter: str, header: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """Each row of data with its line number, at least as wide as the header."""
    width = max(n for n, name in enumerate(header, 1) if name.strip())
    unreadable, short, good = [], [], 0
    for first, line, cells in _records(lines, number, delimiter):
        if line.lstrip().startswith("#") and not (cells and len(cells) >= width):
            continue
        if cells is not None and (cells == header or not "".join(cells).strip(" \t\x1a")):
            continue
        if cells is None or "".join(cells[len(header) :]).strip():
            unreadable.append(first)
        elif len(cells) >= width:
            good += 1
            yield first, cells
        elif line.endswith("\n") and delimiter != " ":
            short.append(first)
            yield first, cells + [""] * (width - len(cells))
        else:  # The file was cut off in this row, perhaps in the middle of a number.
            unreadable.append(first)
    if len(unreadable) > max(good + len(short), 1):
        raise InputError(
            f"{table.path}:{unreadable[0]}: this row and most others do not have the header's "
            f"{width} columns. Check reader.delimiter, and that decimal commas are in quotes."
        )
    table.warn(unreadable, f"skipped, for being cut off or not having the header's {width} columns")
    table.warn(short, "read with empty cells at the end, for having too few")


def _records(
    lines: Iterator[str], number: int, delimiter: str
) -> Iterator[tuple[int, str, list[str] | None]]:
    """Line number, text and cells of each record. A quoted cell may run over a few lines.

    A stray quotation mark spoils its own line only, where a CSV parser would swallow the rest.
    """
    ahead: list[str] = []
    while line := ahead.pop(0) if ahead else next(lines, ""):
        number += 1
        cells, extra = _cells(line, delimiter), 0
        if cells is None:
            ahead += itertools.islice(lines, 10 - len(ahead))
            closing = next((n for n, later in enumerate(ahead, 1) if '"' in later), 0)
            whole = line + "".join(ahead[:closing])
            if closing and _is_well_quoted(whole, delimiter):
                line, cells, extra = whole, _cells(whole, delimiter), closing
                del ahead[:closing]
        yield number, line, cells
        number += extra


def _is_well_quoted(record: str, delimiter: str) -> bool:
    try:
        return len(list(csv.reader([record], delimiter=delimiter, strict=True))) == 1
    except csv.Error:
        return False
