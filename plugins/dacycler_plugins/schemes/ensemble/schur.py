"""Covariance localization: the Schur product of a taper with the ensemble's covariances.

Both filters here first work among the observations alone, and leave for each a row y and a row b
(member,). A point with anomalies x then moves by the sum of taper times (x·y) b over those near it,
so no state x observations matrix is formed. S and d are those of `standardised`.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from dacycler.api import (
    Array,
    Gain,
    Integers,
    Localization,
    Localizer,
    ObservationIndex,
    Problem,
    Tile,
    TileLayers,
    Update,
    column_space,
    find_near,
    kernel,
    layer_anomalies,
    layer_point,
    log,
    reverse_axes,
    search_space,
    weigh_near,
)
from dacycler_plugins.ensemble_algebra import Recombination, standardised

DIRECT_UP_TO = 2000
_MOST_ITERATIONS = 5000


class _Regression(NamedTuple):
    """All the observations with their rows y and b, in the order of the search tree."""

    observations: ObservationIndex
    y: Array
    b: Array
    turns: Integers
    """Each observation's place in the serial order. It is empty if all are assimilated at once."""


def all_at_once(problem: Problem, localization: Localization, gain: Gain) -> Update:
    """Update by the gain (T∘XSᵀ)(I + T∘SSᵀ)⁻¹ for the tapers T (Houtekamer and Mitchell, 2001)."""
    local = Localizer(problem, localization)
    s, d = standardised(problem.observations, np.arange(len(local.order)))
    s, innovations = s[local.order], gain.innovations(s, d)[local.order]
    reports = _Regression(local.index, s, innovations, np.empty(0, np.int64))
    if len(s) <= DIRECT_UP_TO:
        matrix = _tapers(local.index, _observed(problem)) * (s @ s.T) + np.eye(len(s))
        b = np.linalg.solve(matrix, innovations)
    else:
        b = _iterate(reports, _observed(problem))
    return partial(_update, local, reports._replace(b=np.ascontiguousarray(b)))


def one_by_one(problem: Problem, localization: Localization | None, order: Integers) -> Update:
    """Update by the serial square-root filter (Whitaker and Hamill, 2002), which is the EAKF.

    It is arranged so that columns are independent (Anderson and Collins, 2007).
    """
    if localization is None:
        return Recombination(_serial_weights(*standardised(problem.observations, order)))
    local = Localizer(problem, localization)
    s, d = standardised(problem.observations, local.order)
    reports = _Regression(local.index, s, np.empty(s.shape), np.argsort(order)[local.order])
    _take_turns(reports, d, _observed(problem), np.argsort(reports.turns))
    return partial(_update, local, reports)


def _observed(problem: Problem) -> Integers:
    names = list(problem.grid.variables)
    return np.array([names.index(variable) for variable in problem.streams.values()])


def _update(local: Localizer, reports: _Regression, tile: Tile) -> Array:
    columns = reverse_axes(tile.values)
    _regress(columns, tile.positions, local.layers(tile), reports)
    return reverse_axes(columns)


def _iterate(reports: _Regression, observed: Integers) -> Array:
    """Find (I + T∘SSᵀ)⁻¹ B matrix-free, by MINRES, as a very wide taper is not quite definite."""
    from scipy.sparse.linalg import LinearOperator, minres

    shape, count = reports.b.shape, reports.b.size
    scale = 1 / np.sqrt(1 + (reports.y**2).sum(axis=1, keepdims=True))

    def multiply(flat: Array) -> Array:
        b = scale * flat.reshape(shape)
        return np.ravel(scale * (b + _among_observations(reports._replace(b=b), observed)))

    operator = LinearOperator((count, count), multiply, dtype=float)
    flat, failed = minres(
        operator, np.ravel(scale * reports.b), rtol=1e-13, maxiter=_MOST_ITERATIONS
    )
    if failed:
        log.warning(
            f"The analysis is approximate: its solver had not converged after {_MOST_ITERATIONS} "
            "iterations. Thin the observations, or use localization.method: domain."
        )
    b: Array = scale * flat.reshape(shape)
    return b


@kernel
def _regress(columns: Array, positions: Array, layers: TileLayers, reports: _Regression) -> None:
    """Update columns (column, row, member) in place."""
    index = reports.observations
    found, tapers, weights = search_space(index)
    x, means, live = column_space(columns)
    for n, column in enumerate(columns):
        near = _near(reports, positions[n], len(reports.turns), found, tapers)
        for layer in range(len(layers.heights)):
            rows = layer_anomalies(column, layers, layer, x, means, live)
            weigh_near(index, near, tapers, layer_point(layers, layer, n), weights)
            for row in range(rows):
                _absorb(x[row], column[live[row]], reports, near, weights)


