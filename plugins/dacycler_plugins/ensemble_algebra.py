"""The algebra that schemes and inflations share: recombining members, and standardising."""

from dataclasses import dataclass

import numpy as np

from dacycler.api import Array, Integers, Screened, Tile, kernel

_BLOCK = 128


def recombine(members: Array, weights: Array) -> Array:
    """Member i becomes the mean plus the sum over j of weights[j, i] times anomaly j."""
    flat = np.ascontiguousarray(members).reshape(len(members), -1)
    return _recombine(flat, weights).reshape(members.shape)


@dataclass(frozen=True)
class Recombination:
    """The update that recombines the members alike at every point."""

    weights: Array

    def __call__(self, tile: Tile) -> Array:
        return recombine(tile.values, self.weights)


@kernel
def _recombine(members: Array, weights: Array) -> Array:
    # Not BLAS, whose order of summation may depend on the size of the tile.
    size, points = members.shape
    result = np.empty((size, points))
    for start in range(0, points, _BLOCK):
        width = min(_BLOCK, points - start)
        anomalies, mean = np.empty((size, width)), np.zeros(width)
        first = members[0, start : start + width]
        for j in range(1, size):  # From the first member, so that equal members stay as they are.
            values = members[j, start : start + width]
            for n in range(width):
                mean[n] += values[n] - first[n]
        for n in range(width):
            mean[n] = first[n] + mean[n] / size
        for j in range(size):
            values = members[j, start : start + width]
            for n in range(width):
                anomalies[j, n] = values[n] - mean[n]
        for i in range(size):
            total = result[i, start : start + width]
            for n in range(width):
                total[n] = 0.0
            for j in range(size):
                weight = weights[j, i]
                for n in range(width):
                    total[n] += weight * anomalies[j, n]
            for n in range(width):
                total[n] += mean[n]
    return result


def standardised(reports: Screened, order: Integers) -> tuple[Array, Array]:
    """Return S (observation, member) and d (observation,) for the observations in `order`.

    S holds the anomalies of the equivalents H(x), and d the innovations (O-B). Both are divided by
    error * sqrt(N - 1), for N members.
    """
    return _standardise(reports.equivalents, reports.value, reports.error, order)


@kernel
def _standardise(
    equivalents: Array, value: Array, error: Array, order: Integers
) -> tuple[Array, Array]:
    size = len(equivalents)
    s, d = np.empty((len(order), size)), np.empty(len(order))
    for row, n in enumerate(order):
        first, mean = equivalents[0, n], 0.0
        for member in range(size):
            s[row, member] = equivalents[member, n] - first
            mean += s[row, member]
        mean, scale = mean / size, 1 / (error[n] * np.sqrt(size - 1))
        for member in range(size):
            s[row, member] = (s[row, member] - mean) * scale
        d[row] = (value[n] - first - mean) * scale
    return s, d
