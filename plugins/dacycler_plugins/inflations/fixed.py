"""Inflations whose strength is set by the user."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from pydantic import Field, PositiveFloat

from dacycler.api import (
    Adjust,
    Array,
    Covariance,
    Covariances,
    Inflating,
    Inflation,
    Problem,
    moments,
)
from dacycler_plugins.inflations.scaling import Staged, scaled


class Multiplicative(Staged, name="multiplicative"):
    """Multiplies the anomalies by a factor."""

    factor: PositiveFloat
    """The factor on the anomalies. The covariance is multiplied by its square."""
    unobserved_limit: float = Field(default=10.0, ge=1)
    """Where no observation reaches, inflation stops once its factors multiply up to this."""

    def adjust(self, problem: Problem) -> Adjust:
        return self._multiply

    def learn(self, problem: Problem) -> Adjust:
        return _count_unobserved

    def _multiply(self, tile: Inflating) -> Array:
        factors = np.full(tile.members.shape[1:], self.factor)
        if self.factor > 1 and tile.memory is not None and tile.memory.any():
            idle = tile.memory > 0
            since = tile.memory[idle] - (self.when == "after")
            factors[idle] = (self.unobserved_limit * self.factor**-since).clip(1, self.factor)
        return scaled(tile.members, factors)


def _count_unobserved(tile: Inflating) -> Array:
    """Count, for each point, how many analyses in a row have left it unchanged."""
    idle = (tile.members == tile.background.values).all(axis=0)
    return np.where(idle, 1.0 if tile.memory is None else tile.memory + 1, 0.0)


class Additive(Staged, name="additive"):
    """Adds random anomalies, which leave the mean as it is."""

    covariance: Covariances = Field(min_length=1)
    """The covariance of the random anomalies, or a list to sum. It adds to the ensemble's."""

    def noise(self) -> Sequence[Covariance]:
        return self.covariance

    def adjust(self, problem: Problem) -> Adjust:
        return _add_centred


def _add_centred(tile: Inflating) -> Array:
    assert tile.noise is not None
    members: Array = tile.members + (tile.noise - moments(tile.noise)[0])
    return members


class Rtpp(Inflation, name="rtpp"):
    """Relaxation to prior perturbations, RTPP (Zhang, Snyder and Sun, 2004)."""

    weight: float = Field(ge=0, le=1)
    """The share of the background's anomalies in the new ones."""

    def adjust(self, problem: Problem) -> Adjust:
        return partial(_relax_anomalies, self.weight)


def _relax_anomalies(weight: float, tile: Inflating) -> Array:
    increments = tile.members - tile.background.values
    members: Array = tile.members - weight * (increments - moments(increments)[0])
    return members


class Rtps(Inflation, name="rtps"):
    """Relaxation to prior spread, RTPS (Whitaker and Hamill, 2012)."""

    weight: float = Field(ge=0, le=2)
    """The share of the spread removed by the analysis that is given back."""

    def adjust(self, problem: Problem) -> Adjust:
        return partial(_relax_spread, self.weight)


def _relax_spread(weight: float, tile: Inflating) -> Array:
    after, before = moments(tile.members)[1], moments(tile.background.values)[1]
    removed = np.divide(before - after, after, out=np.zeros_like(after), where=after > 0)
    return scaled(tile.members, 1 + weight * removed)


class RFactor(Inflation, name="r_factor"):
    """Updates the anomalies as if R were larger, and the mean with R itself, as TOPAZ does."""

    factor: float = Field(ge=1)
    """The factor on the observation error variances in the update of the anomalies."""

    def error_factor(self) -> float:
        return self.factor

    def adjust(self, problem: Problem) -> None:
        """It changes the update itself, and nothing after that."""
