"""Linear advection, on which the Kalman filter is exact."""

import math

import numpy as np
from pydantic import Field, NonNegativeFloat

from dacycler.api import HOUR, Array, DifferentiableModel, Grid, Leg, Mesh, Variable

_WAVES = 25


class Advection(DifferentiableModel, name="advection"):
    """The variable x is carried round a ring of sites, with one step every hour."""

    size: int = Field(default=100, ge=2)
    """The number of sites."""
    speed: float = 1.0
    """The speed in sites a step. A whole number is exact; a fraction interpolates and diffuses."""
    kept_share: NonNegativeFloat = 1.0
    """Each step multiplies the field by this."""

    def make_grid(self) -> Grid:
        return Grid([Variable("x", Mesh.ring(self.size))])

    def time_step(self) -> int:
        return HOUR

    def first_state(self, grid: Grid, generator: np.random.Generator) -> Array:
        """Draw a random sum of the longest waves, with a variance of 1."""
        waves = np.arange(1, min(_WAVES, self.size // 2) + 1)[:, None]
        angles = 2 * np.pi * waves * np.arange(self.size) / self.size
        a, b = generator.standard_normal((2, len(waves), 1))
        state: Array = (a * np.cos(angles) + b * np.sin(angles)).sum(axis=0)
        return state / math.sqrt(len(waves))

    def advance(self, state: Array, leg: Leg) -> Array:
        return self._carry(state, leg, 1)

    def tangent(self, state: Array, changes: Array, leg: Leg) -> Array:
        return self._carry(changes, leg, 1)

    def adjoint(self, state: Array, gradients: Array, leg: Leg) -> Array:
        return self._carry(gradients, leg, -1)

    def _carry(self, state: Array, leg: Leg, direction: int) -> Array:
        whole, part = divmod(self.speed, 1)
        for _ in range((leg.end - leg.start) // HOUR):
            state = np.roll(state, direction * int(whole), axis=1)
            state = self.kept_share * (
                (1 - part) * state + part * np.roll(state, direction, axis=1)
            )
        return state
