"""Correlated observation errors: whitening them, and drawing them in a twin experiment (OSSE).

The whitening matrix W, with W C Wᵀ = I, mixes an observation with its neighbours only, so the
result can be localised as if it stood at the observation's place.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dacycler._config.extras import CorrelationOptions
from dacycler._core.arrays import Array, Integers
from dacycler._grid.geometry import Geometry

EXACT_UP_TO = 1000
_NEIGHBOURS = 30
_BLOCK = 2048
_LEAST_NUGGET = 1e-10
"""Keeps C invertible when two observations share a place."""
_APART = 1000.0
"""A scaled distance at which no correlation is left."""


@dataclass(frozen=True)
class Whitening:
    """The whitening matrix W for one set of observations."""

    matrix: Any
    """W is dense and symmetric, or sparse and lower triangular for observations in `order`."""
    order: Integers | None = None

    def whiten(self, values: Array) -> Array:
        """Apply W to values (..., observation) that are in units of their errors."""
        if self.order is None:
            white: Array = values @ self.matrix
            return white
        white = np.empty(values.shape)
        white[..., self.order] = (self.matrix @ values[..., self.order].T).T
        return white

    def transposed(self, values: Array) -> Array:
        """Apply the transpose of `whiten`."""
        return (self if self.order is None else Whitening(self.matrix.T, self.order)).whiten(values)

    def colour(self, noise: Array) -> Array:
        """Turn independent errors (observation,) into correlated ones."""
        if self.order is None:
            return np.linalg.solve(self.matrix, noise)
        from scipy.sparse.linalg import spsolve_triangular

        coloured = np.empty(len(noise))
        coloured[self.order] = spsolve_triangular(self.matrix, noise[self.order])
        return coloured


class Correlation:
    """Models the correlations of a stream's observation errors."""

    def __init__(self, options: CorrelationOptions, geometry: Geometry) -> None:
        self.options, self.geometry = options, geometry
        self.length = geometry.measure(options, "length") if options.length else None
        self._last: tuple[Array, Whitening] | None = None

    def whitening(self, positions: Array, levels: Array, times: Integers) -> Whitening:
        """Build W, or reuse the last W if the observing network has not changed."""
        points = np.hstack(
            [
                _scaled(self.geometry.chordal(positions), self.length),
                _scaled(np.nan_to_num(levels)[:, None], self.options.vertical_length),
                _scaled((times - times[0])[:, None], self.options.timescale),
            ]
        )
        if self._last is None or not np.array_equal(self._last[0], points):
            make = self._exact if len(points) <= EXACT_UP_TO else self._by_neighbours
            self._last = points, make(points)
        return self._last[1]

    def _between(self, points: Array) -> Array:
        """Compute the correlation matrix C (..., n, n) for points (..., n, axis)."""
        axes = np.moveaxis(points, -1, 0)
        r = np.sqrt(sum((axis[..., :, None] - axis[..., None, :]) ** 2 for axis in axes))
        name, share = self.options.function, min(self.options.share, 1 - _LEAST_NUGGET)
        shape = np.exp(-r * r / 2 if name == "gaussian" else -r) * (1 + r * (name == "matern"))
        correlation: Array = share * shape + (1 - share) * np.eye(points.shape[-2])
        return correlation

    def _exact(self, points: Array) -> Whitening:
        values, vectors = np.linalg.eigh(self._between(points))
        return Whitening(vectors / np.sqrt(values.clip(_LEAST_NUGGET)) @ vectors.T)

    def _by_neighbours(self, points: Array) -> Whitening:
        """Use Vecchia's approximation: regress each error on its nearest earlier neighbours."""
        from scipy.sparse import csr_array

        count = len(points)
        order = np.argsort(np.arange(count) * (np.sqrt(5) - 1) / 2 % 1)  # Coarse to fine.
        points = points[order]
        sets = np.column_stack([_forerunners(points), np.arange(count)])
        rows, unit = np.empty(sets.shape), np.eye(_NEIGHBOURS + 1)
        for first in range(0, count, _BLOCK):
            block = sets[first : first + _BLOCK]
            both = (block[:, :, None] >= 0) & (block[:, None, :] >= 0)
            last = np.linalg.solve(np.where(both, self._between(points[block]), unit), unit[-1])
            rows[first : first + _BLOCK] = last / np.sqrt(last[:, -1:])
        used = sets >= 0
        matrix = csr_array((rows[used], (used.nonzero()[0], sets[used])), shape=(count, count))
        return Whitening(matrix, order)


def _scaled(coordinates: Array, length: float | None) -> Array:
    if length:
        return coordinates / length
    labels: Array = np.unique(coordinates, axis=0, return_inverse=True)[1].reshape(-1, 1)
    return labels * _APART


def _forerunners(points: Array) -> Integers:
    """Find each point's nearest earlier points, as (point, neighbour), padded with -1."""
    from scipy.spatial import KDTree

    found, first = np.full((len(points), _NEIGHBOURS), -1), 0
    while first < len(points):  # Each stretch looks among points of which over half come before.
        last = min(max(3 * first // 2, 3 * _NEIGHBOURS), len(points))
        near = KDTree(points[:last]).query(points[first:last], 3 * _NEIGHBOURS)[1]
        near[near >= np.arange(first, last)[:, None]] = -1
        ranks = np.argsort(near < 0, axis=1, kind="stable")[:, :_NEIGHBOURS]
        found[first:last], first = np.take_along_axis(near, ranks, 1), last
    return found
