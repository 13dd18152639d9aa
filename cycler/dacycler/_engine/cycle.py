"""One cycle: from what the last one handed over to a result and the next hand-over."""

from collections.abc import Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._archive.layout import INFLATION, SMOOTHED
from dacycler._archive.writer import START, CycleResult
from dacycler._arrays import Array
from dacycler._engine.diagnostics import score_fields, score_streams
from dacycler._engine.dynamics import first_fault
from dacycler._engine.ensemble import Ensemble, MemoryEnsemble
from dacycler._engine.fit import analysed_change
from dacycler._engine.forecast import Destination, Equivalents, Forecast, Increments, steps_around
from dacycler._engine.handover import INCREMENTS, LAGGED, Handover
from dacycler._engine.posing import STATE, Posing, Solution
from dacycler._engine.selection import Selection
from dacycler._engine.site import Site
from dacycler._engine.sliding import slide, take_held
from dacycler._engine.streams import Feedback, Probe
from dacycler._engine.update import MEMORY, Earlier, TileUpdate
from dacycler._errors import RunError
from dacycler._moments import moments
from dacycler._observations import ASSIMILATED, Window
from dacycler._plugins.analysis import Analysis
from dacycler._plugins.problem import Start

_ERROR = "background_error"


class Cycler:
    """Performs the cycles of an experiment."""

    def __init__(self, site: Site) -> None:
        self.site, self.experiment, self.needs = site, site.experiment, site.experiment.needs
        self.config, self.grid = site.experiment.config, site.experiment.grid

    def __call__(self, cycle: int, handover: Handover) -> tuple[CycleResult, Handover]:
        experiment, twin, began = self.experiment, self.experiment.twin, perf_counter()
        window, arrays = self.config.cycle.window_of(cycle), dict(handover.arrays)
        probes = [stream.probe(window) for stream in experiment.streams]
        held = take_held(arrays, experiment.streams)
        read = perf_counter()

        members = self.site.analysis(cycle)
        following = self._make_room(
            window, Handover(Start(window.time, members), arrays, members), handover
        )
        snapshots = self._snapshots(window, probes, handover.start.time)
        every = [*probes, *(own.probe for own in held)]
        task = self._forecast(window, every, handover, snapshots, following)
        background, equivalents = snapshots[window.time], self.site.forecast(task)
        of_truth: Sequence[Array | None] = [None] * len(probes)
        if twin:
            since = self.config.cycle.time_of(cycle - 1)
            arrays["truth"], of_truth = twin.advance(arrays["truth"], since, window, probes)
        forecast = perf_counter()

        doubt = self._doubt(background, arrays.get(_ERROR, self.needs.background_error))
        feedback = [
            stream.screen(probes[n], equivalents[n].own_time, of_truth[n], cycle, doubt)
            for n, stream in enumerate(experiment.streams)
        ]
        posing = Posing(self.site, task, held + self._select(probes, feedback), arrays)
        screened = perf_counter()

        solution = posing.solve(snapshots, equivalents)
        result = CycleResult(cycle, window.time, {}, None, self.config.archive.keeps(cycle), {}, {})
        if self.needs.sliding:
            slid = slide(self.needs.sliding, posing, solution)
            following = replace(following, start=slid.start, kept={START: slid.kept})
            arrays |= slid.arrays
            self._fill(
                result, TileUpdate(self.grid, window.time, None, background, members, slid.analysis)
            )
            result.smoothed = slid.smoothed
            fits = [moments(own.own_time)[0] for own in slid.equivalents]
        else:
            self._fill(result, self._update(window, solution, background, handover, following))
            fits = self._fits(posing, solution, feedback, equivalents, result)
        for name, own, fit in zip(experiment.setting.streams, feedback, fits, strict=False):
            result.observations[name] = own.columns(cycle, fit)
        self._conclude(result, solution.analysis if solution else None, arrays)
        seconds = forecast - read, read - began + screened - forecast, perf_counter() - screened
        result.diagnostics["seconds"] = np.array([*seconds, 0.0])
        result.members = members.values if isinstance(members, MemoryEnsemble) else None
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

    def _snapshots(
        self, window: Window, probes: Sequence[Probe], since: int
    ) -> dict[int, Ensemble]:
        """Room for the background, and for the forecast at the scheme's other times."""
        times = {window.time}
        if apart := self.needs.snapshots:
            around = steps_around([own.observations.time for own in probes], window.time, apart)
            times |= {max(time, since) for time in around}
        return {
            time: self.site.scratch("background" if time == window.time else f"snapshot.{n}")
            for n, time in enumerate(sorted(times))
        }

    def _forecast(
        self,
        window: Window,
        probes: Sequence[Probe],
        handover: Handover,
        snapshots: dict[int, Ensemble],
        following: Handover,
    ) -> Forecast:
        outputs: dict[int, list[Destination]] = {time: [own] for time, own in snapshots.items()}
        increments = None
        if gradual := self.experiment.increment_times:
            outputs.setdefault(following.start.time, []).append(following.kept[START])
            if INCREMENTS in handover.kept:
                last = self.config.cycle.time_of(window.cycle - 1)
                times = range(last + gradual.start, last + gradual.stop, gradual.step)
                increments = Increments(handover.kept[INCREMENTS], times)
        dynamics = self.experiment.forecasting
        return Forecast(dynamics, window, probes, handover.start, outputs, increments)

    def _doubt(self, background: Ensemble, error: Array | None) -> Array | None:
        if error is None:
            return None
        state = background.read(range(1))
        return np.concatenate([state, state + error])

    def _select(self, probes: Sequence[Probe], feedback: Sequence[Feedback]) -> list[Selection]:
        return [
            Selection.of(stream, n, probes[n], feedback[n].observations, used)
            for n, stream in enumerate(self.experiment.streams)
            if len(used := np.flatnonzero(feedback[n].qc == ASSIMILATED))
        ]

    def _update(
        self,
        window: Window,
        solution: Solution | None,
        background: Ensemble,
        handover: Handover,
        following: Handover,
    ) -> TileUpdate:
        earlier = [
            Earlier(
                self.config.cycle.time_of(window.cycle - age),
                own,
                following.kept.get(f"{LAGGED}{age}"),
            )
            for age, own in enumerate(handover.lagged()[: self.experiment.lag], 1)
        ]
        assert following.analysis
        return TileUpdate(
            self.grid,
            window.time,
            solution.treatment if solution else None,
            background,
            following.analysis,
            solution.background if solution and solution.background is not background else None,
            earlier,
            following.kept.get(INCREMENTS),
        )

    def _fill(self, result: CycleResult, task: TileUpdate) -> None:
        """Make the analysis members, and the result's fields."""
        fields = result.fields = self.site.update(task, spend=True)
        mean = fields["analysis/mean"]
        row, point = first_fault(mean[None], self.experiment.dynamics.masked)
        if row >= 0:
            fault = f"the analysis of {self.grid.describe(point)} is {mean[point]:g}."
            raise RunError(str(self.config.analysis.fault(fault)))
        if SMOOTHED in fields:
            result.smoothed = [(task.earlier[-1].time, fields.pop(SMOOTHED))]

    def _fits(
        self,
        posing: Posing,
        solution: Solution | None,
        feedback: Sequence[Feedback],
        equivalents: Sequence[Equivalents],
        result: CycleResult,
    ) -> list[Array]:
        return [
            own.background + analysed_change(n, posing, solution, equivalents[n], result.fields)
            if solution
            else own.background
            for n, own in enumerate(feedback)
        ]

    def _conclude(
        self, result: CycleResult, analysis: Analysis | None, arrays: dict[str, NDArray[Any]]
    ) -> None:
        """Sort out what is archived and what is handed over, and score the cycle."""
        experiment, fields = self.experiment, result.fields
        arrays |= {key: fields.pop(key) for key in list(fields) if key.startswith(MEMORY)}
        if analysis:
            for name in [name for name in arrays if name.startswith(STATE)]:
                del arrays[name]
            arrays |= {STATE + key: np.asarray(own) for key, own in analysis.state.items()}
            result.concern = analysis.concern
            if analysis.spreads:
                masked, arrays[_ERROR] = experiment.dynamics.masked, analysis.spreads[0]
                for name, spread in zip(("background", "analysis"), analysis.spreads, strict=True):
                    fields[f"{name}/spread"] = np.where(masked, np.nan, spread)
        if experiment.twin:
            fields["truth"] = experiment.twin.seen(arrays["truth"])
        if experiment.archived_inflation is not None:
            factor = arrays.get(f"{MEMORY}{experiment.archived_inflation}")
            fields[INFLATION] = np.full(self.grid.size, np.nan) if factor is None else factor
        given = analysis.diagnostics if analysis else {}
        result.diagnostics = {
            **{name: np.array(given.get(name, np.nan), float) for name in self.needs.diagnostics},
            **score_fields(self.grid, fields),
            **score_streams(list(result.observations.values()), len(experiment.flags)),
        }
