"""Grids that are read from a model's own file."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dacycler._core.errors import InputError
from dacycler._core.remarks import assumed, understood
from dacycler._grid.grid import Coordinate, Grid, Variable
from dacycler._grid.mesh import Mesh
from dacycler._grid_metadata.hints import GridHints, is_roms_mask
from dacycler._grid_metadata.horizontal import (
    GEOGRAPHIC,
    Placing,
    in_radians,
    lacks_units,
    listed_coordinates,
    may_be_radians,
    mesh_of,
    placing_of,
    role_of,
)
from dacycler._grid_metadata.layers import Layering
from dacycler._grid_metadata.other_fields import with_facts
from dacycler._grid_metadata.planes import projected

if TYPE_CHECKING:
    import xarray as xr

MEMBER_DIMS = ("member", "members", "ensemble", "ens", "realization", "number")
_KNOWN_VECTORS = {
    "west_east": (("U", "V"), ("U10", "V10")),
    "xi_": (("u", "v"), ("ubar", "vbar")),
}
"""The vector components of WRF and ROMS, by how the name of their last dimension starts."""


def grid_of_dataset(
    member: "xr.Dataset", names: Sequence[str], place: str, hints: GridHints | None = None
) -> Grid:
    """Read the grid of some variables of one member. NaN is masked. Errors start with `place`."""
    hints = hints or GridHints()
    meshes: dict[tuple[frozenset[str], str], Mesh] = {}
    layering, labels = Layering(member, hints, place), set[object]()
    guessed: dict[str, dict[str, str]] = {}
    for name in hints.masks:
        hints.demand(name, "masks", member)

    def describe(name: str) -> Variable:
        array, placing = member.variables[name], _placing(member, name, place)
        if (key := (frozenset(placing.labels), placing.mapping)) not in meshes:
            mesh = mesh_of(member, placing, place)
            if placing.geographic:
                guessed.update(_guessed_units(member, placing, place))
            meshes[key] = mesh if placing.geographic else projected(mesh, member, name, place)
        listed = dict.fromkeys([*placing.labels, *listed_coordinates(array)])
        labels.update({*listed, placing.mapping, array.attrs.get("grid_mapping")})
        attrs, order = array.attrs | {"coordinates": " ".join(listed)}, tuple(map(str, array.dims))
        dtype = "float32" if array.dtype == np.float32 else "float64"
        variable = layering.add_to(Variable(name, meshes[key], (), dtype, attrs, None, order))
        mask = np.isnan(hints.field(member, name).transpose(*variable.dims).to_numpy())
        return replace(variable, mask=np.ascontiguousarray(mask) if mask.any() else None)

    variables = {name: describe(name) for name in names}
    if len({mesh.geometry for mesh in meshes.values()}) > 1:
        raise InputError(f"{place}: {', '.join(names)} are not all on one kind of grid.")
    for pair in _vectors(variables) if hints.vectors is None else hints.vectors:
        if not set(pair) <= variables.keys():
            raise hints.fault(f"{' and '.join(pair)} must both be in the state.", "vectors")
        variables |= {n: replace(variables[n], vector=pair) for n in pair if _turns(variables[n])}
        plain = [name for name in pair if not variables[name].vector and hints.vectors]
        variables |= {name: replace(variables[name], geographic=pair) for name in plain}
    dims = {dim for variable in variables.values() for dim in variable.dims}
    mappings = {mapping for _, mapping in meshes}
    mappings |= {str(variable.attrs.get("grid_mapping")) for variable in variables.values()}
    # Of a separate file of the grid, only what places the state is kept.
    kept = labels | (dims if hints.file else set(member.coords))
    coordinates = {
        str(name): Coordinate(
            tuple(map(str, array.dims)), array.to_numpy(), array.attrs | guessed.get(str(name), {})
        )
        for name, array in member.variables.items()
        if name in kept and name not in names and set(array.dims) <= dims
        if array.ndim or array.dtype.kind not in "OSTU" or name in mappings
    }
    return Grid(with_facts(variables, layering, describe), coordinates)


def is_gridded(member: "xr.Dataset", name: str) -> bool:
    """Tell whether a variable is a field, and not a coordinate, bounds, a mask or a scalar."""
    bounds = {array.attrs.get("bounds") for array in member.variables.values()}
    if name in bounds or re.search("_(bnds|bounds)$", name) or is_roms_mask(name):
        return False
    return role_of(name, member[name].attrs) not in GEOGRAPHIC and bool(placing_of(member, name))


def _placing(member: "xr.Dataset", name: str, place: str) -> Placing:
    if placing := placing_of(member, name):
        return placing
    raise InputError(
        f"{place}: {name}({', '.join(map(str, member[name].dims))}) is not on a grid that can be "
        "read: it needs a latitude and a longitude, or x and y, or site. If they are in another "
        "file, set grid.file. If they lack their units, set grid.attributes."
    )


def _guessed_units(member: "xr.Dataset", placing: Placing, place: str) -> dict[str, dict[str, str]]:
    """Say what a latitude and a longitude without units are taken for. Radians get an attribute."""
    bare = [label for label in placing.labels if lacks_units(member.variables[label])]
    if not bare:
        return {}
    radians = in_radians(member, placing.labels)
    text = f"{' and '.join(bare)}, without units, {'are' if bare[1:] else 'is'} in "
    text += "radians." if radians else "degrees."
    if may_be_radians(member, placing.labels):
        other = "degrees" if radians else "radians"
        setting = ", ".join(f"{label}: {{units: {other}}}" for label in bare)
        text += f" If they are in {other}, set grid: {{attributes: {{{setting}}}}}."
        assumed(place, text)
    else:
        understood(place, f"{text[:-1]}, as they are too large for radians")
    return {label: {"units": "radian"} for label in bare if radians}


def _turns(variable: Variable) -> bool:
    mesh = variable.mesh
    return bool(mesh.projection) or (mesh.structured and not mesh.rectilinear)


def _vectors(variables: Mapping[str, Variable]) -> Iterator[tuple[str, str]]:
    standard = {
        str(variable.attrs.get("standard_name")): name for name, variable in variables.items()
    }
    for label, name in standard.items():
        other = re.sub("(^|_)x_", r"\1y_", label).replace("grid_eastward", "grid_northward")
        if other != label and other in standard:
            yield name, standard[other]
    for start, pairs in _KNOWN_VECTORS.items():
        for pair in pairs:
            if all(n in variables and variables[n].dims[-1].startswith(start) for n in pair):
                yield pair
