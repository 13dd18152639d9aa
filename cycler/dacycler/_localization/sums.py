"""Sums over observations, with the weights that a localization gives them."""

import numpy as np

from dacycler._core.arrays import Array, Integers, kernel
from dacycler._interfaces.problem import Tile
from dacycler._localization.columns import reverse_axes
from dacycler._localization.localizer import (
    Localizer,
    ObservationIndex,
    TileLayers,
    layer_point,
    search_space,
    weigh_near,
)
from dacycler._localization.search import find_near


class LocalizedSum:
    """Sums terms (member, observation) with their localization weights, at each point of a tile.

    The terms are in the problem's order. Calling it on a tile gives (member, row, column).
    """

    def __init__(self, localizer: Localizer, terms: Array) -> None:
        self.localizer, self.terms = localizer, np.ascontiguousarray(terms.T[localizer.order])

    def __call__(self, tile: Tile) -> Array:
        columns, local = np.zeros(tile.values.shape[::-1]), self.localizer
        _fill(columns, tile.positions, local.layers(tile), local.index, self.terms)
        return reverse_axes(columns)


@kernel
def tapered_sum(terms: Array, found: Integers, tapers: Array, total: Array) -> bool:
    """Put a weighted sum over nearby observations in `total`, and say if any weight is positive.

    `terms` is (observation, member) in the search tree's order, and `total` is (member,). `found`
    is from `find_near`, cut to its count, and `tapers[n]` is the weight of observation `found[n]`.
    """
    total.fill(0.0)
    counted = False
    for n, observation in enumerate(found):
        counted |= tapers[n] > 0
        for member in range(len(total)):
            total[member] += tapers[n] * terms[observation, member]
    return counted


@kernel
def _fill(
    columns: Array, positions: Array, layers: TileLayers, index: ObservationIndex, terms: Array
) -> None:
    found, tapers, weights = search_space(index)
    for n, column in enumerate(columns):
        near = found[: find_near(index.tree, positions[n], found, tapers)]
        for layer in range(len(layers.heights)):
            weigh_near(index, near, tapers, layer_point(layers, layer, n), weights)
            for row in layers.rows[layers.starts[layer] : layers.starts[layer + 1]]:
                tapered_sum(terms, near, weights, column[row])
