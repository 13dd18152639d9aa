"""Longer forecasts: launched from an analysis, and scored when their time comes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dacycler._analysis.solution import AnalysedCycle
from dacycler._analysis.stage import Analyser
from dacycler._analysis.tile_update import TileUpdate
from dacycler._archive.layout import FORECASTS
from dacycler._archive.rows import CycleResult
from dacycler._config.extras import ForecastOptions
from dacycler._config.sections import CycleOptions
from dacycler._core.angles import nearest_turn
from dacycler._core.arrays import Array
from dacycler._core.memory import Memory, MemoryView, Owner
from dacycler._core.observations import WITHHELD
from dacycler._core.scores import LEAD_SCORES, SENSITIVITY
from dacycler._ensemble.members import Ensemble, SingleState
from dacycler._forecast.forecast import Forecast
from dacycler._forecast.stage import Forecaster
from dacycler._interfaces.problem import Start
from dacycler._observe.stream_window import StreamWindow
from dacycler._scoring import efso
from dacycler._scoring.averages import FieldAverage

_WAITING = Owner("forecast")
"""This part of the memory holds each forecast's mean, by the cycle that it is for and its lead."""
_SHARES = Owner("sensitivity")
"""For EFSO, this holds the mean forecast from the background, and then each stream's share of the
difference that the analysis made to it."""
_NO_IMPACTS = (
    "The EFSO impacts are left out: the scheme has rerun the window with all the streams, so the "
    "change cannot be shared among them"
)


