"""Builds the chains of links for a stream's observations and for a tile of the state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dacycler._analysis.anamorphosis import ObservationAnamorphosis, StateAnamorphosis
from dacycler._analysis.links import Chain, Link
from dacycler._core.angles import nearest_turn
from dacycler._core.arrays import Array
from dacycler._core.moments import moments
from dacycler._core.observations import Observations
from dacycler._interfaces.anamorphosis import Transform
from dacycler._interfaces.problem import Screened, Tile
from dacycler._observe.assimilated import Assimilated
from dacycler._observe.correlated_errors import Whitening
from dacycler._observe.stream_window import StreamWindow
from dacycler._options.limits import Limits


class _Shift(Link):
    """A link that only shifts values, so that its derivative is the identity."""

    def tangent(self, changes: Array) -> Array:
        return changes

    def adjoint(self, gradients: Array) -> Array:
        return gradients


@dataclass(frozen=True)
class BiasRemoval(_Shift):
    """Takes the bias that VarBC predicts from the observed values."""

    name = "bias correction"
    bias: Array

    def observed(self, reports: Observations) -> Observations:
        return reports.with_values(reports.value - self.bias, reports.error)


@dataclass(frozen=True)
class ShortestWay(_Shift):
    """Puts each member's angle within half a turn of the observed one, for a likelihood."""

    name = "wrapping of angles"
    value: Array
    turn: float

    def forward(self, values: Array) -> Array:
        return nearest_turn(values, self.value, self.turn)


@dataclass(frozen=True)
class Whitened(Link):
    """Makes correlated errors independent. Equivalents become departures from values of 0."""

    name = "whitening"
    pointwise = keeps_density = False
    whitening: Whitening
    value: Array
    error: Array

    def forward(self, values: Array) -> Array:
        first = values[0]  # Departures from the first member, so that equal members stay equal.
        return self.tangent(values - first) + self.tangent(first - self.value)

    def observed(self, reports: Observations) -> Observations:
        return reports.with_values(np.zeros(len(reports)), np.ones(len(reports)))

    def tangent(self, changes: Array) -> Array:
        return self.whitening.whiten(changes / self.error)

    def adjoint(self, gradients: Array) -> Array:
        scaled: Array = self.whitening.transposed(gradients) / self.error
        return scaled


class ObservationSpace(NamedTuple):
    """The assimilated observations of one stream's window, and their way to the scheme."""

    assimilated: Assimilated
    chain: Chain
    reports: Observations
    """The observations as the scheme sees them."""

    @classmethod
    def of(
        cls, window: StreamWindow, assimilated: Assimilated, likelihoods: bool
    ) -> "ObservationSpace":
        """Fit the links once, on the first forecast, so that reruns are comparable."""
        stream, reports = window.stream, assimilated.reports
        links: list[Link] = []
        if assimilated.bias is not None:
            links.append(BiasRemoval(assimilated.bias))
            reports = links[-1].observed(reports)
        if likelihoods and window.operator.turn:
            links.append(ShortestWay(reports.value, window.operator.turn))
        if stream.transform:
            equivalents = Chain(links).forward(assimilated.take(window.equivalents.own_time))
            error = stream.options.transformed_error
            links.append(ObservationAnamorphosis(stream.transform, equivalents, error))
            reports = links[-1].observed(reports)
        if assimilated.whitening:
            links.append(Whitened(assimilated.whitening, reports.value, reports.error))
            reports = links[-1].observed(reports)
        return cls(assimilated, Chain(links), reports)


def side_by_side(parts: Sequence[Array]) -> Array:
    """Join the streams' arrays (..., observation) into one."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


def joined(spaces: Sequence[ObservationSpace], equivalents: Sequence[Array], size: int) -> Screened:
    """Join the streams' observations, given their equivalents at the end of each chain."""
    if not spaces:
        none, whole = np.empty(0), np.empty(0, np.int64)
        return Screened(np.empty((size, 0)), none, none, whole, np.empty((0, 3)), none, whole)
    parts = []
    for assimilated, _, reports in spaces:
        places, used = assimilated.operator.places, assimilated.used
        where = reports.time, places.positions[used], places.analysis_levels[used]
        parts.append((reports.value, reports.error, *where, np.full(len(used), assimilated.stream)))
    columns = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    return Screened(side_by_side(equivalents), *columns)


class Bounded(Link):
    """Lets any state through to the scheme, and brings what comes back within the bounds."""

    name = "bounds"

    def __init__(self, bounds: Mapping[str, Limits], tile: Tile) -> None:
        assert tile.span
        rows = tile.span.rows
        self._limits = [(rows[name], bounds[name].limits) for name in rows if name in bounds]
        self.corrections = np.zeros(tile.values.shape[1:], np.int64)
        """For each point, how many members the last `inverse` has moved."""

    def inverse(self, values: Array) -> Array:
        bounded = values.copy()
        for rows, limits in self._limits:
            bounded[:, rows] = self._within(values[:, rows], limits)
        self.corrections = (np.abs(bounded - values) > 0).sum(axis=0)
        return bounded

    def _within(self, members: Array, limits: tuple[float, float]) -> Array:
        return members.clip(*limits)


class BoundedMean(Bounded):
    """Bounds the mean alone, for members that only carry static anomalies around it."""

    def _within(self, members: Array, limits: tuple[float, float]) -> Array:
        mean, spread = moments(members)
        bounded = mean.clip(*limits)
        beyond_rounding = np.abs(bounded - mean) > 1e-6 * spread
        return np.where(beyond_rounding, bounded + (members - mean), members)


@dataclass(frozen=True)
class StateSpace:
    """Builds the chain of each tile, from what the config says of the variables."""

    bounds: Mapping[str, Limits]
    transforms: Mapping[str, Transform]
    mean_only: bool
    """True if the model is handed the mean alone, and the members keep their anomalies."""

    def chain(self, tile: Tile) -> Chain:
        """Fit the links that apply to a tile's variables."""
        assert tile.span
        links: list[Link] = []
        if not self.bounds.keys().isdisjoint(tile.span.rows):
            links.append((BoundedMean if self.mean_only else Bounded)(self.bounds, tile))
        if not self.transforms.keys().isdisjoint(tile.span.rows):
            links.append(
                StateAnamorphosis(self.transforms, tile, self.bounds if self.mean_only else ())
            )
        return Chain(links)
