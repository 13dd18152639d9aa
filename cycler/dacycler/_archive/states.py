"""States in an archive: between the engine's flat arrays and the model's own dimensions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from dacycler._archive.chunks import ChunkedArray
from dacycler._archive.store import Store
from dacycler._core.arrays import Array
from dacycler._grid.grid import Grid, Variable
from dacycler._grid.tiles import Span

_Block = tuple[ChunkedArray, tuple[int, ...], Array]
"""An array, a place in it, and the view of the values that belong there."""


def in_file_order(variable: Variable, field: Array) -> Array:
    """A view of a field (..., *variable.dims) with those dimensions as its file had them."""
    lead = field.ndim - len(variable.dims)
    order = [lead + variable.dims.index(dim) for dim in variable.order or variable.dims]
    return field.transpose(*range(lead), *order)


def read_state(store: Store, arrays: Mapping[str, ChunkedArray], grid: Grid, row: int) -> Array:
    """Read one time (point,) of a group such as `analysis/mean`."""
    state = np.empty((1, grid.size))
    for name, field in grid.fields(state).items():
        arrays[name].read_into(store, [row], in_file_order(grid.variables[name], field))
    return state.ravel()


@dataclass(frozen=True)
class StoredEnsemble:
    """The members at one time of arrays (time, member, ...), one for each variable.

    A chunk is one member by one tile, so it is read and written either way without rechunking.
    """

    store: Store
    arrays: Mapping[str, ChunkedArray]
    index: int
    grid: Grid
    size: int
    durable: bool = True

    def read(self, members: range) -> Array:
        state = np.empty((len(members), self.grid.size))
        for array, origin, view in self._of_members(members, state):
            array.read_into(self.store, origin, view)
        return state

    def write(self, members: range, state: Array) -> None:
        for array, origin, view in self._of_members(members, state):
            array.write(self.store, origin, view, durable=self.durable)

    def read_tile(self, span: Span) -> Array:
        values = np.empty(self._shape(span))
        for array, origin, view in self._of_tile(span, values):
            array.read_into(self.store, origin, view)
        return values

    def write_tile(self, span: Span, values: Array) -> None:
        for array, origin, view in self._of_tile(span, values):
            array.write(self.store, origin, view, durable=self.durable)

    def delete(self) -> None:
        for array in self.arrays.values():
            array.delete(self.store, [self.index], (1, *array.shape[1:]))

    def delete_tile(self, span: Span) -> None:
        for array, origin, view in self._of_tile(span, np.empty(self._shape(span), bool)):
            array.delete(self.store, origin, view.shape)

    def _shape(self, span: Span) -> tuple[int, int, int]:
        return self.size, len(span.levels), span.columns.stop - span.columns.start

    def _of_members(self, members: range, state: Array) -> Iterator[_Block]:
        for name, field in self.grid.fields(state).items():
            view = in_file_order(self.grid.variables[name], field)[None]
            yield self.arrays[name], (self.index, members.start), view

    def _of_tile(self, span: Span, values: Array) -> Iterator[_Block]:
        band = span.mesh.axes[0].dim if span.mesh.axes else None
        for name, rows in span.rows.items():
            variable, array = self.grid.variables[name], self.arrays[name]
            shape = [-1 if axis.dim == band else len(axis) for axis in variable.axes]
            view = in_file_order(variable, values[:, rows].reshape(self.size, *shape))[None]
            origin = [span.band.start if dim == band else 0 for dim in array.dims[2:]]
            yield array, (self.index, 0, *origin), view
