"""Interpolating vectors: turning those along a grid, and carrying any across a pole."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from dacycler._core.arrays import Array, Integers, Mask
from dacycler._core.remarks import warn
from dacycler._core.units import conversion
from dacycler._grid.grid import Grid, Variable
from dacycler._grid.mesh import Mesh, east_and_north

_POLAR = 60.0
_TURNED = np.cos(np.radians(2))
"""East may differ by this much within a cell before a vector is turned."""
_NAMES = re.compile(r"(?P<letter>[uv])(|a|o|as|os|10m?|100|wnd|wind|_?\d{3}|el|vel|ice)", re.I)


class Component(NamedTuple):
    """A variable that goes into the interpolation of another, or of itself."""

    variable: Variable
    turn: Callable[[Integers], Array] | None = None
    """Gives the factor at each of some columns (place, corner)."""
    rows: Mask | None = None
    """The places that need it, unless all do."""


def components(grid: Grid, variable: Variable, position: Mapping[str, Array]) -> list[Component]:
    """List what a variable is interpolated from. It is the first, unless it is a vector's second.

    A component along the grid gives the eastward or northward one. On a projected plane it does
    so only for places that come with their `lat` and `lon`.
    """
    if not {"lat", "lon"} <= position.keys():
        return [Component(variable)]
    if variable.vector:
        with np.errstate(invalid="ignore"):
            wanted = east_and_north(position)[variable.vector.index(variable.name)]
        pair = [grid.variables[name] for name in variable.vector]
        return [Component(v, partial(_along, v.mesh, n, wanted)) for n, v in enumerate(pair)]
    polar = np.abs(position["lat"]) > _POLAR
    caps = (
        variable.mesh.caps if variable.mesh.rectilinear and not variable.mesh.projection else None
    )
    if caps is not None:
        polar = np.any([position["lat"] * np.sign(edge) > abs(edge) for edge in caps], axis=0)
    if not polar.any() or (found := _geographic(grid, variable)) is None:
        return [Component(variable)]
    if caps is not None:
        return [Component(variable, partial(_across, variable.mesh, position["lon"], polar))]
    return _near_a_pole(variable, *found, position, polar)


def _geographic(grid: Grid, variable: Variable) -> tuple[int, Variable | None] | None:
    """Tell whether a variable is eastward (0) or northward (1), and find the other component."""
    if variable.geographic:
        number = variable.geographic.index(variable.name)
        return number, grid.variables[variable.geographic[1 - number]]
    plain = variable.mesh.rectilinear and not variable.mesh.projection
    if standard := str(variable.attrs.get("standard_name") or ""):
        words = [("eastward", "northward"), *[("x_", "y_")] * plain]
        for pair, number in ((pair, n) for pair in words for n in (0, 1)):
            if re.search(rf"(^|_){pair[number]}", standard) and (plain or "grid_" not in standard):
                other = re.sub(rf"(^|_){pair[number]}", rf"\1{pair[1 - number]}", standard)
                others = [
                    v
                    for v in grid.variables.values()
                    if v.attrs.get("standard_name") == other and v.rows == variable.rows
                ]
                return number, next(iter(others), None)
        return None
    named = _NAMES.fullmatch(variable.name)
    if not (named and (plain or not variable.mesh.structured)):
        return None
    letter = named["letter"].translate(str.maketrans("uvUV", "vuVU"))
    partner = grid.variables.get(letter + variable.name[1:])
    if not (_is_speed(variable) or (partner and not variable.attrs.get("units"))):
        return None
    return "uv".index(named["letter"].lower()), partner


def _is_speed(variable: Variable) -> bool:
    try:
        return bool(conversion(str(variable.attrs.get("units")), "m s-1").scale)
    except ValueError:
        return False


def _near_a_pole(
    variable: Variable,
    number: int,
    partner: Variable | None,
    position: Mapping[str, Array],
    polar: Mask,
) -> list[Component]:
    """Turn the components in the cells across which east changes."""
    rows = np.flatnonzero(polar & np.isfinite(position["lat"] + position["lon"]))
    places = {key: values[rows] for key, values in position.items()}
    columns, weights = variable.mesh.locate(places)
    cosines = _cosines(_bearings(variable.mesh, columns)[0], east_and_north(places)[0])
    turned = np.zeros(len(polar), bool)
    turned[rows] = ((cosines < _TURNED) & (weights > 0)).any(axis=1)
    if not turned.any():
        return [Component(variable)]
    wanted = east_and_north({key: position[key][turned] for key in ("lat", "lon")})[number]
    itself = Component(variable, partial(_within, variable.mesh, number, wanted, turned, 1.0))
    if partner is None:
        warn(
            variable.name,
            "near the pole its interpolation needs the vector's other component. Add that to the "
            "state. Until then, equivalents within a few cells of the pole are inexact.",
            lasting=True,
        )
        return [itself]
    turn = partial(_within, partner.mesh, 1 - number, wanted, turned, 0.0)
    return [itself, Component(partner, turn, turned)]


def _along(mesh: Mesh, number: int, wanted: Array, columns: Integers) -> Array:
    return np.nan_to_num(_cosines(mesh.directions(columns.ravel())[number], wanted))


def _across(mesh: Mesh, lon: Array, polar: Mask, columns: Integers) -> Array:
    """Beyond the pole on the same great circle, east and north both point the other way."""
    factors, corners = np.ones(columns.shape), columns[polar]
    apart = mesh.coordinates(corners.ravel())["lon"].reshape(corners.shape) - lon[polar, None]
    with np.errstate(invalid="ignore"):
        factors[polar] = np.where(np.cos(np.radians(apart)) < 0, -1.0, 1.0)
    return factors


def _within(
    mesh: Mesh, number: int, wanted: Array, turned: Mask, elsewhere: float, columns: Integers
) -> Array:
    factors = np.full(columns.shape, elsewhere)
    factors[turned] = _cosines(np.nan_to_num(_bearings(mesh, columns[turned])[number]), wanted)
    return factors


def _bearings(mesh: Mesh, columns: Integers) -> tuple[Array, Array]:
    """Return east and north (column, 3) at some columns."""
    places = mesh.coordinates(columns.ravel())
    if mesh.projection:
        lat, lon = mesh.projection.to_sphere(places["x"], places["y"])
        places = {"lat": lat, "lon": lon}
    return east_and_north(places)


def _cosines(directions: Array, wanted: Array) -> Array:
    """Project directions (place times corner, 3) on each place's own, giving (place, corner)."""
    corners = len(directions) // len(wanted) if len(wanted) else 1
    return np.asarray(np.einsum("nck,nk->nc", directions.reshape(len(wanted), corners, 3), wanted))
