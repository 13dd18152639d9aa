"""Filters that set chosen stations aside."""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from dacycler.api import (
    Calendar,
    Filter,
    Location,
    Mask,
    Request,
    Screening,
    Time,
    explaining,
    unicode_encoding,
)

Station = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)]


class Withhold(Filter, name="withhold"):
    """Sets whole stations aside, to score the analysis on data that it has not seen."""

    fraction: float = Field(default=0.0, ge=0, le=1)
    """The chance that a station is withheld. The draw depends on the seed and on the station's
    name, or else its place."""
    stations: list[Station] = Field(default=[])
    """Stations that are always withheld."""
    flag: ClassVar[str] = "withheld"
    needs_background: ClassVar[bool] = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("give fraction, stations or both")
        return self

    def judge(self, screening: Screening) -> Mask:
        reports = screening.observations
        names = reports.station.astype(object)
        if (unnamed := reports.station == "").any():
            places = [reports.places()[name][unnamed] for name in screening.geometry.coordinates]
            names[unnamed] = [str(place) for place in np.column_stack(places).tolist()]
        random = screening.random.at("withhold")
        chosen = {name: random.uniform(name) < self.fraction for name in set(names)}
        drawn: Mask = np.array([chosen[name] for name in names], bool)
        return drawn | _named(screening, self.stations)


class _Choosing(Filter):
    """Flags the observations that meet all of its conditions."""

    stations: list[Station] = Field(default=[])
    """The names of the stations to select."""
    path: Location | None = None
    """A text file of more stations, one a line. What follows a # is a comment."""
    channels: list[float] = Field(default=[])
    """The numbers of the channels to select."""
    region: dict[str, tuple[float, float]] = Field(default={})
    """The region to select: each coordinate's two ends. Longitude runs east, as in [170, -170]."""
    start: Time | None = None
    """Only observations from this time on are selected."""
    end: Time | None = None
    """Only observations until this time are selected."""
    needs_background: ClassVar[bool] = False

    def extras(self) -> tuple[str, ...]:
        return ("channel",) * bool(self.channels)

    def prepare(self, request: Request) -> tuple[list[str], list[float]]:
        """Return the listed stations, and the first and last time."""
        for name in self.region.keys() - set(request.coordinates):
            known = ", ".join(request.coordinates)
            raise self.fault(f"{name} is not among the coordinates: {known}.", "region")
        stations = list(self.stations)
        if self.path:
            with explaining(self.path.path):
                data = self.path.path.read_bytes()
            lines = data.decode(unicode_encoding(data), "replace").splitlines()
            stations += filter(None, (line.partition("#")[0].strip(' \t"') for line in lines))
        ends = ("start", -np.inf), ("end", np.inf)
        return stations, [self._time(key, request.calendar, default) for key, default in ends]

    def judge(self, screening: Screening) -> Mask:
        reports, (stations, (start, end)) = screening.observations, screening.prepared
        chosen: Mask = (reports.time >= start) & (reports.time <= end)
        if stations or self.path:
            chosen &= _named(screening, stations)
        if self.channels:
            chosen &= np.isin(reports.extra["channel"], self.channels)
        for name, (first, last) in self.region.items():
            values = reports.position[name]
            if name == "lon":
                chosen &= ((values - first) % 360 <= (last - first) % 360) | (last - first >= 360)
            else:
                chosen &= (min(first, last) <= values) & (values <= max(first, last))
        return chosen

    def _time(self, key: str, calendar: Calendar, default: float) -> float:
        try:
            return getattr(self, key).on(calendar) if getattr(self, key) else default
        except ValueError:
            raise self.fault(f"the {calendar.name} calendar has no such day.", key) from None


class Blocklist(_Choosing, name="blocklist"):
    """Rejects listed stations, channels or a region, for good or between two times."""

    flag: ClassVar[str] = "blocked"
    routine: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("say what to block: stations, path, channels, region, start or end")
        return self

    def judge(self, screening: Screening) -> Mask:
        return super().judge(screening) & any(value for _, value in self)


class Monitor(_Choosing, name="monitor"):
    """Compares observations (by default, all) with the model, but does not assimilate them."""

    flag: ClassVar[str] = "monitored"


def _named(screening: Screening, stations: list[str]) -> Mask:
    """Mark the reports of listed stations.

    Leading zeros do not count, since YAML and spreadsheets drop those of 03772.
    """
    if not stations:
        return np.zeros(len(screening.observations), bool)
    names, codes = np.unique(screening.observations.station, return_inverse=True)
    listed = {name.lstrip("0") for name in stations}
    return np.array([bool(name) and name.lstrip("0") in listed for name in names], bool)[codes]
