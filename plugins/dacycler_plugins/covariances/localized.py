"""The Schur product of a correlation with the covariance of a sample, as an operator.

For anomalies x(k), it takes v to the sum over k of x(k) ∘ C(x(k) ∘ v). The correlation C is one
between layers times one between columns, so the points of a column that share a layer are summed
first. States may be at several times, called slots.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dacycler.api import Array, Grid, Integers, kernel

_VALUES_AT_ONCE = 2**20


def positions_of(grid: Grid) -> Array:
    """Return the positions (column, 3) of the columns of all the meshes in turn."""
    return np.concatenate([mesh.positions() for mesh in grid.meshes])


@dataclass(frozen=True)
class Layering:
    """The layer of each row of each variable in turn, and the correlations between layers."""

    layers: Integers
    matrix: Array


@dataclass(frozen=True)
class Correlation:
    """The localization's correlation C on one grid."""

    horizontal: Callable[[Array], Array] | None
    """Multiplies fields (any, column). None stands for all ones."""
    rows: Integers
    """Each row's first point, first place in (layer, column) and length, as (row, 3)."""
    columns: int
    vertical: Array

    @classmethod
    def on(
        cls,
        grid: Grid,
        horizontal: Callable[[Array], Array] | None,
        layering: Layering | None = None,
    ) -> "Correlation":
        """Build the correlation on a grid. Without a layering, all rows are fully correlated."""
        *firsts, columns = np.cumsum([0, *(mesh.size for mesh in grid.meshes)]).tolist()
        rows = np.array(
            [
                (
                    grid.slices[name].start + row * v.mesh.size,
                    firsts[grid.meshes.index(v.mesh)],
                    v.mesh.size,
                )
                for name, v in grid.variables.items()
                for row in range(v.rows)
            ]
        )
        if layering is None:
            return cls(horizontal, rows, columns, np.ones((1, 1)))
        rows[:, 1] += columns * layering.layers
        return cls(horizontal, rows, columns, layering.matrix)

    def multiply(self, fields: Array) -> Array:
        """Multiply fields (..., layer, column) by C."""
        if len(self.vertical) > 1:
            fields = self.vertical @ fields
        if self.horizontal is None:
            return np.repeat(fields.sum(axis=-1, keepdims=True), self.columns, axis=-1)
        return self.horizontal(fields.reshape(-1, self.columns)).reshape(fields.shape)


@dataclass(frozen=True)
class Localized:
    """The localized covariance of a sample, as an operator."""

    anomalies: Array
    """(slot, member, point), scaled so that their products sum to the covariance; 0 if masked."""
    correlation: Correlation
    in_time: Array | None = None
    """The correlations between slots, if they are not all 1."""
    moves: Sequence[Any] = ()
    """For each slot, the sparse matrix that takes C's columns to where the flow has them."""

    def multiply(self, states: Array) -> Array:
        """Multiply states (direction, slot, point) by the localized covariance."""
        correlation, (slots, size, _) = self.correlation, self.anomalies.shape
        apart = self.moves or self.in_time is not None
        shape = slots if apart else 1, len(correlation.vertical), correlation.columns
        block = max(1, _VALUES_AT_ONCE // (len(states) * int(np.prod(shape))))
        product = np.zeros(states.shape)
        for first in range(0, size, block):
            fields = np.zeros((shape[0], len(states), min(block, size - first), *shape[1:]))
            _contract(self.anomalies, first, correlation.rows, states, _flat(fields))
            if self.moves:
                fields = _moved([move.T for move in self.moves], fields)
            if self.in_time is None:
                fields = correlation.multiply(
                    fields.sum(axis=0, keepdims=True) if apart else fields
                )
            else:
                fields = np.tensordot(self.in_time, correlation.multiply(fields), 1)
            if self.moves:
                fields = _moved(self.moves, np.broadcast_to(fields, (slots, *fields.shape[1:])))
            _expand(self.anomalies, first, correlation.rows, _flat(fields), product)
        return product

    def modulate(self, member: int, field: Array, state: Array) -> None:
        """Add a member's anomaly, times a field (column,), to a state (point,)."""
        fields = field.reshape(1, 1, 1, -1)
        _expand(self.anomalies, member, self.correlation.rows, fields, state.reshape(1, 1, -1))


def _flat(fields: Array) -> Array:
    return np.ascontiguousarray(fields).reshape(*fields.shape[:3], -1)


def _moved(matrices: Sequence[Any], fields: Array) -> Array:
    flat = fields.reshape(len(fields), -1, fields.shape[-1])
    moved = [(matrix @ slot_fields.T).T for matrix, slot_fields in zip(matrices, flat, strict=True)]
    return np.reshape(moved, fields.shape)


@kernel
def _contract(x: Array, first: int, rows: Integers, states: Array, fields: Array) -> None:
    """Add x ∘ v to fields (slot or 1, direction, member from `first`, place)."""
    for direction in range(len(states)):
        for member in range(fields.shape[2]):
            for slot in range(len(x)):
                for row in range(len(rows)):
                    point, place, length = rows[row, 0], rows[row, 1], rows[row, 2]
                    anomaly, state = (
                        x[slot, first + member, point:],
                        states[direction, slot, point:],
                    )
                    field = fields[min(slot, len(fields) - 1), direction, member, place:]
                    for n in range(length):
                        field[n] += anomaly[n] * state[n]


@kernel
def _expand(x: Array, first: int, rows: Integers, fields: Array, states: Array) -> None:
    """Apply the transpose of `_contract`."""
    for direction in range(len(states)):
        for member in range(fields.shape[2]):
            for slot in range(len(x)):
                for row in range(len(rows)):
                    point, place, length = rows[row, 0], rows[row, 1], rows[row, 2]
                    anomaly, state = (
                        x[slot, first + member, point:],
                        states[direction, slot, point:],
                    )
                    field = fields[min(slot, len(fields) - 1), direction, member, place:]
                    for n in range(length):
                        state[n] += anomaly[n] * field[n]
