"""Lorenz's models of 1963 and 1996, stepped by the classical Runge-Kutta method."""

import numpy as np
from pydantic import Field, PositiveFloat

from dacycler.api import HOUR, Array, Grid, Leg, Mesh, Model, Variable, kernel

_LORENZ63, _LORENZ96 = 63, 96


class Lorenz96(Model, name="lorenz96"):
    """Lorenz-96: the variable x on a ring of sites, with one step every 6 hours."""

    size: int = Field(default=40, ge=4)
    """The number of sites."""
    forcing: float = 8.0
    """F in dx(i)/dt = (x(i+1) - x(i-2)) x(i-1) - x(i) + F."""
    dt: PositiveFloat = 0.05
    """The length of a step in the model's own time."""

    def make_grid(self) -> Grid:
        return Grid([Variable("x", Mesh.ring(self.size))])

    def time_step(self) -> int:
        return 6 * HOUR

    def first_state(self, grid: Grid, generator: np.random.Generator) -> Array:
        return generator.standard_normal(self.size)

    def advance(self, state: Array, leg: Leg) -> Array:
        steps = (leg.end - leg.start) // self.time_step()
        return _integrate(_LORENZ96, state, (self.forcing, 0.0, 0.0), self.dt, steps)


class Lorenz63(Model, name="lorenz63"):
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

    def advance(self, state: Array, leg: Leg) -> Array:
        steps = (leg.end - leg.start) // self.time_step()
        return _integrate(_LORENZ63, state, (self.sigma, self.rho, self.beta), self.dt, steps)


@kernel
def _tendency(system: int, x: Array, parameters: tuple[float, float, float], out: Array) -> None:
    # One kernel for both systems, since numba cannot cache one that is passed a function.
    if system == _LORENZ63:
        sigma, rho, beta = parameters
        out[0] = sigma * (x[1] - x[0])
        out[1] = x[0] * (rho - x[2]) - x[1]
        out[2] = x[0] * x[1] - beta * x[2]
    else:
        for i in range(len(x)):
            out[i] = (x[i + 1 - len(x)] - x[i - 2]) * x[i - 1] - x[i] + parameters[0]


@kernel
def _integrate(
    system: int, state: Array, parameters: tuple[float, float, float], dt: float, steps: int
) -> Array:
    """Advance each row of a state (member, site) in place."""
    size = state.shape[1]
    slopes, trial = np.empty((4, size)), np.empty(size)
    for x in state:
        for _ in range(steps):
            _tendency(system, x, parameters, slopes[0])
            for stage, reach in enumerate((dt / 2, dt / 2, dt)):
                for i in range(size):
                    trial[i] = x[i] + reach * slopes[stage, i]
                _tendency(system, trial, parameters, slopes[stage + 1])
            for i in range(size):
                x[i] += dt / 6 * (slopes[0, i] + 2 * (slopes[1, i] + slopes[2, i]) + slopes[3, i])
    return state
