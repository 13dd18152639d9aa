"""Sampling a variable at the places and times of observations."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dacycler._arrays import HUGE, Array, Integers, kernel
from dacycler._grid.axis import corners
from dacycler._grid.grid import Grid
from dacycler._observations import MASKED, NO_POSITION, OFF_GRID

_LIMITS = {"lat": 90.0, "lon": 360.0}


@dataclass(frozen=True)
class Stencil:
    """Interpolation weights, (observation, corner). They sum to 1 unless there is a flag."""

    points: Integers
    weights: Array
    flags: Integers
    """Why an observation cannot be interpolated to, or 0."""

    def sample(self, state: Array) -> Array:
        """Samples (member, observation) of a state (member, point). Zero where flagged."""
        samples = np.zeros((len(state), len(self.points)))
        self.add(samples, state, 0, np.ones(len(self.points)))
        return samples

    def add(self, samples: Array, state: Array, first: int, shares: Array) -> None:
        """Add a share of the state's samples to those of observations `first` onwards."""
        _add(samples, state, self.points, self.weights, first, shares)

    def scatter(self, samples: Array, state: Array) -> None:
        """Add to a state (member, point) the transpose of `sample`."""
        _scatter(samples, state, self.points, self.weights)


def make_stencil(grid: Grid, name: str, position: Mapping[str, Array]) -> Stencil:
    """Linear interpolation of a variable, renormalised over the corners that are not masked."""
    variable = grid.variables[name]
    if not variable.axes:
        count = len(next(iter(position.values())))
        only = np.full((count, 1), grid.slices[name].start)
        return Stencil(only, np.ones((count, 1)), np.zeros(count, np.int8))
    known = np.logical_and.reduce(
        [np.abs(position[key]) <= _LIMITS.get(key, HUGE) for key in variable.coordinates]
    )
    places = {key: np.where(known, position[key], 0.0) for key in variable.coordinates}
    points, weights = corners(variable.axes, places)
    weights[~known] = 0
    inside = weights.any(axis=1)
    if variable.mask is not None:
        weights[variable.mask.ravel()[points]] = 0
    total = weights.sum(axis=1, keepdims=True)
    np.divide(weights, total, out=weights, where=total > 0)
    flags = np.select([~known, ~inside, total[:, 0] == 0], [NO_POSITION, OFF_GRID, MASKED], 0)
    return Stencil(points + grid.slices[name].start, weights, flags.astype(np.int8))


@kernel
def _add(
    samples: Array, state: Array, points: Integers, weights: Array, first: int, shares: Array
) -> None:
    for member in range(len(state)):
        for n in range(len(shares)):
            at, total = first + n, 0.0
            for corner in range(points.shape[1]):
                if weights[at, corner] > 0:
                    total += weights[at, corner] * state[member, points[at, corner]]
            samples[member, at] += shares[n] * total


@kernel
def _scatter(samples: Array, state: Array, points: Integers, weights: Array) -> None:
    for member in range(len(state)):
        for n in range(len(points)):
            if samples[member, n]:
                for corner in range(points.shape[1]):
                    state[member, points[n, corner]] += weights[n, corner] * samples[member, n]
