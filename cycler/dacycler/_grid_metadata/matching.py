"""Matching a second file to the grid by its coordinates: a member, errors, or a model's output."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dacycler._core.arrays import Array, Integers
from dacycler._core.errors import InputError
from dacycler._core.remarks import assumed, understood, warn
from dacycler._core.time_units import TimeUnits
from dacycler._core.units import (
    Conversion,
    conversion,
    error_conversion,
    is_salinity,
    mixes_moles_and_mass,
)
from dacycler._grid.axis import Axis
from dacycler._grid.grid import Grid, Variable
from dacycler._grid.mesh import Mesh
from dacycler._grid_metadata.hints import GridHints
from dacycler._grid_metadata.horizontal import (
    Placing,
    in_radians,
    may_be_radians,
    placing_of,
    positions_in,
    role_of,
)
from dacycler._grid_metadata.joining import labels_along
from dacycler._grid_metadata.layers import Layering
from dacycler._grid_metadata.ordering import Label, Mismatch, Order, order_along, order_of_columns
from dacycler._grid_metadata.planes import projection_of

if TYPE_CHECKING:
    import xarray as xr

_REMEDY = "Interpolate the file to the grid, or if its coordinates are mislabelled, correct them."


@dataclass(frozen=True)
class Match:
    """How a file holds one variable of the grid."""

    dims: tuple[str, ...]
    """The file's dimensions, in the order that the methods take and give."""
    shape: tuple[int, ...]
    """The lengths of those dimensions."""
    points: Integers | None
    """The flat index of each of the variable's points, or None if they are in the same order."""
    conversion: Conversion
    power: float = 1.0
    """The power is 0.5 if the file holds variances where standard deviations are wanted."""

    def to_grid(self, values: Array) -> Array:
        """Convert the file's values (..., dims) to the variable's (..., point) and its units."""
        values = self.reordered(values)
        if self.conversion != Conversion():
            values = self.conversion.scale * values.astype(float) + self.conversion.offset
        return values if self.power == 1 else np.sign(values) * np.abs(values) ** self.power

    def reordered(self, values: Array) -> Array:
        """Bring the file's values (..., dims) into the grid's order, without changing units."""
        values = values.reshape(*values.shape[: values.ndim - len(self.dims)], -1)
        return values if self.points is None else values[..., self.points]

    def to_file(self, field: Array) -> Array:
        """Invert `to_grid` for a state. Raise ValueError if the file repeats a point."""
        values = (field.ravel() - self.conversion.offset) / self.conversion.scale
        if self.points is not None:
            inverse = np.full(len(values), -1)
            inverse[self.points] = np.arange(len(values))
            if inverse.min() < 0:
                raise ValueError("repeats other points than the state's grid does")
            values = values[inverse]
        return values.reshape(self.shape)


