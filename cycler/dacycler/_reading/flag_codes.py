"""The numbers that stand for flags and labels, in columns that hold only numbers."""

import zlib

import numpy as np

_TRUTHS = {"true": "1", "false": "0"}
_WORDS: dict[float, str] = {}
"""The first words that have been given codes, so that messages can name them."""


def flag_code(text: str) -> float:
    """Return the number that stands for a flag or a label in a column of numbers.

    A number is itself, and a blank is NaN. A letter is minus its code point, so K is -75, and a
    word is a larger negative number.
    """
    try:
        return float(_TRUTHS.get((text := text.strip()).lower(), text))
    except ValueError:
        if len(text) < 2:
            return -float(ord(text)) if text else np.nan
    code = -float(2**21 + zlib.crc32(text.encode()))
    if len(_WORDS) < 1000:
        _WORDS[code] = text[:60]
    return code


def flag_text(code: float) -> str:
    """Return the text of a flag's code as the file has it, for a message."""
    if code == int(code) and -123 < code < -64 and chr(-int(code)).isalpha():
        return chr(-int(code))
    return _WORDS.get(code, f"{code:.15g}")
