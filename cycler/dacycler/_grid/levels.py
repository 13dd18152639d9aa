"""Interpolation between levels, which may vary by column."""

from dataclasses import replace

import numpy as np

from dacycler._arrays import Array, Integers, kernel
from dacycler._grid.axis import EDGE_TOLERANCE
from dacycler._grid.grid import Variable


def bracket_levels(
    variable: Variable, columns: Integers, places: Array, logarithmic: bool
) -> tuple[Integers, Array]:
    """The levels around each place and their weights, (place, 2, 1 or corner). 0 is outside.

    In the sea, the top level reaches up to the surface.
    """
    axis = variable.vertical
    assert axis is not None
    kind = axis.measure.kind if axis.measure else None
    sea = kind == "depth" or (kind == "height" and np.nanmean(variable.levels) < 0)
    up = (-1.0 if kind == "depth" else 1.0) if sea else 0.0
    if variable.varying is not None:
        return _bracket(axis.values, columns, places, up, logarithmic)
    if up:
        top = np.nanmax(up * axis.values)
        places = np.where((top < up * places) & (up * places <= 0), up * top, places)
    if logarithmic:
        with np.errstate(all="ignore"):
            axis, places = replace(axis, values=np.log(axis.values)), np.log(places)
    rows, shares = axis.bracket(np.where(np.isfinite(places), places, np.nan))
    return rows[:, :, None], shares[:, :, None]


def levels_at(variable: Variable, columns: Integers, weights: Array) -> Array:
    """The vertical coordinate (place, level), interpolated between columns (place, corner)."""
    count = len(variable.layers[-1])
    if variable.varying is None:
        return np.broadcast_to(variable.levels[:count], (len(columns), count))
    values = variable.varying.values[:, columns]
    shares = weights * np.isfinite(values)
    total, mean = shares.sum(axis=2), np.tile(variable.levels[:count, None], len(columns))
    np.divide((shares * np.nan_to_num(values)).sum(axis=2), total, out=mean, where=total > 0)
    return mean.T


@kernel
def _bracket(
    values: Array, columns: Integers, places: Array, up: float, logarithmic: bool
) -> tuple[Integers, Array]:
    shape = (len(columns), 2, columns.shape[1])
    rows, shares = np.zeros(shape, np.int64), np.zeros(shape)
    for n in range(len(columns)):
        for corner in range(columns.shape[1]):
            own, top = values[:, columns[n, corner]], 0
            for level in range(1, len(own)):
                low, high = own[level - 1], own[level]
                if not up * own[top] >= up * high and high == high:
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
                if up * own[top] < up * places[n] <= 0:
                    rows[n, 0, corner], shares[n, 0, corner] = top, 1
    return rows, shares
