"""Thinning and superobbing: filters that leave one observation in each box of space and time."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveFloat

from dacycler.api import (
    Array,
    Distance,
    Duration,
    Filter,
    Integers,
    Mask,
    Request,
    Screening,
    Verdict,
    nearest_turn,
)
from dacycler_plugins.quality_control.groups import groups_of


class _Boxed(Filter):
    """A filter that groups by box. On the sphere, boxes of about equal area fill latitude bands."""

    size: Distance
    """A box's width."""
    vertical: PositiveFloat | None = None
    """A box's extent in the vertical coordinate. By default, each level has its own boxes."""
    interval: Duration | None = None
    """A box's length in time. By default, the whole window."""
    routine: ClassVar[bool] = True
    needs_background: ClassVar[bool] = False
    reduces: ClassVar[bool] = True

    def prepare(self, request: Request) -> float:
        return request.variable.mesh.geometry.measure(self, "size")

    def boxes(self, screening: Screening) -> tuple[Integers, Integers]:
        """Order the observations by box, the most central first, and find where each box starts."""
        reports, geometry, size = screening.observations, screening.geometry, screening.prepared
        places, window = reports.places(), screening.window
        if geometry.radius:
            bands = max(round(np.pi * geometry.radius / size), 1)
            north = np.minimum((places["lat"] + 90) / 180, 1 - 1e-12) * bands
            around = np.maximum(
                np.rint(2 * bands * np.sin((np.floor(north) + 0.5) / bands * np.pi)), 1
            )
            scaled = [north, places["lon"] / 360 * around]
        else:
            scaled = [places[name] / size for name in geometry.coordinates]
        keys: list[Array] = [datums] if (datums := reports.datums()).any() else []
        for name in (name for name in places if name not in geometry.coordinates):
            if self.vertical and name != "channel":
                scaled.append(places[name] / self.vertical)
            else:
                keys.append(np.nan_to_num(places[name]))
        if self.interval:
            keys.append((window.end - reports.time) // self.interval)
        off_centre = sum((coordinate % 1 - 0.5) ** 2 for coordinate in scaled)
        off_centre += 1e-3 * np.abs(reports.time - window.time) / (window.end - window.start)
        return groups_of([*keys, *map(np.floor, scaled)], off_centre)


class Thin(_Boxed, name="thin"):
    """Thinning: keeps the observation nearest each box's centre, or in a tie the analysis time."""

    flag: ClassVar[str] = "thinned"

    def judge(self, screening: Screening) -> Mask:
        order, starts = self.boxes(screening)
        thinned = np.ones(len(order), bool)
        thinned[order[starts]] = False
        return thinned


class Superob(_Boxed, name="superob"):
    """Replaces the observations of each box by their mean, weighted by their precision."""

    correlation: float = Field(default=0.0, ge=0, le=1)
    """The correlation of errors in a box. At 0 the mean's error falls as 1/sqrt(n), and at 1 not at
    all."""
    flag: ClassVar[str] = "superobbed"
    mark: ClassVar[str] = "superob"

    def judge(self, screening: Screening) -> Verdict:
        """Merge each box. After the forecast, add its mean O-B to the central one's background."""
        reports, (order, starts) = screening.observations, self.boxes(screening)
        sizes = np.diff(starts, append=len(order))
        order, sizes = order[np.repeat(sizes > 1, sizes)], sizes[sizes > 1]
        starts, flagged = sizes.cumsum() - sizes, np.zeros(len(reports), bool)
        if not len(order):
            return Verdict(flagged)
        flagged[order], central, weights = True, order[starts], reports.error[order] ** -2
        total = np.add.reduceat(weights, starts)

        def mean(values: Array) -> Array:
            """Average as offsets from the central value, so that a shared value stays exact."""
            apart = (values[order] - np.repeat(values[central], sizes, axis=0)).T
            shift = (np.add.reduceat(weights * apart, starts, axis=-1) / total).T
            return np.asarray(values[central] + shift.astype(values.dtype))

        alike = np.add.reduceat(np.sqrt(weights), starts) / total
        error = np.sqrt((1 - self.correlation) / total + self.correlation * alike**2)
        same = reports.station[order] == np.repeat(reports.station[central], sizes)
        station = np.where(np.logical_and.reduceat(same, starts), reports.station[central], "")
        new, background = (
            replace(reports[central], station=station, error=error),
            screening.background,
        )
        if not np.isnan(background[0]):
            departures, turn = reports.value - background, screening.turn
            departures[order] = nearest_turn(
                departures[order], np.repeat(departures[central], sizes), turn
            )
            value = background[central] + nearest_turn(mean(departures), 0.0, turn)
            return Verdict(flagged, merged=(central, replace(new, value=value)))
        places = reports.places()
        position = {
            n: coordinate + (mean(places[n]) - places[n][central])
            for n, coordinate in new.position.items()
        }
        extra = {name: mean(column) for name, column in reports.extra.items()}
        new = replace(new, time=mean(reports.time), position=position, value=mean(reports.value))
        return Verdict(flagged, merged=(central, replace(new, extra=extra)))
