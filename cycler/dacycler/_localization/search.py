"""Finding the observations near a place, and tapering them.

A k-d tree of our own, because SciPy's cannot be called from compiled code. Nodes are numbered
from 1 as in a heap, and each holds a stretch of the observations in the tree's order.
"""

from typing import NamedTuple

import numpy as np

from dacycler._core.arrays import Array, Integers, kernel
from dacycler._grid.geometry import Geometry
from dacycler._localization.tapers import taper

_LEAF = 24


class SearchTree(NamedTuple):
    """A k-d tree of observations' positions, which `find_near` searches from compiled code.

    Take it from `Localizer.index.tree` or `Localization.search_tree`. Arrays by observation are in
    the tree's order. Nodes are numbered from 1, and node k has the children 2k and 2k + 1.
    """

    positions: Array
    """The observations' Cartesian positions, as (observation, 3)."""
    order: Integers
    """For each observation in the tree's order, its index in the original order."""
    stretches: Integers
    """Each node's first observation and the one after its last, as (node, 2)."""
    centres: Array
    """The centre of each node's bounding box, as (node, 3)."""
    halves: Array
    """Half the size of each node's bounding box, as (node, 3)."""
    periods: tuple[float, float, float]
    """The length after which each Cartesian axis repeats, or 0."""
    radius: float
    """The radius of the sphere, or 0 if the grid is not on one."""
    half_widths: Array
    """The horizontal half-width of each observation's taper."""
    reaches: Array
    """The square of the straight distance at which each observation's taper ends."""
    farthest: float
    """The largest of the `reaches`."""
    shape: int
    """The number that selects the taper function, such as 0 for Gaspari-Cohn."""


def build_tree(positions: Array, half_widths: Array, shape: int, geometry: Geometry) -> SearchTree:
    """Index positions (observation, 3), each with the half-width of its taper."""
    leaves = 1 << ((len(positions) - 1) // _LEAF).bit_length()
    ranked = np.argsort(np.ascontiguousarray(positions.T), axis=1, kind="stable")
    stretches, centres, halves = _split(positions, ranked, leaves)
    order, radius = ranked[0], geometry.radius
    widths = half_widths[order]
    reaches = 4 * widths**2
    if radius:  # As a chord, and a little longer, so that an antipode is not lost.
        reaches = (2.000001 * radius * np.sin(np.minimum(widths / radius, np.pi / 2))) ** 2
    ends = widths, reaches, float(reaches.max())
    return SearchTree(
        positions[order], order, stretches, centres, halves, geometry.periods, radius, *ends, shape
    )


@kernel
def _split(positions: Array, ranked: Integers, leaves: int) -> tuple[Integers, Array, Array]:
    """Halve each node along its longest side. In `ranked`, a node stays sorted along each axis."""
    stretches = np.empty((2 * leaves, 2), np.int64)
    centres, halves = np.empty((2 * leaves, 3)), np.empty((2 * leaves, 3))
    goes_right, waiting = np.empty(len(positions), np.int64), np.empty(len(positions), np.int64)
    stretches[1, 0], stretches[1, 1] = 0, len(positions)
    for node in range(1, 2 * leaves):
        first, last, longest = stretches[node, 0], stretches[node, 1], 0
        for axis in range(3):
            low, high = (
                positions[ranked[axis, first], axis],
                positions[ranked[axis, last - 1], axis],
            )
            centres[node, axis], halves[node, axis] = (low + high) / 2, (high - low) / 2
            longest = axis if halves[node, axis] > halves[node, longest] else longest
        if node >= leaves:
            continue
        middle = (first + last) // 2
        stretches[2 * node, 0], stretches[2 * node, 1] = first, middle
        stretches[2 * node + 1, 0], stretches[2 * node + 1, 1] = middle, last
        for n in range(first, last):
            goes_right[ranked[longest, n]] = n >= middle
        for axis in range(3):
            left, right = first, middle
            for n in range(first, last):
                observation = ranked[axis, n]
                waiting[right if goes_right[observation] else left] = observation
                left, right = left + 1 - goes_right[observation], right + goes_right[observation]
            for n in range(first, last):
                ranked[axis, n] = waiting[n]
    return stretches, centres, halves


@kernel
def _gap(difference: float, period: float) -> float:
    gap = abs(difference)
    return min(gap, abs(period - gap)) if period else gap


@kernel
def find_near(tree: SearchTree, place: Array, found: Integers, tapers: Array) -> int:
    """Find the observations whose horizontal taper is positive at a place, and return the count.

    `place` is a Cartesian position (3,), such as a row of `Tile.positions`. The first entries of
    `found` get the observations' indices in the tree's order, ascending, and those of `tapers` get
    their horizontal tapers. Both arrays must be longer than the number of observations in the tree,
    as those from `search_space` are.
    """
    count, node, leaves = 0, 1, len(tree.stretches) // 2
    while node:
        square = 0.0
        for axis in range(3):
            gap = _gap(place[axis] - tree.centres[node, axis], tree.periods[axis])
            square += max(gap - tree.halves[node, axis], 0.0) ** 2
        if square < tree.farthest:
            if node < leaves:
                node *= 2
                continue
            for n in range(tree.stretches[node, 0], tree.stretches[node, 1]):
                square = 0.0
                for axis in range(3):
                    square += _gap(place[axis] - tree.positions[n, axis], tree.periods[axis]) ** 2
                found[count], tapers[count] = n, square
                count += square < tree.reaches[n]
        while node & 1:  # Climb to the next node on the right. From the root there is none.
            node >>= 1
        node += node > 0
    kept = 0
    for n in range(count):
        distance = np.sqrt(tapers[n])
        if tree.radius:
            distance = 2 * tree.radius * np.arcsin(min(distance / (2 * tree.radius), 1.0))
        found[kept] = observation = found[n]
        tapers[kept] = taper(tree.shape, distance / tree.half_widths[observation])
        kept += tapers[kept] > 0
    return kept