class LongForecasts:
    """Launches and scores the `forecasts` of a config."""

    def __init__(
        self, options: ForecastOptions, cycle: CycleOptions, average: FieldAverage
    ) -> None:
        self._options, self._schedule, self._average = options, cycle.schedule, average
        self.leads: dict[int, str] = {}
        """The leads in cycles, each with the way in which it was written."""
        interval = cycle.interval
        for lead in sorted(options.leads):
            if not lead or lead % interval or bool(lead.months) != bool(interval.months):
                fault = f"{lead} is not a whole number of cycles of {interval}."
                raise options.fault(fault, "leads")
            self.leads[lead // interval] = str(lead)
        whole = options.members == "all"
        self.extra_ensembles = len(self.leads) * whole + options.sensitivity
        self.groups = FORECASTS[: 1 + whole]
        self.series = LEAD_SCORES | (SENSITIVITY if options.sensitivity else {})

    def launch(
        self, analyser: Analyser, analysed: AnalysedCycle, result: CycleResult, memory: Memory
    ) -> None:
        """If it is a cycle's turn, add its forecasts to its result and to the memory."""
        if result.cycle % self._options.every:
            return
        forecaster, files = analyser.forecaster, None
        if forecaster.external:
            files = forecaster.external.files(result.cycle, None)
            files = replace(files, source=files.target)
        window = self._schedule.window_of(result.cycle + max(self.leads))
        start = Start(result.time, analysed.members)
        task = Forecast(forecaster.dynamics, window, {}, start, {}, files=files)
        times = [self._schedule.time_of(result.cycle + lead) for lead in self.leads]
        if self._options.members == "mean":
            result.forecasts[FORECASTS[0]] = _of_the_mean(
                task, times, result.fields["analysis/mean"]
            )
        else:
            ends = {time: forecaster.workspace.scratch(f"lead.{n}") for n, time in enumerate(times)}
            task = replace(task, outputs={time: [members] for time, members in ends.items()})
            result.forecasts |= _of_each_member(forecaster, task, ends, analysed.weights)
            if self._options.sensitivity and (answer := analysed.solution.answer):
                sensitivity = efso.Sensitivity(analyser, analysed, answer)
                shares = sensitivity.shares(task, [*ends.values()], result.forecasts[FORECASTS[0]])
                self._hold(memory.of(_SHARES), result.cycle, shares)
                if np.isnan(shares[:, 1:]).all():
                    result.concerns["impacts"] = _NO_IMPACTS
        if forecaster.external:
            forecaster.external.warn(result, "replaced later", " in a longer forecast")
        self._hold(memory.of(_WAITING), result.cycle, result.forecasts[FORECASTS[0]])

    def score(self, analysed: AnalysedCycle, result: CycleResult, memory: Memory) -> None:
        """Add to a result the scores of the forecasts that are for its cycle, and forget them."""
        grid, streams, count = self._average.grid, analysed.streams, len(self.leads)
        errors = np.full((count, len(grid.variables)), np.nan)
        misses, counts = np.full((count, len(streams)), np.nan), np.zeros((count, len(streams)))
        changes = np.full((count, 1 + len(streams), len(grid.variables)), np.nan)
        verifying = result.fields.get("truth", result.fields["analysis/mean"])
        waiting, shares = memory.of(_WAITING).read(), memory.of(_SHARES).read()
        for n, lead in enumerate(self.leads):
            if (state := waiting.pop(name := f"{result.cycle}.{lead}", None)) is None:
                continue
            errors[n] = self._average.rms(state - verifying)
            if (held := shares.pop(name, None)) is not None:
                changes[n] = efso.impacts(self._average, state, held, verifying)
            for m, window in enumerate(streams):
                if len(miss := _misses(window, state, result.fields["background/mean"])):
                    misses[n, m], counts[n, m] = np.sqrt(np.mean(miss**2)), len(miss)
        memory.of(_WAITING).replace(waiting)
        memory.of(_SHARES).replace(shares)
        result.diagnostics |= zip(LEAD_SCORES, (errors, misses, counts), strict=True)
        if self._options.sensitivity:
            result.diagnostics |= {"error_change": changes[:, 0], "impact": changes[:, 1:]}

    def _hold(self, view: MemoryView, cycle: int, arrays: Iterable[Array]) -> None:
        """Keep an array for each lead, until the cycle that it is for."""
        names = (f"{cycle + lead}.{lead}" for lead in self.leads)
        view.replace(view.read() | dict(zip(names, arrays, strict=True)))


def _of_the_mean(task: Forecast, times: Sequence[int], mean: Array) -> Array:
    """Make one forecast without model error, and return it as (lead, point)."""
    mean = mean.astype(float)
    ends = {time: SingleState(mean) for time in times}
    start, perfect = Start(task.start.time, SingleState(mean)), replace(task.dynamics, errors=())
    outputs = {time: [end] for time, end in ends.items()}
    replace(task, dynamics=perfect, start=start, outputs=outputs)(range(1))
    return np.array([end.state for end in ends.values()], perfect.grid.dtype)


def _of_each_member(
    forecaster: Forecaster, task: Forecast, ends: Mapping[int, Ensemble], weights: Array | None
) -> dict[str, Array]:
    """Forecast the ensemble, and return its means and its spreads as (lead, point)."""
    forecaster.perform(task)
    workspace = forecaster.workspace
    summaries = [
        workspace.by_tile(
            TileUpdate(workspace.grid, time, None, members, members, weights=(weights, weights))
        )
        for time, members in ends.items()
    ]
    names = zip(FORECASTS, ("background/mean", "background/spread"), strict=True)
    return {group: np.array([fields[name] for fields in summaries]) for group, name in names}


def _misses(window: StreamWindow, forecast: Array, background: Array) -> Array:
    """Find observation minus forecast, for the observations that passed quality control.

    An observation's equivalent is the background's, plus the difference that the forecast makes
    at the analysis time. That allows for its own time, and for its bias correction.
    """
    flagged = window.flagged
    of_forecast, of_background = window.operator.observe(np.array([forecast, background], float))
    misses = flagged.reports.value - flagged.background - of_forecast + of_background
    return nearest_turn(misses[flagged.qc <= WITHHELD], 0.0, window.operator.turn)
