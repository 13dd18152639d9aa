"""Finding the order in which a second file holds a grid's points, from their coordinates."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dacycler._core.arrays import HUGE, Array, Integers, Mask
from dacycler._core.units import conversion
from dacycler._grid.geometry import EARTH_RADIUS, SPHERE
from dacycler._grid.vertical import Measure, measure_of
from dacycler._grid_metadata.horizontal import role_of
from dacycler._grid_metadata.parametric import is_parametric

_HORIZONTAL = ("lat", "lon", "x", "y", "site", "grid_latitude", "grid_longitude")
_ANGLES = ("lat", "lon", "grid_latitude", "grid_longitude")
_CIRCULAR = ("lon", "grid_longitude")


class Mismatch(Exception):
    """A coordinate whose values are not those of the grid, in any order or unit."""


@dataclass(frozen=True)
class Label:
    """A coordinate along one dimension."""

    name: str
    values: Array
    attrs: Mapping[Any, Any]
    auxiliary: bool = False
    """Whether it is an auxiliary coordinate, and not the dimension's own."""

    @classmethod
    def of(cls, name: str, values: Any, attrs: Mapping[Any, Any], dim: str) -> "Label":
        """Make a label from a file's numbers, of which the huge ones are fill values."""
        numbers = np.asarray(values, float)
        return cls(name, np.where(np.abs(numbers) < HUGE, numbers, np.nan), attrs, name != dim)

    @property
    def units(self) -> str:
        return str(self.attrs.get("units", "")).strip()

    @cached_property
    def measure(self) -> Measure | None:
        return measure_of(self.name, self.attrs, self.values)

    @cached_property
    def kind(self) -> str:
        """The coordinate's kind: a horizontal role, pressure or height. Empty if it is unknown."""
        if (role := role_of(self.name, self.attrs)) in _HORIZONTAL:
            return role
        if self.measure:
            return "pressure" if self.measure.kind == "pressure" else "height"
        return "parametric" * is_parametric(self.attrs)

    @property
    def consecutive(self) -> bool:
        """Whether its values are 0, 1, 2, ... or 1, 2, 3, ..."""
        steps = self.values - np.arange(len(self.values))
        return bool((steps == 0).all() or (steps == 1).all())

    @property
    def counts(self) -> bool:
        """Whether it only numbers the positions, and so tells nothing of them."""
        stated = self.kind in _ANGLES or (self.units and self.kind not in ("", "parametric"))
        return self.consecutive and not stated

    @property
    def places(self) -> bool:
        """Whether its values tell the positions apart."""
        known = self.values[np.isfinite(self.values)]
        return len(np.unique(known)) == len(known) > 0 and bool(self.kind or not self.auxiliary)

    def __str__(self) -> str:
        ends = " to ".join(dict.fromkeys(f"{end:g}" for end in self.values[[0, -1]]))
        return f"{ends} {self.units}".rstrip()


class Order(NamedTuple):
    """For each of the grid's positions, its index in the file."""

    indices: Integers
    weak: bool = False
    """True if it rests on coordinates that only number the positions."""
    assumption: str = ""
    doubt: str = ""


def order_along(ours: Sequence[Label], theirs: Sequence[Label], slack: float = 0) -> Order | None:
    """The order along a dimension, by the most telling coordinate that both files have.

    With a `slack`, values may be off by that share of their spacing, which raises a doubt. None
    means that no coordinate is shared. Mismatch names one that differs.
    """
    theirs = [label for label in theirs if np.isfinite(label.values).any()]
    candidates = [(label, _counterparts(label, theirs)) for label in ours if label.places]
    candidates.sort(key=lambda pair: (pair[0].counts, not pair[0].kind))
    for label, others in (pair for pair in candidates if pair[1]):
        for other in others:
            if order := _matched(label, other, 0):
                return order
        other = others[0]
        if slack and (label.counts or other.consecutive or not other.places):
            continue
        # An auxiliary coordinate, such as a mean pressure, may move with the state.
        drift = max(slack, 0.25 * (label.auxiliary and label.kind in ("pressure", "height")))
        if drift and (order := _matched(label, other, drift)):
            return order._replace(doubt=f"its {other.name} differs a little from the grid's")
        raise Mismatch(f"{other.name} runs from {other}, and the grid's from {label}", other.name)
    return None


def _counterparts(label: Label, theirs: Sequence[Label]) -> list[Label]:
    """Return the labels of the same name, else of the same kind, else the dimension's own."""
    named = [other for other in theirs if other.name == label.name]
    alike = [other for other in theirs if other.kind == label.kind != "" and other.places]
    if named and not (named[0].counts and not label.counts and alike):
        return named
    plain = [other for other in theirs if not (other.auxiliary or label.auxiliary)]
    return alike or [other for other in plain if not (other.kind and label.kind)]


def _matched(label: Label, other: Label, slack: float) -> Order | None:
    if len(label.values) != len(other.values):
        return None
    period = 360.0 * (label.kind in _CIRCULAR)
    wanted = np.degrees(label.values) if _in_radians(label) else label.values
    for values, assumption, doubt in _readings(label, other):
        if (index := _nearest(wanted, values, period, slack)) is not None:
            weak = label.counts and other.counts
            return Order(index, weak, assumption, doubt)
    return None


def _in_radians(label: Label) -> bool:
    return label.kind in _ANGLES and label.units.lower().startswith("rad")


