"""Observation operators."""

from collections.abc import Mapping

from dacycler.api import Array, Observations, Operator


class Linear(Operator, name="linear"):
    """The variable interpolated linearly in space and time, then scaled and shifted."""

    scale: float = 1.0
    """Such as 0.01, for a model in Pa and observations in hPa."""
    offset: float = 0.0
    """Such as -273.15, for a model in K and observations in °C."""

    def apply(self, samples: Mapping[str, Array], observations: Observations) -> Array:
        (sample,) = samples.values()
        return self.scale * sample + self.offset
