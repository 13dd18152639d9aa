"""Lorenz's models of 1963 and 1996, stepped by the classical Runge-Kutta method."""

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from dacycler.api import HOUR, Array, Axis, Grid, Leg, Mesh, Model, Variable, kernel

_LORENZ63, _LORENZ96, _TWO_SCALES = range(3)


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
        return _integrate(_LORENZ96, state, np.array([self.forcing]), self.dt, steps)


class TwoScaleLorenz96(Model, name="lorenz96_two_scale"):
    """Lorenz-96 with fast, small variables y between the sites of x, and a step every 6 hours."""

    size: int = Field(default=36, ge=4)
    """The number of sites of x."""
    subsites: PositiveInt = 10
    """The number of y for each x."""
    forcing: float = 10.0
    """F, on x."""
    coupling: float = 1.0
    """h: x(i) loses hc/b times the sum of its y, and each of those gains hc/b times x(i)."""
    amplitude_ratio: PositiveFloat = 10.0
    """b: how many times larger x is than y."""
    speed_ratio: PositiveFloat = 10.0
    """c: how many times faster y is than x."""
    dt: PositiveFloat = 0.05
    """The length of a step in the model's own time."""
    substeps: PositiveInt = 10
    """The Runge-Kutta steps in each."""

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

    def advance(self, state: Array, leg: Leg) -> Array:
        steps = (leg.end - leg.start) // self.time_step() * self.substeps
        ratios = self.amplitude_ratio, self.speed_ratio
        parameters = np.array([self.forcing, self.subsites, self.coupling, *ratios])
        return _integrate(_TWO_SCALES, state, parameters, self.dt / self.substeps, steps)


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
        parameters = np.array([self.sigma, self.rho, self.beta])
        return _integrate(_LORENZ63, state, parameters, self.dt, steps)


@kernel
def _tendency(system: int, x: Array, parameters: Array, out: Array) -> None:
    # One kernel for all the systems, since numba cannot cache one that is passed a function.
    if system == _LORENZ63:
        sigma, rho, beta = parameters[0], parameters[1], parameters[2]
        out[0] = sigma * (x[1] - x[0])
        out[1] = x[0] * (rho - x[2]) - x[1]
        out[2] = x[0] * x[1] - beta * x[2]
        return
    each = int(parameters[1]) if system == _TWO_SCALES else 0
    size = len(x) // (1 + each)
    x, y = x[:size], x[size:]
    for i in range(size):
        out[i] = (x[i + 1 - size] - x[i - 2]) * x[i - 1] - x[i] + parameters[0]
    for j in range(len(y)):
        h, b, c = parameters[2], parameters[3], parameters[4]
        carried = b * y[j + 1 - len(y)] * (y[j - 1] - y[j + 2 - len(y)])
        out[size + j] = c * (carried - y[j] + h / b * x[j // each])
        out[j // each] -= h * c / b * y[j]


@kernel
def _integrate(system: int, state: Array, parameters: Array, dt: float, steps: int) -> Array:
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
