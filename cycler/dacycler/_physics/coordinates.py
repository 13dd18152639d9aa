"""A variable's own vertical coordinate as a field, from whatever the model computes it by."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.quantities import canonical
from dacycler._grid.facts import Named, Recipe, Thickness
from dacycler._grid.grid import Variable
from dacycler._grid.vertical import middles_of_layers
from dacycler._physics.fields import (
    Field,
    by_keyword,
    computed,
    constant,
    labelled,
    linear,
    mixed_levels,
    scaled,
)
from dacycler._physics.sources import Sources

_VANISHED = 0.01
"""A layer that is thinner than this many metres holds no water, whatever values it has."""
_LEAST = 1e-6


class Coordinate(NamedTuple):
    """A variable's levels."""

    field: Field
    """It is in pascals or metres, unless the levels are only numbers and it has no quantity."""
    factor: float
    """An observation's position is multiplied by this to compare it with the field."""
    with_gaps: Field | None = None
    """For layers: the same, but NaN where a layer has vanished."""
    floor: Field | None = None
    """For layers: the depth that they add up to."""


def is_in_the_sea(sources: Sources, variable: Variable) -> bool:
    """Tell whether a variable is the sea's, by its quantity or by its levels."""
    if "sea_water" in sources.quantity(variable.name) or variable.is_below_sea_level:
        return True
    axis = variable.vertical
    if axis is None or axis.measure is None or axis.measure.kind != "pressure":
        return False
    return axis.measure.scale == 1e4 or "sea_water" in str(axis.attrs.get("standard_name"))


def coordinate_of(sources: Sources, variable: Variable) -> Coordinate:
    """Build the coordinate of a variable that has levels."""
    axis, recipe = variable.vertical, sources.facts.levels.get(variable.name)
    assert axis is not None
    scale = axis.measure.scale if axis.measure else 1.0
    if isinstance(recipe, Thickness):
        upwards = axis.measure is not None and axis.measure.kind == "height"
        return _of_layers(sources, variable, recipe, -scale if upwards else scale)
    field: Field = constant(axis.values.reshape(len(axis), -1))
    if recipe is not None:
        field = term_of(sources, variable, recipe, None)
    quantity = _quantity(sources, variable)
    units = ("Pa" if quantity.endswith("pressure") else "m") if quantity else ""
    return Coordinate(labelled(scaled(field, scale), quantity, units), scale)


def term_of(sources: Sources, variable: Variable, recipe: Recipe, argument: str | None) -> Field:
    """Give one term of a recipe, or else its result, on the variable's mesh and in its units."""
    names = [term.name for term in recipe.terms.values() if isinstance(term, Named)]
    mesh = sources.variables[names[0]].mesh
    terms = {
        key: scaled(sources.field(term.name, mesh), term.scale)
        if isinstance(term, Named)
        else constant(term)
        for key, term in recipe.terms.items()
    }
    function = partial(by_keyword, recipe.function, tuple(terms))
    field = terms[argument] if argument else computed(function, *terms.values())
    return sources.regridded(field, mesh, variable.mesh)


def _quantity(sources: Sources, variable: Variable) -> str:
    axis, sea = variable.vertical, is_in_the_sea(sources, variable)
    if axis is None or axis.measure is None:
        return ""
    if axis.measure.kind == "pressure":
        return "sea_water_pressure" if sea else "air_pressure"
    if axis.measure.kind == "depth":
        return "depth"
    standard = canonical(axis.attrs.get("standard_name"))
    if not sea and standard in ("height", "geopotential_height"):
        return standard
    geopotential = any(
        "geopotential" in sources.quantity(name) for name in _terms(sources, variable)
    )
    return "geopotential_height" if geopotential else "altitude"


def _terms(sources: Sources, variable: Variable) -> list[str]:
    axis = variable.vertical
    return [name for name in (axis.sources if axis else ()) if name in sources.variables]


def _of_layers(
    sources: Sources, variable: Variable, layers: Thickness, factor: float
) -> Coordinate:
    count, dry = len(layers.middles), constant(0.0)
    if variable.mask is not None:
        dry = constant(np.asarray(variable.mask.reshape(-1, count, variable.mesh.size).all(axis=0)))
    given = scaled(sources.field(layers.name, variable.mesh), layers.metres)
    thickness = computed(_wet, given, dry)
    down, up = (
        partial(middles_of_layers, shares=layers.middles, upwards=upwards)
        for upwards in (layers.upwards, not layers.upwards)
    )
    depth = labelled(linear(thickness, count, down, up), "depth", "m")
    floor = computed(_unless_dry, mixed_levels(thickness, np.ones((1, count))))
    return Coordinate(depth, factor, computed(_unless_vanished, depth, thickness), floor)


def _wet(thickness: Array, dry: Array) -> Array:
    return np.where(dry > 0, _LEAST, np.fmax(thickness, _LEAST))


def _unless_vanished(depth: Array, thickness: Array) -> Array:
    return np.where(thickness < _VANISHED, np.nan, depth)


def _unless_dry(floor: Array) -> Array:
    return np.where(floor < _VANISHED, np.nan, floor)
