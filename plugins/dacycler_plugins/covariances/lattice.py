"""A square root of the Gaussian correlation exp(-r²/2L²), on any set of points.

White noise on a regular lattice, smoothed by exp(-r²/L²), has that correlation. The lattice
fills the space that the points lie in (three dimensions, for the sphere), so r is the chord and
edges need no care. Only nodes near a point exist, so the cost is linear in the points.
"""

import numpy as np

from dacycler.api import Array, Geometry, Integers, Options, kernel

_SPACING = 0.8
"""The lattice's spacing, in units of L."""
_WIDTH = 6
"""Nodes that a point draws on, along each axis. With this spacing, correlations err by 0.2%."""


def lattice_scales(options: Options, geometry: Geometry, positions: Array) -> tuple[Array, float]:
    """Return the points and the length for a `GaussianRoot`, from a section's `length` option."""
    length, points = geometry.measure(options, "length"), geometry.chordal(positions)
    if np.nanmax(np.abs(points)) > 1e12 * length:
        raise options.fault("it is far too short for this grid. Use diagonal.", "length")
    return points, length


class GaussianRoot:
    """A square root U (point, node) of the Gaussian correlation, which is U Uᵀ."""

    def __init__(self, points: Array, length: float) -> None:
        """`points` is (point, dimension). One that is NaN gets a row of zeros."""
        located = np.isfinite(points.sum(axis=1))
        scaled = np.where(located[:, None], points, points[located][0]) / (_SPACING * length)
        corners = np.floor(scaled).astype(np.int64) - (_WIDTH // 2 - 1)
        offsets = (scaled - corners)[:, :, None] - np.arange(_WIDTH)
        weights = np.exp(-((_SPACING * offsets) ** 2))
        weights *= located[:, None, None] / np.sqrt((weights**2).sum(axis=2, keepdims=True))
        self._weights = weights
        self._cells, self._runs, self.nodes = _number_nodes(corners)

    def apply(self, noise: Array) -> Array:
        """Multiply each row of noise (row, node) by U, giving (row, point)."""
        field = np.zeros((len(noise), len(self._cells)))
        _convolve(self._weights, self._cells, self._runs, noise, field, False)
        return field

    def transpose(self, field: Array) -> Array:
        """Multiply each row of a field (row, point) by Uᵀ, giving (row, node)."""
        noise = np.zeros((len(field), self.nodes))
        _convolve(self._weights, self._cells, self._runs, noise, field, True)
        return noise


def _number_nodes(corners: Integers) -> tuple[Integers, Integers, int]:
    """Number the nodes in use so that neighbours along the last axis are consecutive.

    Returns each point's cell, the first node of each of a cell's runs, and the count of nodes.
    """
    reach = np.arange(_WIDTH)
    # Ranks leave out the empty stretches of each axis, which keeps the keys within 64 bits.
    used = [np.unique(np.unique(axis)[:, None] + reach) for axis in corners.T]
    ranks = [np.searchsorted(indices, axis) for indices, axis in zip(used, corners.T, strict=True)]
    shape = [len(indices) for indices in used]
    keys, cells = np.unique(np.ravel_multi_index(tuple(ranks), shape), return_inverse=True)
    strides = np.cumprod([1, *shape[:0:-1]])[::-1]
    nodes, runs = keys, keys[:, None]
    for stride in strides:
        nodes = np.unique(nodes[:, None] + stride * reach)
    for stride in strides[:-1]:
        runs = (runs[:, :, None] + stride * reach).reshape(len(keys), -1)
    return cells, np.searchsorted(nodes, runs).astype(np.uint32), len(nodes)


@kernel
def _convolve(
    weights: Array, cells: Integers, runs: Integers, noise: Array, field: Array, transposed: bool
) -> None:
    outer = np.empty(runs.shape[1])
    for point, cell in enumerate(cells):
        # The weight of each run is the product of those of all axes but the last.
        outer[0], count = 1.0, 1
        for axis in range(weights.shape[1] - 1):
            for run in range(count - 1, -1, -1):
                weight = outer[run]
                for n in range(_WIDTH):
                    outer[run * _WIDTH + n] = weight * weights[point, axis, n]
            count *= _WIDTH
        inner = weights[point, -1]
        for row in range(len(field)):
            total = field[row, point]
            for run in range(count):
                first, along = runs[cell, run], 0.0
                for n in range(_WIDTH):
                    if transposed:
                        noise[row, first + np.uint32(n)] += total * outer[run] * inner[n]
                    else:
                        along += inner[n] * noise[row, first + np.uint32(n)]
                total += outer[run] * along
            field[row, point] = total
