"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dacycler.api import Array, InputError, Mask
from dacycler_plugins.readers.csv.table import Column, Table, matching

MISSING = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "none", "m", "-", "--", ".", "?"))
_PLAIN = str.maketrans(
    {"\N{MINUS SIGN}": "-"}
    | dict.fromkeys("\xa0\u202f\u2009'\u2019", " ")  # These group thousands.
    | {chr(ord(mark) + 0xFEE0): mark for mark in "0123456789.+-"}  # Full-width forms.
)
_VOTERS = 5000
_EITHER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
"""A number such as 1,234, whose mark may group thousands or be a decimal mark."""


def _pattern(decimal: str) -> re.Pattern[str]:
    point, group = re.escape(decimal), "[ ,]" if decimal == "." else "[ .]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)


_PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}


def parse_number(text: str, decimal: str) -> float | None:
    """The number, NaN for a word that means missing, or None if it is unreadable."""
    text = text.translate(_PLAIN).strip()
    if negative := re.fullmatch(r"\(([\d., ]+)\)|([\d., ]*\d)-", text):  # As accountants write it.
        text = f"-{negative[1] or negative[2]}"
    if not _PATTERNS[decimal].fullmatch(text):
        return math.nan if text.lower() in MISSING else None
    for group in " ," if decimal == "." else " .":
        text = text.replace(group, "")
    return float(text.replace(",", ".").lower().replace("d", "e"))


def find_decimal(table: Table, columns: Sequence[Column]) -> str:
    """The decimal mark that most of the numbers which show one have. A doubt is an error."""
    columns = [column for column in columns if pa.types.is_string(column.cells.type)]
    if not any(pc.any(pc.match_substring(column.cells, ",")).as_py() for column in columns):
        return "."
    votes, doubt = {".": 0, ",": 0}, ""
    for column in columns:
        either = matching(column.cells, _EITHER)
        telling = column.cells.filter(~either & matching(column.cells, ".*[.,].*"))
        for text in pc.unique(telling)[:_VOTERS].to_pylist():
            fits = [mark for mark in votes if parse_number(text, mark) is not None]
            if len(fits) == 1:
                votes[fits[0]] += 1
        if (either := either & matching(column.cells, ".*,.*")).any():
            doubt = doubt or table.locate(column, either.argmax())
    if doubt and votes["."] == votes[","]:
        raise InputError(f"{doubt} could have a decimal comma or not. Set reader.decimal.")
    return max(votes, key=votes.__getitem__)


def parse_column(
    column: Column, decimal: str, missing: Sequence[str | float]
) -> tuple[Array, Mask]:
    """A column's numbers, and which cells are unreadable. Those are NaN."""
    kind, unreadable = column.cells.type, np.zeros(len(column.cells), bool)
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        values = np.asarray(column.cells.cast(pa.float64(), safe=False)).copy()
    else:
        plain = matching(column.text, rf"-?\d+(\{decimal}\d+)?([eE][+-]?\d\d?)?")
        if words := [mark for mark in missing if isinstance(mark, str)]:
            plain &= ~np.asarray(pc.is_in(column.text, pa.array(words)), bool)
        texts, rest, values = column.text.filter(plain), column[~plain], np.empty(len(plain))
        texts = texts if decimal == "." else pc.replace_substring(texts, decimal, ".")
        values[plain] = np.asarray(texts.cast(pa.float64()))
        parsed = [
            math.nan if text in missing else parse_number(text, decimal) for text in rest.texts
        ]
        values[~plain] = np.array(parsed, float)[rest.codes]
        unreadable[~plain] = np.array([number is None for number in parsed], bool)[rest.codes]
    marks = np.array([mark for mark in missing if not isinstance(mark, str)])
    values[np.isin(values, marks.astype(np.float32) if kind == pa.float32() else marks)] = np.nan
    return values, unreadable


def read_numbers(
    table: Table, column: Column, decimal: str, missing: Sequence[str | float]
) -> Array:
    """A column's numbers. An unreadable one is NaN, and is reported; most being so is an error."""
    values, unreadable = parse_column(column, decimal, missing)
    if unreadable.sum() > np.isfinite(values).sum():
        raise InputError(
            f"{table.locate(column, unreadable.argmax())} is not a number, nor are most others. "
            "Check reader.columns and reader.decimal, or list it in reader.missing."
        )
    table.warn(table.lines[unreadable], f'"{column.name}" is not a number, and counts as missing')
    return values
