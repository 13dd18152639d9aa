"""The iterative ensemble Kalman smoother (Bocquet and Sakov, 2014; Bocquet, 2016).

A narrow bundle of members about the updated mean is observed. That gives what the equivalents of
the first members would be if the problem were linear about the update, and an ETKF analysis with
those is a Gauss-Newton step. With localization, each observation has the weights of its own
place, so no column needs to keep them.

The variant that observes the whole analysis ensemble is left out. It magnifies what is nonlinear
in the equivalents, and with wind speeds its iterates run from the minimum.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from dacycler.api import Analysis, Array, Needs, Problem, RunError, Setting, Tile, Update, moments
from dacycler_plugins.ensemble_algebra import Recombination
from dacycler_plugins.schemes.ensemble.base import EnsembleFilter, refuse_weak_coupling
from dacycler_plugins.schemes.ensemble.ensemble_space import in_ensemble_space
from dacycler_plugins.schemes.none import unchanged
from dacycler_plugins.schemes.refusals import refuse_r_factor, sliding_window

_DIAGNOSTICS = ("cost_initial", "cost_observations", "iterations", "converged")
_ITERATIONS = 30
_SLACK = 1.0
"""By how much a step may fit the observations worse than both it and the last one promised."""


@dataclass(frozen=True)
class _Iterate:
    update: Update
    shifts: Array
    """The mean's weights minus those of the background mean, as (1 or observation, member)."""
    linear: Problem
    """The problem with the linearised equivalents."""
    fitted: Array
    """The equivalents of the updated mean."""
    misfit: float


