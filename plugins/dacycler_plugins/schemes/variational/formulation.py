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
    """The ensemble covariance's share of B."""
    correlation: Correlation | None = None
    model_error: Static | None = None


@dataclass(frozen=True)
class Formulation:
    """The parts of one cycle's cost function.

    The control variable is an increment to each of the backgrounds, then any model errors.
    """

    times: Sequence[int]
    """The time of each slot of the control variable."""
    backgrounds: Sequence[Members]
    means: Array
    """The ensemble mean of each background, as (background, point)."""
    ingredients: Ingredients
    ensemble: Localized | None
    forward: Forward
    reports: Screened
    runs_model: bool = False
    """If true, the first slot is run through the window. Otherwise increments are interpolated."""
    own_times: bool = True
    """Without the model: whether innovations use the forecast at the observations' times (FGAT)."""

    @classmethod
    def of(cls, problem: Problem, backgrounds: Mapping[int, Members]) -> "Formulation":
        """Formulate the cost for increments to the ensembles in `backgrounds`, keyed by time."""
        ingredients: Ingredients = problem.prepared
        means, ensemble = np.empty((len(backgrounds), problem.grid.size)), None
        anomalies = (
            np.empty((len(means), problem.size, problem.grid.size)) if ingredients.share else None
        )
        for slot, members in enumerate(backgrounds.values()):
            states = members.read(range(problem.size))
            means[slot] = moments(states)[0]
            if anomalies is not None:
                np.subtract(states, means[slot], out=anomalies[slot])
        if anomalies is not None and ingredients.correlation:
            anomalies[..., np.isnan(means[0])] = 0
            anomalies *= math.sqrt(ingredients.share / (problem.size - 1))
            ensemble = Localized(anomalies, ingredients.correlation)
        members_of, reports = list(backgrounds.values()), problem.observations
        return cls(
            list(backgrounds), members_of, means, ingredients, ensemble, problem.forward, reports
        )

    def cost(self, member: int | None = None, noise: Array | float = 0.0) -> Cost:
        """Build the mean's cost, or a member's with `noise` (in errors) on its observations."""
        shape, reports = (len(self.times), self.means.shape[1]), self.reports
        guess, value = np.zeros(shape), reports.value + noise * reports.error
        guess[: len(self.means)] = self.means if member is None else self._states(member)
        if self.own_times and not self.runs_model and set(reports.time.tolist()) - {*self.times}:
            members = range(len(reports.equivalents)) if member is None else [member]
            value = value - sum(map(self._drift, members)) / len(members)
        observe = partial(self._observe, guess, member)
        return Cost(shape, self._multiply, observe, value, reports.error)

    def slot(self, problem: Problem) -> int:
        """Return the slot that the engine's update applies to."""
        return 0 if self.runs_model else self.times.index(problem.window.time)

    def analysis(self, update: Update, minima: Sequence[Minimum]) -> Analysis:
        """Build the `Analysis` from the minimum for the mean, or from the minima of all members."""
        count = len(self.means)
        names = minima[0].diagnostics
        analysis = Analysis(
            update,
            forcing={
                time: np.array([minimum.increment[slot] for minimum in minima])
                for slot, time in enumerate(self.times[count:], count)
            },
            diagnostics={
                k: sum(minimum.diagnostics[k] for minimum in minima) / len(minima) for k in names
            },
            concern=next((minimum.concern for minimum in minima if minimum.concern), None),
        )
        if count == 1:
            return analysis
        mean = np.mean([minimum.increment for minimum in minima], axis=0)
        return replace(analysis, increments=dict(zip(self.times, mean, strict=True)))

    def _states(self, member: int) -> Array:
        return np.concatenate(
            [background.read(range(member, member + 1)) for background in self.backgrounds]
        )

    def _drift(self, member: int) -> Array:
        """Return the change in a member's equivalents from taking them at their own times."""
        between = self.forward.between(self.times, self._states(member))
        return np.asarray(self.reports.equivalents[member] - between.equivalents)

    def _observe(self, guess: Array, member: int | None, increment: Array) -> Linearised:
        if self.runs_model:
            return self.forward.through(self.times, guess + increment, member)
        return self.forward.between(self.times, guess + increment)

    def _multiply(self, states: Array) -> Array:
        """Multiply by B, whose static part is fully correlated between the backgrounds' times."""
        count, ingredients, product = len(self.means), self.ingredients, np.zeros(states.shape)
        if self.ensemble:
            product[:, :count] = self.ensemble.multiply(np.ascontiguousarray(states[:, :count]))
        if ingredients.static:
            product[:, :count] += ingredients.static.multiply(states[:, :count].sum(axis=1))[
                :, None
            ]
        for slot in range(count, len(self.times)):
            assert ingredients.model_error
            product[:, slot] = ingredients.model_error.multiply(states[:, slot])
        return product
