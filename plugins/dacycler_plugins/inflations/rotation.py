"""A random rotation of the anomalies."""

from functools import cache, partial
from typing import ClassVar

import numpy as np

from dacycler.api import Adjust, Array, Inflating, Inflation, Problem, kernel
from dacycler_plugins.ensemble_algebra import recombine


class Rotation(Inflation, name="rotation"):
    """Mixes the anomalies at random, keeping mean and covariance. `rotate: true` adds it last."""

    mixes_members: ClassVar[bool] = True

    def adjust(self, problem: Problem) -> Adjust:
        noise = problem.random.generator("rotation").standard_normal((problem.size, problem.size))
        return partial(_rotate, mean_preserving_rotation(noise))


def _rotate(matrix: Array, tile: Inflating) -> Array:
    return recombine(tile.members, matrix)


def mean_preserving_rotation(noise: Array) -> Array:
    """Return a uniformly random orthogonal matrix that leaves the vector of ones as it is.

    `noise` (member, member) is standard normal. The matrix maps a random basis that starts with the
    ones onto a fixed basis that does.
    """
    rotation: Array = _basis(noise).T @ _fixed_basis(len(noise))
    return rotation


@cache
def _fixed_basis(size: int) -> Array:
    return _basis(np.eye(size))


@kernel
def _basis(rows: Array) -> Array:
    """Orthonormalise the vector of ones and all but the first of `rows`, by Gram-Schmidt."""
    size = len(rows)
    basis, overlaps = np.empty((size, size)), np.empty(size)
    columns = np.empty((size, size))  # The transpose, with which both products vectorise.
    for i in range(size):
        for n in range(size):
            basis[i, n] = rows[i, n] if i else 1.0
        for _ in range(2):  # The second pass removes what rounding left of the first.
            for j in range(i):
                overlaps[j] = 0.0
            for n in range(size):
                for j in range(i):
                    overlaps[j] += basis[i, n] * columns[n, j]
            for j in range(i):
                for n in range(size):
                    basis[i, n] -= overlaps[j] * basis[j, n]
        square = 0.0
        for n in range(size):
            square += basis[i, n] ** 2
        for n in range(size):
            columns[n, i] = basis[i, n] = basis[i, n] / np.sqrt(square)
    return basis
