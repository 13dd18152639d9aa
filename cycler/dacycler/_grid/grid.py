"""Variables on meshes of columns, laid out as one flat state."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._arrays import Array, Integers, Mask
from dacycler._config.options import Options
from dacycler._errors import suggest
from dacycler._grid.axis import Axis, corners
from dacycler._grid.geometry import Geometry


@dataclass(frozen=True, eq=False)
class Mesh:
    """Horizontal points: the product of one or two axes. Staggered variables have their own."""

    geometry: Geometry
    axes: tuple[Axis, ...]

    @classmethod
    def ring(cls, size: int) -> "Mesh":
        """`site` = 0, 1, ..., with the last next to the first."""
        site = Axis("site", "site", np.arange(size, dtype=float), period=size)
        return cls(Geometry(("site",), (float(size), 0.0, 0.0)), (site,))

    @classmethod
    def point(cls) -> "Mesh":
        """One column that has no place, for an estimated number."""
        return cls(Geometry(()), ())

    @cached_property
    def height(self) -> int:
        """The length of the first axis, along which tiles are cut."""
        return len(self.axes[0]) if self.axes else 1

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    @cached_property
    def size(self) -> int:
        """The number of columns."""
        return math.prod(self.shape)

    def coordinates(self, columns: slice = slice(None)) -> dict[str, Array]:
        """An array for each horizontal coordinate of some columns."""
        indices = np.unravel_index(np.arange(*columns.indices(self.size)), self.shape)
        return {axis.name: axis.values[at] for axis, at in zip(self.axes, indices, strict=True)}

    def positions(self, columns: slice = slice(None)) -> Array:
        """Positions (column, 3) of some columns."""
        if not self.axes:
            return np.full((1, 3), np.nan)
        return self.geometry.positions(self.coordinates(columns))

    def interpolation(self, coordinates: Mapping[str, Array]) -> tuple[Integers, Array]:
        """Columns and their weights, both (place, corner). A place off the mesh gets its edge."""
        return corners(self.axes, {a.name: a.within(coordinates[a.name]) for a in self.axes})


@dataclass(frozen=True, eq=False)
class Variable:
    """A field: rows (its levels, or one) by the columns of a mesh."""

    name: str
    mesh: Mesh
    layers: tuple[Axis, ...] = ()
    """Its other dimensions. The last is the vertical."""
    dtype: str = "float64"
    """The precision that it is stored in, and rounded to in every cycle."""
    attrs: Mapping[str, Any] = field(default_factory=dict)
    mask: Mask | None = None
    """Shaped as the variable, and true where it has no value."""
    order: tuple[str, ...] = ()
    """The order of its dimensions in files, if not that of `axes`."""

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.layers + self.mesh.axes

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(axis.dim for axis in self.axes)

    @cached_property
    def rows(self) -> int:
        return math.prod(len(axis) for axis in self.layers)

    @property
    def levels(self) -> Array:
        """The vertical coordinate of each row, or NaN without one."""
        return np.resize(self.layers[-1].values, self.rows) if self.layers else np.full(1, np.nan)

    @property
    def coordinates(self) -> tuple[str, ...]:
        """What an observation of it needs for a position."""
        return self.mesh.geometry.coordinates + tuple(a.name for a in self.layers if len(a) > 1)


@dataclass(frozen=True)
class Coordinate:
    """A coordinate variable, as the archive stores it."""

    dims: tuple[str, ...]
    values: NDArray[Any]
    attrs: Mapping[str, Any]


class Grid:
    """The variables of a state, end to end along its last axis, `point`.

    Variables on one mesh are adjacent, so their part of a state is (row, column).
    """

    def __init__(
        self, variables: Sequence[Variable], coordinates: Mapping[str, Coordinate] | None = None
    ) -> None:
        """Without `coordinates`, the archive stores the values of the axes."""
        self.meshes = tuple(dict.fromkeys(variable.mesh for variable in variables))
        self.variables = {v.name: v for mesh in self.meshes for v in variables if v.mesh is mesh}
        self.geometry = self.meshes[0].geometry
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, variable in self.variables.items():
            self.slices[name] = slice(self.size, self.size + math.prod(variable.shape))
            self.size = self.slices[name].stop
        axes = [axis for variable in variables for axis in variable.axes]
        self.coordinates = (
            {axis.dim: _coordinate(axis) for axis in axes} if coordinates is None else coordinates
        )
        self.dtype = np.result_type(*(variable.dtype for variable in variables))

    def find(self, name: str, options: Options, key: str) -> Variable:
        """The variable that a key of the config names, refused if there is none."""
        if name not in self.variables:
            hint = suggest(name, self.variables)
            raise options.fault(f"the model has no variable {name}. {hint}", key)
        return self.variables[name]

    def fields(self, state: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Views of a state (..., point) by variable, each (..., levels, horizontal dimensions)."""
        return {
            name: state[..., self.slices[name]].reshape(state.shape[:-1] + variable.shape)
            for name, variable in self.variables.items()
        }

    def masked(self) -> Mask:
        """True at each point that has no value."""
        masked = np.zeros(self.size, bool)
        for name, view in self.fields(masked).items():
            if (mask := self.variables[name].mask) is not None:
                view[...] = mask
        return masked

    def describe(self, point: int) -> str:
        """Such as `psl at lat=24, lon=-126`."""
        name, part = next(item for item in self.slices.items() if point < item[1].stop)
        variable = self.variables[name]
        if not variable.axes:
            return name
        indices = zip(
            variable.axes, np.unravel_index(point - part.start, variable.shape), strict=True
        )
        return f"{name} at " + ", ".join(f"{a.dim}={a.values[at]:g}" for a, at in indices)


def _coordinate(axis: Axis) -> Coordinate:
    values = axis.values.astype(np.int64) if axis.dim == "site" else axis.values
    standard = {
        "lat": {"standard_name": "latitude", "units": "degrees_north"},
        "lon": {"standard_name": "longitude", "units": "degrees_east"},
    }
    return Coordinate((axis.dim,), values, standard.get(axis.name, {}) | dict(axis.attrs))
