"""A forecast of the mean alone, around which the members keep their anomalies."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from dacycler._core.arrays import Array
from dacycler._ensemble.members import SingleState
from dacycler._forecast.forecast import Forecast
from dacycler._interfaces.problem import Members, Start
from dacycler._observe.operator import Equivalents

_BLOCK_VALUES = 2**20


@dataclass(frozen=True)
class MeanOnlyForecast:
    """Stands in for a `Forecast`, once the mean has been through it."""

    forecast: Forecast
    factor: float
    """The factor by which the anomalies are multiplied."""
    first: Array
    means: dict[int, SingleState]
    """The forecast mean at the time of each output."""
    of_mean: Mapping[str, Equivalents]

    @classmethod
    def run_mean(cls, forecast: Forecast, size: int, factor: float) -> "MeanOnlyForecast":
        points, increments = forecast.dynamics.grid.size, forecast.increments
        first = _mean(forecast.start.members, size, points)
        means = {time: SingleState(first) for time in forecast.outputs}
        if increments:
            mean = SingleState(_mean(increments.members, size, points))
            increments = replace(increments, members=mean)
        single = replace(
            forecast,
            start=Start(forecast.start.time, SingleState(first)),
            outputs={time: [mean] for time, mean in means.items()},
            increments=increments,
        )
        return cls(forecast, factor, first, means, single(range(1)))

    def __call__(self, members: range) -> dict[str, Equivalents]:
        forecast = self.forecast
        anomalies = self.factor * (forecast.start.members.read(members) - self.first)
        for time, outputs in forecast.outputs.items():
            state = self.means[time].state + anomalies
            forecast.dynamics.round(state)  # Clipping the members would move their mean.
            for output in outputs:
                output.write(members, state)
            if time == forecast.window.time:
                fixed = {
                    key: operator.observe(state, members)
                    for key, operator in forecast.operators.items()
                }
        return {
            key: Equivalents(fixed[key], None, mean.flags)
            if (drift := mean.drift) is None
            else Equivalents(fixed[key] + drift, np.repeat(drift, len(members), axis=0), mean.flags)
            for key, mean in self.of_mean.items()
        }


def _mean(members: Members, size: int, points: int) -> Array:
    """Compute the ensemble mean, summing in blocks that do not depend on the workers."""
    block, total = max(1, _BLOCK_VALUES // points), np.zeros(points)
    for first in range(0, size, block):
        total += members.read(range(first, min(first + block, size))).sum(axis=0)
    return total / size
