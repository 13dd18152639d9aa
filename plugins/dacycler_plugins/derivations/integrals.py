"""Integrals up a column of air from the surface, with their tangents and adjoints.

The integrand is linear in the coordinate between levels, and on to the surface. Levels may be in
either order, and may lie under the ground, as pressure levels do.
"""

from collections.abc import Sequence

import numpy as np

from dacycler.api import Array


class FromTheSurface:
    """The integral of f by -x from the surface to each level, for an x that falls upwards.

    f and x are (level, column), and x at the surface is (1, column). Where the lowest values of f
    are NaN, the first one above them holds. The result is NaN where f is.
    """

    def __init__(self, f: Array, x: Array, surface: Array) -> None:
        self._way = slice(None, None, -1 if np.nansum(x[-1] - x[0]) > 0 else 1)
        f, self._x, self._surface = f[self._way], x[self._way], surface[0]
        self._columns, levels = np.arange(f.shape[1]), np.arange(len(f))[:, None]
        self._known, self._rows = np.isfinite(f), None
        if not self._known[0].all():
            self._rows = np.maximum(levels, self._known.argmax(axis=0))
        self._f = self._filled(f)
        self._layer = ((self._x > self._surface).sum(axis=0) - 1).clip(0, len(f) - 2)
        low, high = self._pair(self._x)
        self._depth, self._gap = low - self._surface, low - high
        whole = self._upwards(_means(self._f) * _steps(self._x))
        low, high = self._pair(self._f)
        to_surface = self._depth * (low + (high - low) * self._depth / (2 * self._gap))
        found = whole - self._pair(whole)[0] - to_surface
        self.values = np.where(self._known, found, np.nan)[self._way]
        """The integral (level, column), in the order of the inputs."""

    def tangent(self, f: Array, x: Array, surface: Array) -> Array:
        """Return the change of `values` for small changes of the inputs."""
        f, x = self._filled(f[self._way]), x[self._way]
        parts = _means(f) * _steps(self._x) + _means(self._f) * _steps(x)
        whole = self._upwards(np.nan_to_num(parts))
        changes = (*self._pair(f), *self._pair(x), surface[0])
        to_surface = sum(s * change for s, change in zip(self._slopes(), changes, strict=True))
        return np.where(self._known, whole - self._pair(whole)[0] - to_surface, 0)[self._way]

    def adjoint(self, gradient: Array) -> tuple[Array, Array, Array]:
        """Apply the transpose of `tangent`."""
        whole = np.where(self._known, gradient[self._way], 0)
        below, layer, columns = -whole.sum(axis=0), self._layer, self._columns
        whole[layer, columns] += below
        parts = np.cumsum(whole[::-1], axis=0)[::-1][1:]
        f, x = np.zeros(whole.shape), np.zeros(whole.shape)
        by_mean, by_step = (
            np.nan_to_num(parts * v) for v in (_steps(self._x) / 2, _means(self._f))
        )
        f[1:] += by_mean
        f[:-1] += by_mean
        x[:-1] += by_step
        x[1:] -= by_step
        *slopes, by_surface = self._slopes()
        for slope, field, up in zip(slopes, (f, f, x, x), (0, 1, 0, 1), strict=True):
            field[layer + up, columns] += slope * below
        if self._rows is not None:
            filled, f = f, np.zeros(whole.shape)
            np.add.at(f, (self._rows, columns), filled)
        return f[self._way], x[self._way], (by_surface * below)[None]

    def _slopes(self) -> Sequence[Array]:
        """Differentiate the part up to the surface by f and x below and above it, and by its x."""
        low, high = self._pair(self._f)
        share = self._depth / self._gap
        by_depth, by_gap = low + (high - low) * share, -(high - low) * share**2 / 2
        by_high = self._depth * share / 2
        slopes = self._depth - by_high, by_high, by_depth + by_gap, -by_gap, -by_depth
        return [np.nan_to_num(slope) for slope in slopes]

    def _filled(self, f: Array) -> Array:
        return f if self._rows is None else np.take_along_axis(f, self._rows, axis=0)

    def _pair(self, field: Array) -> tuple[Array, Array]:
        return field[self._layer, self._columns], field[self._layer + 1, self._columns]

    @staticmethod
    def _upwards(parts: Array) -> Array:
        sums = np.zeros((len(parts) + 1, parts.shape[1]))
        for level, part in enumerate(parts):  # This is quicker than a cumsum across the rows.
            np.add(sums[level], part, out=sums[level + 1])
        return sums


def _means(f: Array) -> Array:
    return np.asarray((f[1:] + f[:-1]) / 2)


def _steps(x: Array) -> Array:
    return np.asarray(x[:-1] - x[1:])
