"""The reports that a stream loses, by reason."""

from collections.abc import Mapping

from dacycler._engine.streams import Stream

_REMEDIES = {
    "no_value": "Check the stream's select, and the reader's marks for a missing value.",
    "no_position": "They lack a coordinate, perhaps the vertical one. If it is always the same, "
    "set reader.constants.",
    "off_grid": "If that is expected, leave them out with reader.where.",
    "masked": "The model has no value where they are.",
    "no_error": "Give the stream an error.",
    "no_equivalent": "The observation operator gives them no value.",
}
_FEWEST = 5
"""Fewer lost reports than this say nothing about the stream."""


def losses(stream: Stream, counts: Mapping[str, int]) -> dict[str, int]:
    """The counts of the flags that are losses and no choice of the user's, the largest first."""
    checks = [check.flag for check in stream.options.filters if not check.routine]
    lost = {*_REMEDIES, *checks} - {"withheld", "monitored"}
    found = [(flag, count) for flag, count in counts.items() if flag in lost and count]
    return dict(sorted(found, key=lambda item: -item[1]))


def mostly_lost(stream: Stream, counts: Mapping[str, int]) -> str | None:
    """A warning if a stream loses most of its values, or nearly all of its rows have none.

    A table of several quantities has many rows without a value, so those count for less.
    """
    lost = losses(stream, counts)
    total = sum(counts.values()) - counts.get("late", 0) - counts.get("resent", 0)
    blank, gone = lost.get("no_value", 0), sum(lost.values())
    if gone < _FEWEST or (gone - blank <= (total - blank) / 2 and gone <= 0.9 * total):
        return None
    reasons = ", ".join(f"{count:,} {flag}" for flag, count in lost.items())
    worst = next(flag for flag in lost if flag != "no_value" or gone - blank <= (total - blank) / 2)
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
