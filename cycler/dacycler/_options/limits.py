"""A range that may be open at either end."""

import math
from typing import Self

from pydantic import model_validator

from dacycler._options.base import Options, refusal


class Limits(Options):
    """A range of values, with both ends included."""

    min: float | None = None
    """The least value. By default there is no lower limit."""
    max: float | None = None
    """The greatest value. By default there is no upper limit."""

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.limits[0] > self.limits[1]:
            raise refusal("min", "must be below max.")
        return self

    @property
    def limits(self) -> tuple[float, float]:
        """The pair (min, max), with infinity for a limit that is not set."""
        low, high = self.min, self.max
        return -math.inf if low is None else low, math.inf if high is None else high
