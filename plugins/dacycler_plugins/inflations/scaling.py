"""Multiplying anomalies, which several inflations do."""

from typing import Literal

import numpy as np

from dacycler.api import Array, Inflation, kernel


class Staged(Inflation):
    """An inflation that may come before the analysis."""

    when: Literal["before", "after"] = "after"
    """Whether to inflate the background, before the analysis (prior inflation), or the result,
    after it (posterior inflation)."""

    def stage(self) -> Literal["before", "after"]:
        return self.when


def scaled(members: Array, factors: Array) -> Array:
    """Multiply the anomalies of members (member, row, column) by factors (row, column)."""
    flat = np.ascontiguousarray(members).reshape(len(members), -1)
    return _scaled(flat, factors.ravel()).reshape(members.shape)


@kernel
def _scaled(members: Array, factors: Array) -> Array:
    size, points = members.shape
    mean, result = np.zeros(points), np.empty((size, points))
    for member in range(1, size):  # From the first member, so that equal members stay equal.
        for n in range(points):
            mean[n] += members[member, n] - members[0, n]
    for n in range(points):
        mean[n] = members[0, n] + mean[n] / size
    for member in range(size):
        for n in range(points):
            value = members[member, n]
            result[member, n] = value + (factors[n] - 1) * (value - mean[n])
    return result
