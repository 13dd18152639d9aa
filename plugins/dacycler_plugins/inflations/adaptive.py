"""Inflation that is estimated from the innovations, point by point.

After Anderson (2009) and Miyoshi (2011). The innovation d of an observation has the variance
R + σ², of which the share h = σ² / (R + σ²) is the ensemble's. A point's factor f acts on that
share with the weight g, the taper times the size of the correlation between the two. One step of
Fisher scoring on the likelihood, from a prior of variance v, is then

    ln f += Σ gh (d² / (R + σ²) - 1) / (1 / v + 2 Σ (gh)²).
"""

from functools import partial
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from dacycler.api import (
    Adjust,
    Array,
    Inflating,
    Localization,
    Localizer,
    ObservationIndex,
    Plugin,
    Problem,
    Setting,
    TileLayers,
    column_space,
    find_near,
    kernel,
    layer_anomalies,
    layer_point,
    reverse_axes,
    search_space,
    weigh_near,
)
from dacycler_plugins.ensemble_algebra import standardised
from dacycler_plugins.inflations.scaling import Staged, scaled

_LARGEST_SQUARE = 25.0
"""The cap on a squared normalised innovation, so that one gross error does not decide."""


class Adaptive(Staged, name="adaptive"):
    """Adaptive inflation: a field of factors on the anomalies, estimated from the innovations."""

    initial: PositiveFloat = 1.05
    """The inflation factor at the start of the run."""
    uncertainty: PositiveFloat = 0.07
    """The standard deviation of the factor's logarithm. More adapts faster, with more noise."""
    min: PositiveFloat = 1.0
    """The smallest inflation factor allowed."""
    max: PositiveFloat = 2.0
    """The largest inflation factor allowed."""
    kept_share: float = Field(default=0.8, ge=0, lt=1)
    """The damping toward 1. Where no observation reaches, each analysis raises the factor to this
    power."""
    localization: Localization | None = None
    """How far an observation affects the factors. The default is the scheme's localization. Without
    any, there is one factor for all points."""
    archives_memory: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.min <= self.initial <= self.max:
            raise ValueError(f"initial ({self.initial:g}) must lie between min and max")
        return self

    def for_scheme(self, scheme: Plugin) -> Self:
        localization = getattr(scheme, "localization", None)
        if self.localization or not isinstance(localization, Localization):
            return self
        return self.model_copy(update={"localization": localization})

    def check(self, setting: Setting) -> None:
        if self.localization:
            self.localization.check(setting)

    def adjust(self, problem: Problem) -> Adjust:
        return self._multiply

    def learn(self, problem: Problem) -> Adjust:
        local = Localizer(problem, self.localization) if self.localization else None
        order = local.order if local else np.arange(len(problem.observations.value))
        s, d = standardised(problem.observations, order)
        variance = (s**2).sum(axis=1)
        share, square = variance / (1 + variance), (problem.size - 1) * d**2 / (1 + variance)
        excess = np.minimum(square, _LARGEST_SQUARE) - 1
        if local is None:
            return partial(self._step, np.array([share @ excess, share @ share, len(share)]))
        s /= np.sqrt(np.where(variance > 0, variance, 1))[:, None]
        return partial(self._step_locally, local, s, share, excess)

    def _factors(self, tile: Inflating) -> Array:
        return np.full(tile.members.shape[1:], self.initial) if tile.memory is None else tile.memory

    def _multiply(self, tile: Inflating) -> Array:
        return scaled(tile.members, self._factors(tile))

    def _step_locally(
        self, local: Localizer, y: Array, share: Array, excess: Array, tile: Inflating
    ) -> Array:
        prior = tile.background
        arguments = prior.positions, local.layers(prior), local.index, y, share, excess
        return self._step(_sums(reverse_axes(prior.values), *arguments), tile)

    def _step(self, sums: Array, tile: Inflating) -> Array:
        score, information, seen = sums
        kept = self.kept_share + (1 - self.kept_share) * np.minimum(seen, 1)
        change = score / (self.uncertainty**-2 + 2 * information)
        factors = (self._factors(tile) ** kept * np.exp(change)).clip(self.min, self.max)
        return np.where(np.isnan(tile.members[0]), np.nan, factors)


@kernel
def _sums(
    columns: Array,
    positions: Array,
    layers: TileLayers,
    index: ObservationIndex,
    y: Array,
    share: Array,
    excess: Array,
) -> Array:
    """Return Σ gh times the excess, Σ (gh)² and Σ g, as (3, row, column). y has unit rows."""
    found, tapers, weights = search_space(index)
    x, means, live = column_space(columns)
    sums = np.zeros((3, columns.shape[1], len(columns)))
    for n, column in enumerate(columns):
        near = found[: find_near(index.tree, positions[n], found, tapers)]
        for layer in range(len(layers.heights)):
            weigh_near(index, near, tapers, layer_point(layers, layer, n), weights)
            for row in range(layer_anomalies(column, layers, layer, x, means, live)):
                square = 0.0
                for value in x[row]:
                    square += value**2
                for k, observation in enumerate(near):
                    product = 0.0
                    for member in range(x.shape[1] * (weights[k] > 0)):
                        product += x[row, member] * y[observation, member]
                    weight = weights[k] * abs(product) / np.sqrt(square) if square else 0.0
                    sums[0, live[row], n] += weight * share[observation] * excess[observation]
                    sums[1, live[row], n] += (weight * share[observation]) ** 2
                    sums[2, live[row], n] += weight
    return sums
