"""From local weights to members of equal weight, by optimal transport at each point.

In one dimension that transport maps quantiles to quantiles (Reich, 2013; Farchi and Bocquet,
2018). It needs no random numbers, and varies smoothly from point to point as the weights do.
"""

import numpy as np

from dacycler.api import (
    Array,
    Localization,
    Localizer,
    ObservationIndex,
    Problem,
    Tile,
    TileLayers,
    column_space,
    find_near,
    kernel,
    layer_anomalies,
    layer_point,
    reverse_axes,
    search_space,
    tapered_sum,
    weigh_near,
)

_SAMPLED_PLACES = 100


class Transport:
    """The local particle filter's update, which assimilates a share of the likelihood."""

    def __init__(self, problem: Problem, options: Localization, share: float, least: float) -> None:
        reports, self.localizer = problem.observations, Localizer(problem, options)
        misses = (reports.value - reports.equivalents) / reports.error
        self.logs = np.ascontiguousarray(-share / 2 * misses.T[self.localizer.order] ** 2)
        self.least = least * problem.size

    def __call__(self, tile: Tile) -> Array:
        columns, local = reverse_axes(tile.values), self.localizer
        _analyse(columns, tile.positions, local.layers(tile), local.index, self.logs, self.least)
        return reverse_axes(columns)

    def mean_size(self) -> float:
        """Return the effective sample size, averaged over some of the observations' places."""
        index = self.localizer.index
        return _mean_size(index, self.logs, self.least, -(-len(self.logs) // _SAMPLED_PLACES))


@kernel
def temper(logs: Array, least: float, weights: Array) -> float:
    """Fill in the weights of the largest power of the likelihood, up to 1, that leaves an
    effective size of `least`. Return that power."""
    low, high, power = 0.0, 1.0, 1.0
    for _ in range(30):
        enough = _weigh(logs, power, weights) >= least
        low, high = (power, high) if enough else (low, power)
        if high - low <= 1e-3 * low:
            break
        power = (low + high) / 2
    if power != low:
        _weigh(logs, low, weights)
    return low


@kernel
def _weigh(logs: Array, power: float, weights: Array) -> float:
    most, total, squares = logs.max(), 0.0, 0.0
    for n in range(len(logs)):
        weights[n] = np.exp(power * (logs[n] - most))
        total += weights[n]
    for n in range(len(logs)):
        weights[n] /= total
        squares += weights[n] ** 2
    return 1 / squares


@kernel
def _analyse(
    columns: Array,
    positions: Array,
    layers: TileLayers,
    index: ObservationIndex,
    logs: Array,
    least: float,
) -> None:
    found, tapers, whole = search_space(index)
    x, means, live = column_space(columns)
    total, weights = np.empty(x.shape[1]), np.empty(x.shape[1])
    for n, column in enumerate(columns):
        near = found[: find_near(index.tree, positions[n], found, tapers)]
        for layer in range(len(layers.heights)):
            rows = layer_anomalies(column, layers, layer, x, means, live)
            weigh_near(index, near, tapers, layer_point(layers, layer, n), whole)
            if rows and tapered_sum(logs, near, whole, total):
                temper(total, least, weights)
                for row in live[:rows]:
                    transport(column[row], weights)


@kernel
def transport(values: Array, weights: Array) -> None:
    """Move values to equal weights in the same order, with the weighted mean and spread.

    Each old value's weight is spread to half way to its neighbours, so no two new ones are equal.
    """
    size, order = len(values), np.argsort(values, kind="mergesort")
    old, mean, variance, pairs, below, at = values[order], 0.0, 0.0, 0.0, 0.0, 0
    for n in range(size):
        mean += weights[n] * values[n]
    for n in range(size):
        variance += weights[n] * (values[n] - mean) ** 2
        pairs, below = pairs + 2 * weights[n] * below, below + weights[n]
    below = 0.0
    for rank in range(size):
        level = (rank + 0.5) / size
        while at < size - 1 and below + weights[order[at]] < level:
            below, at = below + weights[order[at]], at + 1
        share = (level - below) / weights[order[at]] - 0.5
        other = at + 1 if share > 0 else at - 1
        other = other if 0 <= other < size else 2 * at - other
        values[order[rank]] = old[at] + share * abs(old[other] - old[at])
    centre, squares = values.mean(), 0.0
    for value in values:
        squares += (value - centre) ** 2
    factor = np.sqrt(variance / pairs * (size - 1) / squares) if squares * pairs > 0 else 0.0
    for n in range(size):
        values[n] = mean + factor * (values[n] - centre)


@kernel
def _mean_size(index: ObservationIndex, logs: Array, least: float, step: int) -> float:
    found, tapers, _ = search_space(index)
    total, weights, places = (
        np.empty(logs.shape[1]),
        np.empty(logs.shape[1]),
        index.tree.positions[::step],
    )
    sizes = 0.0
    for place in places:
        tapered_sum(
            logs, found[: find_near(index.tree, place.copy(), found, tapers)], tapers, total
        )
        sizes += _weigh(total, temper(total, least, weights), weights)
    return sizes / len(places)
