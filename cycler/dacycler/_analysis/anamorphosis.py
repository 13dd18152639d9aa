"""Gaussian anamorphosis, as links: a public `Transform`, fitted to a tile or to equivalents."""

from collections.abc import Callable, Container, Mapping

import numpy as np

from dacycler._analysis.links import Link
from dacycler._core.arrays import Array
from dacycler._core.moments import moments
from dacycler._core.observations import Observations
from dacycler._interfaces.anamorphosis import Transform
from dacycler._interfaces.problem import Tile

_LEAST_SECANT = 0.1
"""The shortest secant, in units of an observation's error."""


class StateAnamorphosis(Link):
    """Puts each variable of a tile under its transform."""

    name = "anamorphosis"

    def __init__(
        self, transforms: Mapping[str, Transform], tile: Tile, loose: Container[str]
    ) -> None:
        """The members of the variables in `loose` may lie outside the transform's range, as static
        anomalies around a bounded mean do. They keep the part that is outside."""
        assert tile.span
        self._loose = [rows for name, rows in tile.span.rows.items() if name in loose]
        self._plain = self._warped = values = tile.values
        self._warps = [
            (rows, transforms[name].fit(values[:, rows].reshape(len(values), -1)))
            for name, rows in tile.span.rows.items()
            if name in transforms
        ]

    def forward(self, values: Array) -> Array:
        self._plain, self._warped = values, values.copy()
        for rows, warp in self._warps:
            self._warped[:, rows] = _by_point(warp.forward, values[:, rows])
        return self._warped

    def inverse(self, values: Array) -> Array:
        """Transform back. What the analysis has left alone is restored to the last bit."""
        restored = values.copy()
        for rows, warp in self._warps:
            untouched = values[:, rows] == self._warped[:, rows]
            plain = _by_point(warp.inverse, values[:, rows])
            if rows in self._loose:
                plain = plain + (
                    self._plain[:, rows] - _by_point(warp.inverse, self._warped[:, rows])
                )
            restored[:, rows] = np.where(untouched, self._plain[:, rows], plain)
        return restored


def _by_point(function: Callable[[Array], Array], values: Array) -> Array:
    return function(values.reshape(len(values), -1)).reshape(values.shape)


class ObservationAnamorphosis(Link):
    """Puts a stream's observations and their equivalents under its transform."""

    name, keeps_density = "anamorphosis", False

    def __init__(self, transform: Transform, equivalents: Array, error: float | None) -> None:
        """`error` is the observations' error in the transformed space, if the user gives one."""
        self._warp, self._error = transform.fit(equivalents), error
        self._background = moments(equivalents)[0]

    def forward(self, values: Array) -> Array:
        return self._warp.forward(values)

    def observed(self, reports: Observations) -> Observations:
        """Transform the values. Unless an error is given, scale the errors by a secant.

        The secant from the background's mean keeps each innovation's size in units of its error,
        and is sound at a bound or a tie, where the derivative is not.
        """
        gap = self._background - reports.value
        gap = np.copysign(np.maximum(np.abs(gap), _LEAST_SECANT * reports.error), gap)
        value, other = self._warp.forward(np.array([reports.value, reports.value + gap]))
        slope = (other - value) / gap
        error = reports.error * np.where(slope > 0, slope, 1.0)
        return reports.with_values(
            value, np.full(len(value), self._error) if self._error else error
        )
