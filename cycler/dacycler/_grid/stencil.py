"""Sampling a variable at the places and times of observations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from dacycler._core.arrays import HUGE, Array, Integers, Mask, kernel
from dacycler._core.observations import MASKED, NO_POSITION, OFF_GRID
from dacycler._grid.axis import corners
from dacycler._grid.grid import Grid, Variable
from dacycler._grid.levels import bracket_levels, levels_at
from dacycler._grid.summing import Weigh, level_weights
from dacycler._grid.vectors import components

Method: TypeAlias = Literal["linear", "log", "nearest"]
"""`log` is linear, but in the logarithm of the vertical coordinate."""
_LIMITS = {"lat": 90.0, "lon": 360.0}


@dataclass(frozen=True)
class Stencil:
    """Interpolation weights, (observation, corner). They are 0 where there is a flag."""

    points: Integers
    weights: Array
    flags: Integers
    """Why an observation cannot be interpolated to, or 0."""
    plain: "Stencil | None" = None
    """If this stencil rotates a vector or sums levels, `plain` has weights that sum to 1."""
    levels: Array | None = None
    """The weighted mean of the levels, if the stencil sums levels."""

    def sample(self, state: Array) -> Array:
        """Sample a state (member, point), giving (member, observation). Flagged samples are 0."""
        samples = np.zeros((len(state), len(self.points)))
        _add(samples, state, self.points, self.weights, 0, None)
        return samples

    def add(self, samples: Array, state: Array, first: int, shares: Array) -> None:
        """Add a share of the state's samples to those of observations `first` onwards."""
        _add(samples, state, self.points, self.weights, first, shares)

    def scatter(self, samples: Array, state: Array) -> None:
        """Add to a state (member, point) the transpose of `sample`."""
        _scatter(samples, state, self.points, self.weights)


def make_stencil(
    grid: Grid,
    name: str,
    position: Mapping[str, Array],
    method: Method = "linear",
    weigh: Weigh | None = None,
) -> Stencil:
    """Make the stencil that interpolates a variable, renormalised over the unmasked corners.

    A vector's component is turned as `components` says.
    """
    variable = grid.variables[name]
    if not variable.axes:
        count = len(next(iter(position.values())))
        only = np.full((count, 1), grid.slices[name].start)
        return Stencil(only, np.ones((count, 1)), np.zeros(count, np.int8))
    parts, turned, flags = {}, [], []
    for component, turn, rows in components(grid, variable, position):
        stencil = parts[component.name] = _scalar(grid, component, position, method, weigh)
        if turn is None:
            return stencil
        columns = (stencil.points - grid.slices[component.name].start) % component.mesh.size
        turned.append(stencil.weights * turn(columns))
        flags.append(stencil.flags if rows is None else stencil.flags * rows)
    worst, plain = np.max(flags, axis=0), parts[name]
    points, weights = np.hstack([stencil.points for stencil in parts.values()]), np.hstack(turned)
    weights = np.where(worst[:, None] == 0, weights, 0)
    return Stencil(points, weights, worst, plain.plain or plain, plain.levels)


def nearest_level_stencil(
    grid: Grid, name: str, position: Mapping[str, Array], levels: Array
) -> Stencil:
    """Make a stencil that takes a variable from the usual level nearest to each place.

    Where that is masked all around, or a place has no level, the least masked level serves.
    """
    variable = grid.variables[name]
    *_, columns, weights = corners_of(variable, position, grid.geometry.coordinates, "linear")
    masked = np.zeros((variable.rows, variable.mesh.size), bool)
    masked = masked if variable.mask is None else variable.mask.reshape(masked.shape)
    order, fullest = np.argsort(variable.levels), masked.sum(axis=1).argmin()
    edges = (variable.levels[order][1:] + variable.levels[order][:-1]) / 2
    rows = order[edges.searchsorted(levels)][:, None]
    usable = (weights * ~masked[rows, columns]).any(axis=1) & ~np.isnan(levels)
    rows = np.where(usable[:, None], rows, fullest)
    weights = weights * ~masked[rows, columns]
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    points = grid.slices[name].start + rows * variable.mesh.size + columns
    return Stencil(points, weights, np.zeros(len(points), np.int8))


def corners_of(
    variable: Variable, position: Mapping[str, Array], keys: Sequence[str], method: Method
) -> tuple[dict[str, Array], Mask, Integers, Array]:
    """Find the columns around some places, and their weights, as (place, corner).

    Before those come the coordinates `keys` with 0 for what is unusable, and which places have all.
    """
    known = np.logical_and.reduce([np.abs(position[k]) <= _LIMITS.get(k, HUGE) for k in keys])
    places = {key: np.where(known, position[key], 0.0) for key in keys}
    columns, weights = variable.mesh.locate(places)
    weights[~known] = 0
    if method == "nearest":
        weights = (weights > 0) / (1e-9 + _distances(variable, columns, places, weights))
    return places, known, columns, weights


