"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Sequence

import numpy as np

from dacycler.api import Array, InputError
from dacycler_plugins.readers.csv.table import Column, Table

MISSING = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "none", "m", "-", "--", ".", "?"))
_PLAIN = str.maketrans(
    {"\N{MINUS SIGN}": "-"}
    | dict.fromkeys("\xa0\u202f\u2009'\u2019", " ")  # These group thousands.
    | {chr(ord(mark) + 0xFEE0): mark for mark in "0123456789.+-"}  # Full-width forms.
)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
"""One thousand and something, or one and a bit."""


def _pattern(decimal: str) -> re.Pattern[str]:
    point, group = re.escape(decimal), "[ ,]" if decimal == "." else "[ .]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)


_PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}


def parse_number(text: str, decimal: str) -> float | None:
    """The number, NaN for a word that means missing, or None if it is unreadable."""
    text = text.translate(_PLAIN).strip()
    if not _PATTERNS[decimal].fullmatch(text):
        return math.nan if text.lower() in MISSING else None
    for group in " ," if decimal == "." else " .":
        text = text.replace(group, "")
    return float(text.replace(",", ".").lower().replace("d", "e"))


def find_decimal(table: Table, columns: Sequence[Column]) -> str:
    """The decimal mark that most of the numbers which show one have. A doubt is an error."""
    if not any("," in text for column in columns for text in column.texts):
        return "."
    votes, doubt = {".": 0, ",": 0}, ""
    for column in columns:
        for index, text in enumerate(column.texts):
            fits = [mark for mark in votes if parse_number(text, mark) is not None]
            if len(fits) == 1:
                votes[fits[0]] += 1
            elif "," in text and not doubt and _EITHER.fullmatch(text):
                doubt = table.locate(column, index)
    if doubt and votes["."] == votes[","]:
        raise InputError(f"{doubt} could have a decimal comma or not. Set reader.decimal.")
    return max(votes, key=votes.__getitem__)


def read_numbers(
    table: Table, column: Column, decimal: str, missing: Sequence[str | float]
) -> Array:
    """A column's numbers. An unreadable one is NaN, and is reported; most being so is an error."""
    parsed = [math.nan if text in missing else parse_number(text, decimal) for text in column.texts]
    numbers = np.array(parsed, float)
    numbers[np.isin(numbers, [mark for mark in missing if not isinstance(mark, str)])] = np.nan
    unreadable = np.array([number is None for number in parsed], bool)[column.codes]
    values: Array = numbers[column.codes]
    if unreadable.sum() > np.isfinite(values).sum():
        raise InputError(
            f"{table.locate(column, parsed.index(None))} is not a number, nor are most others. "
            "Check reader.columns and reader.decimal, or list it in reader.missing."
        )
    table.warn(table.lines[unreadable], f'"{column.name}" is not a number, and counts as missing')
    return values
