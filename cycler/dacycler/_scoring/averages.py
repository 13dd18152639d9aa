"""Averages over the points of each variable. On the sphere, a point counts by its area."""

from functools import cached_property

import numpy as np

from dacycler._core.arrays import Array, Integers, kernel
from dacycler._grid.grid import Grid


class FieldAverage:
    """Averages fields on one grid, passing over NaN. All levels count alike."""

    def __init__(self, grid: Grid, by_area: bool) -> None:
        """Without `by_area` all points count alike, as they do in archives of release 0.1."""
        self.grid, self._by_area = grid, by_area
        self._ends = np.array([part.stop for part in grid.slices.values()])

    @cached_property
    def _areas(self) -> list[Array | None]:
        """The areas of each variable's columns, or None where they count alike."""
        found = {mesh: mesh.areas() if self._by_area else None for mesh in self.grid.meshes}
        return [found[variable.mesh] for variable in self.grid.variables.values()]

    @cached_property
    def _all_alike(self) -> bool:
        return all(areas is None for areas in self._areas)

    def rms(self, field: Array) -> Array:
        """Find the root mean square of a field (point,), by variable."""
        if self._all_alike:
            return _rms(field, self._ends)
        parts = zip(self.grid.slices.values(), self._areas, strict=True)
        return np.sqrt(
            [_mean(field[part], np.ones(1) if areas is None else areas, 2) for part, areas in parts]
        )

    def mean(self, fields: Array) -> Array:
        """Find the mean of fields (any, point), as (any, variable)."""
        means = np.empty((len(fields), len(self._areas)))
        for n, (part, areas) in enumerate(zip(self.grid.slices.values(), self._areas, strict=True)):
            if areas is not None:
                means[:, n] = [_mean(field[part], areas, 1) for field in fields]
                continue
            live = np.isfinite(fields[0, part])
            with np.errstate(invalid="ignore"):
                means[:, n] = fields[:, part][:, live].sum(axis=1) / live.sum()
        return means


@kernel
def _rms(values: Array, ends: Integers) -> Array:
    """Find the root mean square of each stretch of values."""
    result, start = np.empty(len(ends)), 0
    for n, end in enumerate(ends):
        total, count = 0.0, 0
        for value in values[start:end]:
            if value == value:
                total += np.float64(value) ** 2
                count += 1
        result[n], start = np.sqrt(total / count), end
    return result


@kernel
def _mean(values: Array, areas: Array, power: int) -> float:
    """Find the weighted mean of a power of values, which are level after level of the columns."""
    total = weight = 0.0
    for first in range(0, len(values), len(areas)):
        for column, area in enumerate(areas):
            value = np.float64(values[first + column])
            if value == value:
                total += area * (value * value if power == 2 else value)
                weight += area
    return total / weight
