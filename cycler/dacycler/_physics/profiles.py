"""The compiled interpolation between levels that each member has for itself."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dacycler._core.arrays import Array, Integers, kernel
from dacycler._core.observations import MASKED, OFF_GRID
from dacycler._grid.axis import EDGE_TOLERANCE


class Profiles(NamedTuple):
    """One member's columns, each with the levels that it has, by rising coordinate."""

    pairs: Array
    """The coordinate and the value, as (column, level, 2)."""
    rows: Integers
    """The model's row for each (column, level)."""
    counts: Integers
    reach: Array
    """How far the outermost levels' values hold, as (column, 2). NaN is no further."""


class Corners(NamedTuple):
    """Where some observations are among the columns, as arrays (observation, corner)."""

    columns: Integers
    weights: Array
    factors: Array
    """What turns a vector's component at each corner. It has no rows for a scalar."""
    compact: Integers
    """For each column of the mesh, its place among the `Profiles`."""
    nearest: bool


class Derivatives(NamedTuple):
    """What `interpolate` records for a tangent. Its result is a total over a whole of weights."""

    points: Integers
    """The two levels (observation, corner, 2), as flat indices into a field (row, column)."""
    weights: Array
    """Their weights in the total."""
    shares: Array
    """How far the target is from the first of the two to the second, as (observation, corner)."""
    rates: Array
    """The slopes of the total and of the whole by the target, as (observation, corner, 2)."""
    wholes: Array

    @classmethod
    def room(cls, count: int, corners: int) -> "Derivatives":
        """Allocate the arrays for so many observations."""
        shape = count, corners, 2
        arrays = np.zeros(shape), np.zeros(shape[:2]), np.zeros(shape), np.ones(count)
        return cls(np.zeros(shape, np.int64), *arrays)

    def by_value(self) -> Array:
        """Differentiate the results by the values at the `points`."""
        return np.asarray(self.weights / self.wholes[:, None, None])

    def by_coordinate(self, results: Array) -> Array:
        """Differentiate the results by the coordinate at the `points`."""
        slopes = (self.rates[..., 0] - results[:, None] * self.rates[..., 1]) / self.wholes[:, None]
        return np.stack([slopes * (self.shares - 1), -slopes * self.shares], axis=-1)


def sorted_profiles(values: Array, levels: Sequence[Array], size: int) -> Profiles:
    """Arrange fields (row or 1, column or 1) for `interpolate`, leaving out levels that are NaN.

    `levels` has the coordinate, and how far its lowest and its highest value reach.
    """
    coordinate, low, high = levels
    rows = max(len(values), len(coordinate))
    values, coordinate = (_whole(field, (rows, size)) for field in (values, coordinate))
    reach = np.column_stack([np.broadcast_to(end[0], size) for end in (low, high)])
    profiles = Profiles(
        np.empty((size, rows, 2)), np.empty((size, rows), np.int32), np.empty(size, np.int32), reach
    )
    _sort(values, coordinate, profiles)
    return profiles


def _whole(field: Array, shape: tuple[int, int]) -> Array:
    return np.require(
        field if field.shape == shape else np.broadcast_to(field, shape), None, ["C", "W"]
    )


@kernel
def _sort(values: Array, coordinate: Array, profiles: Profiles) -> None:
    pairs, rows, (levels, size) = profiles.pairs, profiles.rows, values.shape
    backwards = False
    for column in range(size):
        count, first, last = 0, coordinate[0, column], coordinate[levels - 1, column]
        backwards = first > last or (backwards and not first < last)
        for step in range(levels):
            row = levels - 1 - step if backwards else step
            level, at = coordinate[row, column], count
            if not abs(level) < np.inf:
                continue
            while at and pairs[column, at - 1, 0] > level:
                pairs[column, at, 0] = pairs[column, at - 1, 0]
                pairs[column, at, 1] = pairs[column, at - 1, 1]
                rows[column, at] = rows[column, at - 1]
                at -= 1
            pairs[column, at, 0], pairs[column, at, 1] = level, values[row, column]
            rows[column, at] = row
            count += 1
        profiles.counts[column] = count