class Ienks(EnsembleFilter, name="ienks"):
    """The iterative ensemble Kalman smoother (IEnKS), an adjoint-free 4D-Var in ensemble space."""

    lag: NonNegativeInt = 1
    """The window's length, in cycles. 0 iterates on the operators alone, as the MLEF does."""
    shift: PositiveInt = 1
    """How many cycles the window moves at once. If it equals lag, windows do not overlap."""
    confidence: PositiveFloat | None = None
    """The confidence for enkf_n's finite-size inflation, if wanted. 2 suits most problems."""
    bundle: float = Field(default=0.01, gt=0, le=1)
    """The factor on the anomalies used to linearise. Raise it for a model that is not smooth."""
    tolerance: float = Field(default=0.01, gt=0, lt=1)
    """The convergence criterion: the relative error allowed in the mean's ensemble weights."""
    max_iterations: PositiveInt | None = None
    """The most iterations in a cycle. By default, as many as it takes to converge, up to 30."""

    def prepare(self, setting: Setting) -> Needs:
        refuse_r_factor(self.inflation, self)
        refuse_weak_coupling(self)
        needs, sliding = super().prepare(setting), sliding_window(self, self.lag, self.shift)
        for inflation in (
            inflation for inflation in needs.inflations if inflation.stage() == "before"
        ):
            raise inflation.fault("with ienks, inflation can only come after the analysis.")
        return replace(needs, sliding=sliding, reruns=True, diagnostics=_DIAGNOSTICS)

    def update(self, problem: Problem) -> Update:
        return in_ensemble_space(problem, self.localization, confidence=self.confidence)

    def analyse(self, problem: Problem) -> Analysis:
        reports, size = problem.observations, problem.size
        fitted, last = moments(reports.equivalents)[0], np.zeros((1, size))
        best = first = _Iterate(unchanged, last, problem, fitted, _misfit(problem, fitted))
        relinearise, limit = self._relineariser(problem), self.max_iterations or _ITERATIONS
        damping, least, count, settled = 0.0, 0.0, 0, False
        while count < limit:
            update, count = self._step(best, damping), count + 1
            shifts = self._shifts(problem, update)
            fitted = _recombined(shifts + 1 / size, best.linear.observations.equivalents)
            promised, step = _misfit(problem, fitted), shifts - best.shifts
            settled = _left(step, last, damping) <= self.tolerance * _length(shifts)
            if settled or (count == limit and not damping):
                best = _Iterate(update, shifts, best.linear, fitted, promised)
                break
            equivalents = relinearise(update, shifts)
            fitted = _recombined(shifts + 1 / size, equivalents)
            if (misfit := _misfit(problem, fitted)) <= max(promised, best.misfit) + _SLACK:
                if count > 1 and (step * last).sum() < -(_length(last) ** 2) / 2:
                    least += 1  # It swings about the minimum.
                linear = replace(problem, observations=replace(reports, equivalents=equivalents))
                best, last = _Iterate(update, shifts, linear, fitted, misfit), step
                damping = max(least, damping // 10)
            else:
                damping = max(1.0, 10 * damping)
        numbers = first.misfit, best.misfit, count, settled
        concern = f"The analysis did not converge in {limit} iterations. It may be too nonlinear"
        return Analysis(
            best.update,
            transforms_members=True,
            diagnostics=dict(zip(_DIAGNOSTICS, map(float, numbers), strict=True)),
            concern=None if settled or self.max_iterations else concern,
        )

    def _step(self, last: _Iterate, damping: float) -> Update:
        """Levenberg-Marquardt: the cost also has `damping` times the squared length of the step.

        That draws the prior's mean toward the last iterate, and narrows the prior as a larger R
        would. The anomalies lie between the last ones and those of a whole step.
        """
        whole = self.update(last.linear)
        if not damping:
            return whole
        reports, kept = last.linear.observations, damping / (1 + damping)
        value = reports.value - kept * (last.fitted - moments(reports.equivalents)[0])
        with_larger_errors = replace(
            reports, value=value, error=reports.error * np.sqrt(1 + damping)
        )
        damped = self.update(replace(last.linear, observations=with_larger_errors))
        return partial(_blend, kept, last.update, whole, damped)

    def _shifts(self, problem: Problem, update: Update) -> Array:
        """Find the mean's weights, by applying the update to unit vectors."""
        reports, size = problem.observations, problem.size
        if isinstance(update, Recombination):
            shifts = update.weights.sum(axis=1)[None] / size
            return np.asarray(shifts - shifts.sum() / size)
        time = problem.start.time if self.lag else problem.window.time
        shifts, names = np.empty((len(reports.value), size)), list(problem.grid.variables)
        for stream, name in enumerate(problem.streams.values()):
            if len(rows := np.flatnonzero(reports.stream == stream)):
                units = np.repeat(np.eye(size)[:, :, None], len(rows), axis=2)
                where = reports.positions[rows], reports.levels[rows]
                tile = Tile.standing(units, *where, names.index(name), time)
                shifts[rows] = moments(update(tile))[0].T - 1 / size
        return shifts if self.localization else shifts[:1]

    def _relineariser(self, problem: Problem) -> Callable[[Update, Array], Array]:
        """Return a function from an update and its shifts to H(x), NaN if the model blows up."""
        first = problem.observations.equivalents
        drift = 0.0 if self.lag else first - problem.reobserve(unchanged)
        narrow = self.bundle * np.eye(problem.size)

        def relinearise(update: Update, shifts: Array) -> Array:
            bundle: Update = partial(_bundle, self.bundle, update)
            if not self.localization:
                bundle = Recombination(narrow + shifts.T)
            try:
                if self.lag:
                    found = problem.rerun(bundle).observations.equivalents
                else:
                    found = problem.reobserve(bundle)
            except RunError:
                return np.full(first.shape, np.nan)
            mean = moments(found)[0]
            slopes = (found - mean) / self.bundle
            return np.asarray(slopes + (drift + mean - _recombined(shifts, slopes)))

        return relinearise


def _length(weights: Array) -> float:
    return math.sqrt(np.vdot(weights, weights))


def _left(step: Array, last: Array, damping: float) -> float:
    """Estimate the distance to the minimum: if steps shrink fast, the sum of those to come."""
    length, before = _length(step), _length(last)
    if damping or 2 * length >= before:
        return (1 + damping) * length
    return length**2 / (before - length)


def _misfit(problem: Problem, fitted: Array) -> float:
    departures = (problem.observations.value - fitted) / problem.observations.error
    return float(departures @ departures) / 2


def _recombined(weights: Array, equivalents: Array) -> Array:
    """Sum the equivalents over the members, with weights (1 or observation, member)."""
    total: Array = (weights.T * equivalents).sum(axis=0)
    return total


def _blend(kept: float, last: Update, whole: Update, damped: Update, tile: Tile) -> Array:
    old, new = last(tile), whole(tile)
    new_mean, damped_mean, background_mean = (
        moments(ensemble)[0] for ensemble in (new, damped(tile), tile.values)
    )
    members: Array = kept * (old - background_mean) + (1 - kept) * (new - new_mean) + damped_mean
    return members


def _bundle(scale: float, update: Update, tile: Tile) -> Array:
    members: Array = moments(update(tile))[0] + scale * (tile.values - moments(tile.values)[0])
    return members
