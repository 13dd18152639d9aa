"""A forecast of the mean alone, around which the members keep their anomalies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dacycler._core.arrays import Array
from dacycler._ensemble.members import SingleState
from dacycler._forecast.forecast import Equivalents, Forecast
from dacycler._interfaces.problem import Members, Start

_BLOCK_VALUES = 2**20


@dataclass(frozen=True)
class StaticForecast:
    """Stands in for a `Forecast`, once the mean has been through it."""

    forecast: Forecast
    factor: float
    """What the anomalies are multiplied by."""
    first: Array
    means: dict[int, SingleState]
    """At the time of each output."""
    drifts: Sequence[Array | None]

    @classmethod
    def run_mean(cls, forecast: Forecast, size: int, factor: float) -> "StaticForecast":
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
        return cls(forecast, factor, first, means, [own.drift for own in single(range(1))])

    def __call__(self, members: range) -> list[Equivalents]:
        forecast = self.forecast
        anomalies = self.factor * (forecast.start.members.read(members) - self.first)
        for time, outputs in forecast.outputs.items():
            state = self.means[time].state + anomalies
            forecast.dynamics.settle(state)
            for output in outputs:
                output.write(members, state)
            if time == forecast.window.time:
                fixed = [probe.observe(state) for probe in forecast.probes]
        return [
            Equivalents(own, None)
            if drift is None
            else Equivalents(own + drift, np.repeat(drift, len(members), axis=0))
            for own, drift in zip(fixed, self.drifts, strict=True)
        ]


def _mean(members: Members, size: int, points: int) -> Array:
    """Summed in blocks that do not depend on the workers."""
    block, total = max(1, _BLOCK_VALUES // points), np.zeros(points)
    for first in range(0, size, block):
        total += members.read(range(first, min(first + block, size))).sum(axis=0)
    return total / size
