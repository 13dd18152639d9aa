"""Some columns of a file, as they were saved."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dacycler.api import Integers, Mask, warn


@dataclass(frozen=True)
class Column:
    """A named Arrow array. From a text file it holds text, without spaces at its ends."""

    name: str
    cells: Any
    units: str | None = None
    """The units, if the file states them apart from the name."""

    @cached_property
    def text(self) -> Any:
        """The cells as text, whatever their type."""
        return self.cells.cast(pa.string()).fill_null("")

    @cached_property
    def distinct(self) -> Any:
        """The distinct texts, as an Arrow array."""
        return pc.unique(self.text)

    @cached_property
    def texts(self) -> list[str]:
        """The distinct texts, as a Python list."""
        return list(self.distinct.to_pylist())

    @cached_property
    def codes(self) -> Integers:
        """For each row, the index of its text."""
        return np.asarray(pc.index_in(self.text, self.distinct), np.int64)

    def __getitem__(self, rows: Mask) -> "Column":
        return Column(self.name, self.cells.filter(rows), self.units)


def matching(texts: Any, pattern: str) -> Mask:
    """Which of an Arrow array of texts match a pattern, from end to end."""
    return np.asarray(pc.match_substring_regex(texts, f"^(?:{pattern})$"), bool)


@dataclass
class Table:
    """The wanted columns of a file, by role."""

    path: Path
    columns: dict[str, Column] = field(default_factory=dict)
    lines: Integers = field(default_factory=lambda: np.empty(0, np.int64))

    def subset(self, rows: Mask) -> "Table":
        """Return a table of some rows."""
        columns = {role: column[rows] for role, column in self.columns.items()}
        return Table(self.path, columns, self.lines[rows])

    def locate(self, column: Column, row: int | np.integer[Any]) -> str:
        """The start of a message about one of a column's cells."""
        text = column.text[int(row)].as_py()
        return f'{self.path}:{self.lines[row]}: {text[:60]} in column "{column.name}"'

    def warn(self, lines: Sequence[int] | Integers, what: str) -> None:
        """Count and locate rows that have a fault."""
        if len(lines):
            shown = ", ".join(map(str, lines[:5])) + ", ..." * (len(lines) > 5)
            warn(self.path, f"{what}: {len(lines)} row(s), at line {shown}.")


Chooser = Callable[[Sequence[str]], Mapping[str, int]]
"""From a header's names to the index of each role. It raises `NoHeader` if some are lacking."""


class NoHeader(Exception):
    """A line lacks a needed column. The line with the highest score is the likeliest header."""

    def __init__(self, message: str, score: int) -> None:
        super().__init__(message)
        self.score = score
