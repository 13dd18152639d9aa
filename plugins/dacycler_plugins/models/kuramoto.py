"""The Kuramoto-Sivashinsky equation, by Fourier series and ETD-RK4 (Kassam and Trefethen, 2005)."""

from functools import lru_cache

import numpy as np
from pydantic import Field, PositiveFloat

from dacycler.api import HOUR, Array, Grid, Leg, Mesh, Model, Variable


class KuramotoSivashinsky(Model, name="kuramoto_sivashinsky"):
    """du/dt = -u u' - u'' - u'''', as the variable x on a ring of sites, with a step an hour."""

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
        slope, half, midway, first, middle, last = _coefficients(self.size, self.length, self.dt)

        def forcing(waves: Array) -> Array:
            term: Array = slope * np.fft.rfft(np.fft.irfft(waves, self.size) ** 2)
            return term

        for u in state:  # One by one, as an FFT's bits may depend on what comes with it.
            for _ in range((leg.end - leg.start) // HOUR):
                v = np.fft.rfft(u)
                at_v = forcing(v)
                a = half * v + midway * at_v
                at_a = forcing(a)
                at_b = forcing(half * v + midway * at_a)
                at_c = forcing(half * a + midway * (2 * at_b - at_v))
                v = half**2 * v + first * at_v + 2 * middle * (at_a + at_b) + last * at_c
                u[:] = np.fft.irfft(v, self.size)
        return state


@lru_cache(256)
def _coefficients(size: int, length: float, dt: float) -> tuple[Array, ...]:
    """By wavenumber. Each fraction is its mean on a circle, which avoids 0/0."""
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
    return slope, np.exp(growth / 2), *(dt * own.real.mean(axis=1) for own in fractions)
