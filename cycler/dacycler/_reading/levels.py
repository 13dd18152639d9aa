"""Placing a file's rows in the vertical: on the model's levels, or by another datum."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.errors import InputError
from dacycler._core.observations import BY_ALTITUDE, BY_DEPTH, BY_HEIGHT, BY_LEVEL, BY_PRESSURE
from dacycler._core.remarks import assumed, understood, warn
from dacycler._core.units import usual_unit
from dacycler._grid.axis import Axis
from dacycler._grid.grid import Variable
from dacycler._grid.levels import level_at
from dacycler._grid.vertical import depth_of
from dacycler._interfaces.reader import Request, nominal_levels
from dacycler._reading.columns import ABOVE_GROUND, KINDS, OPPOSITE, VERTICALS, Columns

_NO_GROUND = (
    "Give the model's ground the standard_name surface_altitude, in grid.attributes or a grid.file"
)


class _Way(NamedTuple):
    """One way to place rows. A row takes the first way that has a number for it."""

    position: Array | None
    """In the units of the model's levels, unless only the background can tell."""
    datum: str = ""
    numbers: Array = np.empty(0)
    """The rows' levels in that datum."""


def place_on_levels(columns: Columns, request: Request) -> None:
    """Add the request's vertical coordinate, and those of its datums that place some row."""
    axis = request.variable.vertical
    if axis is None or axis.name not in request.coordinates:
        return
    others = {*VERTICALS, "level", axis.name} - {columns.chosen} if columns.chosen else set()
    values = {name: column for name, column in columns.values.items() if name not in others}
    levels = Columns(columns.path, values, dict(columns.units))
    by_the_ground = _by_the_ground(levels, request, axis)
    ways = [*_on_the_axis(levels, request.variable, axis), *by_the_ground]
    count = len(next(iter(columns.values.values()), ()))
    position, unplaced, tried = np.full(count, np.nan), np.ones(count, bool), False
    for at, datum, numbers in _with_further_datums(ways, levels, request):
        rows, tried = unplaced & ~np.isnan(numbers if at is None else at), True
        position = position if at is None else np.where(rows, at, position)
        if datum in request.datums and rows.any():
            columns.values[datum] = np.where(rows, numbers, np.nan)
        if not (unplaced := unplaced & ~rows).any():
            break
    name = request.variable.name
    if not tried and axis.unevaluated and levels.values.keys() & set(VERTICALS):
        fault = f"its observations cannot be placed on the levels of {name}: {axis.unevaluated}"
        raise InputError(f"{columns.path}: {fault}")
    if not tried:
        return
    columns.values[axis.name] = position
    columns.units[axis.name] = axis.measure.attrs["units"] if axis.measure else ""
    physical = [np.isfinite(levels.values[n]) for n in KINDS.values() if n in levels.values]
    if not axis.measure and (lost := (np.any(physical, axis=0) & unplaced).sum()):
        text = f"{lost} observation(s) cannot be placed on the levels of {name}:"
        warn(columns.path, f"{text} {axis.unevaluated or nominal_levels(axis)}")


def _on_the_axis(levels: Columns, variable: Variable, axis: Axis) -> Iterator[_Way]:
    """Yield the ways that need nothing of the model but its levels."""
    if measure := axis.measure:
        named = None
        if axis.name in levels.values and axis.name not in KINDS.values():
            if KINDS[measure.kind] not in levels.values:
                levels.to_units_of(axis)
                named = levels.values[axis.name]
            del levels.values[axis.name]
        same, other = levels.measured(measure.kind, axis), OPPOSITE.get(measure.kind)
        yield from (
            _Way(way)
            for way in (None if same is None else same / measure.scale, named)
            if way is not None
        )
        opposite = levels.measured(other, None) if other else None
        if other and opposite is None and same is None and named is None:
            depth = _of_sea_pressure(levels)
            if other == "depth":
                opposite = depth
            elif depth is not None:
                yield _Way(depth / measure.scale)
        gaps = any(way is not None and np.isnan(way).any() for way in (same, named))
        if gaps and measure.kind == "depth" and (depth := _of_sea_pressure(levels)) is not None:
            yield _Way(depth / measure.scale)
        if opposite is not None:
            yield _Way(
                -opposite / measure.scale, BY_DEPTH if other == "depth" else BY_ALTITUDE, opposite
            )
    elif axis.name in levels.values and not (axis.unevaluated and axis.name in KINDS):
        levels.to_units_of(axis)
        yield _Way(levels.values[axis.name])
    index = _level_index(levels, variable)
    if index is not None and set(variable.mesh.geometry.coordinates) <= levels.values.keys():
        position = level_at(variable, levels.values, index)
        yield _Way(position, BY_LEVEL, index + 1)
    elif not measure and "level" in levels.values:
        yield _Way(levels.values["level"])


