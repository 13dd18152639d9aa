"""One cycle: from what the last one handed over to a result and the next hand-over."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from time import perf_counter

import numpy as np

from dacycler._analysis.problem import ProblemBuilder, Solution
from dacycler._analysis.residuals import analysed_change
from dacycler._analysis.update import Earlier, TileUpdate
from dacycler._archive.layout import SMOOTHED
from dacycler._archive.restart import START
from dacycler._archive.rows import CycleResult
from dacycler._core.arrays import Array
from dacycler._core.delivery import Delivery
from dacycler._core.errors import RunError
from dacycler._core.moments import moments
from dacycler._core.observations import ASSIMILATED
from dacycler._core.schedule import Window
from dacycler._core.scores import CORRECTIONS
from dacycler._cycle.conclusion import conclude
from dacycler._cycle.cycling.sliding import slide, take_held
from dacycler._cycle.handover import (
    ERROR,
    INCREMENTS,
    LAGGED,
    PARENTS,
    WEIGHTS,
    Handover,
)
from dacycler._ensemble.members import Ensemble, MemoryEnsemble
from dacycler._ensemble.workspace import Workspace
from dacycler._forecast.dynamics import first_fault
from dacycler._forecast.forecast import Destination, Forecast, Increments, steps_around
from dacycler._forecast.truth import Truth
from dacycler._interfaces.problem import Start
from dacycler._observe.assimilated import Assimilated
from dacycler._observe.operator import ObservationOperator
from dacycler._observe.quality_control import Batch
from dacycler._scoring import long_forecasts as outlook
from dacycler._scoring.ranks import score_members


class Cycler:
    """Performs the cycles of an experiment."""

    def __init__(self, site: Workspace) -> None:
        self.site, self.experiment, self.needs = site, site.experiment, site.experiment.needs
        self.config, self.grid = site.experiment.config, site.experiment.grid

    def __call__(
        self, cycle: int, handover: Handover, deliveries: Mapping[str, Delivery]
    ) -> tuple[CycleResult, Handover]:
        """A stream that has no delivery asks its reader."""
        experiment, began = self.experiment, perf_counter()
        window, arrays = self.config.cycle.schedule.window_of(cycle), dict(handover.arrays)
        streams = experiment.streams
        self.site.replaced.clear()
        batches = [stream.read(window, deliveries.get(stream.options.name)) for stream in streams]
        truth = perf_counter()
        if experiment.twin:
            arrays["truth"] = self._simulate(experiment.twin, arrays["truth"], window, batches)
        truth = perf_counter() - truth
        batches = [own.reduce(batches[own.number], window, arrays) for own in streams]
        probes = [own.prober(batches[own.number].reports) for own in streams]
        held = take_held(arrays, streams)
        read = perf_counter() - truth

        members = self.site.analysis(cycle)
        following = self._make_room(
            window, Handover(Start(window.time, members), arrays, members), handover
        )
        snapshots = self._snapshots(window, probes, handover.start.time)
        every = [*probes, *(own.probe for own in held)]
        task = self._forecast(window, every, handover, snapshots, following)
        background, equivalents = snapshots[window.time], self.site.forecast(task)
        probes = [self.site.located(own, background) for own in probes]
        held = [replace(own, probe=self.site.located(own.probe, background)) for own in held]
        task = replace(task, probes=[*probes, *(own.probe for own in held)])
        forecast = perf_counter()

        doubt = self._doubt(background, arrays.get(ERROR, self.needs.background_error))
        batches = [
            stream.screen(batches[n], probes[n], equivalents[n].own_time, doubt, window, arrays)
            for n, stream in enumerate(streams)
        ]
        posing = ProblemBuilder(self.site, task, held + self._select(probes, batches), arrays)
        screened = perf_counter()

        solution = posing.solve(snapshots, equivalents)
        result = CycleResult(cycle, window.time, self.config.archive.keeps(cycle))
        if self.needs.sliding:
            slid = slide(self.needs.sliding, posing, solution)
            following = replace(following, start=slid.start, kept={START: slid.kept})
            arrays |= slid.arrays
            self._fill(
                result, TileUpdate(self.grid, window.time, None, background, members, slid.analysis)
            )
            result.smoothed = slid.smoothed
            if slid.corrections is not None:
                result.fields[CORRECTIONS] = slid.corrections
            changes: list[Array | float] = [
                moments(new.own_time)[0] - moments(old.own_time)[0]
                for new, old in zip(slid.equivalents, equivalents[: len(streams)], strict=False)
            ]
        else:
            if solution and solution.analysis.resampling:
                following.kept[START] = self.site.kept(cycle, START)
                following = replace(following, start=Start(window.time, following.kept[START]))
            self._fill(result, self._update(window, solution, background, handover, following))
            changes = [
                analysed_change(n, posing, solution, equivalents[n], result.fields)
                if solution
                else 0
                for n in range(len(streams))
            ]
        for stream, batch, change in zip(streams, batches, changes, strict=True):
            result.observations[stream.options.name] = stream.conclude(batch, cycle, change, arrays)
        conclude(experiment, result, solution.analysis if solution else None, arrays)
        seen, random = [own.own_time for own in equivalents], experiment.random.at("ranks", cycle)
        result.diagnostics |= score_members(batches, seen, handover.arrays.get(WEIGHTS), random)
        if experiment.runs_programs:
            self._note_failures(result)
        launched = perf_counter()
        if experiment.leads:
            observed = list(zip(probes, batches, strict=True))
            result.diagnostics |= outlook.score(self.site, result, observed, arrays)
            outlook.launch(posing, solution, result, members, arrays)
        forecasting = forecast - read + perf_counter() - launched
        seconds = forecasting, read - began + screened - forecast, launched - screened
        result.diagnostics["seconds"] = np.array([*seconds, 0.0])
        result.members = members.values if isinstance(members, MemoryEnsemble) else None
        return result, following

    def _simulate(self, twin: Truth, truth: Array, window: Window, batches: list[Batch]) -> Array:
        """Advance the truth, and replace the batches of the streams that observe it."""
        streams = [own for own in self.experiment.streams if own.options.reader.simulated]
        probes = [own.prober(batches[own.number].reports) for own in streams]
        initial = self.config.truth or self.config.ensemble.source
        files = self.site.files(window.cycle, window.time, initial)
        truth, seen = twin.advance(truth, window, probes, files)
        for stream, probe, own in zip(streams, probes, seen, strict=True):
            batch = batches[stream.number]
            batches[stream.number] = stream.simulate(batch, probe, own[0], window.cycle)
        return truth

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
        self, window: Window, probes: Sequence[ObservationOperator], since: int
    ) -> dict[int, Ensemble]:
        """Room for the background, and for the forecast at the scheme's other times."""
        times = {window.time}
        if apart := self.needs.snapshots:
            around = steps_around([own.observations for own in probes], window.steps(apart))
            times |= {max(time, since) for time in around}
        return {
            time: self.site.scratch("background" if time == window.time else f"snapshot.{n}")
            for n, time in enumerate(sorted(times))
        }

    def _forecast(
        self,
        window: Window,
        probes: Sequence[ObservationOperator],
        handover: Handover,
        snapshots: dict[int, Ensemble],
        following: Handover,
    ) -> Forecast:
        outputs: dict[int, list[Destination]] = {time: [own] for time, own in snapshots.items()}
        increments = None
        if gradual := self.experiment.increment_times:
            outputs.setdefault(following.start.time, []).append(following.kept[START])
            if INCREMENTS in handover.kept:
                last = self.config.cycle.schedule.time_of(window.cycle - 1)
                times = range(last + gradual.start, last + gradual.stop, gradual.step)
                increments = Increments(handover.kept[INCREMENTS], times)
        dynamics = self.experiment.forecasting
        keep_at = None if self.needs.sliding else following.start.time
        files = self.site.files(window.cycle, keep_at, self.config.ensemble.source)
        files = files and replace(files, parents=handover.arrays.get(PARENTS))
        return Forecast(dynamics, window, probes, handover.start, outputs, increments, files=files)

    def _note_failures(self, result: CycleResult) -> None:
        workshop, replaced, members = (
            self.experiment.workshop,
            self.site.replaced,
            range(self.experiment.size),
        )
        assert workshop
        result.diagnostics["failures"] = np.array(
            [workshop.failures(result.cycle, n) for n in members]
        )
        result.diagnostics["replaced"] = np.isin(members, list(replaced)).astype(int)
        if replaced:
            first = replaced[min(replaced)].rstrip(".")
            result.concerns["replaced"] = f"{len(replaced)} member(s) were replaced. {first}"

    def _doubt(self, background: Ensemble, error: Array | None) -> Array | None:
        if error is None:
            return None
        state = background.read(range(1))
        return np.concatenate([state, state + error])

    def _select(
        self, probes: Sequence[ObservationOperator], batches: Sequence[Batch]
    ) -> list[Assimilated]:
        return [
            Assimilated.of(stream, n, probes[n], stream.unbiased(batches[n]), used)
            for n, stream in enumerate(self.experiment.streams)
            if len(used := np.flatnonzero(batches[n].qc == ASSIMILATED))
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
                self.config.cycle.schedule.time_of(window.cycle - age),
                own,
                following.kept.get(f"{LAGGED}{age}"),
            )
            for age, own in enumerate(handover.lagged()[: self.experiment.lag], 1)
        ]
        assert following.analysis
        before, analysis = handover.arrays.get(WEIGHTS), solution.analysis if solution else None
        resampling = analysis.resampling if analysis else None
        return TileUpdate(
            self.grid,
            window.time,
            solution.updating if solution else None,
            background,
            following.analysis,
            solution.background if solution and solution.background is not background else None,
            earlier,
            following.kept.get(INCREMENTS),
            (before, analysis.weights if analysis else before),
            (resampling.update, following.kept[START]) if resampling else None,
        )

    def _fill(self, result: CycleResult, task: TileUpdate) -> None:
        """Make the analysis members, and the result's fields."""
        needed = self.config.forecasts and self.config.forecasts.sensitivity
        fields = result.fields = self.site.update(task, spend=not needed)
        mean = fields["analysis/mean"]
        row, point = first_fault(mean[None], self.experiment.dynamics.masked)
        if row >= 0:
            fault = f"the analysis of {self.grid.describe(point)} is {mean[point]:g}."
            raise RunError(str(self.config.analysis.fault(fault)))
        if SMOOTHED in fields:
            result.smoothed = [(task.earlier[-1].time, fields.pop(SMOOTHED))]
