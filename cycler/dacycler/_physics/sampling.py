"""Sampling fields at observations, where the weights depend on each member's own state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from dacycler._core.arrays import Array, Integers
from dacycler._physics.evaluation import Evaluation, Linearisation
from dacycler._physics.fields import Field
from dacycler._physics.profiles import (
    Corners,
    Derivatives,
    interpolate,
    interpolate_inside,
    sorted_profiles,
)

Rows: TypeAlias = slice | Integers

Sample: TypeAlias = Callable[[Array, int | None, Array, Integers], None]
"""A function of a state (point,) and its member. It adds to the samples, and raises the flags."""


class LinearSample(NamedTuple):
    """The samples (observation,) of one state, with their derivatives by that state."""

    values: Array
    tangent: Callable[[Array], Array]
    adjoint: Callable[[Array, Array], None]
    """It takes the gradient by the samples, and adds that by the state to its second argument."""


class Probe(Protocol):
    """Samples one field, or one component of a vector."""

    def at(self, rows: Rows) -> Sample:
        """Get ready to sample at some of the observations."""

    def linearised(self, rows: Integers, state: Array) -> LinearSample:
        """Sample one state at some of the observations."""


class Placing(NamedTuple):
    """The observations that are placed in one vertical coordinate."""

    levels: Field
    low: Field
    high: Field
    targets: Array
    """Each observation's level, or NaN if it is placed otherwise or not at all."""
    guesses: Integers
    """The rank of the level at which to start looking."""


@dataclass(frozen=True)
class Between:
    """A `Probe` that interpolates between each member's levels, and then between columns."""

    field: Field
    columns: Integers
    weights: Array
    factors: Array
    nearest: bool
    placings: Sequence[Placing]

    def at(self, rows: Rows) -> Sample:
        corners, evaluation, size = self._bound(rows)
        guesses = [placing.guesses[rows].copy() for placing in self.placings]
        targets = [placing.targets[rows] for placing in self.placings]

        def sample(state: Array, member: int | None, samples: Array, flags: Integers) -> None:
            values, *others = evaluation(state, member)
            for n, (levels, starts) in enumerate(zip(targets, guesses, strict=True)):
                profiles = sorted_profiles(values, others[3 * n : 3 * n + 3], size)
                left = levels
                if not (self.nearest or len(self.factors)):
                    left = interpolate_inside(profiles, corners, levels, starts, samples)
                interpolate(profiles, corners, left, starts, samples, flags, None)

        return sample

    def linearised(self, rows: Integers, state: Array) -> LinearSample:
        corners, evaluation, size = self._bound(rows)
        linear = evaluation.linearised(state)
        values, *others = linear.values
        samples, flags = np.zeros(len(rows)), np.zeros(len(rows), np.int8)
        recorded = Derivatives.room(*corners.columns.shape)
        for n, placing in enumerate(self.placings):
            profiles = sorted_profiles(values, others[3 * n : 3 * n + 3], size)
            where = placing.targets[rows], placing.guesses[rows]
            interpolate(profiles, corners, *where, samples, flags, recorded)
        by_level = recorded.by_coordinate(samples)
        weights = {0: recorded.by_value()} if self.field.varies else {}
        for n, placing in enumerate(self.placings):
            if placing.levels.varies:
                weights[1 + 3 * n] = by_level * ~np.isnan(placing.targets[rows])[:, None, None]
        return _interpolation(samples, linear, recorded.points, weights)

    def _bound(self, rows: Rows) -> tuple[Corners, Evaluation, int]:
        columns, weights = self.columns[rows], self.weights[rows]
        used, compact = used_columns(columns)
        fields = [self.field, *(field for placing in self.placings for field in placing[:3])]
        factors = self.factors[rows] if len(self.factors) else self.factors
        corners = Corners(columns, weights, factors, compact, self.nearest)
        return corners, Evaluation(fields, used), len(used)


def used_columns(columns: Integers) -> tuple[Integers, Integers]:
    """List the columns that some corners use, and give each column's place in that list."""
    used = np.bincount(columns.ravel(), minlength=1) > 0
    return np.flatnonzero(used), np.cumsum(used) - 1


def add_to(state: Array, points: Integers, gradient: Array) -> None:
    """Add a gradient to the points (row, column) of a state. No point comes twice."""
    state[points] += np.nan_to_num(gradient)


def _interpolation(
    samples: Array, linear: Linearisation, points: Integers, weights: dict[int, Array]
) -> LinearSample:
    """Chain the derivatives of the interpolation, by some of the fields, to those of the fields."""

    def tangent(change: Array) -> Array:
        changes, total = linear.tangent(change), np.zeros(len(samples))
        for number, factors in weights.items():
            total += (factors * np.nan_to_num(changes[number]).take(points)).sum(axis=(1, 2))
        return total

    def adjoint(gradient: Array, state: Array) -> None:
        gradients: list[Array | None] = [None] * len(linear.values)
        for number, factors in weights.items():
            field, parts = linear.values[number], factors * gradient[:, None, None]
            sums = np.bincount(points.ravel(), parts.ravel(), field.size)
            gradients[number] = sums.reshape(field.shape)
        linear.adjoint(gradients, lambda where, part: add_to(state, where, part))

    return LinearSample(samples, tangent, adjoint)