def _readings(label: Label, other: Label) -> Iterator[tuple[Array, str, str]]:
    """Yield each reading of `other` in the label's units or degrees, with its assumptions."""
    if label.kind in _ANGLES:
        yield np.degrees(other.values) if _in_radians(other) else other.values, "", ""
        if not other.units:
            yield np.degrees(other.values), f"{other.name} has no units, and is in radians", ""
        return
    if not (label.units and other.units):
        yield other.values, "", ""
    if label.measure and other.measure and label.kind == other.kind:
        sign = 1 if label.measure.kind == other.measure.kind else -1
        guess = f"{other.name} has no units, and is in {other.measure.attrs['units']}"
        scale = sign * other.measure.scale / label.measure.scale
        yield scale * other.values, "" if other.units else guess, ""
    elif label.units and other.units:
        try:
            scale, offset = conversion(other.units, label.units)
            yield scale * other.values + offset, "", ""
        except ValueError:
            pass
    doubt = f"its {other.name} has the grid's numbers, but other units or another sign"
    yield other.values, "", doubt


def _nearest(wanted: Array, found: Array, period: float, slack: float) -> Integers | None:
    """The index of each wanted value, or None unless all are there."""
    known = np.sort(wanted[np.isfinite(wanted)])
    tolerance = 1e-4 + 1e-5 * np.abs(wanted)  # Coordinates are often float32, or rounded.
    if len(known) > 1:
        steps = np.pad(np.diff(known), 1, "edge")
        gaps = np.minimum(steps[:-1], steps[1:])[known.searchsorted(wanted).clip(0, len(known) - 1)]
        tolerance = np.maximum(tolerance.clip(0.01 * gaps, 0.3 * gaps), slack * gaps)

    def apart(values: Array) -> Array:
        gaps = values - wanted
        return np.asarray(abs((gaps + period / 2) % period - period / 2 if period else gaps))

    straight = np.arange(len(found))
    keys, places = (found % period, wanted % period) if period else (found, wanted)
    rising = np.argsort(keys)[: np.isfinite(keys).sum()]
    beside = rising[(keys[rising].searchsorted(places) + np.array([[-1], [0]])) % len(rising)]
    nearest = np.where(apart(found[beside[0]]) <= apart(found[beside[1]]), *beside)
    for index in (straight, straight[::-1], *([] if slack else [nearest])):
        alike = (apart(found[index]) <= tolerance) | np.isnan(wanted + found[index])
        if alike.all() and (np.isnan(wanted) == np.isnan(found[index])).mean() > 0.5:
            return np.asarray(index)
    return None


def order_of_columns(
    ours: tuple[Array, Array], theirs: tuple[Array, Array], ignored: Mask, slack: float = 0
) -> Integers | None:
    """For each column, its flat index in a file, or None if the file's columns are elsewhere.

    Both files give a latitude and a longitude with their horizontal dimensions. `ignored` columns
    need not agree, as models write made-up positions on land. With a `slack`, it is enough that
    most columns are within that share of their spacing.
    """
    shape, other = ours[0].shape, theirs[0].shape
    straight = np.arange(ours[0].size)
    if shape == other and all(map(np.array_equal, ours, theirs)):
        return straight
    wanted, found = (
        SPHERE.positions({"lat": lat.ravel(), "lon": lon.ravel()}) / EARTH_RADIUS
        for lat, lon in (ours, theirs)
    )
    used = np.flatnonzero(~ignored.ravel() & np.isfinite(wanted[:, 0]))
    if len(wanted) != len(found) or not len(used):
        return straight if shape == other else None
    spacing = _spacing(wanted.reshape(*shape, 3))
    tolerance = max(np.clip(np.radians(5e-3), 0.01 * spacing, 0.3 * spacing), slack * spacing)

    def error(index: Integers) -> float:
        gaps = np.nan_to_num(np.linalg.norm(found[index[used]] - wanted[used], axis=1), nan=2)
        return float(np.median(gaps) if slack else gaps.max())

    best = min(_mirrored(shape, other), key=error, default=straight)
    if error(best) > (0.1 * spacing if slack else tolerance):
        best = min([best, _permuted(wanted, found, used)], key=error)
    return best if error(best) <= tolerance else None


def _mirrored(shape: tuple[int, ...], other: tuple[int, ...]) -> Iterator[Integers]:
    """The orders that reverse or exchange a file's dimensions, its own order first."""
    index = np.arange(np.prod(other)).reshape(other)
    for turned in (index, index.T)[: len(other)]:
        for steps in itertools.product((1, -1), repeat=len(other)) if turned.shape == shape else ():
            yield turned[tuple(slice(None, None, step) for step in steps)].ravel()


def _permuted(wanted: Array, found: Array, used: Integers) -> Integers:
    """Find each column's nearest in the file. Columns that are not `used` take what is left."""
    from scipy.spatial import KDTree

    index, known = np.zeros(len(wanted), np.int64), np.flatnonzero(np.isfinite(found[:, 0]))
    if len(known):
        index[used] = known[KDTree(found[known]).query(wanted[used])[1]]
    spare, rest = (np.setdiff1d(np.arange(len(wanted)), taken) for taken in (index[used], used))
    index[rest] = spare[: len(rest)]
    return index


def _spacing(points: Array) -> float:
    """The usual distance between neighbours, of unit vectors in rows or in a list."""
    if points.ndim > 2:
        steps = [np.linalg.norm(np.diff(points, axis=n), axis=-1).ravel() for n in (0, 1)]
        gaps = np.concatenate(steps)
    else:
        from scipy.spatial import KDTree

        known = points[np.isfinite(points[:, 0])]
        gaps = KDTree(known).query(known[:: len(known) // 1000 + 1], [2])[0].ravel()
    gaps = gaps[np.isfinite(gaps) & (gaps > 0)]
    return float(np.median(gaps)) if len(gaps) else 1e-4
