"""Interpolation between levels, which may vary by column."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dacycler._core.arrays import Array, Integers, kernel
from dacycler._grid.axis import EDGE_TOLERANCE
from dacycler._grid.grid import Variable


def bracket_levels(
    variable: Variable, columns: Integers, places: Array, logarithmic: bool
) -> tuple[Integers, Array]:
    """Return the levels around each place and their weights (place, 2, 1 or corner).

    The weights are 0 outside the levels.
    In the sea, the top level reaches up to the surface.
    """
    axis = variable.vertical
    assert axis is not None
    kind = axis.measure.kind if axis.measure else None
    up = (-1.0 if kind == "depth" else 1.0) if variable.is_below_sea_level else 0.0
    if variable.varying is not None:
        if axis.order is None:
            return _bracket(axis.values, columns, places, up, logarithmic)
        used, compact = np.unique(columns, return_inverse=True)
        values, compact = axis.values[axis.order[:, used], used], compact.reshape(columns.shape)
        rows, shares = _bracket(np.ascontiguousarray(values), compact, places, up, logarithmic)
        return axis.order[rows, columns[:, None]], shares
    if up:
        top = np.nanmax(up * axis.values)
        places = np.where((top < up * places) & (up * places <= 0), up * top, places)
    if logarithmic:
        with np.errstate(all="ignore"):
            axis, places = replace(axis, values=np.log(axis.values)), np.log(places)
    rows, shares = axis.bracket(np.where(np.isfinite(places), places, np.nan))
    return rows[:, :, None], shares[:, :, None]


def levels_at(variable: Variable, columns: Integers, weights: Array) -> Array:
    """Interpolate the vertical coordinate (place, level) between columns (place, corner)."""
    count = len(variable.layers[-1])
    if variable.varying is None:
        return np.broadcast_to(variable.levels[:count], (len(columns), count))
    values = variable.varying.values[:, columns]
    shares = weights * np.isfinite(values)
    total, mean = shares.sum(axis=2), np.tile(variable.levels[:count, None], len(columns))
    np.divide((shares * np.nan_to_num(values)).sum(axis=2), total, out=mean, where=total > 0)
    return mean.T


def level_at(variable: Variable, position: Mapping[str, Array], index: Array) -> Array:
    """Return the vertical coordinate at fractional level indices, at some horizontal positions.

    Levels are counted from 0, in the order of the model's file. Beyond them the result is NaN.
    """
    index, axis = np.asarray(index, float), variable.vertical
    if axis is None:
        return np.full(index.shape, np.nan)
    inside = (index >= 0) & (index <= len(axis) - 1)
    index = np.where(inside, index, 0)
    rows = np.stack([np.floor(index), np.ceil(index)]).astype(np.int64)
    pair = variable.levels[rows]
    if variable.varying is not None:
        places = {
            key: np.asarray(position[key], float) for key in variable.mesh.geometry.coordinates
        }
        known = np.isfinite(list(places.values())).all(axis=0)
        columns, weights = variable.mesh.locate(
            {k: np.where(known, v, 0) for k, v in places.items()}
        )
        values = axis.values[rows[:, :, None], columns]
        shares = weights * np.reshape(known, (-1, 1)) * np.isfinite(values)
        if variable.mask is not None:
            shares *= ~variable.mask.reshape(variable.rows, -1)[rows[:, :, None], columns]
        total = shares.sum(axis=2)
        np.divide((shares * np.nan_to_num(values)).sum(axis=2), total, out=pair, where=total > 0)
        # Rounding must not put the outermost level of a column outside that column.
        low = np.where(shares > 0, values, np.inf).min(axis=2)
        high = np.where(shares > 0, values, -np.inf).max(axis=2)
        pair = np.where(total > 0, pair.clip(low, high), pair)
    return np.where(inside, pair[0] + (index - rows[0]) * (pair[1] - pair[0]), np.nan)


@kernel
def _bracket(
    values: Array, columns: Integers, places: Array, up: float, logarithmic: bool
) -> tuple[Integers, Array]:
    shape = (len(columns), 2, columns.shape[1])
    rows, shares = np.zeros(shape, np.int64), np.zeros(shape)
    for n in range(len(columns)):
        for corner in range(columns.shape[1]):
            profile, top = values[:, columns[n, corner]], 0
            for level in range(1, len(profile)):
                low, high = profile[level - 1], profile[level]
                if not up * profile[top] >= up * high and high == high:
                    top = level
                share = (places[n] - low) / (high - low)
                if abs(share - 0.5) <= 0.5 + EDGE_TOLERANCE:
                    if logarithmic:
                        share = np.log(places[n] / low) / np.log(high / low)
                    share = min(max(share, 0.0), 1.0)
                    rows[n, 0, corner], rows[n, 1, corner] = level - 1, level
                    shares[n, 0, corner], shares[n, 1, corner] = 1 - share, share
                    break
            else:
                if up * profile[top] < up * places[n] <= 0:
                    rows[n, 0, corner], shares[n, 0, corner] = top, 1
    return rows, shares
