"""The ensemble at the start of a run."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dacycler._core.arrays import Array
from dacycler._forecast.dynamics import Dynamics, first_fault, member_name
from dacycler._interfaces.initial import Initial


@dataclass(frozen=True)
class InitialEnsemble:
    """The members at cycle.start, made or read when they are asked for."""

    plugin: Initial
    draw: Callable[[int], Array]
    dynamics: Dynamics

    def read(self, members: range) -> Array:
        grid = self.dynamics.grid
        state = np.empty((len(members), grid.size))
        for row, member in enumerate(members):
            state[row, : self.dynamics.model_grid.size] = self.draw(member)
            for name, estimate in self.dynamics.estimates.items():
                state[row, grid.slices[name]] = estimate.draw(self.dynamics.random, member)
        row, point = first_fault(state, self.dynamics.masked)
        if row >= 0:
            raise self.plugin.fault(
                f"in {member_name(members[row])}, {grid.describe(point)} is {state[row, point]:g}. "
                "Give it a finite value, or to mask it, make it NaN in every member."
            )
        self.dynamics.settle(state)
        return state
