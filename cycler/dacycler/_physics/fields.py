"""Fields as trees: the model's variables are the leaves, and formulas join them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from dacycler._core.arrays import Array, Integers
from dacycler._core.units import Conversion, conversion
from dacycler._grid.mesh import Mesh
from dacycler._interfaces.derivation import Adjoint, ColumnFormula, Formula, Tangent

_OfLevels = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Field:
    """A quantity that can be computed, as (row, column), at any columns of a mesh."""

    quantity: str
    """It is empty for a step that is only arithmetic."""
    units: str
    rows: int
    inputs: "tuple[Field, ...]" = field(default=(), kw_only=True)

    def tree(self) -> "Iterator[Field]":
        """Yield all the fields that this one comes from, each before what it leads to."""
        for source in self.inputs:
            yield from source.tree()
        yield self

    @cached_property
    def varies(self) -> bool:
        """Whether it may differ between members or times."""
        return any(source.varies for source in self.inputs)


@dataclass(frozen=True, eq=False)
class Stated(Field):
    """A variable of the state. If it has further dimensions, they count as further columns."""

    name: str
    start: int
    size: int
    """The number of columns of its mesh."""

    @cached_property
    def varies(self) -> bool:
        return True

    def points(self, columns: Integers) -> Integers:
        """Return the points (row, column) of the state."""
        outer, inner = np.divmod(columns, self.size)
        first = self.start + outer * self.rows * self.size + inner
        return np.asarray(first + self.size * np.arange(self.rows)[:, None])


@dataclass(frozen=True, eq=False)
class Fixed(Field):
    """Values (row or 1, column or 1) that the analysis does not change."""

    values: Array
    name: str = ""
    """The variable of the model's file that it is, if any."""
    of_member: Callable[[int], Array] | None = None
    """Gives each member's own values, if they differ. `values` is then their mean."""

    @cached_property
    def varies(self) -> bool:
        return self.of_member is not None


@dataclass(frozen=True, eq=False)
class Given(Field):
    """A column of the observations, or a sample at them."""

    key: str
    sampled: bool = False

    @cached_property
    def varies(self) -> bool:
        return self.sampled


@dataclass(frozen=True, eq=False)
class Computed(Field):
    """The result of a formula."""

    formula: Formula


@dataclass(frozen=True, eq=False)
class Turned(Field):
    """An eastward or northward variable of the state, which only an observation's place gives."""

    name: str

    @cached_property
    def varies(self) -> bool:
        return True


class Regridding:
    """The interpolation from one mesh's columns to other places. It is computed when prepared."""

    def __init__(self, source: Mesh, target: Mesh | None) -> None:
        self._meshes = source, target
        self.columns: Integers = np.empty((0, 0), np.int64)
        """The source's columns, as (place, corner)."""
        self.weights: Array = np.empty((0, 0))
        self.factors: Array | None = None
        """What turns a vector's component at each corner."""

    def prepare(self) -> None:
        """Find the corners of the target's columns, unless that has been done."""
        source, target = self._meshes
        if target is not None and not len(self.columns):
            self.columns, self.weights = source.interpolation(target.coordinates())


@dataclass(frozen=True, eq=False)
class Regridded(Field):
    """A field of another mesh, as the pressure is for a staggered wind."""

    regridding: Regridding


def constant(value: float | Array, quantity: str = "", units: str = "") -> Fixed:
    """Make a field of one number, or of an array (row or 1, column or 1)."""
    values = np.array(value, ndmin=2) if np.ndim(value) < 2 else np.asarray(value)
    return Fixed(quantity, units, len(values), values)


def computed(
    function: Callable[..., Array], *inputs: Field, quantity: str = "", units: str = ""
) -> Computed:
    """Apply a picklable function, point by point."""
    rows = max(source.rows for source in inputs)
    return Computed(quantity, units, rows, Formula(quantity, units, {}, function), inputs=inputs)


def scaled(source: Field, scale: float, offset: float = 0.0, units: str = "") -> Field:
    """Multiply a field by a number, and add another."""
    if (scale, offset) == (1, 0):
        return source
    return computed(partial(_affine, scale, offset), source, units=units)


def converted(source: Field, units: str) -> Field:
    """Bring a field to other units. Raise ValueError if they measure something else."""
    return scaled(source, *conversion_of(source, units), units)


def conversion_of(source: Field, units: str) -> Conversion:
    """Find how a field's units convert. A field without any is taken to have those wanted."""
    if not source.units or not units:
        return Conversion()
    return conversion(source.units, units, salinity="salinity" in source.quantity)


def labelled(source: Field, quantity: str, units: str) -> Field:
    """Say what a field is."""
    if isinstance(source, Computed | Regridded) or (isinstance(source, Fixed) and not source.name):
        return replace(source, quantity=quantity, units=units)
    return computed(np.asarray, source, quantity=quantity, units=units)


def linear(source: Field, rows: int, function: _OfLevels, transpose: _OfLevels) -> Computed:
    """Apply a linear function to the levels of each column."""
    derivatives = partial(_itself, function, transpose)
    formula = ColumnFormula("", source.units, {}, function, derivatives=derivatives)
    return Computed("", source.units, rows, formula, inputs=(source,))


def mixed_levels(source: Field, matrix: Array) -> Computed:
    """Combine a field's levels by a matrix (new level, old level)."""
    return linear(source, len(matrix), partial(_product, matrix), partial(_product, matrix.T))


def by_keyword(function: Callable[..., Array], names: Sequence[str], *inputs: Array) -> Array:
    """Call a function that takes its arguments by name."""
    arguments: Mapping[str, Array] = dict(zip(names, inputs, strict=True))
    return function(**arguments)


def _affine(scale: float, offset: float, values: Array) -> Array:
    return scale * values + offset


def _product(matrix: Array, values: Array) -> Array:
    """Multiply in a fixed order, and without touching the levels that have no weight."""
    result = np.zeros((len(matrix), values.shape[1]))
    for new, old in zip(*np.nonzero(matrix), strict=True):
        result[new] += matrix[new, old] * values[old]
    return result


def _itself(function: _OfLevels, transpose: _OfLevels, values: Array) -> tuple[Tangent, Adjoint]:
    return lambda changes: function(changes[0]), lambda gradient: [transpose(gradient)]
