"""Rank histograms and the CRPS, which tell whether the background's spread matches its errors."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._core.arrays import Array, Integers, kernel
from dacycler._core.observations import WITHHELD
from dacycler._core.random import Random
from dacycler._core.scores import RANK_BINS
from dacycler._observe.stream_window import StreamWindow

_SAMPLED = 5000
"""If a window has more observations than this, evenly spaced ones are taken."""
_POOL = 262_147
"""The pool's size is prime, so that no ensemble size brings the same draws to the same members."""


def score_members(
    streams: Sequence[StreamWindow], weights: Array | None, random: Random
) -> dict[str, NDArray[Any]]:
    """Find the rank histogram and the CRPS by stream. Members that are all equal are not scored."""
    ranks, crps = np.zeros((len(streams), RANK_BINS), int), np.full(len(streams), np.nan)
    for n, window in enumerate(streams):
        flagged, members = window.flagged, window.equivalents.own_time
        if weights is not None:
            size = len(members)
            members = members[np.cumsum(weights[:-1]).searchsorted((np.arange(size) + 0.5) / size)]
        first, reports = int(random.uniform(n) * _POOL), flagged.reports
        innovations = reports.value - flagged.background
        drawn, values, chances = _perturbed(
            members, flagged.qc, innovations, reports.error, *_pool(), first
        )
        if len(values):
            drawn.sort()
            crps[n] = _score(drawn, values, chances, ranks[n])
    return {"ranks": ranks, "crps": crps}


@cache
def _pool() -> tuple[Array, Array]:
    """Draw normal and uniform numbers once. Drawing anew would slow a small cycle by a tenth."""
    generator = Random("ranks").generator()
    return generator.standard_normal(_POOL), generator.random(_POOL)


@kernel
def _perturbed(
    members: Array,
    qc: Integers,
    innovations: Array,
    error: Array,
    normal: Array,
    uniform: Array,
    first: int,
) -> tuple[Array, Array, Array]:
    """Return anomalies plus noise (observation, member), innovations, and a uniform draw each.

    Only the scored observations are included. The pool is read from `first` on.
    """
    rows, size, differ = np.flatnonzero(qc <= WITHHELD), len(members), False
    step = max(-(-len(rows) // _SAMPLED), 1)
    count = -(-len(rows) // step)
    drawn, values, chances = np.empty((count, size)), np.empty(count), np.empty(count)
    for n in range(count):
        row, shift = rows[n * step], 0.0
        for k in range(size):
            drawn[n, k] = members[k, row] - members[0, row]
            shift += drawn[n, k] / size
            differ |= drawn[n, k] != 0
        for k in range(size):
            drawn[n, k] += error[row] * normal[(first + n * size + k) % _POOL] - shift
        values[n], chances[n] = innovations[row], uniform[(first + n) % _POOL]
    return drawn, values[: count * differ], chances


@kernel
def _score(drawn: Array, values: Array, chances: Array, ranks: Integers) -> float:
    """Count the ranks of values among sorted draws (value, member), and give the fair CRPS
    (Ferro, 2014). The N + 1 ranks are shared among the bins by chance, so that any N is level."""
    total, size = 0.0, drawn.shape[1]
    for n, value in enumerate(values):
        below = 0
        for k in range(size):
            below += drawn[n, k] < value
            total += (
                abs(drawn[n, k] - value) - (2 * k + 1 - size) / (size - 1) * drawn[n, k]
            ) / size
        ranks[int((below + chances[n]) / (size + 1) * len(ranks))] += 1
    return total / len(values)
