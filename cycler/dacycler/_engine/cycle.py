"""One cycle: from what the last one handed over to a result and the next hand-over."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from time import perf_counter

import numpy as np

from dacycler._archive.layout import INFLATION, SMOOTHED
from dacycler._archive.writer import START, CycleResult
from dacycler._arrays import Array
from dacycler._engine.diagnostics import score_fields, score_streams
from dacycler._engine.dynamics import first_fault
from dacycler._engine.ensemble import Ensemble, MemoryEnsemble
from dacycler._engine.forecast import Destination, Equivalents, Forecast, Increments
from dacycler._engine.handover import INCREMENTS, LAGGED, Handover
from dacycler._engine.posing import STATE, Posing, Solution
from dacycler._engine.site import Site
from dacycler._engine.streams import Probe
from dacycler._engine.update import MEMORY, DriftUpdate, Earlier, TileUpdate
from dacycler._errors import RunError
from dacycler._grid.tiles import Span
from dacycler._moments import moments
from dacycler._observations import Window
from dacycler._plugins.analysis import Analysis, Start

_DRIFT_COLUMNS = 4096


class Cycler:
    """Performs the cycles of an experiment."""

    def __init__(self, site: Site) -> None:
        self.site, self.experiment = site, site.experiment
        self.config, self.grid = site.experiment.config, site.experiment.grid

    def __call__(self, cycle: int, handover: Handover) -> tuple[CycleResult, Handover]:
        experiment, twin, began = self.experiment, self.experiment.twin, perf_counter()
        window, arrays = self.config.cycle.window_of(cycle), dict(handover.arrays)
        probes = [stream.probe(window) for stream in experiment.streams]
        read = perf_counter()

        background, members = self.site.scratch("background"), self.site.analysis(cycle)
        following = self._make_room(
            window, Handover(Start(window.time, members), arrays, members), handover
        )
        task = self._forecast(window, probes, handover, background, following)
        equivalents = self.site.forecast(task)
        of_truth: Sequence[Array | None] = [None] * len(probes)
        if twin:
            since = self.config.cycle.time_of(cycle - 1)
            arrays["truth"], of_truth = twin.advance(arrays["truth"], since, window, probes)
        forecast = perf_counter()

        streams = zip(experiment.streams, probes, equivalents, of_truth, strict=True)
        feedback = [s.screen(probe, own.own_time, true, cycle) for s, probe, own, true in streams]
        screened = perf_counter()

        posing = Posing(self.site, task, feedback, arrays)
        solution = posing.solve(background, equivalents)
        if solution:
            following = self._take_over(solution.analysis, following)
        fields = self._update(window, solution, background, members, handover, following)
        arrays |= {key: fields.pop(key) for key in list(fields) if key.startswith(MEMORY)}
        observations = {
            name: feedback[n].columns(
                cycle, self._observe(n, posing, solution, equivalents[n], fields)
            )
            for n, name in enumerate(experiment.setting.streams)
        }

        if twin:
            fields["truth"] = twin.seen(arrays["truth"])
        if experiment.archived_inflation is not None:
            factor = arrays.get(f"{MEMORY}{experiment.archived_inflation}")
            fields[INFLATION] = np.full(self.grid.size, np.nan) if factor is None else factor
        diagnostics = score_fields(self.grid, fields)
        diagnostics |= score_streams(list(observations.values()), len(experiment.flags))
        seconds = forecast - read, read - began + screened - forecast, perf_counter() - screened
        diagnostics["seconds"] = np.array([*seconds, 0.0])
        unwritten = members.values if isinstance(members, MemoryEnsemble) else None
        keep, smoothed = self.config.archive.keeps(cycle), fields.pop(SMOOTHED, None)
        result = CycleResult(cycle, window.time, fields, unwritten, keep, observations, diagnostics)
        if smoothed is not None:
            result.smoothed = self.config.cycle.time_of(cycle - experiment.lag), smoothed
        return result, following

    def _make_room(self, window: Window, following: Handover, handover: Handover) -> Handover:
        """Add the ensembles that this cycle will fill for the next, besides the analysis."""
        ages = range(1, min(self.experiment.lag, len(handover.lagged()) + 1))
        names = [f"{LAGGED}{age}" for age in ages]
        if gradual := self.experiment.increment_times:
            names += [START, INCREMENTS]
        following.kept.update({name: self.site.kept(window.cycle, name) for name in names})
        if gradual:
            return replace(following, start=Start(window.time + gradual[0], following.kept[START]))
        return following

    def _forecast(
        self,
        window: Window,
        probes: Sequence[Probe],
        handover: Handover,
        background: Ensemble,
        following: Handover,
    ) -> Forecast:
        outputs: dict[int, list[Destination]] = {window.time: [background]}
        increments = None
        if gradual := self.experiment.increment_times:
            outputs.setdefault(following.start.time, []).append(following.kept[START])
            if INCREMENTS in handover.kept:
                last = self.config.cycle.time_of(window.cycle - 1)
                times = range(last + gradual.start, last + gradual.stop, gradual.step)
                increments = Increments(handover.kept[INCREMENTS], times, last)
        dynamics = self.experiment.dynamics
        return Forecast(dynamics, window, probes, handover.start, outputs, increments)

    def _take_over(self, analysis: Analysis, following: Handover) -> Handover:
        """Add what the scheme wants to hand over."""
        for name in [name for name in following.arrays if name.startswith(STATE)]:
            del following.arrays[name]
        following.arrays.update({STATE + k: np.asarray(v) for k, v in analysis.state.items()})
        if not analysis.next_start:
            return following
        if self.config.incremental_update:
            fault = f"{self.config.analysis.plugin_name} starts its forecasts in its own way."
            raise self.config.incremental_update.fault(fault)
        members = analysis.next_start.members.read(range(self.experiment.size))
        self.experiment.dynamics.round(members)
        following.kept[START] = MemoryEnsemble(members)
        return replace(following, start=Start(analysis.next_start.time, following.kept[START]))

    def _update(
        self,
        window: Window,
        solution: Solution | None,
        background: Ensemble,
        members: Ensemble,
        handover: Handover,
        following: Handover,
    ) -> dict[str, Array]:
        earlier = [
            Earlier(
                self.config.cycle.time_of(window.cycle - age),
                own,
                following.kept.get(f"{LAGGED}{age}"),
            )
            for age, own in enumerate(handover.lagged()[: self.experiment.lag], 1)
        ]
        task = TileUpdate(
            self.grid,
            window.time,
            solution.treatment if solution else None,
            background,
            members,
            solution.background if solution and solution.background is not background else None,
            earlier,
            following.kept.get(INCREMENTS),
        )
        fields: dict[str, Array] = {}

        def collect(span: Span, parts: Mapping[str, Array]) -> None:
            background.delete_tile(span)
            for name, part in parts.items():
                if name not in fields:  # Another thread may be first all the same.
                    fields.setdefault(name, np.full(self.grid.size, np.nan, part.dtype))
                span.of(fields[name])[...] = part

        self.site.workers.run(task, self.site.spans, collect)
        mean = fields["analysis/mean"]
        row, point = first_fault(mean[None], self.experiment.dynamics.masked)
        if row >= 0:
            fault = f"the analysis of {self.grid.describe(point)} is {mean[point]:g}."
            raise RunError(str(self.config.analysis.fault(fault)))
        return fields

    def _observe(
        self,
        stream: int,
        posing: Posing,
        solution: Solution | None,
        first: Equivalents,
        fields: Mapping[str, Array],
    ) -> Array:
        """The analysis at a stream's observations: their background, plus the analysed changes
        in the equivalents of the mean, and in the drift between the two times."""
        probe, background = posing.forecast.probes[stream], posing.feedback[stream].background
        old, new = (probe.observe(fields[f"{s}/mean"][None]) for s in ("background", "analysis"))
        after: Array = background + (new - old)[0]
        drift = solution.equivalents[stream].drift if solution else None
        if solution is None or drift is None or first.drift is None:
            return after
        if drift is not first.drift:
            after += moments(drift)[0] - moments(first.drift)[0]
        if solution.analysis.transforms_members:
            moved = np.flatnonzero(drift.any(axis=0) & np.isfinite(after))
            blocks = [moved[n : n + _DRIFT_COLUMNS] for n in range(0, len(moved), _DRIFT_COLUMNS)]
            items = [(rows, posing.standing(stream, drift[:, rows], rows)) for rows in blocks]
            task = DriftUpdate(solution.analysis.update)
            self.site.workers.run(task, items, lambda item, part: np.add.at(after, item[0], part))
        return after
