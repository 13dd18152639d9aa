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
    """Of terms (member, observation), at each point of a tile."""

    def __init__(self, localizer: Localizer, terms: Array) -> None:
        self.localizer, self.terms = localizer, np.ascontiguousarray(terms.T[localizer.order])

    def __call__(self, tile: Tile) -> Array:
        columns, local = np.zeros(tile.values.shape[::-1]), self.localizer
        _fill(columns, tile.positions, local.layers(tile), local.index, self.terms)
        return reverse_axes(columns)


@kernel
def tapered_sum(terms: Array, found: Integers, tapers: Array, total: Array) -> bool:
    """Sum the terms (observation, member) of those found, and say whether any counted."""
    total.fill(0.0)
    counted = False
    for n, own in enumerate(found):
        counted |= tapers[n] > 0
        for member in range(len(total)):
            total[member] += tapers[n] * terms[own, member]
    return counted


@kernel
def _fill(
    columns: Array, positions: Array, layers: TileLayers, index: ObservationIndex, terms: Array
) -> None:
    found, tapers, whole = search_space(index)
    for n, column in enumerate(columns):
        near = found[: find_near(index.tree, positions[n], found, tapers)]
        for layer in range(len(layers.heights)):
            weigh_near(index, near, tapers, layer_point(layers, layer, n), whole)
            for row in layers.rows[layers.starts[layer] : layers.starts[layer + 1]]:
                tapered_sum(terms, near, whole, column[row])
