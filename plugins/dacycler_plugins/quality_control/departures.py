"""Quality control filters that judge by the departures from the background (O-B)."""

from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveFloat

from dacycler.api import (
    Array,
    Distance,
    Filter,
    Integers,
    Mask,
    Request,
    Screening,
    Verdict,
    kernel,
)
from dacycler_plugins.quality_control.groups import groups_of

_BLOCK = 2**16


class Background(Filter, name="background"):
    """The background check: rejects observations whose departure (O-B) is too large."""

    threshold: PositiveFloat = 5.0
    """The largest |O-B| that passes, in units of sqrt(background variance + error variance)."""
    flag: ClassVar[str] = "background_check"
    judges_by_background: ClassVar[bool] = True

    def judge(self, screening: Screening) -> Mask:
        reports = screening.observations
        expected = np.hypot(screening.background_spread, reports.error)
        far: Mask = np.abs(reports.value - screening.background) > self.threshold * expected
        return far


class Moderate(Filter, name="moderate"):
    """Limits the pull of a large O-B by raising its error (Sakov and Sandery, 2017)."""

    factor: PositiveFloat = 2.0
    """A single observation moves the analysis by at most this many background spreads."""
    mark: ClassVar[str] = "moderated"

    def judge(self, screening: Screening) -> Verdict:
        """Raise the errors of only the observations whose pull is over half of the limit."""
        reports, spread = screening.observations, screening.background_spread
        pull = spread * np.abs(reports.value - screening.background) / self.factor
        total = spread**2 + reports.error**2
        raised = np.sqrt(np.hypot(total, pull) - spread**2)
        error = np.where(pull > total / 2, raised, reports.error)
        return Verdict(np.zeros(len(reports), bool), error)


class Buddy(Filter, name="buddy"):
    """The buddy check: rejects an O-B unlike its neighbours', and readmits one that they share."""

    radius: Distance
    """The search radius for neighbours: about the distance over which background errors are
    alike."""
    vertical: PositiveFloat | None = None
    """The search radius in the vertical coordinate. By default, neighbours are on the same
    level."""
    threshold: PositiveFloat = 4.0
    """The largest difference from the neighbours' median O-B, in units of the expected one."""
    neighbours: int = Field(default=12, ge=2, le=100)
    """How many of the nearest places an observation is compared with."""
    min_neighbours: int = Field(default=3, ge=2)
    """An observation with fewer neighbours than this stays as it is."""
    flag: ClassVar[str] = "buddy_check"
    mark: ClassVar[str] = "readmitted"
    reviews: ClassVar[bool] = True

    def prepare(self, request: Request) -> float:
        if self.min_neighbours > self.neighbours:
            raise self.fault("it must not be above neighbours.", "min_neighbours")
        return request.variable.mesh.geometry.measure(self, "radius")

    def judge(self, screening: Screening) -> Verdict:
        reports = screening.observations
        departure = reports.value - screening.background
        count, median, scatter, apart = self._around(screening, departure)
        # The median of n normal numbers has π/2n of their variance.
        variance = np.fmax(reports.error, scatter) ** 2 * (1 + np.pi / 2 / np.maximum(count, 1))
        variance += apart * screening.background_spread**2
        known, miss = count >= self.min_neighbours, np.abs(departure - median)
        unlike = miss > self.threshold * np.sqrt(variance)
        shared = known & ~unlike & (miss < np.abs(departure) / 2)
        return Verdict(known & unlike, readmitted=screening.doubted & shared)

    def _around(self, screening: Screening, departure: Array) -> Array:
        """Compute `_summary` for each observation. A place counts once, by its median O-B."""
        from scipy.spatial import KDTree

        reports, geometry = screening.observations, screening.geometry
        places = {name: np.nan_to_num(values) for name, values in reports.places().items()}
        order, starts = groups_of(list(places.values()), departure)
        sizes = np.diff(starts, append=len(order))
        middle = order[starts + (sizes - 1) // 2]
        places = {name: values[middle] for name, values in places.items()}
        flat = geometry.chordal(geometry.positions(places)) / screening.prepared
        others = [
            values / self.vertical if self.vertical and name != "channel" else 2.0 * _ranks(values)
            for name, values in places.items()
            if name not in geometry.coordinates
        ]
        points, station = np.column_stack([flat, *others]), reports.station[middle]
        owners = np.column_stack([_ranks(flat), np.where(station == "", -1, _ranks(station))])
        tree, found = KDTree(points), np.empty((4, len(points)))
        # A station's other levels and positions are among the nearest, and are skipped.
        asked = range(1, 2 + self.neighbours * (4 if self.vertical or (station != "").any() else 1))
        for first in range(0, len(points), _BLOCK):
            rows = slice(first, first + _BLOCK)
            gaps, near = tree.query(points[rows], list(asked), distance_upper_bound=1)
            found[:, rows] = _summary(gaps, near, first, owners, departure[middle], self.neighbours)
        summaries = np.empty((4, len(order)))
        summaries[:, order] = np.repeat(found, sizes, axis=1)
        return summaries


def _ranks(values: Array) -> Integers:
    return np.unique(values, return_inverse=True, axis=0)[1].ravel()


@kernel
def _summary(
    gaps: Array, near: Integers, first: int, owners: Integers, values: Array, most: int
) -> Array:
    """Summarise the neighbours of each place.

    The rows are their number, median, robust standard deviation, and mean squared distance in
    radii.
    """
    found, chosen = np.zeros((4, len(gaps))), np.empty(most)
    for row in range(len(gaps)):
        count, (place, station) = 0, owners[first + row]
        for n in range(gaps.shape[1]):
            if count == most or gaps[row, n] > 1:
                break
            other = near[row, n]
            if owners[other, 0] != place and (station < 0 or owners[other, 1] != station):
                chosen[count] = values[other]
                found[3, row] += gaps[row, n] ** 2
                count += 1
        if count:
            found[0, row], found[1, row] = count, _median(chosen, count)
            for n in range(count):
                chosen[n] = abs(chosen[n] - found[1, row])
            found[2, row] = 1.4826 * _median(chosen, count)
            found[3, row] /= count
    return found


@kernel
def _median(values: Array, count: int) -> float:
    """Return the median of the first `count` values, and leave those sorted."""
    for end in range(1, count):
        for n in range(end, 0, -1):
            if values[n] < values[n - 1]:
                values[n], values[n - 1] = values[n - 1], values[n]
    return float(values[count // 2] + values[(count - 1) // 2]) / 2
