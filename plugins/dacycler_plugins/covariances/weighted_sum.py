"""Covariances that do not change from cycle to cycle."""

from collections.abc import Sequence

import numpy as np

from dacycler.api import Array, CovarianceOperator, Grid

DENSE_UP_TO = 300
"""The most points for which a dense matrix is used, being cheaper than calling the operators."""
_DRAWS = 16


class Static:
    """A sum of covariances, times a weight."""

    def __init__(self, grid: Grid, parts: Sequence[CovarianceOperator], weight: float = 1) -> None:
        self.size, self.parts, self.weight = grid.size, parts, weight
        self._matrix: Array | None = None
        if grid.size <= DENSE_UP_TO:
            self._matrix = self.matrix()

    def multiply(self, states: Array) -> Array:
        """Multiply states (direction, point) by the covariance."""
        if self._matrix is not None:
            return np.asarray(states @ self._matrix)
        product = np.zeros(states.shape)
        for total, state in zip(product, states, strict=True):
            for part in self.parts:
                total += self.weight * part.multiply(state)
        return product

    def matrix(self) -> Array:
        """Return the covariance as a dense matrix, which only suits a small grid."""
        matrix = self.multiply(np.eye(self.size))
        return np.asarray((matrix + matrix.T) / 2)

    def std(self) -> Array:
        """Return each point's standard deviation. On a large grid, a few draws estimate it."""
        if self._matrix is not None:
            return std_of(self._matrix)
        generator, variance = np.random.default_rng(0), np.zeros(self.size)
        for part in [*self.parts] * _DRAWS:
            variance += self.weight / _DRAWS * part.sample(generator) ** 2
        return np.sqrt(variance)


def std_of(covariance: Array) -> Array:
    """The standard deviations of a covariance matrix."""
    return np.asarray(np.sqrt(np.diag(covariance).clip(0)))
