"""Gaussian anamorphoses (Bertino, Evensen and Wackernagel, 2003)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from dacycler.api import Array, Limits, Transform, Warp, kernel, moments

_LARGEST_LOG = 60.0


class Log(Transform, name="log"):
    """The logarithm, for a quantity that is never negative and varies by factors."""

    offset: NonNegativeFloat = 0.0
    """A constant added before the logarithm is taken. Without it, a member that is 0 counts as half
    the smallest positive member."""

    def fit(self, members: Array) -> Warp:
        shifted = members + self.offset
        least = np.where(shifted > 0, shifted, np.inf).min(axis=0)
        floor = least / np.where((shifted <= 0).any(axis=0), 2, 1000)
        floor = np.where(np.isinf(floor), np.exp(-_LARGEST_LOG), floor)
        return _Logarithm(self.offset, np.minimum(floor, self.offset or np.inf))


@dataclass(frozen=True)
class _Logarithm:
    offset: float
    floor: Array

    def forward(self, values: Array) -> Array:
        logarithm: Array = np.log(np.maximum(values + self.offset, self.floor))
        return logarithm

    def inverse(self, values: Array) -> Array:
        plain: Array = np.maximum(np.exp(np.minimum(values, _LARGEST_LOG)) - self.offset, 0)
        return plain


class Logit(Transform, name="logit"):
    """The logit, for a quantity between two bounds, such as a fraction of ice or cloud."""

    min: float = 0.0
    """The quantity's lower bound."""
    max: float = 1.0
    """The quantity's upper bound."""
    margin: float = Field(default=0.01, gt=0, lt=1)
    """The bounds are widened by this share of the range, so that they can be reached."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min >= self.max:
            raise ValueError("min must be below max")
        return self

    def fit(self, members: Array) -> Warp:
        return self

    def forward(self, values: Array) -> Array:
        share = ((values - self.min) / (self.max - self.min)).clip(0, 1)
        odds: Array = np.log((share + self.margin) / (1 - share + self.margin))
        return odds

    def inverse(self, values: Array) -> Array:
        share = 0.5 + (0.5 + self.margin) * np.tanh(values / 2)
        plain: Array = (self.min + (self.max - self.min) * share).clip(self.min, self.max)
        return plain


class Empirical(Limits, Transform, name="empirical"):
    """The normal-score transform, which maps the members' ranks at each point to a Gaussian.

    Equal members, such as zeros, share the mean of their scores, and all of that range of scores
    comes back as their value. If they are the lowest or the highest, so does the tail beyond.
    Other tails are straight, with the slope that a Gaussian of the members' spread would have.
    They end at min and max.
    """

    def fit(self, members: Array) -> Warp:
        from scipy.special import ndtri

        scores, spread = ndtri((np.arange(len(members)) + 0.5) / len(members)), moments(members)[1]
        knots = np.ascontiguousarray(np.sort(members, axis=0).T)
        return _Scores(knots, scores, np.where(spread > 0, spread, 1.0), self.limits)


@dataclass(frozen=True)
class _Scores:
    knots: Array
    """The members' values (point, member), sorted in ascending order at each point."""
    scores: Array
    slopes: Array
    limits: tuple[float, float]

    def forward(self, values: Array) -> Array:
        return _to_scores(values.clip(*self.limits), self.knots, self.scores, self.slopes)

    def inverse(self, values: Array) -> Array:
        plain = _from_scores(np.ascontiguousarray(values), self.knots, self.scores, self.slopes)
        return plain.clip(*self.limits)


@kernel
def _to_scores(values: Array, knots: Array, scores: Array, slopes: Array) -> Array:
    transformed, last = np.empty(values.shape), len(scores) - 1
    for point, members in enumerate(knots):
        for row in range(len(values)):
            value = values[row, point]
            low, high = (
                np.searchsorted(members, value),
                np.searchsorted(members, value, side="right"),
            )
            if value != value:
                score = np.nan
            elif low < high:
                score = scores[low:high].mean()
            elif 0 < low <= last:
                share = (value - members[low - 1]) / (members[low] - members[low - 1])
                score = scores[low - 1] + share * (scores[low] - scores[low - 1])
            else:
                end = min(low, last)
                score = scores[end] + (value - members[end]) / slopes[point]
            transformed[row, point] = score
    return transformed


@kernel
def _from_scores(values: Array, knots: Array, scores: Array, slopes: Array) -> Array:
    physical, last = np.empty(values.shape), len(scores) - 1
    for point, members in enumerate(knots):
        for row in range(len(values)):
            score = values[row, point]
            above = np.searchsorted(scores, score)
            if 0 < above <= last:
                share = (score - scores[above - 1]) / (scores[above] - scores[above - 1])
                physical[row, point] = members[above - 1] + share * (
                    members[above] - members[above - 1]
                )
            else:
                end = min(above, last)
                tied = members[end] == members[min(1, last) if end == 0 else end - 1]
                physical[row, point] = members[end] + (score - scores[end]) * slopes[point] * (
                    not tied
                )
    return physical
