"""Taking tiles and observations to the space in which they are analysed, and tiles back."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.moments import moments
from dacycler._core.observations import Observations
from dacycler._grid.tiles import Span
from dacycler._interfaces.anamorphosis import Transform, Warp

_LEAST_SECANT = 0.1
"""In units of an observation's error."""


class WarpedTile:
    """The values (member, row, column) of a span, with each variable under its transform."""

    def __init__(self, transforms: Mapping[str, Transform], span: Span, values: Array) -> None:
        self._plain, size = values, len(values)
        self._warps = [
            (rows, transforms[name].fit(values[:, rows].reshape(size, -1)))
            for name, rows in span.rows.items()
            if name in transforms
        ]
        self.values = values.copy() if self._warps else values
        for rows, warp in self._warps:
            own = values[:, rows]
            self.values[:, rows] = warp.forward(own.reshape(size, -1)).reshape(own.shape)

    def restore(self, analysed: Array) -> Array:
        """What the analysis has left alone comes back as it was, to the last bit."""
        restored = analysed.copy() if self._warps else analysed
        for rows, warp in self._warps:
            own = analysed[:, rows]
            plain = warp.inverse(own.reshape(len(own), -1)).reshape(own.shape)
            restored[:, rows] = np.where(own == self.values[:, rows], self._plain[:, rows], plain)
        return restored


def warped(
    reports: Observations, equivalents: Array, warp: Warp, error: float | None
) -> Observations:
    """Without an error for them, theirs is scaled by the secant from the background's mean.

    That keeps each innovation's size in units of its error, and is sound at a bound or a tie,
    where the derivative is not.
    """
    gap = moments(equivalents)[0] - reports.value
    gap = np.copysign(np.maximum(np.abs(gap), _LEAST_SECANT * reports.error), gap)
    value, other = warp.forward(np.array([reports.value, reports.value + gap]))
    slope = (other - value) / gap
    scaled = reports.error * np.where(slope > 0, slope, 1.0)
    return replace(reports, value=value, error=np.full(len(value), error) if error else scaled)
