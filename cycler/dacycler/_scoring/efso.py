"""Ensemble forecast sensitivity to observations (Kalnay, Ota, Miyoshi and Liu, 2012).

An analysis changes a forecast's squared error by (x - b)·(x + b - 2v), where x is the forecast
from the analysis, b that from the background, and v what verifies them. The ensemble gives
x - b as X Yᵀ R⁻¹ d / (N - 1), a sum over the observations: X are the forecast's anomalies, Y those
of the analysis's equivalents, and d the innovations. The localization does not move with the flow.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dacycler._analysis.solution import Answer
from dacycler._analysis.stage import Analyser
from dacycler._analysis.update import tile_of
from dacycler._core.arrays import Array
from dacycler._core.moments import moments
from dacycler._ensemble.members import Ensemble
from dacycler._grid.grid import Grid
from dacycler._grid.tiles import Span
from dacycler._interfaces.problem import Update


def shares(
    analyser: Analyser, answer: Answer, analysis: Ensemble, forecasts: Sequence[Ensemble]
) -> Array:
    """Find each stream's part of x - b, as (lead, stream, point)."""
    workspace, problem = analyser.forecaster.workspace, answer.posed.problem
    reports, streams = problem.observations, range(len(problem.streams))
    found = np.zeros((len(forecasts), len(streams), workspace.grid.size))
    if not len(reports.value):
        return found
    seen = answer.builder.observe(analysis)
    innovations = reports.value - moments(reports.equivalents)[0]
    terms = (seen - moments(seen)[0]) * innovations / reports.error**2 / (len(seen) - 1)
    localized_sum = analyser.scheme.plugin.localized_sum
    sums = [localized_sum(problem, terms * (reports.stream == stream)) for stream in streams]

    def collect(span: Span, part: Array) -> None:
        span.of(found)[...] = part

    tiles = [span for span in workspace.spans if span.mesh.axes]
    workspace.workers.run(_Shares(sums, analysis, forecasts, problem.window.time), tiles, collect)
    return found


@dataclass(frozen=True)
class _Shares:
    sums: Sequence[Update]
    analysis: Ensemble
    forecasts: Sequence[Ensemble]
    time: int

    def __call__(self, span: Span) -> Array:
        tile = tile_of(span, self.analysis.read_tile(span), self.time)
        weights, found = [own(tile) for own in self.sums], []
        for members in (own.read_tile(span) for own in self.forecasts):
            anomalies = members - moments(members)[0]
            found.append([len(members) * moments(anomalies * own)[0] for own in weights])
        return np.array(found)


def impacts(grid: Grid, forecast: Array, held: Array, verifying: Array) -> Array:
    """From b and the streams' shares (1 + stream, point): the measured change and then theirs,
    as (1 + stream, variable)."""
    changes = np.vstack([forecast - held[0], held[1:]]) * (forecast + held[0] - 2 * verifying)
    live = np.isfinite(changes[0])
    with np.errstate(invalid="ignore"):
        means = [
            changes[:, own][:, live[own]].sum(axis=1) / live[own].sum()
            for own in grid.slices.values()
        ]
    return np.array(means).T
