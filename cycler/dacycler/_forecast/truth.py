"""The truth of a twin experiment. Its model may differ, and have further variables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.schedule import Window
from dacycler._ensemble.members import SingleState
from dacycler._forecast.dynamics import TRUTH, Dynamics
from dacycler._forecast.external import Files
from dacycler._forecast.forecast import Forecast
from dacycler._interfaces.problem import Start
from dacycler._observe.operator import ObservationOperator


@dataclass(frozen=True)
class Truth:
    """The truth's dynamics, beside the members'."""

    dynamics: Dynamics
    of_members: Dynamics

    def advance(
        self,
        truth: Array,
        window: Window,
        probes: Sequence[ObservationOperator],
        files: Files | None,
    ) -> tuple[Array, list[Array]]:
        """The truth at the analysis time, and its equivalents (1, observation) for each probe."""
        probes = [replace(probe, biases=()) if probe.biases else probe for probe in probes]
        since = window.schedule.time_of(window.cycle - 1)
        start, end = Start(since, SingleState(truth)), SingleState(truth)
        task = Forecast(
            self.dynamics, window, probes, start, {window.time: [end]}, view=self.seen, files=files
        )
        equivalents = [own.own_time for own in task(TRUTH)]
        return end.state, equivalents

    def seen(self, truth: Array) -> Array:
        """The truth (..., point) on the members' grid. A bias has no true value, and is NaN."""
        grid, own = self.of_members.grid, self.dynamics.grid
        if grid is own:
            return truth
        state = np.full((*truth.shape[:-1], grid.size), np.nan)
        for name in self.of_members.model_grid.variables:
            state[..., grid.slices[name]] = truth[..., own.slices[name]]
        for name, estimate in self.of_members.estimates.items():
            value = self.dynamics.model.parameters().get(estimate.options.parameter or "", np.nan)
            state[..., grid.slices[name]] = value
        state[..., self.of_members.masked] = np.nan
        return state
