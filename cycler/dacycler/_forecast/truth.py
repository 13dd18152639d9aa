"""The truth of a twin experiment (OSSE). Its model may differ, and have further variables."""

from dataclasses import dataclass, replace

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.memory import Memory, Owner
from dacycler._core.schedule import Window
from dacycler._ensemble.members import SingleState
from dacycler._forecast.dynamics import TRUTH, Dynamics
from dacycler._forecast.external_members import ExternalMembers
from dacycler._forecast.forecast import Forecast
from dacycler._interfaces.initial import Initial
from dacycler._interfaces.problem import Start
from dacycler._observe.stage import Received

_STATE = Owner("truth")


@dataclass(frozen=True)
class Truth:
    """The nature run, from which the synthetic observations are drawn."""

    dynamics: Dynamics
    of_members: Dynamics
    initial: Initial
    """Where a program's first restart files come from."""

    def begin(self, state: Array, memory: Memory) -> None:
        """Set the truth at the start of the run."""
        memory.of(_STATE).set(state)

    def state(self, memory: Memory) -> Array:
        """Return the latest truth (point,), on its own grid."""
        state = memory.of(_STATE).get()
        assert state is not None
        return state

    def observe(
        self, received: Received, window: Window, external: ExternalMembers | None, memory: Memory
    ) -> Received:
        """Advance the truth over a window, and give the synthetic streams their values."""
        simulated = [stream for stream in received if stream.options.reader.simulated]
        operators = {}
        for stream in simulated:
            operator = stream.locate(received[stream].reports)
            operators[stream.options.name] = (
                replace(operator, biases=()) if operator.biases else operator
            )
        files = external.files(window.cycle, window.time) if external else None
        files = files and replace(files, initial=self.initial)
        since, state = window.schedule.time_of(window.cycle - 1), self.state(memory)
        start, end = Start(since, SingleState(state)), SingleState(state)
        equivalents = Forecast(
            self.dynamics,
            window,
            operators,
            start,
            {window.time: [end]},
            view=self.seen,
            files=files,
        )(TRUTH)
        memory.of(_STATE).set(end.state)
        observed = dict(received)
        for stream in simulated:
            name = stream.options.name
            true_values, flags = equivalents[name].own_time[0], equivalents[name].flags
            true_values = true_values if flags is None else np.where(flags, np.nan, true_values)
            observed[stream] = stream.simulate(
                received[stream], operators[name], true_values, window.cycle
            )
        return observed

    def seen(self, truth: Array) -> Array:
        """Put the truth (..., point) on the members' grid. A bias has no true value, so is NaN."""
        grid, truth_grid = self.of_members.grid, self.dynamics.grid
        if grid is truth_grid:
            return truth
        state = np.full((*truth.shape[:-1], grid.size), np.nan)
        for name in self.of_members.model_grid.variables:
            state[..., grid.slices[name]] = truth[..., truth_grid.slices[name]]
        for name, estimate in self.of_members.estimates.items():
            value = self.dynamics.model.parameters().get(estimate.options.parameter or "", np.nan)
            state[..., grid.slices[name]] = value
        state[..., self.of_members.masked] = np.nan
        return state
