"""Domain localization: each column is analysed on its own, with the observations near it."""

from typing import NamedTuple

import numpy as np

from dacycler.api import Array, Integers, Problem, Tile, Update, kernel
from dacycler_plugins.ensemble_algebra import Recombination, standardised
from dacycler_plugins.localization.columns import anomalies, column_space, reverse_axes
from dacycler_plugins.localization.options import Localization
from dacycler_plugins.localization.reach import (
    Layers,
    Localizer,
    Reach,
    search_space,
    target,
    weigh,
)
from dacycler_plugins.localization.search import find_near
from dacycler_plugins.schemes.ensemble.etkf_kernel import scratch_space
from dacycler_plugins.schemes.ensemble.rules import Gain, solve
from dacycler_plugins.schemes.ensemble.weight_interpolation import Nodes, coarse_nodes


def in_ensemble_space(
    problem: Problem,
    localization: Localization | None,
    gain: Gain | None = None,
    confidence: float | None = None,
) -> Update:
    """The update by one of the rules of `solve`: local, or else the same everywhere."""
    if localization:
        return _LocalAnalysis(problem, localization, gain, confidence)
    weights, order = np.eye(problem.size), np.arange(len(problem.observations.value))
    s, d = standardised(problem.observations, order)
    solve(weights, s, d, order, gain, confidence, scratch_space(problem.size))
    return Recombination(weights)


class _Reports(NamedTuple):
    """All the observations, in the order of the tree."""

    reach: Reach
    s: Array
    d: Array


class _LocalAnalysis:
    def __init__(
        self, problem: Problem, options: Localization, gain: Gain | None, confidence: float | None
    ) -> None:
        self.localizer = local = Localizer(problem, options)
        self.reports = _Reports(local.reach, *standardised(problem.observations, local.order))
        if gain and len(gain.perturbations):
            gain = Gain(gain.shrink, gain.perturbations[local.order])
        self.rule = gain, confidence

    def __call__(self, tile: Tile) -> Array:
        columns, stride = reverse_axes(tile.values), self.localizer.options.stride
        given = (
            self.localizer.layers(tile),
            self.reports,
            *self.rule,
            scratch_space(len(tile.values)),
        )
        if stride > 1 and tile.span:
            columns = _analyse_coarsely(columns, coarse_nodes(tile.span, stride), *given)
        else:
            _analyse(columns, tile.positions, *given)
        return reverse_axes(columns)


@kernel
def _analyse(
    columns: Array,
    positions: Array,
    layers: Layers,
    reports: _Reports,
    gain: Gain | None,
    confidence: float | None,
    scratch: Array,
) -> None:
    """Update columns (column, row, member) in place."""
    reach, space = reports.reach, np.empty(0)
    found, tapers, whole = search_space(reach)
    x, means, live = column_space(columns)
    kept = np.empty(len(found), np.int64)
    for n, column in enumerate(columns):
        count = -1
        for layer in range(len(layers.heights)):
            rows = anomalies(column, layers, layer, x, means, live)
            if rows and count < 0:
                count = find_near(reach.tree, positions[n], found, tapers)
            if rows and count:
                weigh(reach, found[:count], tapers, target(layers, layer, n), whole)
                s, d, space = _select(reports, found[:count], whole, kept, space)
                if len(d):
                    solve(x[:rows], s, d, kept, gain, confidence, scratch)
                    for row in range(rows):
                        for member in range(x.shape[1]):
                            column[live[row], member] = means[row] + x[row, member]


@kernel
def _analyse_coarsely(
    columns: Array,
    nodes: Nodes,
    layers: Layers,
    reports: _Reports,
    gain: Gain | None,
    confidence: float | None,
    scratch: Array,
) -> Array:
    """The analysis of columns (column, row, member), to which each node adds its share."""
    analysis, reach, space = columns.copy(), reports.reach, np.empty(0)
    found, tapers, whole = search_space(reach)
    x, means, live = column_space(columns)
    kept = np.empty(len(found), np.int64)
    for node, position in enumerate(nodes.positions):
        count = find_near(reach.tree, position, found, tapers)
        for layer in range(len(layers.heights)):
            weigh(reach, found[:count], tapers, target(layers, layer, 0), whole)
            s, d, space = _select(reports, found[:count], whole, kept, space)
            if not len(d):
                continue
            w = np.eye(x.shape[1])
            solve(w, s, d, kept, gain, confidence, scratch)
            for n in range(nodes.starts[node], nodes.starts[node + 1]):
                column, share = nodes.columns[n], nodes.shares[n]
                rows = anomalies(columns[column], layers, layer, x, means, live)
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
    """The local S and d, and the space that they lie in, which has grown if it had to."""
    every_s, every_d = reports.s, reports.d
    room, size, count = len(found), every_s.shape[1], 0
    if len(space) < room * (size + 1):
        space = np.empty(2 * room * (size + 1))
    s, d = space[: room * size].reshape(room, size), space[room * size : room * (size + 1)]
    for n, own in enumerate(found):
        if tapers[n] > 0:
            root = np.sqrt(tapers[n])
            for member in range(size):
                s[count, member] = root * every_s[own, member]
            d[count], kept[count] = root * every_d[own], own
            count += 1
    return s[:count], d[:count], space
