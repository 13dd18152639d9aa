"""Grids that are read from a model's own file, through its CF metadata or its names."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dacycler._arrays import HUGE
from dacycler._errors import InputError
from dacycler._grid.axis import Axis, longitude_axis
from dacycler._grid.geometry import SPHERE, Geometry
from dacycler._grid.grid import Coordinate, Grid, Mesh, Variable

if TYPE_CHECKING:
    import xarray as xr

_LIMITS = {"lat": 90.001, "lon": 720.0}
_HORIZONTAL = ({"lat", "lon"}, {"x", "y"}, {"site"}, {"x"})


def grid_of_dataset(member: "xr.Dataset", names: Sequence[str], place: str) -> Grid:
    """The grid of some variables of one member. NaN is masked. Errors start with `place`."""
    axes: dict[str, Axis] = {}
    meshes: dict[tuple[str, ...], Mesh] = {}
    variables = []
    for name in names:
        array = member[name]
        order = tuple(map(str, array.dims))
        axes |= {dim: _axis(member, dim, place) for dim in order if dim not in axes}
        roles = _horizontal(member, name)
        if not roles:
            raise InputError(
                f"{place}: {name}({', '.join(order)}) is not on a grid that can be read: it needs "
                "one-dimensional latitude and longitude, or x and y, or site."
            )
        key = tuple(sorted(roles))
        if key not in meshes:
            meshes[key] = _mesh(tuple(axes[dim] for dim in roles))
        layers = [replace(axes[dim], name=dim) for dim in order if dim not in roles]
        layers.sort(key=lambda axis: (len(axis) > 1, _is_vertical(member, axis.dim)))
        dtype = "float32" if array.dtype == np.float32 else "float64"
        variable = Variable(name, meshes[key], tuple(layers), dtype, dict(array.attrs), None, order)
        mask = np.ascontiguousarray(np.isnan(array.transpose(*variable.dims).to_numpy()))
        variables.append(replace(variable, mask=mask) if mask.any() else variable)
    if len({variable.mesh.geometry for variable in variables}) > 1:
        raise InputError(f"{place}: {', '.join(names)} are not all on one kind of grid.")
    projections = {variable.attrs.get("grid_mapping") for variable in variables}
    coordinates = {
        str(name): Coordinate(tuple(map(str, array.dims)), array.to_numpy(), dict(array.attrs))
        for name, array in member.variables.items()
        if (name in member.coords or name in projections or _role(member, str(name)) in _LIMITS)
        and name not in names
        and set(array.dims) <= set(axes)
    }
    return Grid(variables, coordinates)


def is_gridded(member: "xr.Dataset", name: str) -> bool:
    """Whether a variable is a field, as against a coordinate, its bounds or a scalar."""
    return _role(member, name) not in _LIMITS and bool(_horizontal(member, name))


def _horizontal(member: "xr.Dataset", name: str) -> list[str]:
    """A variable's horizontal dimensions, or none if it is on no rectilinear grid."""
    dims = [str(dim) for dim in member[name].dims]
    roles = {dim: _role(member, _coordinate_of(member, dim)) for dim in dims}
    for wanted in _HORIZONTAL:
        found = [dim for dim in dims if roles[dim] in wanted]
        if sorted(roles[dim] for dim in found) == sorted(wanted):
            # Bare indices under a two-dimensional latitude are a curvilinear grid, not a plane.
            bare = not any(_coordinate_of(member, dim) in member.variables for dim in found)
            located = any(_role(member, str(other)) == "lat" for other in member.variables)
            return [] if bare and located and wanted != {"site"} else found
    return []


def _coordinate_of(member: "xr.Dataset", dim: str) -> str:
    """The variable that labels a dimension: a latitude or longitude along it, or its own."""
    along = [str(name) for name, array in member.variables.items() if array.dims == (dim,)]
    geographic = [name for name in along if _role(member, name) in _LIMITS]
    return geographic[0] if len(geographic) == 1 else dim


def _role(member: "xr.Dataset", name: str) -> str:
    """lat, lon, x, y or site if that is what a variable or dimension is, else its name."""
    attrs = member.variables[name].attrs if name in member.variables else {}
    units, standard = str(attrs.get("units", "")).lower(), str(attrs.get("standard_name", ""))
    for role, long, way in (("lat", "latitude", "n(orth)?"), ("lon", "longitude", "e(ast)?")):
        if re.fullmatch(f"degrees?_?{way}", units) or {name.lower(), standard} & {role, long}:
            return role
    if standard.startswith("grid_"):  # A rotated pole, whose degrees are not those of a plane.
        return standard
    axis = str(attrs.get("axis", "")).lower()
    for role in ("x", "y"):
        if role in (name.lower(), axis) or standard == f"projection_{role}_coordinate":
            return role
    return name


def _is_vertical(member: "xr.Dataset", dim: str) -> bool:
    attrs = member[dim].attrs
    named = re.match(r"z$|p?lev|depth|height|alt|pres", dim.lower())
    return bool(named) or attrs.get("axis") == "Z" or "positive" in attrs


def _axis(member: "xr.Dataset", dim: str, place: str) -> Axis:
    label = _coordinate_of(member, dim)
    role, array = _role(member, label), member[label]
    if role in _LIMITS and (label not in member.variables or array.dtype.kind not in "fiu"):
        raise InputError(f"{place}: the dimension {dim} needs a coordinate of numbers.")
    if array.dtype.kind not in "fiu":
        return Axis(dim, role, np.arange(array.size, dtype=float))
    values = array.to_numpy().astype(float)
    values[~(np.abs(values) <= _LIMITS.get(role, HUGE))] = np.nan
    axis = longitude_axis(dim, values) if role == "lon" else Axis(dim, role, values)
    steps = np.diff(axis.values[np.isfinite(values)])
    if np.isnan(values).all() or not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(f"{place}: the coordinate {label} must rise or fall throughout.")
    if role == "site":
        period = len(values) * float(np.abs(steps).mean()) if len(steps) else 1.0
        return replace(axis, period=period)
    return axis


def _mesh(axes: tuple[Axis, ...]) -> Mesh:
    names = tuple(sorted((axis.name for axis in axes), reverse=True))
    return Mesh(SPHERE if "lat" in names else Geometry(names, (axes[0].period, 0.0, 0.0)), axes)
