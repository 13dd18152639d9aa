"""Arithmetic on values that may be angles. A `turn` of 0 means that they are not."""

import numpy as np

from dacycler._core.arrays import Array


def nearest_turn(values: Array, centre: Array | float, turn: float) -> Array:
    """Add whole turns to angles, so that each lies within half a turn of a centre."""
    if not turn:
        return values
    with np.errstate(invalid="ignore"):
        nearest: Array = values + turn * np.rint((centre - values) / turn)
    return nearest
