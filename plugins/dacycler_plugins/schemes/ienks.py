"""The iterative ensemble Kalman smoother (Bocquet and Sakov, 2014; Bocquet, 2016).

An update recombines the members by a matrix, W. From the equivalents E of the updated members,
W⁻¹E is what the first members would give if the problem were linear about the update. An ETKF
analysis with those is a Gauss-Newton step. With localization, each observation has the W of its
own place, so no column needs to keep its weights.

By default the members that are observed are a narrow bundle about the updated mean. With the whole
analysis ensemble, W⁻¹ magnifies what is nonlinear in E, and the iterates can run from the minimum.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from dacycler.api import Analysis, Array, Needs, Problem, RunError, Setting, Tile, Update, moments
from dacycler_plugins.schemes.domain import in_ensemble_space
from dacycler_plugins.schemes.family import EnsembleFilter, refuse_r_factor, sliding_window
from dacycler_plugins.schemes.none import unchanged

_DIAGNOSTICS = ("cost_initial", "cost_observations", "iterations", "converged")
_ITERATIONS = 30
_SLACK = 1.0
"""By how much a step may fit the observations worse than both it and the last one promised."""


@dataclass(frozen=True)
class _Iterate:
    update: Update
    shifts: Array
    """(1 or observation, member): the mean's weights, less those of the background's."""
    linear: Problem
    """With W⁻¹E for its equivalents."""
    fitted: Array
    """The mean of E."""


class Ienks(EnsembleFilter, name="ienks"):
    """The iterative smoother: 4D-Var within the span of the ensemble, with no adjoint."""

    lag: NonNegativeInt = 1
    """The window's length, in cycles. 0 iterates on the operators alone, as the MLEF does."""
    shift: PositiveInt = 1
    """By how many cycles the window moves at once. At lag, windows do not overlap."""
    confidence: PositiveFloat | None = None
    """With it, the finite-size inflation of enkf_n. 2 suits most problems."""
    bundle: float | None = Field(default=0.01, gt=0, le=1)
    """It linearises with the background's anomalies times this. With null, the analysis's."""
    tolerance: float = Field(default=0.04, gt=0, lt=1)
    """It stops when a step changes the mean's weights by less than this share of them."""
    max_iterations: PositiveInt | None = None
    """The most analyses in a cycle. By default, as many as it takes to converge, up to 30."""

    def prepare(self, setting: Setting) -> Needs:
        refuse_r_factor(self.inflation, self)
        needs, sliding = super().prepare(setting), sliding_window(self, self.lag, self.shift)
        for own in (own for own in needs.inflations if own.stage() == "before"):
            raise own.fault("with ienks, inflation can only come after the analysis.")
        return replace(needs, sliding=sliding, reruns=True, diagnostics=_DIAGNOSTICS)

    def update(self, problem: Problem) -> Update:
        return in_ensemble_space(problem, self.localization, confidence=self.confidence)

    def analyse(self, problem: Problem) -> Analysis:
        reports, size = problem.observations, problem.size
        best = _Iterate(unchanged, np.zeros((1, size)), problem, moments(reports.equivalents)[0])
        initial, damping, count, settled = _misfit(problem, best.fitted), 0.0, 0, False
        relinearise, last, least = self._relineariser(problem), np.zeros((1, size)), 0.0
        limit = self.max_iterations or _ITERATIONS
        while count < limit:
            update, count = self._step(best, damping), count + 1
            weights = self._weights(problem, update)
            shifts = (weights.sum(axis=1) - 1) / size
            promised = _recombined(shifts + 1 / size, best.linear.observations.equivalents)
            step = shifts - best.shifts
            settled = (1 + damping) * np.linalg.norm(step) <= self.tolerance * np.linalg.norm(
                shifts
            )
            if settled or (count == limit and not damping):
                best = _Iterate(update, shifts, best.linear, promised)
                break
            equivalents = relinearise(*self._probing(update, weights))
            fitted = _recombined(shifts + 1 / size, equivalents)
            bound = max(_misfit(problem, promised), _misfit(problem, best.fitted)) + _SLACK
            if _misfit(problem, fitted) <= bound:
                if np.sum(step * last) < -np.sum(last**2) / 2:  # It swings about the minimum.
                    least += 1
                linear = replace(problem, observations=replace(reports, equivalents=equivalents))
                best, last = _Iterate(update, shifts, linear, fitted), step
                damping = max(least, damping // 10)
            else:
                damping = max(1.0, 10 * damping)
        numbers = initial, _misfit(problem, best.fitted), count, settled
        concern = f"The analysis did not converge in {limit} iterations. It may be too nonlinear"
        return Analysis(
            best.update,
            transforms_members=True,
            diagnostics=dict(zip(_DIAGNOSTICS, map(float, numbers), strict=True)),
            concern=None if settled or self.max_iterations else concern,
        )

    def _probing(self, update: Update, weights: Array) -> tuple[Update, Array]:
        """The update that gives the members to linearise with, and its weights."""
        if self.bundle is None:
            return update, weights
        size = weights.shape[1]
        narrow = weights.mean(axis=1, keepdims=True) + self.bundle * (np.eye(size) - 1 / size)
        return partial(_bundle, self.bundle, update), narrow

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
        doubted = replace(reports, value=value, error=reports.error * np.sqrt(1 + damping))
        damped = self.update(replace(last.linear, observations=doubted))
        return partial(_blend, kept, last.update, whole, damped)

    def _weights(self, problem: Problem, update: Update) -> Array:
        """W (1 or observation, new member, old member): the update of unit vectors."""
        reports, size = problem.observations, problem.size
        times = np.full(size, problem.start.time if self.lag else problem.window.time)

        def at(rows: Array, variable: int) -> Array:
            units = np.repeat(np.eye(size)[:, :, None], len(rows), axis=2)
            levels = np.broadcast_to(reports.levels[rows], (size, len(rows)))
            tile = Tile(
                units, reports.positions[rows], levels, np.full(size, variable), times, None
            )
            return update(tile).transpose(2, 0, 1)

        if not self.localization:
            return at(np.zeros(1, int), 0)
        weights, names = np.empty((len(reports.value), size, size)), list(problem.grid.variables)
        for stream, name in enumerate(problem.streams.values()):
            if len(rows := np.flatnonzero(reports.stream == stream)):
                weights[rows] = at(rows, names.index(name))
        return weights

    def _relineariser(self, problem: Problem) -> Callable[[Update, Array], Array]:
        """A function from an update and its weights to W⁻¹E. That is NaN if the model blows up."""
        first = problem.observations.equivalents
        drift = 0.0 if self.lag else first - problem.reobserve(unchanged)

        def relinearise(update: Update, weights: Array) -> Array:
            try:
                found = (
                    problem.rerun(update).observations.equivalents
                    if self.lag
                    else problem.reobserve(update)
                )
                mean = moments(found)[0]  # Rows of W sum to 1, so this may be left out.
                sides = (found - mean)[None] if len(weights) == 1 else (found - mean).T[:, :, None]
                solved = np.linalg.solve(weights, sides)
            except (RunError, np.linalg.LinAlgError):
                return np.full(first.shape, np.nan)
            return np.ascontiguousarray(drift + mean + np.hstack(list(solved)))

        return relinearise


def _misfit(problem: Problem, fitted: Array) -> float:
    departures = (problem.observations.value - fitted) / problem.observations.error
    return float(departures @ departures) / 2


def _recombined(weights: Array, equivalents: Array) -> Array:
    """The sum over members, with weights (1 or observation, member)."""
    total: Array = (weights.T * equivalents).sum(axis=0)
    return total


def _blend(kept: float, last: Update, whole: Update, damped: Update, tile: Tile) -> Array:
    old, new = last(tile), whole(tile)
    of_new, of_damped, first = (moments(own)[0] for own in (new, damped(tile), tile.values))
    members: Array = kept * (old - first) + (1 - kept) * (new - of_new) + of_damped
    return members


def _bundle(scale: float, update: Update, tile: Tile) -> Array:
    members: Array = moments(update(tile))[0] + scale * (tile.values - moments(tile.values)[0])
    return members
