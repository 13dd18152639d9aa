"""The horizontal points of a grid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from dacycler._core.arrays import Array, Integers
from dacycler._core.errors import InputError
from dacycler._grid.axis import Axis, corners
from dacycler._grid.geometry import EARTH_RADIUS, SPHERE, Geometry
from dacycler._grid.projection import Projection


@dataclass(frozen=True, eq=False)
class Mesh:
    """Horizontal points: the product of one or two axes. Staggered variables have their own."""

    geometry: Geometry
    axes: tuple[Axis, ...]
    projection: Projection | None = field(default=None, kw_only=True)
    """Where a plane's x and y are on the Earth, if its file says so."""
    rectilinear: ClassVar[bool] = True
    """If false, the axes only count the points."""

    @classmethod
    def ring(cls, size: int) -> "Mesh":
        """Make a ring with `site` = 0, 1, ..., whose last site is next to the first."""
        site = Axis("site", "site", np.arange(size, dtype=float), period=size)
        return cls(Geometry(("site",), (float(size), 0.0, 0.0)), (site,))

    @classmethod
    def point(cls) -> "Mesh":
        """Make a mesh of one column that has no position, for an estimated number."""
        return cls(Geometry(()), ())

    @cached_property
    def height(self) -> int:
        """The length of the first axis, along which tiles are cut."""
        return len(self.axes[0]) if self.axes else 1

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(len(axis) for axis in self.axes)

    @cached_property
    def size(self) -> int:
        """The number of columns."""
        return math.prod(self.shape)

    @property
    def structured(self) -> bool:
        """Whether neighbours along an axis are neighbours in space."""
        return self.rectilinear or len(self.axes) > 1

    def coordinates(self, columns: slice | Integers = slice(None)) -> dict[str, Array]:
        """Return an array for each horizontal coordinate of some columns."""
        flat = np.arange(*columns.indices(self.size)) if isinstance(columns, slice) else columns
        indices = np.unravel_index(flat, self.shape)
        return {axis.name: axis.values[at] for axis, at in zip(self.axes, indices, strict=True)}

    def positions(self, columns: slice | Integers = slice(None)) -> Array:
        """Return the Cartesian positions (column, 3) of some columns."""
        if not self.axes:
            return np.full((1, 3), np.nan)
        return self.geometry.positions(self.coordinates(columns))

    def areas(self) -> Array | None:
        """Find the area of each column's cell on the unit sphere. Off the sphere, return None."""
        if not self.geometry.radius:
            return None
        areas = np.ones(1)
        for axis in self.axes:
            edges = np.radians(axis.edges())
            edges = np.sin(edges.clip(-np.pi / 2, np.pi / 2)) if axis.name == "lat" else edges
            areas = np.outer(areas, edges[:, 1] - edges[:, 0]).ravel()
        return np.nan_to_num(areas)

    def locate(self, places: Mapping[str, Array]) -> tuple[Integers, Array]:
        """Return interpolation columns and weights (place, corner). Weights are 0 off the mesh."""
        columns, weights = corners(self.axes, places)
        for edge in self.caps:
            rows = np.flatnonzero(places["lat"] * np.sign(edge) > abs(edge))
            share = (np.abs(places["lat"][rows, None]) - abs(edge)) / (180 - 2 * abs(edge))
            ring = {"lat": np.full(len(rows), edge)}
            near, far = (
                _two_heaviest(*corners(self.axes, ring | {"lon": places["lon"][rows] + turn}))
                for turn in (0, 180)
            )
            columns[rows] = np.hstack([near[0], far[0]])
            weights[rows] = np.hstack([(1 - share) * near[1], share * far[1]])
        return columns, weights

    def interpolation(self, places: Mapping[str, Array]) -> tuple[Integers, Array]:
        """Return columns and weights as `locate` does, but use the edge for places off the mesh."""
        return corners(self.axes, {a.name: a.within(places[a.name]) for a in self.axes})

    def directions(self, columns: Integers) -> tuple[Array, Array]:
        """Return unit vectors (column, 3) along x and y, for a mesh that is on the Earth."""
        places = self.coordinates(columns)
        if self.projection is None:
            return east_and_north(places)
        step = 1e-4 * np.nanmax([np.nanmax(a.values) - np.nanmin(a.values) for a in self.axes])
        behind, up, ahead = (
            SPHERE.positions({"lat": lat, "lon": lon}) / EARTH_RADIUS
            for lat, lon in (
                self.projection.to_sphere(places["x"] + shift, places["y"])
                for shift in (-step, 0, step)
            )
        )
        return right_angled(up, ahead - behind)

    @cached_property
    def caps(self) -> list[float]:
        """The outermost latitudes that ring a pole closely enough to interpolate across it."""
        axes = {axis.name: axis for axis in self.axes}
        if "lat" not in axes or not axes["lon"].period or len(axes["lat"]) < 2:
            return []
        lat = np.sort(axes["lat"].values[np.isfinite(axes["lat"].values)])
        ends = ((lat[0], lat[1]), (lat[-1], lat[-2]))
        return [edge for edge, inner in ends if 0 < 90 - abs(edge) < 1.01 * abs(edge - inner)]


def east_and_north(places: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return east and north unit vectors (place, 3). A pole uses the place's meridian."""
    lat, lon = np.radians(places["lat"]), np.radians(places["lon"])
    east = np.column_stack([-np.sin(lon), np.cos(lon), np.zeros(len(lon))])
    north = np.column_stack([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)])
    return east, north


def right_angled(up: Array, along: Array) -> tuple[Array, Array]:
    """Return horizontal unit vectors (place, 3) along a direction, and 90° anticlockwise."""
    y = np.cross(up, along)
    y /= np.maximum(np.linalg.norm(y, axis=1, keepdims=True), 1e-300)
    return np.cross(y, up), y


def _two_heaviest(columns: Integers, weights: Array) -> tuple[Integers, Array]:
    order = np.argsort(weights, axis=1)[:, -2:]
    return np.take_along_axis(columns, order, 1), np.take_along_axis(weights, order, 1)


@dataclass(frozen=True, eq=False)
class Drifting(Mesh):
    """A mesh whose columns move, such as floats.

    Its one axis counts the columns. The state holds their positions, which localization uses for
    the columns and for their observations.
    """

    space: Geometry
    """The geometry of the other meshes."""
    places: Mapping[str, str]
    """For each coordinate of `space`, the variable on this mesh that holds it."""

    def positions(self, columns: slice | Integers = slice(None)) -> Array:
        raise InputError(
            f"{' and '.join(self.places.values())} have no fixed places, so they can have only "
            "diagonal covariances, and no localization of a variational scheme."
        )

    def areas(self) -> None:
        return None

    def positions_of(self, means: Mapping[str, Array]) -> Array:
        """Return the columns' positions, given values (column,) of the variables in `places`."""
        found = self.space.positions({key: means[name] for key, name in self.places.items()})
        for axis, period in enumerate(self.space.periods):
            found[:, axis] = found[:, axis] % period if period else found[:, axis]
        return found
