"""Changes to the analysis anomalies."""

from functools import cache, partial

import numpy as np
from pydantic import Field, PositiveFloat

from dacycler.api import Adjust, Array, Inflation, Problem, kernel
from dacycler_plugins.schemes.recombine import recombine


class Multiplicative(Inflation, name="multiplicative"):
    """Multiplies the analysis anomalies by a factor."""

    factor: PositiveFloat
    """The covariance is multiplied by its square."""
    unobserved_limit: float = Field(default=10.0, ge=1)
    """Where no observation reaches, inflation stops once its factors multiply up to this."""

    def prepare(self, problem: Problem) -> Adjust:
        return partial(_multiply, self.factor, self.unobserved_limit)


def _multiply(
    factor: float, limit: float, background: Array, analysis: Array, growth: Array | None
) -> tuple[Array, Array]:
    size, shape = len(analysis), analysis.shape[1:]
    growth = np.ones(shape) if growth is None else growth.astype(float, order="C")
    flat = inflate(
        background.reshape(size, -1), analysis.reshape(size, -1), growth.ravel(), factor, limit
    )
    return flat.reshape(analysis.shape), growth


@kernel
def inflate(
    background: Array, analysis: Array, growth: Array, factor: float, limit: float
) -> Array:
    """The analysis (member, point) with its anomalies multiplied.

    `growth` (point,) is the product of the factors since each point was last changed by an
    analysis. It is brought up to date, and holds the factor back so as not to pass `limit`.
    """
    size, points = analysis.shape
    mean, extra, touched = np.zeros(points), np.empty(points), np.zeros(points, np.bool_)
    for member in range(size):
        for n in range(points):
            mean[n] += analysis[member, n]
            touched[n] |= analysis[member, n] != background[member, n]
    for n in range(points):
        own = factor if touched[n] else min(factor, max(limit / growth[n], 1.0))
        growth[n] = 1.0 if touched[n] else growth[n] * max(own, 1.0)
        mean[n], extra[n] = mean[n] / size, own - 1
    inflated = np.empty((size, points))
    for member in range(size):
        for n in range(points):
            inflated[member, n] = analysis[member, n] + extra[n] * (analysis[member, n] - mean[n])
    return inflated


class Rotation(Inflation, name="rotation"):
    """Mixes the anomalies at random, keeping mean and covariance. `rotate: true` adds it last."""

    def prepare(self, problem: Problem) -> Adjust:
        noise = problem.random.generator("rotation").standard_normal((problem.size, problem.size))
        return partial(_rotate, mean_preserving_rotation(noise))


def _rotate(
    matrix: Array, background: Array, analysis: Array, _: Array | None
) -> tuple[Array, None]:
    return recombine(analysis, matrix), None


def mean_preserving_rotation(noise: Array) -> Array:
    """A uniformly random orthogonal matrix that leaves the vector of ones as it is.

    From standard normal `noise` (member, member): it maps a random basis that starts with the
    ones onto a fixed basis that does.
    """
    rotation: Array = _basis(noise).T @ _fixed_basis(len(noise))
    return rotation


@cache
def _fixed_basis(size: int) -> Array:
    return _basis(np.eye(size))


@kernel
def _basis(rows: Array) -> Array:
    """Orthonormal rows, from the ones and all but the first of `rows`, by Gram and Schmidt."""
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
