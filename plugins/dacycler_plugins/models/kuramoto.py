"""The Kuramoto-Sivashinsky equation, by Fourier series and ETD-RK4 (Kassam and Trefethen, 2005)."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np
from pydantic import Field, PositiveFloat

from dacycler.api import HOUR, Array, DifferentiableModel, Grid, Leg, Mesh, Variable


class KuramotoSivashinsky(DifferentiableModel, name="kuramoto_sivashinsky"):
    """Kuramoto-Sivashinsky, du/dt = -u u' - u'' - u'''': x on a ring of sites, a step an hour."""

    size: int = Field(default=128, ge=8)
    """The number of sites."""
    length: PositiveFloat = 32 * np.pi
    """The ring's length in the equation's units. Longer is more chaotic."""
    dt: PositiveFloat = 0.25
    """The length of a step in the model's own time."""

    def make_grid(self) -> Grid:
        return Grid([Variable("x", Mesh.ring(self.size))])

    def time_step(self) -> int:
        return HOUR

    def first_state(self, grid: Grid, generator: np.random.Generator) -> Array:
        noise = generator.normal(0, 0.5, self.size)
        return noise - float(noise.mean())  # The equation conserves the mean.

    def advance(self, state: Array, leg: Leg) -> Array:
        for u in state:  # One by one, as an FFT's rounding may depend on its batch.
            for _ in range((leg.end - leg.start) // HOUR):
                u[:] = self._step(u, np.square)
        return state

    def tangent(self, state: Array, changes: Array, leg: Leg) -> Array:
        for stages in self._stages(state, leg):
            changes = self._step(changes, partial(_times_next, iter(stages)))
        return changes

    def adjoint(self, state: Array, gradients: Array, leg: Leg) -> Array:
        slope, half, midway, first, middle, last = _coefficients(self.size, self.length, self.dt)

        def back(stage: Array, waves: Array) -> Array:
            return np.fft.rfft(stage * np.fft.irfft(slope.conj() * waves, self.size))

        for at_v, at_a, at_b, at_c in reversed(self._stages(state, leg)):
            end = np.fft.rfft(gradients)
            c = back(at_c, last * end)
            b = back(at_b, 2 * (middle * end + midway * c))
            a = half * c + back(at_a, 2 * middle * end + midway * b)
            v = half * (half * end + a + b) + back(at_v, first * end + midway * (a - c))
            gradients = np.fft.irfft(v, self.size)
        return gradients

    def _step(self, u: Array, square: Callable[[Array], Array]) -> Array:
        """Take one ETD-RK4 step, which is linear except for its four calls of `square`."""
        slope, half, midway, first, middle, last = _coefficients(self.size, self.length, self.dt)

        def forcing(waves: Array) -> Array:
            term: Array = slope * np.fft.rfft(square(np.fft.irfft(waves, self.size)))
            return term

        v = np.fft.rfft(u)
        at_v = forcing(v)
        a = half * v + midway * at_v
        at_a = forcing(a)
        at_b = forcing(half * v + midway * at_a)
        at_c = forcing(half * a + midway * (2 * at_b - at_v))
        v = half**2 * v + first * at_v + 2 * middle * (at_a + at_b) + last * at_c
        return np.fft.irfft(v, self.size)

    def _stages(self, u: Array, leg: Leg) -> list[list[Array]]:
        """List, for each step, the derivatives of its four squares."""
        steps: list[list[Array]] = []

        def square(field: Array) -> Array:
            steps[-1].append(2 * field)
            return field**2

        for _ in range((leg.end - leg.start) // HOUR):
            steps.append([])
            u = self._step(u, square)
        return steps


def _times_next(factors: Iterator[Array], field: Array) -> Array:
    product: Array = next(factors) * field
    return product


@lru_cache(256)
def _coefficients(size: int, length: float, dt: float) -> tuple[Array, ...]:
    """Compute the ETD-RK4 coefficients by wavenumber, as means on a circle to avoid 0/0."""
    k = 2 * np.pi * np.fft.rfftfreq(size, length / size)
    growth = dt * (k**2 - k**4)
    z = growth[:, None] + np.exp(1j * np.pi * (np.arange(32) + 0.5) / 32)
    fractions = (
        (np.exp(z / 2) - 1) / z,
        (np.exp(z) * (z**2 - 3 * z + 4) - z - 4) / z**3,
        (np.exp(z) * (z - 2) + z + 2) / z**3,
        (np.exp(z) * (4 - z) - z**2 - 3 * z - 4) / z**3,
    )
    slope = -0.5j * k * (2 * np.arange(len(k)) < size)
    return slope, np.exp(growth / 2), *(dt * fraction.real.mean(axis=1) for fraction in fractions)
