"""Evaluating fields at some columns, for one member at a time, with the tangent and the adjoint.

One member at a time keeps the arrays small, and their bits the same for any batch of members.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dacycler._core.arrays import Array, Integers
from dacycler._interfaces.derivation import Adjoint, ColumnFormula, Tangent
from dacycler._physics.fields import Computed, Field, Fixed, Given, Regridded, Stated

Leaves: TypeAlias = Array | Mapping[str, Array]
"""A state (point,), or for fields at the observations, samples (observation,) by their keys."""


class _Step(NamedTuple):
    field: Field
    inputs: tuple[int, ...]
    """The numbers of the earlier steps that it takes."""
    index: Any
    """Which points or columns it takes, and for a regridding their weights too."""


class Evaluation:
    """The steps that compute some fields. What is the same for all members is computed once."""

    def __init__(self, fields: Iterable[Field], columns: Integers) -> None:
        self._steps: list[_Step] = []
        self._numbers: dict[tuple[Field, int], int] = {}
        self._sets = [columns]
        self._outputs = [self._add(field, 0) for field in fields]
        self._constants: dict[int, Array] = {}
        for number, step in enumerate(self._steps):
            if not step.field.varies:
                inputs = [self._constants[n] for n in step.inputs]
                self._constants[number] = _value(step, inputs, {}, None)
        self._last_use = {n: at for at, step in enumerate(self._steps) for n in step.inputs}
        self._last_use |= dict.fromkeys(self._outputs, len(self._steps))

    def __call__(self, leaves: Leaves, member: int | None = None) -> list[Array]:
        """Compute the fields, each as (row or 1, column or 1)."""
        values = dict(self._constants)
        for number, step in enumerate(self._steps):
            if number not in values:
                values[number] = _value(step, [values[n] for n in step.inputs], leaves, member)
                for done in {n for n in step.inputs if self._last_use[n] == number}:
                    del values[done]
        return [values[number] for number in self._outputs]

    def linearised(self, leaves: Leaves) -> "Linearisation":
        """Compute the fields, and what their tangent and adjoint need."""
        values, maps = dict(self._constants), {}
        for number, step in enumerate(self._steps):
            if number not in values:
                inputs = [values[n] for n in step.inputs]
                values[number] = _value(step, inputs, leaves, None)
                if step.inputs:
                    maps[number] = _linear(step, inputs)
        shapes = [values[number].shape for number in range(len(values))]
        outputs = [values[number] for number in self._outputs]
        return Linearisation(outputs, self._outputs, self._steps, maps, shapes)

    def _add(self, field: Field, where: int) -> int:
        if (field, where) not in self._numbers:
            columns, inner = self._sets[where], where
            index: Any = columns
            if isinstance(field, Stated):
                index = field.points(columns)
            elif isinstance(field, Regridded):
                regridding = field.regridding
                places = columns % len(regridding.columns)
                corners = regridding.columns[places]
                needed, compact = np.unique(corners, return_inverse=True)
                factors = 1.0 if regridding.factors is None else regridding.factors[places]
                index = compact.reshape(corners.shape), regridding.weights[places], factors
                inner = len(self._sets)
                self._sets.append(needed)
            inputs = tuple(self._add(source, inner) for source in field.inputs)
            self._numbers[field, where] = len(self._steps)
            self._steps.append(_Step(field, inputs, index))
        return self._numbers[field, where]


class Linearisation(NamedTuple):
    """Fields at one state, with their derivatives by that state."""

    values: list[Array]
    outputs: Sequence[int]
    steps: Sequence[_Step]
    maps: Mapping[int, tuple[Tangent, Adjoint]]
    shapes: Sequence[tuple[int, ...]]

    def tangent(self, change: Array) -> list[Array]:
        """Find the changes of the fields, for a small change (point,) of the state."""
        changes: list[Array] = []
        for number, step in enumerate(self.steps):
            if isinstance(step.field, Stated):
                changes.append(np.nan_to_num(change[step.index]))
            elif number in self.maps:
                changes.append(self.maps[number][0]([changes[n] for n in step.inputs]))
            else:
                changes.append(np.broadcast_to(0.0, self.shapes[number]))
        return [changes[number] for number in self.outputs]

    def adjoint(self, gradients: Sequence[Array | None], add: Callable[[Any, Array], None]) -> None:
        """Take the gradients by the fields back to the leaves.

        `add` gets the points of a variable of the state, or a sample's key, and the gradient.
        """
        sums: dict[int, Array] = {}

        def collect(numbers: Sequence[int], parts: Sequence[Array | None]) -> None:
            for number, part in zip(numbers, parts, strict=True):
                if part is not None and self.steps[number].field.varies:
                    sums[number] = sums[number] + part if number in sums else part

        collect(self.outputs, gradients)
        for number in reversed(range(len(self.steps))):
            step, gradient = self.steps[number], sums.pop(number, None)
            if gradient is None:
                continue
            if number in self.maps:
                collect(step.inputs, self.maps[number][1](gradient))
            elif isinstance(step.field, Stated | Given):
                add(step.field.key if isinstance(step.field, Given) else step.index, gradient)


def _value(step: _Step, inputs: Sequence[Array], leaves: Any, member: int | None) -> Array:
    field = step.field
    if isinstance(field, Stated):
        return np.asarray(leaves.take(step.index), float)
    if isinstance(field, Given):
        return np.asarray(leaves[field.key][None])
    if isinstance(field, Fixed):
        known = field.of_member is not None and member is not None and member >= 0
        values = field.of_member(member) if known else field.values  # type: ignore[misc, arg-type]
        if values.shape[1] > 1:
            values = values.take(step.index, axis=1, mode="wrap")
        return np.asarray(values, float)
    if isinstance(field, Regridded):
        return _regridded(inputs[0], *step.index)[0]
    assert isinstance(field, Computed)
    with np.errstate(all="ignore"):  # A result that is not finite gets a flag.
        return np.asarray(field.formula.function(*_widened(step, inputs)), float)


def _linear(step: _Step, inputs: Sequence[Array]) -> tuple[Tangent, Adjoint]:
    field = step.field
    if isinstance(field, Computed):
        varying = [source.varies for source in field.inputs]
        with np.errstate(all="ignore"):
            tangent, adjoint = field.formula.linearised(_widened(step, inputs), varying)
        return lambda changes: tangent(_widened(step, changes)), adjoint
    (values,), corners = inputs, step.index[0]
    weights = _regridded(values, *step.index)[1]

    def scattered(gradient: Array) -> list[Array]:
        spread = (weights * gradient[:, :, None]).reshape(len(weights), -1)
        return [np.array([np.bincount(corners.ravel(), row, values.shape[1]) for row in spread])]

    return lambda changes: (weights * changes[0][:, corners]).sum(axis=2), scattered


def _widened(step: _Step, inputs: Sequence[Array]) -> Sequence[Array]:
    """Give a formula of whole columns every column, even of levels that all columns share."""
    if not isinstance(getattr(step.field, "formula", None), ColumnFormula):
        return inputs
    return [np.broadcast_to(values, (len(values), len(step.index))) for values in inputs]


def _regridded(
    values: Array, corners: Integers, weights: Array, factors: Array | float
) -> tuple[Array, Array]:
    """Interpolate over the corners that have values, and return the weights that this gives."""
    around = values.take(corners, axis=1, mode="clip")
    known = np.isfinite(around)
    weights = weights * known
    total = weights.sum(axis=2, keepdims=True)
    np.divide(weights, total, out=weights, where=total > 0)
    weights *= factors
    result = (weights * np.where(known, around, 0)).sum(axis=2)
    return np.where(total[:, :, 0] > 0, result, np.nan), weights
