"""Whether a background's members are spread as its errors are."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._arrays import Array, Integers, kernel
from dacycler._engine.screening import Batch
from dacycler._observations import WITHHELD
from dacycler._random import Random
from dacycler._scores import RANK_BINS

_SAMPLED = 5000
"""Of more observations than this in a window, evenly spaced ones are taken."""


def score_members(
    batches: Sequence[Batch], equivalents: Sequence[Array], weights: Array | None, random: Random
) -> dict[str, NDArray[Any]]:
    """Each of `CALIBRATION`. Members that are all equal are not scored."""
    ranks, crps = np.zeros((len(batches), RANK_BINS), int), np.full(len(batches), np.nan)
    generator = random.generator()
    for n, (batch, members) in enumerate(zip(batches, equivalents, strict=False)):
        rows = np.flatnonzero(batch.qc <= WITHHELD)
        rows = rows[:: max(-(-len(rows) // _SAMPLED), 1)]
        members, size = members[:, rows], len(members)
        if weights is not None:
            members = members[np.cumsum(weights[:-1]).searchsorted((np.arange(size) + 0.5) / size)]
        if (members != members[0]).any():
            noise = generator.standard_normal((len(rows), size)) * batch.reports.error[rows, None]
            drawn = np.sort(noise + (members - members.mean(axis=0)).T)
            innovations = batch.reports.value[rows] - batch.background[rows]
            crps[n] = _score(drawn, innovations, generator.random(len(rows)), ranks[n])
    return {"ranks": ranks, "crps": crps}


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
