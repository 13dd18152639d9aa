"""From a file's bytes to the cells of some of its columns."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TextIO, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dacycler.api import (
    InputError,
    Integers,
    Request,
    assumed,
    explaining,
    open_bytes,
    unicode_encoding,
    usual_unit,
)
from dacycler_plugins.readers.csv.table import Chooser, Column, NoHeader, Table, matching

_Read = TypeVar("_Read")
_DELIMITERS = ",;\t| "
_HEADER_LINES = 100
MAX_LINE = 1_000_000
_BLOCK = 2**19
_QUOTED_LINES = 10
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


def read_table(
    path: Path,
    choose: Chooser,
    delimiter: str | None,
    encoding: str | None,
    request: Request | None = None,
) -> Table:
    """Read a text file, gzipped or not. An empty one gives a table without columns.

    If the request shares the file with others, all its columns are read, once.
    """
    shared = request if request and request.is_shared else None
    with explaining(path):
        head = _once(shared, path, "head", partial(_head, path))
        detected = unicode_encoding(head)
        kinds = [kind for mark, kind in _FOREIGN.items() if head.startswith(mark)]
        if kinds or (head.count(0) > len(head) / 20 and "utf-8" in detected and not encoding):
            raise InputError(f"{path}: it is {kinds[0] if kinds else 'binary'}, not CSV text.")
        return _decoded(partial(_read, path, choose, delimiter, shared), path, encoding, detected)


def _once(shared: Request | None, path: Path, key: Hashable, load: Callable[[], _Read]) -> _Read:
    return shared.once(path, key, load) if shared else load()


def _head(path: Path) -> bytes:
    with open_bytes(path) as file:
        return file.read(4096)


def _decoded(
    read: Callable[[str, str], Table], path: Path, given: str | None, detected: str
) -> Table:
    try:
        try:
            return read(given or detected, "strict")
        except UnicodeError:
            if given or "utf-8" not in detected:
                raise
            guess = _legacy_encoding(path)
            assumed(
                path, f"it is not valid UTF-8, and is read as {guess}. reader.encoding decides."
            )
            return read(guess, "replace")
    except UnicodeError as error:
        raise InputError(f"{path}: {error}. Set reader.encoding.") from None


def _legacy_encoding(path: Path) -> str:
    """Guess the encoding of invalid UTF-8: still UTF-8 if only stray bytes spoil it."""
    with open_bytes(path) as file:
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
    path: Path,
    choose: Chooser,
    delimiter: str | None,
    shared: Request | None,
    encoding: str,
    errors: str,
) -> Table:
    top = _once(shared, path, (encoding, errors), partial(_top, path, encoding, errors))
    if not "".join(top).strip():
        return Table(path)
    skip, mark, header, roles = _find_header(path, top, choose, delimiter)
    units = _units_in(top[skip] if skip < len(top) else "", mark, len(header))
    skip += any(units)

    def read() -> tuple[_Rows, dict[int, Column]]:
        named = [n for n, name in enumerate(header) if name.strip()]
        rows = _Rows(mark, header, named if shared else sorted(set(roles.values())), skip)
        with io.TextIOWrapper(open_bytes(path), encoding, errors) as file:
            block = "".join(itertools.islice(_lines(file, path), skip, _HEADER_LINES))
            while block := block + _block(file, path, block.count('"')):
                rows.add(block)
                block = ""
        return rows, {
            n: Column(header[n].strip(), pa.chunked_array(cells, pa.string()), units[n] or None)
            for n, cells in rows.cells.items()
        }

    rows, columns = _once(shared, path, (encoding, errors, skip, mark), read)
    table = Table(path, {role: columns[n] for role, n in roles.items()}, np.concatenate(rows.lines))
    rows.report(table)
    return table


def _top(path: Path, encoding: str, errors: str) -> list[str]:
    with io.TextIOWrapper(open_bytes(path), encoding, errors) as file:
        return list(itertools.islice(_lines(file, path), _HEADER_LINES))


def _block(file: TextIO, path: Path, quotes: int) -> str:
    """More whole lines, and a few further if that closes a quotation."""
    lines, text = _lines(file, path), file.read(_BLOCK)
    text += next(lines, "")
    for _ in range(_QUOTED_LINES):
        if (quotes + text.count('"')) % 2 == 0:
            break
        text += next(lines, "")
    return text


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


def _units_in(line: str, delimiter: str, width: int) -> list[str]:
    """The units in the line after the header, as ERDDAP and NDBC give them, or else blanks."""
    cells = [cell.strip() for cell in _cells(re.sub(r"^#+ *", "", line), delimiter) or []]
    cells = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell) for cell in cells]
    numbers = any(re.match(r"[-+.]?\d", cell) and not usual_unit(cell) for cell in cells)
    known = (
        usual_unit(cell) or cell.startswith("degrees_")
        for cell in cells
        if len(cell) > 1 or cell in "mK"
    )
    if len(cells) != width or numbers or not any(known):
        return [""] * width
    return ["" if cell in ("-", "--") else cell for cell in cells]


class _Rows:
    """Collects some columns of the rows of data, with their line numbers."""

    def __init__(self, delimiter: str, header: list[str], wanted: list[int], skipped: int) -> None:
        self.lines: list[Integers] = [np.empty(0, np.int64)]
        self.cells: dict[int, list[Any]] = {index: [] for index in wanted}
        self._delimiter, self._header, self._number = delimiter, header, skipped
        self._width = max(n for n, name in enumerate(header, 1) if name.strip())
        self._unreadable: list[int] = []
        self._short: list[int] = []

    def add(self, block: str) -> None:
        """Take in some whole lines."""
        if (cells := self._plain(block)) is not None:
            starts = np.arange(0, len(cells), len(self._header))
            numbers = self._number + 1 + np.arange(len(starts))
            columns = [cells.take(starts + index) for index in self.cells]
        else:
            rows = list(self._one_by_one(block))
            numbers = np.array([number for number, _ in rows], np.int64)
            columns = [pa.array([row[n] for _, row in rows], pa.string()) for n in self.cells]
        self.lines.append(numbers)
        self._number += block.count("\n")
        for parts, column in zip(self.cells.values(), columns, strict=True):
            parts.append(pc.utf8_trim_whitespace(column))

    def report(self, table: Table) -> None:
        """Tell of the faulty rows."""
        unreadable, columns = self._unreadable, f"the header's {self._width} columns"
        if len(unreadable) > max(len(table.lines), 1):
            raise InputError(
                f"{table.path}:{unreadable[0]}: this row and most others do not have {columns}. "
                "Check reader.delimiter, and that decimal commas are in quotes."
            )
        table.warn(unreadable, f"skipped, for being cut off or not having {columns}")
        table.warn(self._short, "read with empty cells at the end, for having too few")

    def _plain(self, block: str) -> Any:
        """All the cells at once, or None unless each line is an ordinary row."""
        mark, header = self._delimiter, self._header
        lines = pc.split_pattern(pa.array([block.removesuffix("\n")]), "\n").flatten()
        code = rf"\x{{{ord(mark):x}}}"
        if '"' in block:
            cell = f'(?:"[^"{code}]*"|[^"{code}]*)'
            if mark == " " or not matching(lines, f"{cell}(?:{code}{cell})*").all():
                return None
            lines = pc.replace_substring(lines, '"', "")
        if pc.any(pc.equal(lines, mark.join(header))).as_py():
            return None
        if mark == " ":
            rows = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(lines))
        else:
            rows = pc.split_pattern(lines, mark)
        odd = matching(lines, rf"[\s\x1a{code}]*") | (
            pc.list_value_length(rows).to_numpy() != len(header)
        )
        return None if odd.any() or (mark == " " and header[0] in block) else rows.flatten()

    def _one_by_one(self, block: str) -> Iterator[tuple[int, list[str]]]:
        """Each row with its line number, at least as wide as the header."""
        header, width = self._header, self._width
        for first, line, cells in _records(io.StringIO(block), self._number, self._delimiter):
            if line.lstrip().startswith("#") and not (cells and len(cells) >= width):
                continue
            if cells is not None and (cells == header or not "".join(cells).strip(" \t\x1a")):
                continue
            if cells is None or "".join(cells[len(header) :]).strip():
                self._unreadable.append(first)
            elif len(cells) >= width:
                yield first, cells
            elif line.endswith("\n") and self._delimiter != " ":
                self._short.append(first)
                yield first, cells + [""] * (width - len(cells))
            else:  # The file was cut off in this row, perhaps in the middle of a number.
                self._unreadable.append(first)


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
            ahead += itertools.islice(lines, _QUOTED_LINES - len(ahead))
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
