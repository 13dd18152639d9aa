"""One dimension of a grid, and linear interpolation along it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dacycler._core.arrays import Array, Integers
from dacycler._grid.vertical import Measure, measure_of

EDGE_TOLERANCE = 1e-4
"""The share of a cell by which a place may lie outside, since coordinates are often float32."""


@dataclass(frozen=True, eq=False)
class Axis:
    """A dimension and its coordinate. Unless it holds levels, the coordinate rises or falls."""

    dim: str
    """The dimension's name in the model's files."""
    name: str
    """The coordinate's name in observations, such as lat, lon, x, y, site or depth."""
    values: Array
    """Fill values are NaN. Longitudes run on across 0 and 180 without a jump."""
    period: float = 0.0
    """If not 0, the last point is a neighbour of the first, this far on."""
    attrs: Mapping[str, Any] = field(default_factory=dict)
    unevaluated: str = ""
    """For a parametric coordinate whose formula cannot be evaluated: why, and the remedy."""
    origin: str = ""
    """How its values were worked out, if the file does not hold them as they are."""
    sources: tuple[str, ...] = ()
    """The file's variables whose sum gives the values, unless the dimension's coordinate does."""

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def measure(self) -> Measure | None:
        """The kind and unit of the coordinate, if it is a pressure, a height or a depth."""
        return None if self.unevaluated else self.nominal_measure

    @cached_property
    def nominal_measure(self) -> Measure | None:
        """The kind and unit that the metadata suggest, even if a formula is left unevaluated."""
        return measure_of(self.name, self.attrs, self.values)

    @cached_property
    def order(self) -> Integers | None:
        """For levels (level, column), the indices that sort each column. None if all are sorted."""
        return sorting(self.values)

    @cached_property
    def _knots(self) -> tuple[Array, Integers]:
        """The usable values, rising, and their indices."""
        index = np.flatnonzero(np.isfinite(self.values))
        index = index[np.argsort(self.values[index])]
        knots = self.values[index]
        if self.period:
            return np.append(knots, knots[0] + self.period), np.append(index, index[0])
        return knots, index

    def edges(self) -> Array:
        """Find the ends (point, 2) of each point's cell, half way to its neighbours."""
        knots, index = self._knots
        found, count = np.full((len(self), 2), np.nan), len(index) - bool(self.period)
        steps = np.diff(knots) if len(knots) > 1 else np.ones(1)
        steps = np.concatenate([[steps[-1 if self.period else 0]], steps, steps[-1:]])
        found[index[:count], 0] = knots[:count] - steps[:count] / 2
        found[index[:count], 1] = knots[:count] + steps[1 : count + 1] / 2
        return found

    def bracket(self, places: Array) -> tuple[Integers, Array]:
        """Return the neighbours' indices and weights (place, 2). Weights are 0 off the axis."""
        knots, index = self._knots
        widths = np.diff(knots) if len(knots) > 1 else np.ones(1)
        low, high = knots[0] - EDGE_TOLERANCE * widths[0], knots[-1] + EDGE_TOLERANCE * widths[-1]
        if self.name == "lon":
            places = places - 360 * np.floor((places - low) / 360)
        inside = (places >= low) & (places < knots[-1] if self._is_ring else places <= high)
        cell = np.clip(np.searchsorted(knots, places, side="right") - 1, 0, len(widths) - 1)
        share = np.where(inside, np.clip((places - knots[cell]) / widths[cell], 0, 1), 0)
        neighbours = index[np.column_stack([cell, np.minimum(cell + 1, len(knots) - 1)])]
        return neighbours, np.column_stack([inside - share, share])

    def within(self, places: Array) -> Array:
        """Bring places onto the axis: wrap them if it is periodic, or else clip them."""
        knots = self._knots[0]
        if self.period:  # Twice, as the remainder of a tiny negative number is the period.
            places = knots[0] + (places - knots[0]) % self.period % self.period
        return places.clip(knots[0], knots[-1])

    @property
    def _is_ring(self) -> bool:
        # Site n of n sites is far more often a count from 1 than a name for site 0.
        return self.name == "site"


def sorting(levels: Array) -> Integers | None:
    """Return indices (level, column) that make every column rise or fall, as most steps do.

    The result is None if they all do already. NaN comes last.
    """
    with np.errstate(invalid="ignore"):
        rising = levels[1:] > levels[:-1]
        falling = levels[1:] < levels[:-1]
    if not (rising.any(axis=0) & falling.any(axis=0)).any():
        return None
    signs = np.where(rising.sum(axis=0) >= falling.sum(axis=0), 1, -1)
    return np.argsort(signs * levels, axis=0, kind="stable")


def longitude_axis(dim: str, degrees: Array) -> Axis:
    """Make an axis of longitudes in any convention. It is periodic if they close the circle."""
    values = np.array(degrees, dtype=float)
    known = np.isfinite(values)
    values[known] = np.unwrap(values[known], period=360)
    steps = np.abs(np.diff(values[known]))
    gap = 360 - steps.sum()
    closed = len(steps) > 1 and EDGE_TOLERANCE < gap / steps.max() < 1.01
    return Axis(dim, "lon", values, 360.0 if closed else 0.0)


def corners(axes: Sequence[Axis], position: Mapping[str, Array]) -> tuple[Integers, Array]:
    """Return flat indices and weights (place, corner) for multilinear interpolation.

    An axis of one point that `position` does not mention is passed over.
    """
    count = len(next(iter(position.values())))
    index: Integers = np.zeros((count, 1), np.int64)
    weight: Array = np.ones((count, 1))
    for axis in axes:
        if len(axis) > 1 or axis.name in position:
            neighbours, shares = axis.bracket(position[axis.name])
            shape = (count, 2 * index.shape[1])
            index = (index[:, :, None] * len(axis) + neighbours[:, None, :]).reshape(shape)
            weight = (weight[:, :, None] * shares[:, None, :]).reshape(shape)
    return index, weight
