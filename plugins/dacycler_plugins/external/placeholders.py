"""Filling in a job's times and names, in a command or a namelist."""

import difflib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from dacycler.api import HOUR, SECOND, Job, Location

NAMES = ("input", "output", "seconds", "hours", "days", "steps", "start", "end", "member", "seed")
_PLACEHOLDER = re.compile(r"(?<!\$)\{(\w+)(?::([^{}\n]+))?\}")


def fill(text: str, job: Job, step: int | None, values: Mapping[str, str | float]) -> str:
    """Fill in the placeholders of a text, and leave braces around anything else as they are.

    Raise ValueError for a format that does not fit its value.
    """
    leg, length = job.leg, job.leg.end - job.leg.start
    spans = {"seconds": SECOND, "hours": HOUR, "days": 24 * HOUR, "steps": step or length}
    known = {
        name: length / unit if length % unit else length // unit for name, unit in spans.items()
    }
    seed = int(leg.random.uniform("seed", job.member, leg.start) * (2**31 - 1))
    given = {**known, "member": job.member, "seed": seed, **values}

    def replacement(match: re.Match[str]) -> str:
        name, form = match[1], match[2] or ""
        if name in ("start", "end"):
            time = leg.start if name == "start" else leg.end
            codes = form.replace("%S", f"{time // SECOND % 60:02}")
            return Location(codes, Path()).at(time, leg.calendar).written or leg.calendar.text(time)
        return format(given[name], form) if name in given else match[0]

    return _PLACEHOLDER.sub(replacement, text)


def misspelt(text: str, more: Iterable[str]) -> str | None:
    """Return a message about the first name in braces that is nearly a placeholder, if any."""
    names = [*NAMES, *more]
    for name, _ in _PLACEHOLDER.findall(text):
        if name not in names and (near := difflib.get_close_matches(name, names, 1, 0.8)):
            return f"{{{name}}} is not a placeholder. Did you mean {{{near[0]}}}?"
    return None
