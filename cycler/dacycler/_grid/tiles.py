"""Cutting a grid into tiles: bands of whole rows of a mesh, with all its variables."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._core.arrays import Array, Integers
from dacycler._core.moments import moments
from dacycler._grid.grid import Grid, Variable
from dacycler._grid.mesh import Drifting, Mesh


@dataclass(frozen=True, eq=False)
class Span:
    """The part of the grid that one tile covers."""

    mesh: Mesh
    band: slice
    """The tile's range along the mesh's first axis."""
    columns: slice
    rows: dict[str, slice]
    """Each variable's rows."""
    points: slice
    """The part of a state that lies on the mesh."""
    levels: Array
    """(row, 1), or (row, column) if a vertical coordinate varies."""
    variables: Integers
    """For each row, the index of its variable in the grid."""

    def of(self, state: NDArray[Any]) -> NDArray[Any]:
        """Return the tile's view (..., row, column) of a state (..., point)."""
        on_mesh = state[..., self.points].reshape(*state.shape[:-1], -1, self.mesh.size)
        return on_mesh[..., self.columns]

    @cached_property
    def positions(self) -> Array:
        """The Cartesian positions (column, 3) of the tile's columns."""
        return self.mesh.positions(self.columns)

    def positions_in(self, members: Array) -> Array:
        """Return the columns' positions. Drifting columns are placed by the mean of `members`."""
        if not isinstance(self.mesh, Drifting):
            return self.positions
        mean = moments(members)[0]
        return self.mesh.positions_of({name: mean[rows.start] for name, rows in self.rows.items()})


def on_mesh(grid: Grid, mesh: Mesh) -> list[Variable]:
    """The variables that share a mesh."""
    return [variable for variable in grid.variables.values() if variable.mesh is mesh]


def levels_of(variables: Sequence[Variable], columns: slice | Integers) -> Array:
    """Stack the levels of some variables at some columns, as (row, column) or else (row, 1)."""
    parts = [variable.levels_at(columns) for variable in variables]
    widest = max(part.shape[1] for part in parts)
    return np.concatenate([np.broadcast_to(part, (len(part), widest)) for part in parts])


def band_height(mesh: Mesh, columns: int) -> int:
    """Return how much of the first axis a tile of about `columns` columns takes."""
    return min(max(1, columns * mesh.height // mesh.size), mesh.height)


def spans(grid: Grid, columns: int) -> list[Span]:
    """Cut the grid into tiles of about `columns` columns, which together cover it once."""
    found = []
    for mesh in grid.meshes:
        variables = on_mesh(grid, mesh)
        ends = np.cumsum([variable.rows for variable in variables]).tolist()
        rows = {v.name: slice(end - v.rows, end) for v, end in zip(variables, ends, strict=True)}
        points = slice(grid.slices[variables[0].name].start, grid.slices[variables[-1].name].stop)
        numbers = np.repeat(
            [list(grid.variables).index(name) for name in rows], np.diff([0, *ends])
        )
        height, width = band_height(mesh, columns), mesh.size // mesh.height
        for top in range(0, mesh.height, height):
            band = slice(top, min(top + height, mesh.height))
            flat = slice(band.start * width, band.stop * width)
            levels = levels_of(variables, flat)
            found.append(Span(mesh, band, flat, rows, points, levels, numbers))
    return found
