"""Sampling for an operator that sums over levels, with weights from each member's own levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from dacycler._core.arrays import Array, Integers
from dacycler._core.observations import MASKED, Observations
from dacycler._grid.grid import Variable
from dacycler._grid.summing import level_weights
from dacycler._interfaces.derivation import Adjoint, ColumnFormula, Tangent
from dacycler._interfaces.operator import Operator
from dacycler._physics.evaluation import Evaluation
from dacycler._physics.fields import Computed, Field, Regridded, Regridding
from dacycler._physics.sampling import LinearSample, Rows, Sample, add_to


@dataclass(frozen=True)
class Summed:
    """A `Probe` that interpolates whole profiles to the observations, and sums them."""

    field: Field
    levels: Field
    """The levels in the units of the variable's vertical coordinate."""
    variable: Variable
    columns: Integers
    weights: Array
    factors: Array
    operator: Operator
    observations: Observations

    def at(self, rows: Rows) -> Sample:
        evaluation, placed = self._bound(rows), self.weights[rows].any(axis=1)

        def sample(state: Array, member: int | None, samples: Array, flags: Integers) -> None:
            sums = evaluation(state, member)[0][0]
            np.maximum(flags, MASKED * (placed & np.isnan(sums)), out=flags, casting="unsafe")
            samples += np.nan_to_num(sums)

        return sample

    def linearised(self, rows: Integers, state: Array) -> LinearSample:
        linear = self._bound(rows).linearised(state)
        return LinearSample(
            np.nan_to_num(linear.values[0][0]),
            lambda change: linear.tangent(change)[0][0],
            lambda gradient, into: linear.adjoint([gradient[None]], partial(add_to, into)),
        )

    def _bound(self, rows: Rows) -> Evaluation:
        inputs = []
        for field, turned in ((self.field, len(self.factors)), (self.levels, False)):
            regridding = Regridding(self.variable.mesh, None)
            regridding.columns, regridding.weights = self.columns[rows], self.weights[rows]
            regridding.factors = self.factors[rows] if turned else None
            inputs.append(Regridded("", field.units, field.rows, regridding, inputs=(field,)))
        weigh = partial(_weights, self.variable, self.operator, self.observations[rows])
        derivatives = partial(_derivatives, weigh, self.levels.varies)
        formula = ColumnFormula("", "", {}, partial(_sum, weigh), derivatives=derivatives)
        total = Computed("", "", 1, formula, inputs=tuple(inputs))
        return Evaluation([total], np.arange(len(regridding.columns)))


def _weights(variable: Variable, operator: Operator, reports: Observations, levels: Array) -> Array:
    """Weigh levels (level, observation). Where a column has none, the usual ones stand in."""
    levels = np.where(np.isnan(levels), variable.levels[: len(levels), None], levels)
    return level_weights(variable, levels.T, partial(operator.weights, observations=reports)).T


def _sum(weigh: partial[Array], values: Array, levels: Array) -> Array:
    weights = weigh(levels)
    return np.asarray(np.where(weights == 0, 0, weights * values).sum(axis=0, keepdims=True))


def _derivatives(
    weigh: partial[Array], moving: bool, values: Array, levels: Array
) -> tuple[Tangent, Adjoint]:
    """An operator gives no derivatives of its weights, so they are found by central differences."""
    weights, slopes = weigh(levels), np.zeros(levels.shape)
    step = 1e-6 * np.abs(np.diff(levels, axis=0)).mean(axis=0)
    for row, nudge in enumerate(np.eye(len(levels))[:, :, None] if moving else ()):
        more, less = (_sum(weigh, values, levels + nudge * h) for h in (step, -step))
        slopes[row] = np.nan_to_num((more - less)[0] / (2 * step))

    def tangent(changes: Sequence[Array]) -> Array:
        return np.asarray((weights * changes[0] + slopes * changes[1]).sum(axis=0, keepdims=True))

    return tangent, lambda gradient: [weights * gradient, slopes * gradient]