@kernel
def interpolate_inside(
    profiles: Profiles, corners: Corners, targets: Array, guesses: Integers, samples: Array
) -> Array:
    """Do quickly what `interpolate` does, where every corner has values around the target.

    Return the targets that are left for that. Unsigned indices spare the tests for negative ones.
    """
    pairs, counts, left = profiles.pairs.ravel(), profiles.counts, np.full(len(targets), np.nan)
    columns, weights, compact = corners.columns, corners.weights, corners.compact
    one, two, levels = np.uint64(1), np.uint64(2), np.uint64(profiles.pairs.shape[1])
    for n in range(len(targets)):
        target, k = targets[n], np.uint64(max(guesses[n], 0))
        total = whole = 0.0
        for corner in range(columns.shape[1]):
            column = np.uint64(compact[np.uint64(columns[n, corner])])
            count, first = np.uint64(counts[column]), two * levels * column
            if count < two:
                total = np.nan
                break
            k = min(k, count - two)
            while k and pairs[first + two * k] > target:
                k -= one
            while k + two < count and pairs[first + two * k + two] < target:
                k += one
            at = first + two * k
            share = (target - pairs[at]) / (pairs[at + two] - pairs[at])
            if not 0 <= share <= 1:
                total = np.nan
                break
            lower, upper = weights[n, corner] * (1 - share), weights[n, corner] * share
            total += lower * pairs[at + one] + upper * pairs[at + two + one]
            whole += lower + upper
        guesses[n] = k
        if abs(total) < np.inf and whole > 0:
            samples[n] += total / whole
        else:
            left[n] = target
    return left


@kernel
def interpolate(
    profiles: Profiles,
    corners: Corners,
    targets: Array,
    guesses: Integers,
    samples: Array,
    flags: Integers,
    derivatives: Derivatives | None,
) -> None:
    """Add to `samples` the value at each target that is not NaN, found in each corner's column.

    The weights are renormalised over the corners that reach the target and have values there. If
    none does, the observation gets a flag, and the value of the nearest levels, so that a later
    state never loses an observation that the background had. Each search starts at its guess.
    """
    pairs, counts, reach = profiles.pairs, profiles.counts, profiles.reach
    columns, weights, factors = corners.columns, corners.weights, corners.factors
    compact, size = corners.compact, len(counts)
    for n in range(len(targets)):
        target, k = targets[n], guesses[n]
        if target != target:
            continue
        total = whole = 0.0
        for anyhow in (False, True):
            inside = False
            for corner in range(columns.shape[1]):
                weight = weights[n, corner]
                if weight == 0:
                    continue
                column = compact[columns[n, corner]]
                top = counts[column] - 1
                if top < 0:
                    continue
                k = max(min(k, top - 1), 0)
                while k and pairs[column, k, 0] > target:
                    k -= 1
                while k < top - 1 and pairs[column, k + 1, 0] < target:
                    k += 1
                low, high = k, min(k + 1, top)
                gap = pairs[column, high, 0] - pairs[column, low, 0]
                beyond = target - pairs[column, low, 0]
                share = beyond / gap if gap > 0 else 2.0 * np.sign(beyond)
                if share < 0 or share > 1:
                    held = target >= reach[column, 0] if share < 0 else target <= reach[column, 1]
                    if not (held or anyhow or abs(share - 0.5) <= 0.5 + EDGE_TOLERANCE):
                        continue
                    share, gap = min(max(share, 0.0), 1.0), np.inf
                inside = True
                if corners.nearest:
                    weight *= max(share, 1 - share)
                    share, gap = 1.0 * (share > 0.5), np.inf
                if anyhow:
                    least, gap = np.inf, np.inf
                    for level in range(top + 1):
                        apart = abs(pairs[column, level, 0] - target)
                        if apart < least and abs(pairs[column, level, 1]) < np.inf:
                            least, low, high = apart, level, level
                below, above = pairs[column, low, 1], pairs[column, high, 1]
                lower, upper = weight * (1 - share), weight * share
                valued = 0
                if not abs(below) < np.inf:
                    below, lower, valued = 0.0, 0.0, 1
                if not abs(above) < np.inf:
                    above, upper, valued = 0.0, 0.0, valued - 1
                if corners.nearest:
                    if lower + upper <= whole:
                        continue
                    total = whole = 0.0
                    if derivatives is not None:
                        for earlier in range(corner):
                            derivatives.weights[n, earlier, 0] = 0
                            derivatives.weights[n, earlier, 1] = 0
                factor = factors[n, corner] if len(factors) else 1.0
                total += factor * (lower * below + upper * above)
                whole += lower + upper
                if derivatives is not None:
                    rate = weight / gap if gap > 0 else 0.0
                    derivatives.points[n, corner, 0] = profiles.rows[column, low] * size + column
                    derivatives.points[n, corner, 1] = profiles.rows[column, high] * size + column
                    derivatives.weights[n, corner, 0] = factor * lower
                    derivatives.weights[n, corner, 1] = factor * upper
                    derivatives.rates[n, corner, 0] = rate * factor * (above - below)
                    derivatives.rates[n, corner, 1] = rate * valued
                    derivatives.shares[n, corner] = share
            if whole > 0:
                break
            if not anyhow:
                flags[n] = max(flags[n], MASKED if inside else OFF_GRID)
        guesses[n] = k
        if whole > 0:
            samples[n] += total / whole
            if derivatives is not None:
                derivatives.wholes[n] = whole
