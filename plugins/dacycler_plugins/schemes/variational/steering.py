"""Carrying a localization with the flow (Desroziers, Arbogast and Berre, 2016)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from dacycler.api import SECOND, Array, Duration, Grid, Mesh, Options, suggest


class Steering(Options):
    """The flow that advects the localization through the window."""

    velocity: dict[str, float | str] = Field(min_length=1)
    """The velocity along each horizontal coordinate: a number, or the name of a variable, whose
    ensemble mean is taken."""
    per: Duration = Duration(SECOND)
    """The velocities' unit of time. Their unit of length is the metre on the sphere, and otherwise
    that of the grid's coordinates."""
    scale: float = 1.0
    """A factor on the velocities. Errors may travel slower than the wind."""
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
                    ahead = {
                        key: coordinate + 2 * half * first[key]
                        for key, coordinate in places.items()
                    }
                    last = self._rates(grid, winds[n + way], ahead)
                    places = {
                        k: coordinate + half * (first[k] + last[k])
                        for k, coordinate in places.items()
                    }
                blocks.append(_sampling(mesh, places))
            matrices.append(block_diag(blocks, "csr"))
        return matrices

    def _winds(self, grid: Grid, state: Array) -> dict[str, Array]:
        """The steering fields (column,), by variable. They are calm where masked."""
        winds = {}
        for name in (velocity for velocity in self.velocity.values() if isinstance(velocity, str)):
            variable = grid.variables[name]
            rows = np.nan_to_num(state[grid.slices[name]]).reshape(variable.rows, -1)
            if self.level is not None and variable.layers:
                rows = rows[None, np.nanargmin(np.abs(variable.levels - self.level))]
            winds[name] = rows.mean(axis=0)
        return winds

    def _rates(
        self, grid: Grid, winds: Mapping[str, Array], places: Mapping[str, Array]
    ) -> dict[str, Array]:
        """Return the rate of change of each coordinate, per microsecond."""
        rates = {key: np.zeros(len(coordinate)) for key, coordinate in places.items()}
        for key, velocity in self.velocity.items():
            rate = (
                _sampling(grid.variables[velocity].mesh, places) @ winds[velocity]
                if isinstance(velocity, str)
                else velocity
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
