"""States in an archive: between the engine's flat arrays and the model's own dimensions."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dacycler._archive.chunks import ChunkedArray
from dacycler._archive.store import Store
from dacycler._arrays import Array
from dacycler._grid.grid import Grid, Variable


def in_file_order(variable: Variable, field: Array) -> Array:
    """A view of a field (..., *variable.dims) with those dimensions as its file had them."""
    lead = field.ndim - len(variable.dims)
    order = [lead + variable.dims.index(dim) for dim in variable.order or variable.dims]
    return field.transpose(*range(lead), *order)


@dataclass(frozen=True)
class StoredEnsemble:
    """The members at one time of arrays (time, member, ...), one for each variable."""

    store: Store
    arrays: Mapping[str, ChunkedArray]
    index: int
    grid: Grid

    def read(self, members: range) -> Array:
        state = np.empty((len(members), self.grid.size))
        for name, field in self.grid.fields(state).items():
            view = in_file_order(self.grid.variables[name], field)[None]
            self.arrays[name].read_into(self.store, (self.index, members.start), view)
        return state

    def write(self, members: range, state: Array) -> None:
        for name, field in self.grid.fields(state).items():
            view = in_file_order(self.grid.variables[name], field)[None]
            self.arrays[name].write(self.store, (self.index, members.start), view)