def _with_further_datums(ways: list[_Way], levels: Columns, request: Request) -> Iterator[_Way]:
    """Yield the ways, and then those of the model's other coordinates, while they are needed."""
    yield from ways
    for datum, kind in ((BY_PRESSURE, "pressure"), (BY_ALTITUDE, "height"), (BY_DEPTH, "depth")):
        if datum in request.datums and not any(way.datum == datum for way in ways):
            if kind == "pressure" and kind in levels.values and not levels.units.get(kind):
                small = np.fmax.reduce(levels.values[kind], initial=0) < 2000
                levels.units[kind] = unit = "hPa" if small else "Pa"
                text = f"pressure has no units, and is in {unit}."
                assumed(levels.path, f"{text} reader.column_units.pressure decides.")
            if (numbers := levels.measured(kind, None)) is not None:
                yield _Way(None, datum, numbers)


def _by_the_ground(levels: Columns, request: Request, axis: Axis) -> list[_Way]:
    """Tell heights above the ground from altitudes.

    Those that the model's levels are stay in `levels` as its heights, and the others are returned.
    """
    in_the_sea = request.variable.is_below_sea_level
    from_the_ground = axis.attrs.get("standard_name") == "height" and not in_the_sea
    above = levels.measured(ABOVE_GROUND, None)
    if above is None and not (from_the_ground and KINDS["height"] in levels.values):
        return []
    altitude = levels.measured("height", axis if axis.name == "height" else None)
    nothing = np.full(len(next(iter(levels.values.values()))), np.nan)
    above = nothing if above is None else above
    altitude = nothing if altitude is None else np.where(np.isnan(above), altitude, np.nan)
    kept, other = (above, altitude) if from_the_ground else (altitude, above)
    datum, ways = BY_ALTITUDE if from_the_ground else BY_HEIGHT, []
    if in_the_sea:
        depth = levels.measured("depth", None)
        levels.values[KINDS["depth"]] = -above if depth is None else _filled(depth, -above)
    elif datum in request.datums:
        ways.append(_Way(None, datum, other))
    elif BY_ALTITUDE in request.datums or (axis.measure and axis.measure.kind == "height"):
        kept = _filled(kept, _by_elevation(levels, other, from_the_ground))
    levels.values[KINDS["height"]] = kept
    levels.values.pop("height", None)
    levels.units.pop(KINDS["height"], None)
    return ways


def _filled(values: Array, others: Array) -> Array:
    return np.where(np.isnan(values), others, values)


def _by_elevation(levels: Columns, heights: Array, to_ground: bool) -> Array:
    """Convert between altitudes and heights by the stations' elevations, or warn that none can."""
    ground = replace(levels, values=dict(levels.values), units=dict(levels.units))
    if "elevation" in ground.values:
        ground.convert("elevation", "m")
    elevation = ground.values.get("elevation", np.full(len(heights), np.nan))
    if (np.isnan(elevation) & ~np.isnan(heights)).any():
        kinds = ("altitudes", "heights above the ground")[:: 1 if to_ground else -1]
        setting = " If they are heights, set reader.columns.height_above_ground." * to_ground
        warn(
            levels.path,
            f"its {kinds[0]} are taken for the model's {kinds[1]}, as if the ground were at sea "
            f"level. {_NO_GROUND}, or give the observations their elevation.{setting}",
            lasting=True,
        )
    return np.asarray(heights + np.nan_to_num(elevation) * (-1 if to_ground else 1))


def _of_sea_pressure(levels: Columns) -> Array | None:
    """Convert sea pressure in decibars to depths."""
    if usual_unit(levels.units.get("pressure", "")) != "dbar" or "lat" not in levels.values:
        return None
    understood(levels.path, "depths follow from the sea's pressure")
    return depth_of(1e4 * levels.values["pressure"], levels.values["lat"])


def _level_index(levels: Columns, variable: Variable) -> Array | None:
    """Return level indices from 0, by level number or by a varying level's nominal value."""
    if "level_number" in levels.values:
        return levels.values["level_number"] - 1
    nominal = variable.layers[-1]
    if variable.varying is None or nominal.name not in levels.values or not nominal.attrs:
        return None
    neighbours, shares = nominal.bracket(levels.values[nominal.name])
    return np.where(shares.any(axis=1), (neighbours * shares).sum(axis=1), np.nan)
