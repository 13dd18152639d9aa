"""The analysis at each observation's own place and time."""

from collections.abc import Mapping

import numpy as np

from dacycler._analysis.problem import ProblemBuilder, Solution
from dacycler._analysis.update import DriftUpdate
from dacycler._core.arrays import Array
from dacycler._core.moments import moments
from dacycler._core.schedule import shares_among
from dacycler._cycle.handover import WEIGHTS
from dacycler._forecast.forecast import Equivalents
from dacycler._observe.operator import ObservationOperator

_DRIFT_COLUMNS = 4096


def analysed_change(
    stream: int,
    posing: ProblemBuilder,
    solution: Solution,
    first: Equivalents,
    fields: Mapping[str, Array],
) -> Array:
    """From the background to the analysis at a stream's observations: the change in the
    equivalents of the mean, and that in their drift between the two times."""
    probe, mean = posing.forecast.probes[stream], fields["background/mean"][None]
    if increments := solution.analysis.increments:
        return _between(probe, mean, increments)
    change: Array = (probe.observe(fields["analysis/mean"][None]) - probe.observe(mean))[0]
    drift = solution.equivalents[stream].drift
    if drift is None or first.drift is None:
        return change
    if drift is not first.drift:
        change += moments(drift)[0] - moments(first.drift)[0]
    if (weights := solution.analysis.weights) is not None:
        change += moments(drift, weights)[0] - moments(drift, posing.arrays.get(WEIGHTS))[0]
    if solution.analysis.transforms_members:
        moved = np.flatnonzero(drift.any(axis=0) & np.isfinite(drift).all(axis=0))
        moved = moved[probe.places.flags[moved] == 0]
        blocks = [moved[n : n + _DRIFT_COLUMNS] for n in range(0, len(moved), _DRIFT_COLUMNS)]
        items = [(n, posing.standing(stream, probe.places, drift[:, n], n)) for n in blocks]
        task = DriftUpdate(solution.analysis.update)
        posing.site.workers.run(task, items, lambda item, part: np.add.at(change, item[0], part))
    return change


def _between(probe: ObservationOperator, mean: Array, increments: Mapping[int, Array]) -> Array:
    """The change that increments at several times make, interpolated to each observation's."""
    change: Array = -probe.observe(mean)[0]
    shares = shares_among(list(increments), *probe.observations.periods())
    for share, increment in zip(shares, increments.values(), strict=True):
        change += share * probe.observe(mean + increment)[0]
    return change