@kernel
def _near(
    reports: _Regression, place: Array, turn: int, found: Integers, tapers: Array
) -> Integers:
    """Find the observations near a place: in a serial filter, those before `turn`, in order."""
    count, turns = find_near(reports.observations.tree, place, found, tapers), reports.turns
    if not len(turns):
        return found[:count]
    gap = count
    while gap > 1:  # Shell's sort, which compiles far faster than NumPy's.
        gap = max(gap * 4 // 9, 1)
        for first in range(gap, count):
            n, observation, weight = first, found[first], tapers[first]
            while n >= gap and turns[found[n - gap]] > turns[observation]:
                found[n], tapers[n] = found[n - gap], tapers[n - gap]
                n -= gap
            found[n], tapers[n] = observation, weight
    while count and turns[found[count - 1]] >= turn:
        count -= 1
    return found[:count]


@kernel
def _absorb(x: Array, total: Array, reports: _Regression, near: Integers, tapers: Array) -> None:
    """Add to `total` the increment of a point with anomalies x. A serial filter updates x too."""
    y, b, serial = reports.y, reports.b, len(reports.turns) > 0
    for n, observation in enumerate(near):
        if tapers[n] > 0:
            slope = 0.0
            for member in range(len(x)):
                slope += x[member] * y[observation, member]
            slope *= tapers[n]
            for member in range(len(x)):
                total[member] += slope * b[observation, member]
            for member in range(len(x) * serial):
                x[member] += slope * b[observation, member]


@kernel
def _at_observation(
    index: ObservationIndex, observed: Integers, n: int
) -> tuple[float, int, float]:
    return index.heights[n], observed[index.stream[n]], index.times[n]


@kernel
def _tapers(index: ObservationIndex, observed: Integers) -> Array:
    """Return the matrix T of tapers between all the observations."""
    found, tapers, weights = search_space(index)
    matrix = np.zeros((len(index.stream), len(index.stream)))
    for n, place in enumerate(index.tree.positions):
        count = find_near(index.tree, place, found, tapers)
        weigh_near(index, found[:count], tapers, _at_observation(index, observed, n), weights)
        for k in range(count):
            matrix[n, found[k]] = weights[k]
    return matrix


@kernel
def _among_observations(reports: _Regression, observed: Integers) -> Array:
    """Return the product (T∘SSᵀ) B."""
    index, product = reports.observations, np.zeros(reports.b.shape)
    found, tapers, weights = search_space(index)
    for n, place in enumerate(index.tree.positions):
        near = _near(reports, place, len(product), found, tapers)
        weigh_near(index, near, tapers, _at_observation(index, observed, n), weights)
        _absorb(reports.y[n], product[n], reports, near, weights)
    return product


@kernel
def _take_turns(reports: _Regression, d: Array, observed: Integers, order: Integers) -> None:
    """Bring each row of y up to date with the observations before it, and fill in its b."""
    index, size = reports.observations, reports.y.shape[1]
    found, tapers, weights = search_space(index)
    for turn, n in enumerate(order):
        near = _near(reports, index.tree.positions[n], turn, found, tapers)
        weigh_near(index, near, tapers, _at_observation(index, observed, n), weights)
        _absorb(reports.y[n], np.zeros(size), reports, near, weights)
        _adjustment(reports.y[n], d[n], reports.b[n])


@kernel
def _adjustment(y: Array, d: float, b: Array) -> None:
    """Centre y, whose mean is how far the equivalents have moved toward d, and fill in b."""
    moved = variance = 0.0
    for value in y:
        moved += value / len(y)
    for member in range(len(y)):
        y[member] -= moved
        variance += y[member] ** 2
    total = 1 + variance
    for member in range(len(y)):
        b[member] = (d - moved) / total - y[member] / (total + np.sqrt(total))


@kernel
def _serial_weights(s: Array, d: Array) -> Array:
    """Without localization, the serial filter recombines the members alike everywhere."""
    size = s.shape[1]
    w, b = np.eye(size), np.empty(size)
    for n in range(len(d)):
        y = np.dot(s[n : n + 1], w)[0]
        _adjustment(y, d[n], b)
        for row in range(size):
            slope = 0.0
            for member in range(size):
                slope += w[row, member] * y[member]
            for member in range(size):
                w[row, member] += slope * b[member]
    return w
