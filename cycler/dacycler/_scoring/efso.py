"""Ensemble forecast sensitivity to observations, or EFSO (Kalnay, Ota, Miyoshi and Liu, 2012).

An analysis changes a forecast's squared error by (x - b)·(x + b - 2v), where x is the forecast
from the analysis, b that from the background, and v what verifies them. The task is to share
x - b among the streams.

After a Kalman update, the ensemble gives x - b as X Yᵀ R⁻¹ d / (N - 1), a sum over the
observations: X are the forecast's anomalies, Y those of the analysis's equivalents, and d the
innovations. The localization does not move with the flow.

After any other update that formula does not hold, and the shares are measured. The analysis and
its forecast are repeated, with the innovations of one more stream each time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dacycler._analysis.solution import AnalysedCycle, Answer
from dacycler._analysis.stage import Analyser
from dacycler._analysis.update import tile_of
from dacycler._core.arrays import Array
from dacycler._core.moments import moments
from dacycler._core.scores import CORRECTIONS
from dacycler._ensemble.members import Ensemble
from dacycler._forecast.forecast import Forecast
from dacycler._grid.grid import Grid
from dacycler._grid.tiles import Span
from dacycler._interfaces.problem import Start, Update
from dacycler._scoring.averages import FieldAverage

_MOST_INFLATED = 1.25
"""The formula overstates the shares by the factor by which inflation has raised the analysis's
variance. It serves while that factor and its inverse are below this."""


class Sensitivity:
    """Shares what one analysis did to its forecasts among its streams."""

    def __init__(self, analyser: Analyser, analysed: AnalysedCycle, answer: Answer) -> None:
        self._scheme, self._forecaster = analyser.scheme, analyser.forecaster
        self._analysed, self._answer = analysed, answer
        self._workspace = analyser.forecaster.workspace
        self._problem = answer.posed.problem

    def shares(self, task: Forecast, ends: Sequence[Ensemble], means: Array) -> Array:
        """Find b and then each stream's part of x - b, as (lead, 1 + stream, point).

        `task` has forecast the analysis into `ends`, which are reused. `means` is x (lead, point).
        """
        parts = self._estimated(ends)
        without = self._forecast(task, ends, self._analysed.solution.background.members)
        if parts is None:
            parts = self._measured(task, ends, without, means)
        return np.concatenate([without[:, None], parts], axis=1)

    def _estimated(self, ends: Sequence[Ensemble]) -> Array | None:
        """Apply the formula, or return None if it does not describe this analysis."""
        problem, workspace, members = self._problem, self._workspace, self._analysed.members
        reports, streams = problem.observations, range(len(problem.streams))
        found = np.zeros((len(ends), len(streams), workspace.grid.size))
        if not len(reports.value):
            return found
        if not self._is_kalman_update():
            return None
        seen = self._answer.builder.observe(members)
        if self._is_inflated(seen):
            return None
        innovations = reports.value - moments(reports.equivalents)[0]
        terms = (seen - moments(seen)[0]) * innovations / reports.error**2 / (len(seen) - 1)
        localized_sum = self._scheme.plugin.localized_sum
        sums = [localized_sum(problem, terms * (reports.stream == stream)) for stream in streams]

        def collect(span: Span, part: Array) -> None:
            span.of(found)[...] = part

        tiles = [span for span in workspace.spans if span.mesh.axes]
        workspace.workers.run(
            _Shares(sums, members, ends, problem.window.time, problem.levels), tiles, collect
        )
        return found

    def _is_kalman_update(self) -> bool:
        scheme, analysed = self._scheme, self._analysed
        warped = scheme.space.transforms or any(
            window.stream.transform for window in analysed.streams
        )
        clipped = np.nansum(analysed.fields.get(CORRECTIONS, 0)) > 0
        rerun = self._answer.analysis.problem is not None
        return scheme.is_kalman_update and not (warped or clipped or rerun)

    def _is_inflated(self, seen: Array) -> bool:
        """Compare the variance of the analysis's equivalents with that before any inflation."""
        inflations = self._scheme.inflations
        if all(inflation.before or inflation.plugin.mixes_members for inflation in inflations):
            return False
        plain = self._problem.reobserve(self._answer.analysis.update)
        error = self._problem.observations.error
        after, before = (np.sum((moments(values)[1] / error) ** 2) for values in (seen, plain))
        return bool(after > _MOST_INFLATED * before or before > _MOST_INFLATED * after)

    def _measured(
        self, task: Forecast, ends: Sequence[Ensemble], without: Array, means: Array
    ) -> Array:
        """Add the streams in their order. The shares sum to x - b exactly.

        A stream is left out by giving it no innovations, so that the gain stays as it was.
        """
        problem, answer = self._problem, self._answer
        reports, last = problem.observations, without.astype(float)
        found = np.zeros((len(ends), len(problem.streams), self._workspace.grid.size))
        *earlier, final = np.unique(reports.stream)
        if earlier and answer.analysis.problem:  # A rerun has seen all the innovations.
            return np.full(found.shape, np.nan)
        background = moments(reports.equivalents)[0]
        for stream in earlier:
            value = np.where(reports.stream <= stream, reports.value, background)
            analysis = self._scheme.analyse(
                replace(problem, observations=replace(reports, value=value))
            )
            if analysis.problem:
                return np.full(found.shape, np.nan)
            updating = replace(answer.updating, update=analysis.update)
            members = answer.builder.updated(
                updating, answer.posed.members, task.start.time, "partial"
            )
            forecast = self._forecast(task, ends, members).astype(float)
            found[:, stream], last = forecast - last, forecast
        found[:, final] = means - last
        return found

    def _forecast(self, task: Forecast, ends: Sequence[Ensemble], members: Ensemble) -> Array:
        """Repeat the forecast from other members, and return its means (lead, point)."""
        self._forecaster.perform(replace(task, start=Start(task.start.time, members)))
        return np.array([self._workspace.mean(end) for end in ends])


@dataclass(frozen=True)
class _Shares:
    """A task that applies the formula to one tile, giving (lead, stream, row, column)."""

    sums: Sequence[Update]
    analysis: Ensemble
    forecasts: Sequence[Ensemble]
    time: int
    level_grid: Grid | None

    def __call__(self, span: Span) -> Array:
        tile = tile_of(span, self.analysis.read_tile(span), self.time, self.level_grid)
        weights, found = [localized_sum(tile) for localized_sum in self.sums], []
        for members in (forecast.read_tile(span) for forecast in self.forecasts):
            anomalies = members - moments(members)[0]
            found.append([len(members) * moments(anomalies * terms)[0] for terms in weights])
        return np.array(found)


def impacts(average: FieldAverage, forecast: Array, shares: Array, verifying: Array) -> Array:
    """Find the change in squared error, and then each stream's part, as (1 + stream, variable).

    `shares` (1 + stream, point) is what `Sensitivity.shares` gave for the forecast's lead.
    """
    changes = np.vstack([forecast - shares[0], shares[1:]]) * (forecast + shares[0] - 2 * verifying)
    return average.mean(changes)
