"""Filters, which keep observations out of the analysis."""

from typing import ClassVar, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from dacycler.api import Filter, Mask, Screening


class Range(Filter, name="range"):
    """Rejects values outside fixed limits."""

    min: float | None = None
    """The lowest value that passes."""
    max: float | None = None
    """The highest value that passes."""
    flag: ClassVar[str] = "out_of_range"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g})")
        return self

    def rejects(self, screening: Screening) -> Mask:
        value = screening.observations.value
        low, high = (
            -np.inf if self.min is None else self.min,
            np.inf if self.max is None else self.max,
        )
        return (value < low) | (value > high)


class Duplicates(Filter, name="duplicates"):
    """Of the reports from one station, time and level, keeps the one with the median value.

    Reports without a station are the same if their position and time are.
    """

    flag: ClassVar[str] = "duplicate"
    routine: ClassVar[bool] = True

    def rejects(self, screening: Screening) -> Mask:
        reports = screening.observations
        named = reports.station != ""
        keys = [reports.time, reports.station] + [
            np.where(named, 0, values) if name in screening.horizontal else values
            for name, values in reports.places().items()
        ]
        order = np.lexsort([reports.value, *keys])
        differs = np.logical_or.reduce([key[order][1:] != key[order][:-1] for key in keys])
        edges = np.flatnonzero(np.concatenate([[True], differs, [True]]))
        rejected = np.ones(len(reports), bool)
        rejected[order[(edges[:-1] + edges[1:] - 1) // 2]] = False
        return rejected


class Withhold(Filter, name="withhold"):
    """Sets whole stations aside, to score the analysis on data that it has not seen."""

    fraction: float = Field(default=0.0, ge=0, le=1)
    """The chance that a station is withheld. It depends on the seed and its name, or place."""
    stations: list[str] = Field(default=[])
    """Stations that are always withheld."""
    flag: ClassVar[str] = "withheld"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("give fraction, stations or both")
        return self

    def rejects(self, screening: Screening) -> Mask:
        reports = screening.observations
        names = reports.station.astype(object)
        if (unnamed := reports.station == "").any():
            places = [reports.places()[name][unnamed] for name in screening.horizontal]
            names[unnamed] = [str(place) for place in np.column_stack(places).tolist()]
        random, listed = screening.random.at("withhold"), set(self.stations)
        chosen = {n: n in listed or random.uniform(n) < self.fraction for n in set(names)}
        return np.array([chosen[name] for name in names], bool)


class Background(Filter, name="background"):
    """Rejects observations that are too far from the background."""

    threshold: PositiveFloat = 5.0
    """In units of sqrt(background variance + error variance)."""
    flag: ClassVar[str] = "background_check"
    judges_by_background: ClassVar[bool] = True

    def rejects(self, screening: Screening) -> Mask:
        reports = screening.observations
        expected = np.hypot(screening.background_spread, reports.error)
        far: Mask = np.abs(reports.value - screening.background) > self.threshold * expected
        return far