def interpolate(grid: Grid, name: str, state: Array, position: Mapping[str, Array]) -> Array:
    """Interpolate a variable of a state (point,) to some places, with NaN where that fails."""
    stencil = make_stencil(grid, name, position)
    return np.where(stencil.flags == 0, stencil.sample(state[None])[0], np.nan)


def _scalar(
    grid: Grid,
    variable: Variable,
    position: Mapping[str, Array],
    method: Method,
    weigh: Weigh | None,
) -> Stencil:
    vertical = variable.vertical
    keys = [
        key for key in variable.coordinates if not (weigh and vertical and key == vertical.name)
    ]
    places, known, columns, weights = corners_of(variable, position, keys, method)
    size, count = variable.mesh.size, len(columns)
    levels = levels_at(variable, columns, weights) if weigh and variable.layers else None
    # From here on, points and weights are (observation, level or 1, corner).
    points, weights = columns[:, None], weights[:, None]
    if levels is not None:
        points = points + size * np.arange(levels.shape[1])[:, None]
        weights = np.repeat(weights, levels.shape[1], axis=1)
    elif vertical and len(vertical) > 1:
        rows, shares = bracket_levels(variable, columns, places[vertical.name], method == "log")
        points, weights = _merged(points + size * rows, weights * shares, 1)
    if len(variable.layers) > 1:
        rows, shares = corners(variable.layers[:-1], places)
        points = points[:, :, None] + size * len(variable.layers[-1]) * rows[:, None, :, None]
        points, weights = _merged(points, weights[:, :, None] * shares[:, None, :, None], 2)
    inside = weights.any(axis=(1, 2))
    if variable.mask is not None:
        weights[variable.mask.ravel()[points]] = 0
    if method == "nearest":
        weights *= np.arange(weights.shape[2]) == weights.argmax(axis=2, keepdims=True)
    total = weights.sum(axis=2, keepdims=True)
    np.divide(weights, total, out=weights, where=total > 0)
    valued, sums = total[:, :, 0] > 0, None
    if weigh and levels is not None:
        sums = level_weights(variable, levels, weigh)
        valued = valued | (sums == 0)
    flags = np.select([~known, ~inside, ~valued.all(axis=1)], [NO_POSITION, OFF_GRID, MASKED], 0)
    flags, width = flags.astype(np.int8), points.shape[1] * points.shape[2]
    points = points.reshape(count, width) + grid.slices[variable.name].start
    if sums is None:
        return Stencil(points, weights.reshape(count, width), flags)
    sums = np.where(flags[:, None] == 0, sums, 0)
    with np.errstate(invalid="ignore"):
        sizes = np.abs(sums) / np.abs(sums).sum(axis=1, keepdims=True)
    summed, plain = (
        (weights * factors[:, :, None]).reshape(count, width) for factors in (sums, sizes)
    )
    mean = (sizes * levels).sum(axis=1)
    return Stencil(points, summed, flags, Stencil(points, np.nan_to_num(plain), flags), mean)


def _merged(points: Integers, weights: Array, axis: int) -> tuple[Integers, Array]:
    """Merge the axes from `axis` onwards into one axis of corners."""
    shape = len(points), points.shape[1] if axis > 1 else 1, math.prod(points.shape[axis:])
    return points.reshape(shape), weights.reshape(shape)


def _distances(
    variable: Variable, columns: Integers, places: Mapping[str, Array], weights: Array
) -> Array:
    """Return the chord from each place to each of its corners (place, corner)."""
    geometry = variable.mesh.geometry
    corner = geometry.chordal(variable.mesh.positions(columns.ravel()))
    gaps = corner.reshape(*columns.shape, corner.shape[1])
    gaps = gaps - geometry.chordal(geometry.positions(places))[:, None]
    return np.where(weights > 0, np.linalg.norm(gaps, axis=2), 1)


@kernel
def _add(
    samples: Array, state: Array, points: Integers, weights: Array, first: int, shares: Array | None
) -> None:
    """Without shares, add the whole sample of every observation."""
    for member in range(len(state)):
        for n in range(len(points) if shares is None else len(shares)):
            at, total = first + n, 0.0
            for corner in range(points.shape[1]):
                if weights[at, corner] != 0:
                    total += weights[at, corner] * state[member, points[at, corner]]
            samples[member, at] += total if shares is None else shares[n] * total


@kernel
def _scatter(samples: Array, state: Array, points: Integers, weights: Array) -> None:
    for member in range(len(state)):
        for n in range(len(points)):
            if samples[member, n]:
                for corner in range(points.shape[1]):
                    state[member, points[n, corner]] += weights[n, corner] * samples[member, n]
