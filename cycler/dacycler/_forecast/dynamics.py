"""The model on its grid, with its error, held to finite values at the stored precision."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from dacycler._core.arrays import HUGE, Array, Mask, kernel
from dacycler._core.calendar import Calendar
from dacycler._core.errors import RunError
from dacycler._core.random import Random
from dacycler._forecast.augmentation import Estimate
from dacycler._grid.grid import Grid
from dacycler._interfaces.covariance import CovarianceOperator
from dacycler._interfaces.derivatives import DifferentiableModel
from dacycler._interfaces.model import Leg, Model
from dacycler._options.limits import Limits

TRUTH = range(-1, 0)
_SPINUP_STEPS = 2000


def member_name(member: int) -> str:
    return "the truth" if member in TRUTH else f"member {member}"


@dataclass(frozen=True)
class Relative:
    """A model error that multiplies the state by the exponential of its draws."""

    covariance: CovarianceOperator


@dataclass(frozen=True)
class Dynamics:
    """Holds all that is needed to make a forecast, on any worker."""

    model: Model
    model_grid: Grid
    grid: Grid
    """The grid of the whole state: the model's variables, then the estimates."""
    estimates: Mapping[str, Estimate]
    step: int
    errors: Sequence[CovarianceOperator | Relative]
    random: Random
    calendar: Calendar
    bounds: Mapping[str, Limits]

    @cached_property
    def masked(self) -> Mask:
        return self.grid.masked()

    def advance(self, state: Array, members: range, start: int, end: int) -> Array:
        """Run the model alone. The state (member, point) may be changed in place."""
        if end == start and not self.model.replays:
            return state
        if not self.estimates:
            return self._run(self.model, state, members, start, end)
        size = self.model_grid.size
        apart = any(estimate.options.parameter for estimate in self.estimates.values())
        count = 1 if apart else len(members)
        for first in range(0, len(members), count):
            model, rows = self.model_of(state[first]), slice(first, first + count)
            model_state = np.ascontiguousarray(state[rows, :size])
            state[rows, :size] = self._run(model, model_state, members[rows], start, end)
        return state

    def model_of(self, state: Array) -> Model:
        """Return the model with the estimated parameters of a state (point,)."""
        values = {
            estimate.options.parameter: float(state[self.grid.slices[name].start])
            for name, estimate in self.estimates.items()
            if estimate.options.parameter
        }
        return self.model.with_parameters(values) if values else self.model

    def leg(self, members: range, start: int, end: int) -> Leg:
        return Leg(self.model_grid, start, end, members, self.random, self.calendar)

    def tangent(self, state: Array, changes: Array, leg: Leg) -> Array:
        assert isinstance(self.model, DifferentiableModel)
        return self.model.tangent(state, changes, leg)

    def adjoint(self, state: Array, gradients: Array, leg: Leg) -> Array:
        assert isinstance(self.model, DifferentiableModel)
        return self.model.adjoint(state, gradients, leg)

    def add_error(self, state: Array, members: range, cycle: int) -> None:
        """Add one cycle's model error: random draws, and the estimated biases."""
        self.add_draws(state, members, cycle)
        for name, estimate in self.estimates.items():
            if biased := estimate.options.model_bias:
                state[:, self.grid.slices[biased]] += state[:, self.grid.slices[name]]

    def add_draws(self, state: Array, members: range, cycle: int) -> None:
        if self.errors:
            self.perturb(state, members, self.errors, self.random.at("error", cycle))

    def perturb(
        self,
        state: Array,
        members: range,
        errors: Sequence[CovarianceOperator | Relative],
        random: Random,
    ) -> None:
        """Add a draw from each covariance to the model's variables."""
        for number, covariance in enumerate(errors):
            for model_state, member in zip(state[:, : self.model_grid.size], members, strict=True):
                generator = random.generator(number, member)
                if isinstance(covariance, Relative):
                    model_state *= np.exp(covariance.covariance.sample(generator))
                else:
                    model_state += covariance.sample(generator)

    def settle(self, state: Array) -> None:
        """Bring states (member, point) within the bounds, and round them."""
        self.clip(state)
        self.round(state)

    def clip(self, state: Array) -> None:
        """Bring states (..., point) within the bounds, as is due whenever we have changed them."""
        for name, bounds in self.bounds.items():
            if name in self.grid.slices:  # The truth's grid may lack it.
                values = state[..., self.grid.slices[name]]
                values.clip(*bounds.limits, out=values)

    def round(self, state: Array) -> None:
        """Round to the stored precision, so that a resumed run carries on from the same bits."""
        for name, variable in self.grid.variables.items():
            if variable.dtype == "float32":
                round_to_single(state, self.grid.slices[name].start, self.grid.slices[name].stop)

    def free_run(self, end: int, member: int, spinup: int | None) -> Array:
        """Run the model freely from a random state, and return its state at `end`."""
        remedy = (
            "Give the initial ensemble a file or a mean, and in a twin experiment set the key "
            "truth likewise."
        )
        state = self._first_state(member, remedy)
        start = end - self.step * (_SPINUP_STEPS if spinup is None else spinup // self.step)
        if start < end:
            state = self._run(self.model, state, range(member, member + 1), start, end)
        return state.ravel()

    def climate(self, end: int, interval: int, count: int, apart: int | None) -> Array:
        """Sample states (count, point) from one free run that lasts until `end`."""
        apart = -(-(apart or interval) // self.step) * self.step
        state = self._first_state("climate", "Give the climatology covariance a path.")
        times = range(end - (count - 1) * apart, end + 1, apart)
        states = np.empty((count, self.model_grid.size))
        for n, leg in enumerate(pairwise([times[0] - self.step * _SPINUP_STEPS, *times])):
            states[n] = state = self._run(self.model, state, range(1), *leg)
        return states

    def _first_state(self, key: object, remedy: str) -> Array:
        first = self.model.first_state(self.model_grid, self.random.generator("first state", key))
        if first is None:
            name = self.model.plugin_name
            raise self.model.fault(f"{name} cannot make states of its own. {remedy}")
        return np.array(first, float, ndmin=2)

    def _run(self, model: Model, state: Array, members: range, start: int, end: int) -> Array:
        grid = self.model_grid
        with np.errstate(all="ignore"):  # What matters of these is reported below.
            new = model.advance(state, self.leg(members, start, end))
        if np.shape(new) != state.shape:
            raise self._failure(f"returned the shape {np.shape(new)} for a state of {state.shape}.")
        new = np.ascontiguousarray(new, float)
        row, point = first_fault(new, self.masked[: grid.size])
        if row >= 0:
            first = self.calendar.midnight(1, 1, 1)  # A spin-up may begin before any date.
            since, until = (self.calendar.text(max(time, first)) for time in (start, end))
            raise self._failure(
                f"blew up between {since} and {until}: in {member_name(members[row])}, "
                f"{grid.describe(point)} is {new[row, point]:g}. Check the model's options, "
                "the initial ensemble and the inflation."
            )
        return new

    def _failure(self, what: str) -> RunError:
        return RunError(str(self.model.fault(f"{self.model.plugin_name} {what}")))


@kernel
def first_fault(state: Array, masked: Mask) -> tuple[int, int]:
    """Put NaN at masked points. Return the (row, point) of a value that is unusable, or -1s."""
    for row in range(len(state)):
        for point in range(len(masked)):
            if masked[point]:
                state[row, point] = np.nan
            elif not abs(state[row, point]) < HUGE:
                return row, point
    return -1, -1


@kernel
def round_to_single(state: Array, start: int, stop: int) -> None:
    """Round a stretch of each row of a state (member, point) to float32."""
    for row in range(len(state)):
        values = state[row, start:stop]
        for n in range(len(values)):
            values[n] = np.float32(values[n])
