"""Finding a variable's mesh in a model's file, through its CF metadata or its names."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dacycler._arrays import HUGE, Array
from dacycler._errors import InputError
from dacycler._grid.axis import Axis, longitude_axis
from dacycler._grid.curved import CurvedMesh, unrotated
from dacycler._grid.geometry import SPHERE, Geometry
from dacycler._grid.mesh import Mesh

if TYPE_CHECKING:
    import xarray as xr

GEOGRAPHIC = {"lat": 90.001, "lon": 720.0}
"""Those two roles, and the largest value that is not a fill value."""
_ENDING = r"(?:[_\d].*|cell|edge|vertex)?"
_SIGNS = (
    ("lat", "latitude", "n(orth)?", rf"(nav_|geo|[xtu])?lat(itude)?{_ENDING}|gphi[tuvf]"),
    ("lon", "longitude", "e(ast)?", rf"(nav_|geo|[xtu])?lon(g|gitude)?{_ENDING}|glam[tuvf]"),
)


class Placing(NamedTuple):
    """A variable's horizontal dimensions, and the variables that give their coordinates."""

    dims: tuple[str, ...]
    labels: tuple[str, ...]
    """The latitude and the longitude, or else one for each dimension."""
    mapping: str = ""
    """The variable that gives the pole, if that is rotated."""


def role_of(name: str, attrs: Mapping[Any, Any]) -> str:
    """lat, lon, x, y or site if that is what a variable or dimension is, else its name."""
    units, standard = str(attrs.get("units", "")).lower(), str(attrs.get("standard_name", ""))
    if standard in ("grid_latitude", "grid_longitude"):
        return standard
    for role, long, way, spelling in _SIGNS:
        named = re.fullmatch(spelling, name.lower()) and re.match("deg|rad|$", units)
        if re.fullmatch(f"degrees?_?{way}", units) or standard == long or named:
            return role
    axis = str(attrs.get("axis", "")).lower()
    for role in ("x", "y"):
        if role in (name.lower(), axis) or standard == f"projection_{role}_coordinate":
            return role
    return name


def listed_coordinates(array: "xr.Variable") -> list[str]:
    """The names in a variable's `coordinates` attribute."""
    return str(array.encoding.get("coordinates") or array.attrs.get("coordinates", "")).split()


def placing_of(member: "xr.Dataset", name: str) -> Placing | None:
    """None if a variable is on no grid that can be read."""
    array = member.variables[name]
    dims, listed = [str(dim) for dim in array.dims], listed_coordinates(array)
    found: dict[str, list[str]] = {}
    for label in sorted(map(str, member.variables), key=[*listed, *member.variables].index):
        own = member.variables[label]
        if 0 < own.ndim < 3 and set(own.dims) <= set(dims) and own.dtype.kind in "fiu":
            found.setdefault(role_of(label, own.attrs), []).append(label)
    for roles in (("lat", "lon"), ("grid_latitude", "grid_longitude")):
        for lat in found.get(roles[0], ()):
            for lon in found.get(roles[1], ()):
                first, second = ({*member.variables[label].dims} for label in (lat, lon))
                if first == second or len(first) == len(second) == 1:
                    along = tuple(dim for dim in dims if dim in first | second)
                    if roles[0] == "lat":
                        return Placing(along, (lat, lon))
                    return Placing(along, (lat, lon), pole) if (pole := _pole(member)) else None
    roles_of = {d: role_of(d, member[d].attrs) for d in dims}
    for wanted in (["x", "y"], ["site"], ["x"]):
        along = tuple(dim for dim in dims if roles_of[dim] in wanted)
        if sorted(roles_of[dim] for dim in along) == wanted:
            return Placing(along, along)
    return None


def _pole(member: "xr.Dataset") -> str:
    keys = {"grid_north_pole_latitude", "grid_north_pole_longitude"}
    return next((str(k) for k, own in member.variables.items() if keys <= own.attrs.keys()), "")


def mesh_of(member: "xr.Dataset", placing: Placing, place: str) -> Mesh:
    """Errors start with `place`."""
    dims, labels, mapping = placing
    arrays = [member[label].variable for label in labels]
    if not mapping and len(dims) == len(labels) and all(array.ndim == 1 for array in arrays):
        by_dim = {str(array.dims[0]): label for array, label in zip(arrays, labels, strict=True)}
        axes = tuple(axis_of(member, dim, by_dim[dim], place) for dim in dims)
        names = tuple(sorted((axis.name for axis in axes), reverse=True))
        return Mesh(SPHERE if "lat" in names else Geometry(names, (axes[0].period, 0.0, 0.0)), axes)
    sizes = {dim: member.sizes[dim] for dim in dims}
    lat, lon = (
        _numbers(array.set_dims(sizes).transpose(*dims), limit)
        for array, limit in zip(arrays, GEOGRAPHIC.values(), strict=True)
    )
    if mapping:
        lat, lon = unrotated(lat, lon, member[mapping].attrs)
    lost = np.isnan(lat + lon)
    lat[lost] = lon[lost] = np.nan
    if lost.all():
        raise InputError(f"{place}: {' and '.join(labels)} hold no position.")
    return CurvedMesh.of(dims, lat, lon)


def axis_of(member: "xr.Dataset", dim: str, label: str, place: str) -> Axis:
    """A dimension, with the values of a variable along it."""
    array = member[label].variable
    role = role_of(label, array.attrs)
    if array.dtype.kind not in "fiu":
        return Axis(dim, role, np.arange(array.size, dtype=float))
    values = _numbers(array, GEOGRAPHIC.get(role, HUGE))
    axis = longitude_axis(dim, values) if role == "lon" else Axis(dim, role, values)
    steps = np.diff(axis.values[np.isfinite(values)])
    if np.isnan(values).all() or not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(f"{place}: the coordinate {label} must rise or fall throughout.")
    if role == "site":
        period = len(values) * float(np.abs(steps).mean()) if len(steps) else 1.0
        return replace(axis, period=period)
    return axis


def _numbers(array: "xr.Variable", limit: float) -> Array:
    values = array.to_numpy().astype(float)
    if limit < HUGE and str(array.attrs.get("units", "")).lower().startswith("rad"):
        values = np.degrees(values)
    values[~(np.abs(values) <= limit)] = np.nan
    return values
