"""Lorenz's models of 1963 and 1996, stepped by the classical Runge-Kutta method."""

from abc import abstractmethod

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from dacycler.api import HOUR, Array, Axis, DifferentiableModel, Grid, Leg, Mesh, Variable
from dacycler_plugins.models.runge_kutta import (
    LORENZ63,
    LORENZ96,
    TWO_SCALES,
    differentiate,
    integrate,
)


class _Lorenz(DifferentiableModel):
    @abstractmethod
    def _system(self, duration: int) -> tuple[int, Array, float, int]:
        """Return the system's number and parameters, and a duration's step length and count."""

    def advance(self, state: Array, leg: Leg) -> Array:
        return integrate(state, *self._system(leg.end - leg.start))

    def tangent(self, state: Array, changes: Array, leg: Leg) -> Array:
        return differentiate(state, changes, False, *self._system(leg.end - leg.start))

    def adjoint(self, state: Array, gradients: Array, leg: Leg) -> Array:
        return differentiate(state, gradients, True, *self._system(leg.end - leg.start))


class Lorenz96(_Lorenz, name="lorenz96"):
    """Lorenz-96: the variable x on a ring of sites, with one step every 6 hours."""

    size: int = Field(default=40, ge=4)
    """The number of sites."""
    forcing: float = 8.0
    """The forcing F in dx(i)/dt = (x(i+1) - x(i-2)) x(i-1) - x(i) + F."""
    dt: PositiveFloat = 0.05
    """The length of a step in the model's own time."""

    def make_grid(self) -> Grid:
        return Grid([Variable("x", Mesh.ring(self.size))])

    def time_step(self) -> int:
        return 6 * HOUR

    def first_state(self, grid: Grid, generator: np.random.Generator) -> Array:
        return generator.standard_normal(self.size)

    def _system(self, duration: int) -> tuple[int, Array, float, int]:
        steps = duration // self.time_step()
        return LORENZ96, np.array([self.forcing]), self.dt, steps


class TwoScaleLorenz96(_Lorenz, name="lorenz96_two_scale"):
    """Lorenz-96 with fast, small variables y between the sites of x, and a step every 6 hours."""

    size: int = Field(default=36, ge=4)
    """The number of sites of x."""
    subsites: PositiveInt = 10
    """The number of y for each x."""
    forcing: float = 10.0
    """The forcing F, which acts on x."""
    coupling: float = 1.0
    """The coupling h: x(i) loses hc/b times the sum of its y, and each y gains hc/b times x(i)."""
    amplitude_ratio: PositiveFloat = 10.0
    """The ratio b: how many times larger x is than y."""
    speed_ratio: PositiveFloat = 10.0
    """The ratio c: how many times faster y is than x."""
    dt: PositiveFloat = 0.05
    """The length of a step in the model's own time."""
    substeps: PositiveInt = 10
    """The number of Runge-Kutta steps within each step."""

    def make_grid(self) -> Grid:
        slow, places = Mesh.ring(self.size), np.arange(self.size * self.subsites) / self.subsites
        fast = Mesh(slow.geometry, (Axis("subsite", "site", places, period=self.size),))
        return Grid([Variable("x", slow), Variable("y", fast)])

    def time_step(self) -> int:
        return 6 * HOUR

    def first_state(self, grid: Grid, generator: np.random.Generator) -> Array:
        state = generator.standard_normal(grid.size)
        state[self.size :] /= self.amplitude_ratio
        return state

    def _system(self, duration: int) -> tuple[int, Array, float, int]:
        steps = duration // self.time_step() * self.substeps
        ratios = self.amplitude_ratio, self.speed_ratio
        parameters = np.array([self.forcing, self.subsites, self.coupling, *ratios])
        return TWO_SCALES, parameters, self.dt / self.substeps, steps


class Lorenz63(_Lorenz, name="lorenz63"):
    """Lorenz-63: the variable x on the sites 0, 1 and 2, with one step every hour."""

    sigma: float = 10.0
    """The Prandtl number."""
    rho: float = 28.0
    """The Rayleigh number, relative to the critical one."""
    beta: float = 8 / 3
    """The geometric factor."""
    dt: PositiveFloat = 0.01
    """The length of a step in the model's own time."""

    def make_grid(self) -> Grid:
        return Grid([Variable("x", Mesh.ring(3))])

    def time_step(self) -> int:
        return HOUR

    def first_state(self, grid: Grid, generator: np.random.Generator) -> Array:
        return generator.normal([0, 0, 25], 1)

    def _system(self, duration: int) -> tuple[int, Array, float, int]:
        steps = duration // self.time_step()
        parameters = np.array([self.sigma, self.rho, self.beta])
        return LORENZ63, parameters, self.dt, steps
