"""A range that may be open at either end."""

import math
from typing import Self

from pydantic import model_validator

from dacycler._options.base import Options, refusal


class Limits(Options):
    """The least and the greatest value, both included."""

    min: float | None = None
    """By default there is none."""
    max: float | None = None
    """Likewise."""

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.limits[0] > self.limits[1]:
            raise refusal("min", "must be below max.")
        return self

    @property
    def limits(self) -> tuple[float, float]:
        """Infinite where there is none."""
        low, high = self.min, self.max
        return -math.inf if low is None else low, math.inf if high is None else high
