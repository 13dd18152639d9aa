"""Collecting what a model's file holds for derivations and for levels that move."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dacycler._core.arrays import HUGE, Array
from dacycler._core.errors import InputError
from dacycler._core.quantities import UNITS, canonical
from dacycler._core.remarks import muted
from dacycler._grid.facts import FileFacts, Named, Recipe, Thickness
from dacycler._grid.grid import Variable
from dacycler._grid_metadata.layers import Layering
from dacycler._grid_metadata.parametric import Levels
from dacycler._grid_metadata.recognition import recognised
from dacycler._grid_metadata.thickness import thickness_of, with_depths

if TYPE_CHECKING:
    import xarray as xr


def with_facts(
    state: Mapping[str, Variable], layering: Layering, describe: Callable[[str], Variable]
) -> list[Variable]:
    """Give the state's variables the facts of their file. `describe` reads any other variable."""
    member, variables = layering.member, dict(state)
    quantities = recognised(member)
    known = {
        str(name): quantities.get(str(name)) or canonical(array.attrs.get("standard_name"))
        for name, array in member.variables.items()
    }
    flat = min(len(variable.mesh.axes) for variable in state.values())
    wanted = {
        name: None
        for name, quantity in known.items()
        if quantity in UNITS or (quantity and member.variables[name].ndim == flat > 1)
        if name in state or quantity not in ("latitude", "longitude")
    }

    def add(name: str) -> None:
        wanted[name] = None
        if name not in variables and member.variables[name].dtype.kind in "fiu":
            with muted(), contextlib.suppress(InputError):  # Nothing has asked for it yet.
                variables[name] = describe(name)

    for name in list(wanted):
        add(name)
    for variable in list(variables.values()):
        if found := _varying(layering, variable):
            for term in found.terms.values():
                if term.name and set(term.array.dims) - {variable.layers[-1].dim}:
                    add(term.name)
    geometry = next(iter(state.values())).mesh.geometry
    variables = {n: v for n, v in variables.items() if n in state or v.mesh.geometry == geometry}
    first = {n: _values(layering, variables[n]) for n in wanted if n in variables}

    levels: dict[str, Recipe | Thickness] = {}
    layered = [v for n, v in variables.items() if known[n] == "cell_thickness" and v.layers]
    layered = [v for v in layered if v.layers[-1].dim not in layering.hints.levels]
    for name, variable in variables.items():
        if found := _varying(layering, variable):
            if recipe := _recipe(member, found, variable, variables):
                levels[name] = recipe
        elif layers := thickness_of(variable, layered, first, layering.place):
            levels[name] = layers
            if not variable.layers[-1].measure:
                field = variables[layers.name]
                variables[name] = with_depths(variable, field, layers, first[layers.name])
    others = {name: variable for name, variable in variables.items() if name not in state}
    axes = (v.vertical for v in state.values() if v.vertical and v.varying is None)
    labels = {axis.dim: axis.attrs.get("bounds") for axis in axes}
    bounds = {dim: member[key].to_numpy() for dim, key in labels.items() if key in member.variables}
    facts = FileFacts(layering.place, quantities, others, first, levels, bounds)
    return [replace(variables[name], facts=facts) for name in state]


def _varying(layering: Layering, variable: Variable) -> Levels | None:
    if variable.varying is None:
        return None
    return layering.levels_along(variable.layers[-1].dim, variable.name)[0]


def _values(layering: Layering, variable: Variable) -> Array:
    field = layering.hints.field(layering.member, variable.name).transpose(*variable.dims)
    values = field.to_numpy().astype(variable.dtype).reshape(variable.rows, -1)
    return np.where(np.abs(values) < HUGE, values, np.nan)


def _recipe(
    member: "xr.Dataset", found: Levels, variable: Variable, variables: Mapping[str, Variable]
) -> Recipe | None:
    """Tell apart the terms that are fields from those that are the same for ever."""
    dim = variable.layers[-1].dim
    fields = [variables[term.name] for term in found.terms.values() if term.name in variables]
    if not fields or found.function is None:
        return None
    flat = [axis.dim for axis in fields[0].mesh.axes]
    terms: dict[str, Named | Array] = {}
    for argument, (name, scale, array) in found.terms.items():
        if name in variables:
            terms[argument] = Named(name, scale)
            continue
        sizes = {dim: array.sizes.get(dim, 1)}
        sizes |= {d: member.sizes[d] for d in flat if set(array.dims) - {dim}}
        if not set(array.dims) <= sizes.keys():
            return None
        terms[argument] = scale * array.set_dims(sizes).to_numpy().reshape(sizes[dim], -1)
    return Recipe(found.function, terms)
