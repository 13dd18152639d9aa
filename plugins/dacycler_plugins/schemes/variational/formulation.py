"""The parts of one cycle's cost function: its slots, its B, and its way to the observations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dacycler.api import (
    Analysis,
    Array,
    Forward,
    Linearised,
    Members,
    Problem,
    Screened,
    Update,
    moments,
)
from dacycler_plugins.covariances.localized import Correlation, Localized
from dacycler_plugins.covariances.weighted_sum import Static
from dacycler_plugins.schemes.variational.minimiser import Cost, Minimum


@dataclass(frozen=True)
class Ingredients:
    """What B is made of, for a whole run."""

    static: Static | None
    share: float = 0.0
    """The ensemble's."""
    correlation: Correlation | None = None
    model_error: Static | None = None


@dataclass(frozen=True)
class Formulation:
    """The control is an increment to each of the backgrounds, then any model errors."""

    times: Sequence[int]
    """Of all those slots."""
    backgrounds: Sequence[Members]
    means: Array
    """(background, point)."""
    ingredients: Ingredients
    ensemble: Localized | None
    forward: Forward
    reports: Screened
    runs_model: bool = False
    """If so, the first slot is run through the window. Otherwise increments are interpolated."""
    own_times: bool = True
    """Without the model: whether innovations are against the forecast at their own times."""

    @classmethod
    def of(cls, problem: Problem, backgrounds: Mapping[int, Members]) -> "Formulation":
        """For increments at the times of some ensembles."""
        given: Ingredients = problem.prepared
        means, ensemble = np.empty((len(backgrounds), problem.grid.size)), None
        anomalies = np.empty((len(means), problem.size, problem.grid.size)) if given.share else None
        for slot, members in enumerate(backgrounds.values()):
            states = members.read(range(problem.size))
            means[slot] = moments(states)[0]
            if anomalies is not None:
                np.subtract(states, means[slot], out=anomalies[slot])
        if anomalies is not None and given.correlation:
            anomalies[..., np.isnan(means[0])] = 0
            anomalies *= math.sqrt(given.share / (problem.size - 1))
            ensemble = Localized(anomalies, given.correlation)
        members_of, reports = list(backgrounds.values()), problem.observations
        return cls(list(backgrounds), members_of, means, given, ensemble, problem.forward, reports)

    def cost(self, member: int | None = None, noise: Array | float = 0.0) -> Cost:
        """That of the mean, or of a member whose observations get noise, in units of the error."""
        shape, reports = (len(self.times), self.means.shape[1]), self.reports
        guess, value = np.zeros(shape), reports.value + noise * reports.error
        guess[: len(self.means)] = self.means if member is None else self._states(member)
        if self.own_times and not self.runs_model and set(reports.time.tolist()) - {*self.times}:
            members = range(len(reports.equivalents)) if member is None else [member]
            value = value - sum(map(self._drift, members)) / len(members)
        observe = partial(self._observe, guess, member)
        return Cost(shape, self._multiply, observe, value, reports.error)

    def slot(self, problem: Problem) -> int:
        """The one that the engine's update applies to."""
        return 0 if self.runs_model else self.times.index(problem.window.time)

    def analysis(self, update: Update, minima: Sequence[Minimum]) -> Analysis:
        """From the minimum for the mean, or those of all members."""
        count = len(self.means)
        names = minima[0].diagnostics
        analysis = Analysis(
            update,
            forcing={
                time: np.array([own.increment[slot] for own in minima])
                for slot, time in enumerate(self.times[count:], count)
            },
            diagnostics={k: sum(own.diagnostics[k] for own in minima) / len(minima) for k in names},
            concern=next((own.concern for own in minima if own.concern), None),
        )
        if count == 1:
            return analysis
        mean = np.mean([own.increment for own in minima], axis=0)
        return replace(analysis, increments=dict(zip(self.times, mean, strict=True)))

    def _states(self, member: int) -> Array:
        return np.concatenate([own.read(range(member, member + 1)) for own in self.backgrounds])

    def _drift(self, member: int) -> Array:
        """What a member's equivalents gain by being taken at their own times."""
        between = self.forward.between(self.times, self._states(member))
        return np.asarray(self.reports.equivalents[member] - between.equivalents)

    def _observe(self, guess: Array, member: int | None, increment: Array) -> Linearised:
        if self.runs_model:
            return self.forward.through(self.times, guess + increment, member)
        return self.forward.between(self.times, guess + increment)

    def _multiply(self, states: Array) -> Array:
        """The static part is the same at all the backgrounds' times, and so fully correlated."""
        count, given, product = len(self.means), self.ingredients, np.zeros(states.shape)
        if self.ensemble:
            product[:, :count] = self.ensemble.multiply(np.ascontiguousarray(states[:, :count]))
        if given.static:
            product[:, :count] += given.static.multiply(states[:, :count].sum(axis=1))[:, None]
        for slot in range(count, len(self.times)):
            assert given.model_error
            product[:, slot] = given.model_error.multiply(states[:, slot])
        return product
