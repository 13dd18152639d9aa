"""Finding a variable's mesh in a model's file, through its CF metadata or its names."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dacycler._core.arrays import HUGE, Array
from dacycler._core.errors import InputError
from dacycler._core.units import runs_backwards
from dacycler._grid.axis import Axis, longitude_axis
from dacycler._grid.curved import CurvedMesh, unrotated
from dacycler._grid.geometry import SPHERE, Geometry
from dacycler._grid.mesh import Mesh

if TYPE_CHECKING:
    import xarray as xr

GEOGRAPHIC = {"lat": 90.001, "lon": 720.0}
"""The largest latitude and longitude that are not taken for fill values."""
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
    geographic: bool = True
    """Whether the labels are a latitude and a longitude, true or rotated."""


def role_of(name: str, attrs: Mapping[Any, Any]) -> str:
    """Return lat, lon, x, y or site if a variable or dimension is one, or else its name."""
    units, standard = str(attrs.get("units", "")).lower(), str(attrs.get("standard_name", ""))
    if standard in ("grid_latitude", "grid_longitude"):
        return standard
    for role, long, way, spelling in _SIGNS:
        named = re.fullmatch(spelling, name.lower()) and re.match("deg|rad|$", units)
        if re.fullmatch(f"degrees?_?{way}", units) or standard == long or named:
            return role
    axis = str(attrs.get("axis", "")).lower()
    for role in ("x", "y"):
        if role in (name.lower(), axis) or re.fullmatch(
            f"projection_{role}_(angular_)?coordinate", standard
        ):
            return role
    return name


def listed_coordinates(array: "xr.Variable") -> list[str]:
    """The names in a variable's `coordinates` attribute."""
    return str(array.encoding.get("coordinates") or array.attrs.get("coordinates", "")).split()


def placing_of(member: "xr.Dataset", name: str) -> Placing | None:
    """Find a variable's horizontal coordinates, or None if its grid cannot be read."""
    array = member.variables[name]
    dims, listed = [str(dim) for dim in array.dims], listed_coordinates(array)
    found: dict[str, list[str]] = {}
    for label in sorted(map(str, member.variables), key=[*listed, *member.variables].index):
        candidate = member.variables[label]
        if (
            0 < candidate.ndim < 3
            and set(candidate.dims) <= set(dims)
            and candidate.dtype.kind in "fiu"
        ):
            found.setdefault(role_of(label, candidate.attrs), []).append(label)
    for roles in (("lat", "lon"), ("grid_latitude", "grid_longitude")):
        for lat in found.get(roles[0], ()):
            for lon in found.get(roles[1], ()):
                first, second = ({*member.variables[label].dims} for label in (lat, lon))
                if first == second or len(first) == len(second) == 1:
                    along = tuple(dim for dim in dims if dim in first | second)
                    pole = "" if roles[0] == "lat" else pole_of(member, name)
                    # ICON's grid files give its true positions the names of rotated ones.
                    icon = len(along) == 1 and member.variables[lat].attrs.get("units") == "radian"
                    known = roles[0] == "lat" or pole or icon
                    return Placing(along, (lat, lon), pole) if known else None
    roles_of = {d: role_of(d, member[d].attrs) for d in dims}
    for wanted in (["x", "y"], ["site"], ["x"]):
        along = tuple(dim for dim in dims if roles_of[dim] in wanted)
        if sorted(roles_of[dim] for dim in along) == wanted:
            return Placing(along, along, geographic=False)
    return None


def pole_of(member: "xr.Dataset", name: str) -> str:
    """The variable that gives a field's rotated pole: its grid mapping, or else any other."""
    keys = {"grid_north_pole_latitude", "grid_north_pole_longitude"}
    poles = [str(key) for key, array in member.variables.items() if keys <= array.attrs.keys()]
    named = str(member.variables[name].attrs.get("grid_mapping", "")).replace(":", " ").split()
    return next((pole for pole in poles if pole in named), poles[0] if poles else "")


def mesh_of(member: "xr.Dataset", placing: Placing, place: str) -> Mesh:
    """Build the mesh that a placing describes. Errors start with `place`."""
    dims, labels, mapping, _ = placing
    arrays = [member[label].variable for label in labels]
    if not mapping and len(dims) == len(labels) and all(array.ndim == 1 for array in arrays):
        radians = placing.geographic and in_radians(member, labels)
        by_dim = {str(array.dims[0]): label for array, label in zip(arrays, labels, strict=True)}
        axes = tuple(_axis(member, dim, by_dim[dim], radians, place) for dim in dims)
        names = tuple(sorted((axis.name for axis in axes), reverse=True))
        return Mesh(SPHERE if "lat" in names else Geometry(names, (axes[0].period, 0.0, 0.0)), axes)
    lat, lon = positions_in(member, placing, in_radians(member, labels))
    if np.isnan(lat).all():
        raise InputError(f"{place}: {' and '.join(labels)} hold no position.")
    return CurvedMesh.of(dims, lat, lon)


