"""Longer forecasts: launched from an analysis, and scored when their time comes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._analysis.problem import ProblemBuilder, Solution
from dacycler._analysis.update import TileUpdate
from dacycler._archive.layout import FORECASTS
from dacycler._archive.rows import CycleResult
from dacycler._core.arrays import Array
from dacycler._core.observations import WITHHELD
from dacycler._cycle.handover import WEIGHTS
from dacycler._ensemble.members import Ensemble, SingleState
from dacycler._ensemble.workspace import Workspace
from dacycler._forecast.forecast import Forecast
from dacycler._interfaces.problem import Start
from dacycler._observe.operator import ObservationOperator
from dacycler._observe.quality_control import Batch
from dacycler._scoring import efso as sensitivity
from dacycler._scoring.scores import rms_by_variable

_WAITING = "forecast.{}.{}"
"""The name of a forecast's mean in the hand-over, by the cycle that it is for and its lead."""
_SHARES = "sensitivity.{}.{}"
"""Likewise of the mean forecast from the background, and each stream's share of the difference."""


def launch(
    posing: ProblemBuilder,
    solution: Solution | None,
    result: CycleResult,
    analysis: Ensemble,
    arrays: dict[str, NDArray[Any]],
) -> None:
    """If it is the turn of a cycle, add its forecasts to its result and to the arrays."""
    site, experiment, config = posing.site, posing.experiment, posing.experiment.config
    if config.forecasts is None or result.cycle % config.forecasts.every:
        return
    schedule, grid = config.cycle.schedule, experiment.grid
    times = [schedule.time_of(result.cycle + lead) for lead in experiment.leads]
    window = schedule.window_of(result.cycle + max(experiment.leads))
    if files := site.files(result.cycle, None, config.ensemble.source):
        files = replace(files, source=files.target)
    task = Forecast(
        experiment.forecasting, window, [], Start(result.time, analysis), {}, files=files
    )
    if config.forecasts.members == "all":
        kept = {time: site.scratch(f"lead.{n}") for n, time in enumerate(times)}
        site.forecast(replace(task, outputs={time: [own] for time, own in kept.items()}))
        weights = (result.diagnostics.get(WEIGHTS),) * 2
        tasks = [TileUpdate(grid, t, None, own, own, weights=weights) for t, own in kept.items()]
        summaries = [site.update(own, spend=False) for own in tasks]
        for group, name in zip(FORECASTS, ("background/mean", "background/spread"), strict=True):
            result.forecasts[group] = np.array([own[name] for own in summaries])
        if config.forecasts.sensitivity and solution:
            parts = sensitivity.shares(posing, solution, analysis, list(kept.values()))
            start = Start(result.time, solution.background)
            site.forecast(replace(task, start=start, outputs={t: [own] for t, own in kept.items()}))
            for lead, part, own in zip(experiment.leads, parts, kept.values(), strict=True):
                arrays[_SHARES.format(result.cycle + lead, lead)] = np.vstack(
                    [site.mean(own), part]
                )
    else:
        mean = result.fields["analysis/mean"].astype(float)
        ends = {time: SingleState(mean) for time in times}
        start, perfect = Start(result.time, SingleState(mean)), replace(task.dynamics, errors=())
        outputs = {time: [own] for time, own in ends.items()}
        replace(task, dynamics=perfect, start=start, outputs=outputs)(range(1))
        result.forecasts[FORECASTS[0]] = np.array([own.state for own in ends.values()], grid.dtype)
    for lead, state in zip(experiment.leads, result.forecasts[FORECASTS[0]], strict=True):
        arrays[_WAITING.format(result.cycle + lead, lead)] = state


def score(
    site: Workspace,
    result: CycleResult,
    observed: Sequence[tuple[ObservationOperator, Batch]],
    arrays: dict[str, NDArray[Any]],
) -> dict[str, Array]:
    """`LEAD_SCORES` of the forecasts that are for this cycle, which leave the arrays.

    An observation's equivalent is the background's, plus the difference that the forecast makes
    at the analysis time. That allows for its own time, and for its bias correction.
    """
    grid, leads = site.experiment.grid, site.experiment.leads
    errors = np.full((len(leads), len(grid.variables)), np.nan)
    misses, counts = (
        np.full((len(leads), len(observed)), np.nan),
        np.zeros((len(leads), len(observed))),
    )
    changes = np.full((len(leads), 1 + len(observed), len(grid.variables)), np.nan)
    verifying = result.fields.get("truth", result.fields["analysis/mean"])
    for n, lead in enumerate(leads):
        if (state := arrays.pop(_WAITING.format(result.cycle, lead), None)) is None:
            continue
        errors[n] = rms_by_variable(grid, state - verifying)
        if (held := arrays.pop(_SHARES.format(result.cycle, lead), None)) is not None:
            changes[n] = sensitivity.impacts(grid, state, held, verifying)
        for m, (probe, batch) in enumerate(observed):
            ours, theirs = probe.observe(np.array([state, result.fields["background/mean"]], float))
            miss = (batch.reports.value - batch.background - ours + theirs)[batch.qc <= WITHHELD]
            if len(miss):
                misses[n, m], counts[n, m] = np.sqrt(np.mean(miss**2)), len(miss)
    found = {"forecast_rmse": errors, "forecast_rms": misses, "forecast_count": counts}
    if (options := site.experiment.config.forecasts) and options.sensitivity:
        found |= {"error_change": changes[:, 0], "impact": changes[:, 1:]}
    return found
