"""The failures that a user is told about in one message, without a traceback."""

import difflib
from collections.abc import Iterable

from dacycler._core.secrets import redacted


class DacyclerError(Exception):
    """A failure whose message says where, what, and what to do."""

    def __init__(self, *message: object) -> None:
        super().__init__(*redacted(message))


class InputError(DacyclerError):
    """The config or an input file is bad. The command exits with 2."""


class RunError(DacyclerError):
    """The run cannot go on. Committed cycles are safe. The command exits with 1."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that suggests the choice nearest to a word, or else lists the choices."""
    known = {choice.lower(): choice for choice in choices}
    if near := difflib.get_close_matches(word.lower(), known, n=1):
        return f"Did you mean {known[near[0]]}?"
    return f"Choose from: {', '.join(sorted(known.values()))}." if known else "There are none."
