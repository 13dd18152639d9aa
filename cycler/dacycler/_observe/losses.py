"""The reports that a stream loses, by reason."""

from collections.abc import Mapping

import numpy as np

from dacycler._core.arrays import Array, Integers
from dacycler._observe.stream import Stream

_REMEDIES = {
    "no_value": "Check the stream's select, and the reader's marks for a missing value.",
    "no_position": "They lack a coordinate, perhaps the vertical one. If it is always the same, "
    "set reader.constants. If they are at the surface, name the model's variable there.",
    "off_grid": "If that is expected, leave them out with reader.where.",
    "masked": "The model has no value where they are.",
    "no_error": "Give the stream an error.",
    "no_equivalent": "The observation operator gives them no value.",
}
_FEWEST = 3
"""Fewer lost reports than this say nothing about the stream."""


def losses(stream: Stream, counts: Mapping[str, int]) -> dict[str, int]:
    """Count the flags that are losses and not the user's choice, the largest count first."""
    checks = [check.flag for check in stream.options.filters if not check.routine]
    lost = {*_REMEDIES, *checks} - {"withheld", "monitored"}
    found = [(flag, count) for flag, count in counts.items() if flag in lost and count]
    return dict(sorted(found, key=lambda item: -item[1]))


def blanks(stream: Stream, value: Array, qc: Integers) -> dict[str, int]:
    """Count, by flag, the rows that have no value but were flagged for something else first."""
    if stream.options.reader.simulated or not len(rows := qc[np.isnan(value)]):
        return {}
    counts = zip(stream.flags, np.bincount(rows).tolist(), strict=False)
    return {flag: count for flag, count in counts if count and flag != "no_value"}


def mostly_lost(stream: Stream, counts: Mapping[str, int], blank: Mapping[str, int]) -> str | None:
    """Word a warning if a stream loses most of its values, or nearly all its rows have none.

    A table of several quantities has many rows that are `blank` for one of them, and those are
    no reports of it.
    """
    valued = {flag: count - blank.get(flag, 0) for flag, count in counts.items()}
    valued = {flag: count for flag, count in valued.items() if flag not in ("late", "resent")}
    empty = valued.pop("no_value", 0) + sum(blank.values())
    lost, total = losses(stream, valued), sum(valued.values())
    if sum(lost.values()) <= total / 2 and empty + sum(lost.values()) > 0.9 * (total + empty):
        lost, total = {"no_value": empty} | lost, total + empty
    if (gone := sum(lost.values())) < _FEWEST or gone <= total / 2:
        return None
    reasons, worst = (
        ", ".join(f"{count:,} {flag}" for flag, count in lost.items()),
        next(iter(lost)),
    )
    remedy = _REMEDIES.get(worst, "Check the filter that gives that flag.")
    return (
        f"{stream.options.name}: most of its reports are lost, {gone:,} of {total:,}: {reasons}. "
        f"{remedy}{extent_of(stream) * (worst == 'off_grid')}"
    )


def extent_of(stream: Stream) -> str:
    """Say where the grid is, to someone whose observations are not on it."""
    spans = [
        f"{axis.name} {axis.values.min():g} to {axis.values.max():g}"
        for axis in stream.variable.axes
        if axis.name in stream.request.coordinates
    ]
    grid = f" The grid spans {', '.join(spans)}." if spans else ""
    return f"{grid} `dacycler obs FILE` shows where a file's observations are."
