"""Domain localization: each column is analysed on its own, with the observations near it."""

from typing import NamedTuple

import numpy as np

from dacycler._core.arrays import Array, Integers, kernel
from dacycler._grid.mesh import Drifting
from dacycler._interfaces.problem import Tile
from dacycler._localization.columns import column_space, layer_anomalies, reverse_axes
from dacycler._localization.etkf_kernel import scratch_space
from dacycler._localization.localizer import (
    Localizer,
    ObservationIndex,
    TileLayers,
    layer_point,
    search_space,
    weigh_near,
)
from dacycler._localization.rules import Gain, checked_shapes, solve
from dacycler._localization.search import find_near
from dacycler._localization.weight_interpolation import Nodes, coarse_nodes


class _Reports(NamedTuple):
    """All the observations with their S and d, in the order of the search tree."""

    observations: ObservationIndex
    s: Array
    d: Array


class LocalAnalysis:
    """An `Update` that makes a compiled local analysis. By default it is the LETKF.

    `s` (observation, member) holds the anomalies of the equivalents, and `d` (observation,) the
    innovations (O-B). Both are divided by error * sqrt(N - 1), and are in the problem's order. The
    taper multiplies R⁻¹. With a `gain`, the members move by the Kalman gain, as in the stochastic
    EnKF or the DEnKF. With a `confidence`, each column finds the inflation of the EnKF-N.
    """

    def __init__(
        self,
        localizer: Localizer,
        s: Array,
        d: Array,
        gain: Gain | None = None,
        confidence: float | None = None,
    ) -> None:
        if localizer.options.method == "covariance":
            raise localizer.options.fault("this scheme has only domain localization.", "method")
        order = localizer.order
        s, d = checked_shapes(s, d, gain, len(order))
        self._localizer, self._reports = localizer, _Reports(localizer.index, s[order], d[order])
        if gain:
            extra = gain.perturbations
            gain = Gain(float(gain.shrink), extra[order] if len(extra) else extra)
        self._rule = gain, confidence

    def __call__(self, tile: Tile) -> Array:
        if len(tile.values) != (size := self._reports.s.shape[1]):
            raise ValueError(f"s has {size} members, and the tile has {len(tile.values)}.")
        columns, localizer, span = reverse_axes(tile.values), self._localizer, tile.span
        arguments = self._reports, *self._rule, scratch_space(len(tile.values))
        if localizer.options.stride > 1 and span and not isinstance(span.mesh, Drifting):
            nodes = coarse_nodes(span, localizer.options.stride)
            layers = localizer.layers_at(tile, nodes.indices)
            columns = _analyse_coarsely(columns, nodes, layers, *arguments)
        else:
            _analyse(columns, tile.positions, localizer.layers(tile), *arguments)
        return reverse_axes(columns)


@kernel
def _analyse(
    columns: Array,
    positions: Array,
    layers: TileLayers,
    reports: _Reports,
    gain: Gain | None,
    confidence: float | None,
    scratch: Array,
) -> None:
    """Update columns (column, row, member) in place."""
    index, space = reports.observations, np.empty(0)
    found, tapers, weights = search_space(index)
    x, means, live = column_space(columns)
    kept = np.empty(len(found), np.int64)
    for n, column in enumerate(columns):
        count = -1
        for layer in range(len(layers.heights)):
            rows = layer_anomalies(column, layers, layer, x, means, live)
            if rows and count < 0:
                count = find_near(index.tree, positions[n], found, tapers)
            if rows and count:
                weigh_near(index, found[:count], tapers, layer_point(layers, layer, n), weights)
                s, d, space = _select(reports, found[:count], weights, kept, space)
                if len(d):
                    solve(x[:rows], s, d, kept, gain, confidence, scratch)
                    for row in range(rows):
                        for member in range(x.shape[1]):
                            column[live[row], member] = means[row] + x[row, member]


@kernel
def _analyse_coarsely(
    columns: Array,
    nodes: Nodes,
    layers: TileLayers,
    reports: _Reports,
    gain: Gain | None,
    confidence: float | None,
    scratch: Array,
) -> Array:
    """Analyse columns (column, row, member) with weights interpolated from the coarse nodes."""
    analysis, index, space = columns.copy(), reports.observations, np.empty(0)
    found, tapers, weights = search_space(index)
    x, means, live = column_space(columns)
    kept = np.empty(len(found), np.int64)
    for node, position in enumerate(nodes.positions):
        count = find_near(index.tree, position, found, tapers)
        for layer in range(len(layers.heights)):
            weigh_near(index, found[:count], tapers, layer_point(layers, layer, node), weights)
            s, d, space = _select(reports, found[:count], weights, kept, space)
            if not len(d):
                continue
            w = np.eye(x.shape[1])
            solve(w, s, d, kept, gain, confidence, scratch)
            for n in range(nodes.starts[node], nodes.starts[node + 1]):
                column, share = nodes.columns[n], nodes.shares[n]
                rows = layer_anomalies(columns[column], layers, layer, x, means, live)
                moved = np.dot(x[:rows], w)
                for row in range(rows):
                    for member in range(x.shape[1]):
                        change = moved[row, member] - x[row, member]
                        analysis[column, live[row], member] += share * change
    return analysis


@kernel
def _select(
    reports: _Reports, found: Integers, tapers: Array, kept: Integers, space: Array
) -> tuple[Array, Array, Array]:
    """Return the local S and d, and the work array that holds them, enlarged if need be."""
    global_s, global_d = reports.s, reports.d
    room, size, count = len(found), global_s.shape[1], 0
    if len(space) < room * (size + 1):
        space = np.empty(2 * room * (size + 1))
    s, d = space[: room * size].reshape(room, size), space[room * size : room * (size + 1)]
    for n, observation in enumerate(found):
        if tapers[n] > 0:
            root = np.sqrt(tapers[n])
            for member in range(size):
                s[count, member] = root * global_s[observation, member]
            d[count], kept[count] = root * global_d[observation], observation
            count += 1
    return s[:count], d[:count], space
