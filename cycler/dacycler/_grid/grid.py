"""Variables on meshes of columns, laid out as one flat state."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._core.arrays import Array, Integers, Mask
from dacycler._core.errors import suggest
from dacycler._grid.axis import Axis
from dacycler._grid.facts import NO_FACTS, FileFacts
from dacycler._grid.mesh import Mesh
from dacycler._options.base import Options

_STANDARD: dict[str, dict[str, Any]] = {
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
}


@dataclass(frozen=True, eq=False)
class Variable:
    """A field: rows (its levels, or one) by the columns of a mesh."""

    name: str
    mesh: Mesh
    layers: tuple[Axis, ...] = ()
    """The dimensions that are not horizontal. The last is the vertical."""
    dtype: str = "float64"
    """The precision that the variable is stored in, and rounded to in every cycle."""
    attrs: Mapping[str, Any] = field(default_factory=dict)
    mask: Mask | None = None
    """The mask has the variable's shape, and is true where there is no value."""
    order: tuple[str, ...] = ()
    """The order of the dimensions in files, if it differs from that of `axes`."""
    varying: Axis | None = None
    """The vertical coordinate if it varies by column, with values (level, column)."""
    vector: tuple[str, str] | None = None
    """The names of both components, if this is one of a vector along the grid's x and y."""
    invalid: Mask | None = None
    """The part of the mask that is there because the first members were outside a valid range."""
    geographic: tuple[str, str] | None = None
    """The names of both components, if a config has paired this one with another on a grid whose
    x and y are east and north. Most such pairs are known by their names."""
    facts: FileFacts = NO_FACTS
    """What else the file that the variable was read from tells of the model's physics."""

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The variable's axes: the layers, and then the horizontal axes."""
        return self.layers + self.mesh.axes

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(len(axis) for axis in self.axes)

    @property
    def dims(self) -> tuple[str, ...]:
        """The name of each axis's dimension."""
        return tuple(axis.dim for axis in self.axes)

    @cached_property
    def rows(self) -> int:
        """The number of values in one column."""
        return math.prod(len(axis) for axis in self.layers)

    @property
    def vertical(self) -> Axis | None:
        """The vertical coordinate, if the variable has one."""
        return self.varying or (self.layers[-1] if self.layers else None)

    @cached_property
    def levels(self) -> Array:
        """The vertical coordinate of each row, or NaN without one. If it varies, its mean."""
        if self.varying is not None:
            known = np.isfinite(self.varying.values).all(axis=0)
            return np.resize(self.varying.values.mean(axis=1, where=known), self.rows)
        return np.resize(self.layers[-1].values, self.rows) if self.layers else np.full(1, np.nan)

    @cached_property
    def has_levels(self) -> bool:
        """Whether the variable has a vertical coordinate with more than one level."""
        return self.vertical is not None and len(self.vertical) > 1

    @cached_property
    def dry_columns(self) -> Mask | None:
        """Which columns of the mesh are masked on all levels, or None if nothing is masked."""
        if self.mask is None:
            return None
        return np.asarray(self.mask.reshape(self.rows, -1).all(axis=0))

    @cached_property
    def is_below_sea_level(self) -> bool:
        """Whether its levels are depths, or heights that are mostly negative."""
        kind = self.vertical.measure.kind if self.vertical and self.vertical.measure else None
        return kind == "depth" or (kind == "height" and bool(np.nanmean(self.levels) < 0))

    def levels_at(self, columns: slice | Integers) -> Array:
        """Return the vertical coordinate (row, column), or (row, 1) if all columns share it."""
        if self.varying is None:
            return self.levels[:, None]
        levels = np.tile(self.varying.values[:, columns], (self.rows // len(self.varying), 1))
        return np.where(np.isnan(levels), self.levels[:, None], levels)

    def attrs_of(self, coordinate: str) -> dict[str, Any]:
        """Return the CF attributes of one coordinate of the variable's observations."""
        axes = {axis.name: axis for axis in (*self.axes, self.vertical) if axis is not None}
        axis, attrs = axes.get(coordinate), dict(_STANDARD.get(coordinate, {}))
        if axis is not None and axis is self.vertical:
            attrs |= {"axis": "Z"} | {k: value for k, value in axis.attrs.items() if k == "units"}
            if axis.measure:
                attrs |= axis.measure.attrs
        return attrs | ({"period": axis.period} if axis and coordinate == "site" else {})

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The names of the coordinates that an observation of the variable needs."""
        layers = (*self.layers[:-1], self.vertical) if self.vertical else ()
        return self.mesh.geometry.coordinates + tuple(a.name for a in layers if len(a) > 1)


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

    def reading_others(self, read: Callable[[Variable, int], Array]) -> "Grid":
        """Return the grid with a way to read each member's fields that are not in the state.

        `read` gives a variable's values (point,) for a member's number, and must be picklable.
        """
        facts = replace(self.facts, read=read)
        return Grid([replace(v, facts=facts) for v in self.variables.values()], self.coordinates)

    @property
    def facts(self) -> FileFacts:
        """What the file that the grid was read from tells beyond the state."""
        return next((v.facts for v in self.variables.values() if v.facts.place), NO_FACTS)

    def find(self, name: str, options: Options, key: str) -> Variable:
        """Return the variable that a key of the config names, or raise an error about that key."""
        if name not in self.variables:
            hint = suggest(name, self.variables)
            raise options.fault(f"the model has no variable {name}. {hint}", key)
        return self.variables[name]

    def fields(self, state: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Return a view (..., levels, horizontal) of each variable of a state (..., point)."""
        return {
            name: state[..., self.slices[name]].reshape(state.shape[:-1] + variable.shape)
            for name, variable in self.variables.items()
        }

    def masked(self) -> Mask:
        """Return a mask that is true at each point of the state that has no value."""
        masked = np.zeros(self.size, bool)
        for name, view in self.fields(masked).items():
            if (mask := self.variables[name].mask) is not None:
                view[...] = mask
        return masked

    def describe(self, point: int) -> str:
        """Describe a point of the state, such as `psl at lat=24, lon=-126`."""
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
    return Coordinate((axis.dim,), values, _STANDARD.get(axis.name, {}) | dict(axis.attrs))
