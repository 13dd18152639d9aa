"""Finding the observations near a place, and tapering them.

A k-d tree of our own, because SciPy's cannot be called from compiled code. Nodes are numbered
from 1 as in a heap, and each holds a stretch of the observations in the tree's order.
"""

from typing import NamedTuple

import numpy as np

from dacycler.api import Array, Geometry, Integers, kernel

_LEAF = 24


class Tree(NamedTuple):
    """Observations in the tree's order, and the box of each node."""

    positions: Array
    order: Integers
    """The index that each observation had."""
    stretches: Integers
    """(node, 2): its first observation, and the one after its last."""
    centres: Array
    halves: Array
    """(node, 3): half its box's size."""
    periods: tuple[float, float, float]
    radius: float


def build_tree(positions: Array, geometry: Geometry) -> Tree:
    """Index positions (observation, 3)."""
    leaves = 1 << ((len(positions) - 1) // _LEAF).bit_length()
    ranked = np.argsort(np.ascontiguousarray(positions.T), axis=1, kind="stable")
    stretches, centres, halves = _split(positions, ranked, leaves)
    order = ranked[0]
    return Tree(
        positions[order], order, stretches, centres, halves, geometry.periods, geometry.radius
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
                own = ranked[axis, n]
                waiting[right if goes_right[own] else left] = own
                left, right = left + 1 - goes_right[own], right + goes_right[own]
            for n in range(first, last):
                ranked[axis, n] = waiting[n]
    return stretches, centres, halves


@kernel
def gaspari_cohn(z: float) -> float:
    """The taper at z = distance / half-width (Gaspari and Cohn, 1999, eq. 4.10)."""
    if z <= 1:
        return 1 + z * z * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
    # Factorised, so that it cannot turn negative by rounding as it nears 0.
    return (2 - z) ** 4 * (z * (z + 2) - 1 / 2) / (12 * z) if z < 2 else 0.0


@kernel
def _gap(difference: float, period: float) -> float:
    gap = abs(difference)
    return min(gap, abs(period - gap)) if period else gap


@kernel
def find_near(tree: Tree, place: Array, half_width: float, found: Integers, tapers: Array) -> int:
    """Put the observations with a positive taper in `found`, in order. Return their number."""
    reach = 2 * half_width
    if tree.radius:  # As a chord, and a little longer, so that an antipode is not lost.
        reach = 2.000001 * tree.radius * np.sin(min(half_width / tree.radius, np.pi / 2))
    count, node, leaves = 0, 1, len(tree.stretches) // 2
    while node:
        square = 0.0
        for axis in range(3):
            gap = _gap(place[axis] - tree.centres[node, axis], tree.periods[axis])
            square += max(gap - tree.halves[node, axis], 0.0) ** 2
        if square < reach**2:
            if node < leaves:
                node *= 2
                continue
            for n in range(tree.stretches[node, 0], tree.stretches[node, 1]):
                square = 0.0
                for axis in range(3):
                    square += _gap(place[axis] - tree.positions[n, axis], tree.periods[axis]) ** 2
                found[count], tapers[count] = n, square
                count += square < reach**2
        while node & 1:  # Climb to the next node on the right. From the root there is none.
            node >>= 1
        node += node > 0
    kept = 0
    for n in range(count):
        distance = np.sqrt(tapers[n])
        if tree.radius:
            distance = 2 * tree.radius * np.arcsin(min(distance / (2 * tree.radius), 1.0))
        found[kept], tapers[kept] = found[n], gaspari_cohn(distance / half_width)
        kept += tapers[kept] > 0
    return kept
