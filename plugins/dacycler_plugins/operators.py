"""Observation operators."""

from collections.abc import Mapping

import numpy as np
from pydantic import Field

from dacycler.api import Array, DifferentiableOperator, Observations


class Linear(DifferentiableOperator, name="linear"):
    """The variable interpolated linearly in space and time, then scaled and shifted."""

    scale: float = 1.0
    """Such as 0.01, for a model in Pa and observations in hPa."""
    offset: float = 0.0
    """Such as -273.15, for a model in K and observations in °C."""

    def apply(self, samples: Mapping[str, Array], observations: Observations) -> Array:
        (sample,) = samples.values()
        return self.scale * sample + self.offset

    def derivatives(
        self, samples: Mapping[str, Array], observations: Observations
    ) -> dict[str, float]:
        return dict.fromkeys(samples, self.scale)


class WindSpeed(DifferentiableOperator, name="wind_speed"):
    """The length of a vector, from its components, each interpolated on its own points."""

    components: list[str] = Field(default=["u", "v"], min_length=1)
    """The model's variables. The stream's variable only places it, for localization."""

    def variables(self, variable: str) -> tuple[str, ...]:
        return tuple(self.components)

    def apply(self, samples: Mapping[str, Array], observations: Observations) -> Array:
        speed: Array = np.sqrt(sum(sample**2 for sample in samples.values()))
        return speed

    def derivatives(
        self, samples: Mapping[str, Array], observations: Observations
    ) -> dict[str, Array]:
        """In a dead calm there are none, and they are taken as 0."""
        speed = self.apply(samples, observations)
        return {name: own / np.where(speed > 0, speed, 1) for name, own in samples.items()}