class Matcher:
    """Matches the variables of a grid to those of one member of a file.

    Errors and remarks start with `place`. A file that a model wrote from the grid's own is
    `trusted` to keep the order and the units that it does not state.
    """

    def __init__(self, grid: Grid, member: "xr.Dataset", place: str, trusted: bool = False) -> None:
        self.grid, self.member, self.place, self.trusted = grid, member, place, trusted
        self._orders: dict[tuple[object, ...], Order | None] = {}
        self._columns: dict[tuple[Mesh, Placing], Integers] = {}
        self._said: set[str] = set()

    def match(self, name: str, errors: bool = False) -> Match:
        """Match a variable. With `errors`, the file holds standard deviations or variances."""
        dims, points = self.arrangement(name)
        self._check_level(self.grid.variables[name])
        shape = tuple(self.member.sizes[dim] for dim in dims)
        return Match(dims, shape, points, *self._units(self.grid.variables[name], errors))

    def arrangement(self, name: str) -> tuple[tuple[str, ...], Integers | None]:
        """Return the `dims` and `points` of a variable's match."""
        variable, faults = self.grid.variables[name], []
        for dims, columns in self._pairings(variable):
            try:
                if (index := self._indices(variable, dims, columns)) is not None:
                    return dims, self._points(variable, index)
            except Mismatch as fault:
                faults.append(fault)
        if faults:
            how, label = faults[0].args
            raise InputError(
                f"{self.place}: its {label} differs from that of the state's grid: {how}. {_REMEDY}"
            )
        wanted = dict(zip(variable.dims, variable.shape, strict=True))
        held = self.member.variables.get(name)
        has = f", and has one with {dict(held.sizes)}" if held is not None else ""
        raise InputError(f"{self.place}: it needs a variable {name} with dimensions {wanted}{has}.")

    def _pairings(self, variable: Variable) -> Iterator[tuple[tuple[str, ...], Placing | None]]:
        """The file's dimensions that may be the variable's, and its positions if needed."""
        if (array := self.member.variables.get(variable.name)) is None:
            return
        held, placing = [str(dim) for dim in array.dims], self._placing(variable)
        axes, flat = (variable.layers, placing.dims) if placing else (variable.axes, ())
        ours, theirs = [axis.dim for axis in axes], [dim for dim in held if dim not in flat]
        if len(ours) != len(theirs) or array.size != np.prod(variable.shape):
            return
        if placing and set(flat) == set(variable.dims[len(axes) :]):
            flat = variable.dims[len(axes) :]
            placing = placing._replace(dims=flat)
        for others in itertools.permutations([dim for dim in theirs if dim not in ours]):
            unused = iter(others)
            dims = tuple(dim if dim in theirs else next(unused) for dim in ours)
            if all(len(axis) == array.sizes[dim] for axis, dim in zip(axes, dims, strict=True)):
                yield dims + flat, placing

    def _placing(self, variable: Variable) -> Placing | None:
        """The file's latitudes and longitudes, unless both grids have one along each axis."""
        if not variable.mesh.geometry.radius:
            return None
        held = self.member.variables
        found = self._namesakes(variable) or placing_of(self.member, variable.name)
        if not found or not found.geographic:
            return None
        separate = len(found.dims) == 2 and all(held[label].ndim == 1 for label in found.labels)
        return None if separate and variable.mesh.rectilinear and not found.mapping else found

    def _namesakes(self, variable: Variable) -> Placing | None:
        """The latitude and longitude that are named as the grid's, as a file may have several."""
        held, labels = self.member.variables, str(variable.attrs.get("coordinates", "")).split()[:2]
        if [role_of(name, held[name].attrs) for name in labels if name in held] != ["lat", "lon"]:
            return None
        along = {dim for name in labels for dim in held[name].dims}
        dims = tuple(str(dim) for dim in held[variable.name].dims if dim in along)
        return Placing(dims, tuple(labels)) if 0 < len(dims) == len(along) < 3 else None

    def _indices(
        self, variable: Variable, dims: Sequence[str], placing: Placing | None
    ) -> list[Integers] | None:
        """An index for each axis, or one for all columns. None if only names could pair them."""
        pairs = list(zip(variable.layers if placing else variable.axes, dims, strict=False))
        orders = [self._order(variable, axis, dim) for axis, dim in pairs]
        found = list(zip(pairs, orders, strict=True))
        if any(axis.dim != dim and (not order or order.weak) for (axis, dim), order in found):
            return None
        index = [order.indices if order else np.arange(len(axis)) for (axis, _), order in found]
        if placing:
            index.append(self._order_of_columns(variable.mesh, placing))
        elif variable.mesh.projection:
            self._check_projection(variable, dims)
        for (axis, dim), order in found:
            self._remark(variable, axis, dim, order)
        return index

    def _points(self, variable: Variable, index: Sequence[Integers]) -> Integers | None:
        if all(np.array_equal(order, np.arange(len(order))) for order in index):
            return None
        understood(self.place, f"{variable.name} is brought into the order of the state's grid")
        shape = tuple(len(order) for order in index)
        return np.ravel(np.ravel_multi_index(np.ix_(*index), shape))

    def _order(self, variable: Variable, axis: Axis, dim: str) -> Order | None:
        varying = variable.varying if variable.layers and axis is variable.layers[-1] else None
        key = (axis.dim, axis.name, varying, dim)
        if len(axis) == 1 and axis.dim == dim and TimeUnits.fits(axis.attrs.get("units")):
            return None  # A state's own time is no part of its grid.
        if key not in self._orders:
            theirs = labels_along(self.member, dim)
            order = order_along(self._labels(axis), theirs) or self._order_of_texts(axis, dim)
            if varying is not None and len(axis) > 1 and (order is None or order.weak):
                order = self._direction(variable, varying, dim) or order
            self._orders[key] = order
        return self._orders[key]

    def _labels(self, axis: Axis) -> list[Label]:
        """The grid's coordinates along an axis, the one that it was read from first."""
        labels = [
            Label.of(name, coordinate.values, coordinate.attrs, axis.dim)
            for name, coordinate in self.grid.coordinates.items()
            if coordinate.dims == (axis.dim,) and coordinate.values.dtype.kind in "fiu"
        ]
        if axis.attrs and axis.name not in self.grid.coordinates and axis.name != axis.dim:
            labels.append(Label.of(axis.name, axis.values, axis.attrs, axis.dim))
        return sorted(labels, key=lambda label: axis.name not in (label.name, label.kind))

    def _order_of_texts(self, axis: Axis, dim: str) -> Order | None:
        """Find the order along a dimension whose positions have names, such as species."""
        ours, theirs = self.grid.coordinates.get(axis.dim), self.member.variables.get(dim)
        if ours is None or theirs is None or theirs.dims != (dim,):
            return None
        if not all(array.dtype.kind in "OSTU" for array in (ours.values, theirs)):
            return None
        wanted, found = (
            [(text.decode() if isinstance(text, bytes) else str(text)).strip() for text in texts]
            for texts in (ours.values, theirs.to_numpy())
        )
        if sorted(wanted) != sorted(found) or len(set(found)) < len(found):
            return None if wanted != found else Order(np.arange(len(found)))
        return Order(np.array([found.index(text) for text in wanted]))

    def _direction(self, variable: Variable, varying: Axis, dim: str) -> Order | None:
        """Levels that vary by column also vary between files, so only their direction counts."""
        if not set(varying.sources) <= self.member.variables.keys():
            return None
        sizes = self.member.variables[variable.name].sizes
        few = self.member.isel(
            {d: slice(None, None, n // 30 + 1) for d, n in sizes.items() if d != dim}
        )
        hints = GridHints(levels={dim: list(varying.sources)} if varying.sources else {})
        found = Layering(few, hints, self.place).levels_along(dim, variable.name)[0]
        if found is None or dim not in found.array.dims:
            return None
        means = found.array.mean([d for d in found.array.dims if d != dim]).to_numpy()
        theirs = Label.of(found.name, means, found.array.attrs, dim).measure
        kinds = [measure and measure.kind == "height" for measure in (theirs, varying.measure)]
        ours = variable.levels[: len(means)] * (-1 if {*kinds} == {True, False} else 1)
        straight, mirrored = (np.nansum(ours * profile) for profile in (means, means[::-1]))
        if straight == mirrored:
            return None
        return Order(np.arange(len(means))[:: 1 if straight > mirrored else -1])

    def _order_of_columns(self, mesh: Mesh, placing: Placing) -> Integers:
        if (mesh, placing) not in self._columns:
            places, unused = mesh.coordinates(), np.ones(mesh.size, bool)
            for variable in (other for other in self.grid.variables.values() if other.mesh is mesh):
                unused &= variable.dry_columns is not None and variable.dry_columns
            ours = places["lat"].reshape(mesh.shape), places["lon"].reshape(mesh.shape)
            radians = in_radians(self.member, placing.labels)
            for reading in (radians, not radians)[
                : 1 + may_be_radians(self.member, placing.labels)
            ]:
                theirs = positions_in(self.member, placing, reading)
                if (index := order_of_columns(ours, theirs, unused)) is not None:
                    self._columns[mesh, placing] = index
                    break
            else:
                how = f"{' and '.join(placing.labels)} put its points elsewhere"
                raise Mismatch(how, placing.labels[0])
        return self._columns[mesh, placing]

    def _check_level(self, variable: Variable) -> None:
        """Warn if a field of one level, which is then a scalar coordinate, is of another level."""
        for name in str(variable.attrs.get("coordinates", "")).split():
            ours, theirs = self.grid.coordinates.get(name), self.member.variables.get(name)
            if ours is None or theirs is None or ours.dims or theirs.dims:
                continue
            if ours.values.dtype.kind in "fiu" and theirs.dtype.kind in "fiu":
                label = Label.of(name, np.ravel(ours.values), ours.attrs, name)
                other = Label.of(name, np.ravel(theirs), theirs.attrs, name)
                try:
                    order_along([label] if label.measure else [], [other])
                except Mismatch:
                    self._say(warn, f"its {name} is {other}, and the state's is {label}.")

    def _check_projection(self, variable: Variable, dims: Sequence[str]) -> None:
        """The same x and y are other places on another projection."""
        ours, axes = variable.mesh.projection, {axis.name: axis for axis in variable.mesh.axes}
        x, y = (dims[variable.dims.index(axes[name].dim)] for name in "xy")
        try:
            theirs = projection_of(self.member, variable.name, x, y)
        except ValueError:
            return
        if ours is None or theirs is None or theirs.definition == ours.definition:
            return
        plane = np.array(np.meshgrid(*(np.nanquantile(axes[n].values, [0.1, 0.9]) for n in "xy")))
        again = np.array(theirs.to_plane(*ours.to_sphere(*plane)))
        again = again * np.divide(theirs.scales, ours.scales)[:, None, None]
        step = max(np.ptp(axis.values) / len(axis) for axis in axes.values())
        if (np.abs(again - plane) > step + 0.01 * np.ptp(plane, axis=(1, 2)).max()).any():
            raise Mismatch("the same x and y are at other places on the Earth", "grid_mapping")

    def _remark(self, variable: Variable, axis: Axis, dim: str, order: Order | None) -> None:
        if order and order.assumption:
            self._say(assumed, f"{order.assumption}.")
        if order and order.doubt:
            self._say(warn, f"{order.doubt}, and is taken to be the same.")
        if (order and not order.weak) or self.trusted or len(axis) < 2:
            return
        placed = [label for label in self._labels(axis) if label.places and not label.counts]
        curved = axis in variable.mesh.axes and not variable.mesh.rectilinear
        if placed or curved or (variable.varying is not None and axis is variable.layers[-1]):
            self._say(
                assumed,
                f"its {dim} is in the order of the state's grid, since it has no coordinate that "
                "tells. Add the grid's coordinates to the file to have that checked.",
            )

    def _units(self, variable: Variable, errors: bool) -> tuple[Conversion, float]:
        name, attrs = variable.name, self.member.variables[variable.name].attrs
        theirs, ours = (
            str(metadata.get("units") or "").strip() for metadata in (attrs, variable.attrs)
        )
        if ours and not theirs and not self.trusted:
            self._say(assumed, f"{name} has no units, and is in the state's {ours}.")
        if not (ours and theirs) or ours == theirs:
            return Conversion(), 1.0
        salinity = is_salinity(name, variable.attrs)
        try:
            if mixes_moles_and_mass(theirs, ours):
                raise ValueError("a mole fraction is no mass fraction")
            if errors:
                scale, power = error_conversion(theirs, ours, salinity=salinity)
                change = Conversion(scale)
            else:
                change, power = conversion(theirs, ours, salinity=salinity), 1.0
        except ValueError as fault:
            raise InputError(
                f"{self.place}: {name} is in {theirs}, but the state's is in {ours}, and {fault}. "
                "Convert the file, or if its units attribute is wrong, correct that."
            ) from None
        if (change, power) != (Conversion(), 1):
            variance = "a variance in " * (power != 1)
            self._say(understood, f"{name} is converted from {variance}{theirs} to {ours}")
        return change, power

    def _say(self, say: Callable[[str, str], None], text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            say(self.place, text)
