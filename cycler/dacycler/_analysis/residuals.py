"""The analysis at each observation's own place and time, from which O-A follows."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from dacycler._analysis.solution import Answer
from dacycler._core.arrays import Array, Integers
from dacycler._core.moments import moments
from dacycler._core.schedule import shares_among
from dacycler._ensemble.workers import Workers
from dacycler._interfaces.problem import Tile, Update
from dacycler._observe.operator import ObservationOperator
from dacycler._observe.stream_window import StreamWindow

_DRIFT_COLUMNS = 4096


def analysed_change(
    window: StreamWindow,
    answer: Answer,
    fields: Mapping[str, Array],
    weights: Array | None,
    workers: Workers,
) -> Array:
    """Find how far the analysis moves a stream's equivalents.

    That is the change in the equivalents of the mean, and the change in their drift between the
    analysis time and their own. `weights` are those of the background's members.
    """
    operator, analysis, mean = window.operator, answer.analysis, fields["background/mean"][None]
    if analysis.increments:
        return _between(operator, mean, analysis.increments)
    change: Array = (operator.observe(fields["analysis/mean"][None]) - operator.observe(mean))[0]
    first, drift = window.equivalents.drift, answer.posed.equivalents[window.key].drift
    if drift is None or first is None:
        return change
    if drift is not first:
        change += moments(drift)[0] - moments(first)[0]
    if analysis.weights is not None:
        change += moments(drift, analysis.weights)[0] - moments(drift, weights)[0]
    if analysis.transforms_members:
        moved = np.flatnonzero(drift.any(axis=0) & np.isfinite(drift).all(axis=0))
        moved = moved[operator.places.flags[moved] == 0]
        blocks = [moved[n : n + _DRIFT_COLUMNS] for n in range(0, len(moved), _DRIFT_COLUMNS)]
        standing = partial(answer.builder.standing, window.stream.number, operator.places)
        items = [(rows, standing(drift[:, rows], rows)) for rows in blocks]
        task = DriftUpdate(analysis.update)
        workers.run(task, items, lambda item, part: np.add.at(change, item[0], part))
    return change


def _between(operator: ObservationOperator, mean: Array, increments: Mapping[int, Array]) -> Array:
    """Find the change that increments at several times make, at each observation's time."""
    change: Array = -operator.observe(mean)[0]
    shares = shares_among(list(increments), *operator.observations.periods())
    for share, increment in zip(shares, increments.values(), strict=True):
        change += share * operator.observe(mean + increment)[0]
    return change


@dataclass(frozen=True)
class DriftUpdate:
    """How an ensemble transform changes the drift of equivalents away from the analysis time.

    With it, an observation's `analysis` is valid at its own time, as its `background` is.
    """

    update: Update

    def __call__(self, part: tuple[Integers, Tile]) -> Array:
        tile = part[1]
        change: Array = (moments(self.update(tile))[0] - moments(tile.values)[0])[0]
        return change
