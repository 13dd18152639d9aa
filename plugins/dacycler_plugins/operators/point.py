"""Operators on the state at an observation's own place."""

from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dacycler.api import (
    Annotate,
    Array,
    DifferentiableOperator,
    Duration,
    Observations,
    Request,
    Window,
)


class Sampling(DifferentiableOperator):
    """The base of operators whose H(x) is the sampled value of the stream's variable."""

    def units(self, sampled: str | None) -> str | None:
        return sampled

    def apply(self, samples: Mapping[str, Array], observations: Observations) -> Array:
        (sample,) = samples.values()
        return sample

    def derivatives(
        self, samples: Mapping[str, Array], observations: Observations
    ) -> Mapping[str, Array | float]:
        return dict.fromkeys(samples, 1.0)


class Nearest(Sampling, name="nearest"):
    """The nearest of the surrounding points that are not masked, on the nearest level."""

    def keeps_quantity(self) -> bool:
        return True

    def interpolation(self) -> Literal["nearest"]:
        return "nearest"


class TimeAverage(Sampling, name="time_average"):
    """The mean over a stretch of time, which cannot begin before the last analysis."""

    period: Duration | None = None
    """The length of the averaging period. By default, that of the cycle."""
    stamp: Literal["end", "middle", "start"] = "end"
    """Where in the period the observation's time lies."""

    def keeps_quantity(self) -> bool:
        return True

    def prepare(self, request: Request) -> Annotate:
        if self.period == 0:
            raise self.fault("it must be positive.", "period")
        return self._periods

    def _periods(self, observations: Observations, window: Window) -> dict[str, Array]:
        later = {"end": 0, "middle": 0.5, "start": 1}[self.stamp]
        first, last = (window.schedule.time_of(window.cycle + int(later) - n) for n in (1, 0))
        seconds = np.full(len(observations), (self.period or last - first) / 1e6)
        return {"period_start": (later - 1) * seconds, "period_end": later * seconds}


class Linear(DifferentiableOperator, name="linear"):
    """The variable interpolated linearly in space and time, then scaled and shifted."""

    scale: float = 1.0
    """A factor on the interpolated value. With a scale or an offset, units are not converted."""
    offset: float = 0.0
    """A constant that is added after scaling."""
    vertical_scale: Literal["linear", "log"] = "linear"
    """How to interpolate vertically: log uses the coordinate's logarithm, as suits pressure."""

    def keeps_quantity(self) -> bool:
        return (self.scale, self.offset) == (1, 0)

    def interpolation(self) -> Literal["linear", "log"]:
        return self.vertical_scale

    def units(self, sampled: str | None) -> str | None:
        return sampled if (self.scale, self.offset) == (1, 0) else None

    def apply(self, samples: Mapping[str, Array], observations: Observations) -> Array:
        (sample,) = samples.values()
        return self.scale * sample + self.offset

    def derivatives(
        self, samples: Mapping[str, Array], observations: Observations
    ) -> dict[str, float]:
        return dict.fromkeys(samples, self.scale)


class WindSpeed(DifferentiableOperator, name="wind_speed"):
    """The length of a vector, from its components, each interpolated on its own points."""

    velocity: list[str] = Field(default=["u", "v"], min_length=1)
    """The model's variables for the components. The stream's variable only places the observation,
    for localization."""

    def variables(self, variable: str) -> tuple[str, ...]:
        return tuple(self.velocity)

    def units(self, sampled: str | None) -> str | None:
        return sampled

    def apply(self, samples: Mapping[str, Array], observations: Observations) -> Array:
        speed: Array = np.sqrt(sum(sample**2 for sample in samples.values()))
        return speed

    def derivatives(
        self, samples: Mapping[str, Array], observations: Observations
    ) -> dict[str, Array]:
        """Differentiate the speed. In a dead calm the derivatives are undefined, and taken as 0."""
        speed = self.apply(samples, observations)
        return {
            name: component / np.where(speed > 0, speed, 1) for name, component in samples.items()
        }


class WindDirection(DifferentiableOperator, name="wind_direction"):
    """The direction in degrees clockwise from north. H(x) is within 180 of the observed value."""

    velocity: tuple[str, str] = ("u", "v")
    """The model's eastward and northward variables. The stream's variable only places the
    observation, for localization."""
    convention: Literal["from", "to"] = "from"
    """Whether the direction is where a wind comes from, or where a current goes to."""
    circular: ClassVar[bool] = True

    def variables(self, variable: str) -> tuple[str, ...]:
        return self.velocity

    def units(self, sampled: str | None) -> str:
        return "degree"

    def apply(self, samples: Mapping[str, Array], observations: Observations) -> Array:
        east, north = (samples[name] for name in self.velocity)
        degrees = np.degrees(np.arctan2(east, north)) + 180 * (self.convention == "from")
        lowest = np.nan_to_num(observations.value - 180, posinf=0, neginf=0)
        direction: Array = lowest + (degrees - lowest) % 360
        return direction

    def derivatives(
        self, samples: Mapping[str, Array], observations: Observations
    ) -> dict[str, Array]:
        """Differentiate the direction. In a dead calm the derivatives are taken as 0."""
        east, north = (samples[name] for name in self.velocity)
        square = east**2 + north**2
        turn = np.degrees(1 / np.where(square > 0, square, 1))
        return dict(zip(self.velocity, (north * turn, -east * turn), strict=True))
