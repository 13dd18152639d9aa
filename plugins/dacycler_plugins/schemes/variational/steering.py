"""Carrying a localization with the flow (Desroziers, Arbogast and Berre, 2016)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from dacycler.api import SECOND, Array, Duration, Grid, Mesh, Options, suggest


class Steering(Options):
    """The flow."""

    velocity: dict[str, float | str] = Field(min_length=1)
    """By horizontal coordinate: a number, or a variable, whose ensemble mean is taken."""
    per: Duration = Duration(SECOND)
    """Velocities are in metres on the sphere, or else in grid coordinates, per this time."""
    scale: float = 1.0
    """It multiplies them. Errors may travel slower than the wind."""
    level: float | None = None
    """The steering level. By default, the mean over a variable's levels."""

    def check(self, grid: Grid) -> None:
        """Refuse what does not fit the grid."""
        if not self.per:
            raise self.fault("it must be positive.", "per")
        for key, value in self.velocity.items():
            if key not in grid.geometry.coordinates:
                hint = suggest(key, grid.geometry.coordinates)
                raise self.fault(f"the grid has no coordinate {key}. {hint}", "velocity")
            if isinstance(value, str):
                grid.find(value, self, "velocity")

    def moves(self, grid: Grid, times: Array, means: Array) -> list[Any]:
        """For each slot, the matrix that samples a field where the flow has each column at time 0.

        The times rise, and the means are (slot, point).
        """
        from scipy.sparse import block_diag

        winds = [self._winds(grid, mean) for mean in means]
        zero, matrices = int(np.flatnonzero(times == 0)[0]), []
        for slot in range(len(times)):
            blocks, way = [], 1 if slot < zero else -1
            for mesh in grid.meshes:
                places = mesh.coordinates()
                for n in range(slot, zero, way):  # Heun's method.
                    half = (times[n + way] - times[n]) / 2
                    first = self._rates(grid, winds[n], places)
                    ahead = {key: own + 2 * half * first[key] for key, own in places.items()}
                    last = self._rates(grid, winds[n + way], ahead)
                    places = {k: own + half * (first[k] + last[k]) for k, own in places.items()}
                blocks.append(_sampling(mesh, places))
            matrices.append(block_diag(blocks, "csr"))
        return matrices

    def _winds(self, grid: Grid, state: Array) -> dict[str, Array]:
        """The steering fields (column,), by variable. They are calm where masked."""
        winds = {}
        for name in (own for own in self.velocity.values() if isinstance(own, str)):
            variable = grid.variables[name]
            rows = np.nan_to_num(state[grid.slices[name]]).reshape(variable.rows, -1)
            if self.level is not None and variable.layers:
                rows = rows[None, np.nanargmin(np.abs(variable.levels - self.level))]
            winds[name] = rows.mean(axis=0)
        return winds

    def _rates(
        self, grid: Grid, winds: Mapping[str, Array], places: Mapping[str, Array]
    ) -> dict[str, Array]:
        """Of each coordinate, per microsecond."""
        rates = {key: np.zeros(len(own)) for key, own in places.items()}
        for key, own in self.velocity.items():
            rate = (
                _sampling(grid.variables[own].mesh, places) @ winds[own]
                if isinstance(own, str)
                else own
            )
            rates[key] += self.scale / self.per * rate
        if radius := 1000 * grid.geometry.radius:
            rates["lon"] /= np.cos(np.radians(places["lat"])).clip(0.01)
            return {key: np.degrees(rate / radius) for key, rate in rates.items()}
        return rates


def _sampling(mesh: Mesh, places: Mapping[str, Array]) -> Any:
    from scipy.sparse import csr_array

    columns, weights = mesh.interpolation(places)
    starts = np.arange(len(columns) + 1) * columns.shape[1]
    return csr_array((weights.ravel(), columns.ravel(), starts), shape=(len(columns), mesh.size))
