"""Meshes that give a latitude and a longitude for each point: curvilinear and unstructured."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from dacycler._core.arrays import Array, Integers
from dacycler._grid.axis import Axis
from dacycler._grid.cells import Quadrilaterals, Triangles
from dacycler._grid.geometry import EARTH_RADIUS, SPHERE
from dacycler._grid.mesh import Mesh, right_angled

_JUMP = 4.0
"""Neighbouring steps of a real grid differ by less than this factor."""


@dataclass(frozen=True, eq=False)
class CurvedMesh(Mesh):
    """Points on the sphere, in rows along two axes, or in any order along one."""

    lat: Array
    """The latitudes are (column,), with NaN where a file has a fill value."""
    lon: Array
    rectilinear: ClassVar[bool] = False

    @classmethod
    def of(cls, dims: tuple[str, ...], lat: Array, lon: Array) -> "CurvedMesh":
        """Build a mesh from coordinates. An axis is periodic if its ends are adjacent."""
        points = _unit({"lat": lat.ravel(), "lon": lon.ravel()}).reshape(*lat.shape, 3)
        axes = []
        for n, (dim, size) in enumerate(zip(dims, lat.shape, strict=True)):
            closed = len(dims) > 1 and size > 4 and _closes(np.moveaxis(points, n, 0))
            axes.append(Axis(dim, dim, np.arange(size, dtype=float), size * closed))
        return cls(SPHERE, tuple(axes), lat.ravel(), lon.ravel())

    def __getstate__(self) -> dict[str, Any]:
        """Workers are sent weights, and need no index of the cells."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def coordinates(self, columns: slice | Integers = slice(None)) -> dict[str, Array]:
        return {"lat": self.lat[columns], "lon": self.lon[columns]}

    def areas(self) -> Array | None:
        """Estimate the areas from the points alone. Return None if they enclose too little.

        A single row or column is taken for a band of latitudes, as on a rectilinear mesh. A point
        that gets no area, as at a pole, gets an eighth of the smallest.
        """
        areas: Array | None
        if self.structured:
            points = self._points.reshape(*self.shape, 3)
            first, second = (
                _sides(points, n, bool(axis.period)) for n, axis in enumerate(self.axes)
            )
            areas = np.linalg.norm(np.cross(first, second), axis=-1).ravel()
            if 1 in self.shape:
                areas = np.linalg.norm(first + second, axis=-1).ravel() * np.cos(
                    np.radians(self.lat)
                )
        else:
            areas = self._triangles.areas(self.size)
        if areas is None or not (known := areas > 1e-12 * np.nanmax(areas, initial=0)).any():
            return None
        return np.where(known, areas, areas[known].min() / 8)

    def locate(self, places: Mapping[str, Array]) -> tuple[Integers, Array]:
        points = _unit(places)
        if not self.structured:
            return self._triangles.locate(points)
        columns, weights = self._quadrilaterals.locate(points)
        lost = np.flatnonzero(~weights.any(axis=1))
        if len(lost) and any(axis.period for axis in self.axes):
            columns[lost, :3], weights[lost, :3] = self._triangles.locate(points[lost])
        return columns, weights

    def interpolation(self, places: Mapping[str, Array]) -> tuple[Integers, Array]:
        from scipy.spatial import KDTree

        columns, weights = self.locate(places)
        lost = np.flatnonzero(~weights.any(axis=1))
        if len(lost):
            known = np.flatnonzero(np.isfinite(self.lat + self.lon))
            nearest = KDTree(self._points[known]).query(np.nan_to_num(_unit(places)[lost]))[1]
            columns[lost, 0], weights[lost, 0] = known[nearest], 1
        return columns, weights

    def directions(self, columns: Integers) -> tuple[Array, Array]:
        """x is along the last axis, and y a right angle anticlockwise from it."""
        if not self.structured:
            return super().directions(columns)
        width, up = self.shape[-1], self._points[columns]
        index, step = columns % width, np.array([[-1], [1]])
        beside = (
            (index + step) % width if self.axes[-1].period else (index + step).clip(0, width - 1)
        )
        behind, ahead = self._points[columns - index + beside]
        return right_angled(up, np.nan_to_num(ahead - up) + np.nan_to_num(up - behind))

    @cached_property
    def _points(self) -> Array:
        return _unit(self.coordinates())

    @cached_property
    def _quadrilaterals(self) -> Quadrilaterals:
        index = np.arange(self.size).reshape(self.shape)
        index = np.pad(index, [(0, bool(axis.period)) for axis in self.axes], "wrap")
        cells = [index[:-1, :-1], index[:-1, 1:], index[1:, :-1], index[1:, 1:]]
        return Quadrilaterals(self._points, np.stack(cells, axis=-1).reshape(-1, 4))

    @cached_property
    def _triangles(self) -> Triangles:
        """The triangles of an unstructured mesh, or those that close a fold or a polar cap."""
        if not self.structured:
            return Triangles(self._points, np.arange(self.size))
        index = np.arange(self.size).reshape(self.shape)
        index = index if self.axes[1].period else index.T
        ends, inner = index[[0, -1]], index[[1 % len(index), -2 % len(index)]]
        gaps = [self._points[other] - self._points[ends] for other in (inner, np.roll(ends, 1, 1))]
        return Triangles(self._points, ends.ravel(), np.linalg.norm(gaps, axis=-1).max(0).ravel())


def unrotated(lat: Array, lon: Array, attrs: Mapping[str, Any]) -> tuple[Array, Array]:
    """Convert coordinates about a CF rotated pole to true latitudes and longitudes."""
    tilt = np.radians(90 - float(attrs["grid_north_pole_latitude"]))
    turned = lon - float(attrs.get("north_pole_grid_longitude", 0))
    x, y, z = _unit({"lat": lat.ravel(), "lon": turned.ravel()}).T
    x, z = np.cos(tilt) * x - np.sin(tilt) * z, np.sin(tilt) * x + np.cos(tilt) * z
    true = np.degrees(np.arctan2(y, x)) + float(attrs["grid_north_pole_longitude"])
    north = np.degrees(np.arctan2(z, np.hypot(x, y)))
    return north.reshape(lat.shape), (true % 360 - 180).reshape(lat.shape)


def _unit(places: Mapping[str, Array]) -> Array:
    return SPHERE.positions(places) / EARTH_RADIUS


def _sides(points: Array, axis: int, periodic: bool) -> Array:
    """Find each cell's extent along an axis, as the mean of the steps to its two neighbours.

    A step that is far longer than the other one is left out, as models put any coordinates on land.
    """
    steps = np.array([np.roll(points, -1, axis) - points, points - np.roll(points, 1, axis)])
    if not periodic:
        np.moveaxis(steps[0], axis, 0)[-1] = np.moveaxis(steps[1], axis, 0)[0] = np.nan
    lengths = np.linalg.norm(steps, axis=-1, keepdims=True)
    lengths[lengths < 1e-12] = np.nan  # The point is repeated, as in a halo.
    usable = lengths <= _JUMP * np.fmin(*lengths)
    sides: Array = np.where(usable, steps, 0).sum(axis=0) / np.maximum(usable.sum(axis=0), 1)
    return sides


def _closes(points: Array) -> bool:
    """Whether the last of some rows of points (row, any, 3) is about a step from the first."""
    gap, step = (np.linalg.norm(points[n] - points[0], axis=1) for n in (-1, 1))
    return bool((gap < 1.5 * step).sum() > np.isfinite(gap + step).sum() / 2)