def positions_in(member: "xr.Dataset", placing: Placing, radians: bool) -> tuple[Array, Array]:
    """True latitudes and longitudes in degrees, with the placing's dimensions.

    `radians` is for coordinates that have no units.
    """
    sizes = {dim: member.sizes[dim] for dim in placing.dims}
    lat, lon = (
        _degrees(member.variables[label].set_dims(sizes).transpose(*sizes), limit, radians)
        for label, limit in zip(placing.labels, GEOGRAPHIC.values(), strict=True)
    )
    if placing.mapping:
        lat, lon = unrotated(lat, lon, member[placing.mapping].attrs)
    lost = np.isnan(lat + lon)
    lat[lost] = lon[lost] = np.nan
    return lat, lon


def lacks_units(array: "xr.Variable") -> bool:
    """Tell whether a variable's units are absent or blank."""
    return not str(array.attrs.get("units", "")).strip()


def may_be_radians(member: "xr.Dataset", labels: Sequence[str]) -> bool:
    """Tell whether a latitude and a longitude have no units, and values that radians could have."""
    arrays = [member.variables[label] for label in labels]
    return all(map(lacks_units, arrays)) and all(
        not (np.abs(numbers_of(array, 720)) > limit + 1e-3).any()
        for array, limit in zip(arrays, (np.pi / 2, 2 * np.pi), strict=True)
    )


def in_radians(member: "xr.Dataset", labels: Sequence[str]) -> bool:
    """Tell whether a latitude and a longitude without units are to be taken for radians.

    They are if they have MPAS's names, or if as radians they cover the globe or are round numbers
    of degrees. A small domain in degrees near 0°N 0°E is the alternative.
    """
    if not may_be_radians(member, labels):
        return False
    if re.fullmatch("lat(Cell|Edge|Vertex)", labels[0]):
        return True
    lat, lon = (numbers_of(member.variables[label], 720).ravel() for label in labels)
    lat, lon = lat[np.isfinite(lat)], lon[np.isfinite(lon)]
    both = np.concatenate([lat, lon])
    if not (len(lat) and len(lon)) or _are_round(both):
        return False
    return _are_round(np.degrees(both)) or bool(np.ptp(lat) > 2.4 and np.ptp(lon) > 5.5)


def _are_round(degrees: Array) -> bool:
    """Whether all are multiples of a hundredth of a degree, or of half a minute."""
    return any((np.abs(degrees * n - np.rint(degrees * n)) < 5e-3).all() for n in (100, 120))


def _axis(member: "xr.Dataset", dim: str, label: str, radians: bool, place: str) -> Axis:
    """A horizontal dimension, with the values of a variable along it."""
    array = member[label].variable
    role = role_of(label, array.attrs)
    if array.dtype.kind not in "fiu":
        return Axis(dim, role, np.arange(array.size, dtype=float))
    values = _degrees(array, GEOGRAPHIC[role], radians) if role in GEOGRAPHIC else numbers_of(array)
    axis = longitude_axis(dim, values) if role == "lon" else Axis(dim, role, values)
    steps = np.diff(axis.values[np.isfinite(values)])
    if np.isnan(values).all() or not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(f"{place}: the coordinate {label} must rise or fall throughout.")
    if role == "site":
        period = len(values) * float(np.abs(steps).mean()) if len(steps) else 1.0
        return replace(axis, period=period)
    return axis


def numbers_of(array: "xr.Variable", limit: float = HUGE) -> Array:
    """A copy of a coordinate's values, with NaN where they are beyond a limit."""
    values = np.array(array.to_numpy(), float)
    values[~(np.abs(values) <= limit)] = np.nan
    return values


def _degrees(array: "xr.Variable", limit: float, radians: bool) -> Array:
    units = str(array.attrs.get("units", "")).lower()
    if runs_backwards(units):
        return -numbers_of(array, limit)
    if units.startswith("rad") or (radians and lacks_units(array)):
        return np.degrees(numbers_of(array, np.radians(limit)))
    return numbers_of(array, limit)
