"""One cycle: from what the last one handed over to a result and the next hand-over."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._archive.writer import CycleResult, Restart, Writer
from dacycler._arrays import Array
from dacycler._engine.diagnostics import score_fields, score_streams
from dacycler._engine.dynamics import TRUTH, first_fault
from dacycler._engine.ensemble import Ensemble, MemoryEnsemble
from dacycler._engine.experiment import Experiment
from dacycler._engine.forecast import Equivalents, Forecast
from dacycler._engine.streams import Feedback, Probe
from dacycler._engine.update import MEMORY, DriftUpdate, TileUpdate, analysis_equivalents, gather
from dacycler._engine.workers import Workers
from dacycler._errors import RunError
from dacycler._grid.tiles import Span, spans
from dacycler._observations import Window
from dacycler._plugins.analysis import Adjust, Analysis, Members, Problem, Start

_STATE = "state."
_DRIFT_COLUMNS = 4096


@dataclass(frozen=True)
class Handover:
    """All that passes from one cycle to the next."""

    start: Start
    arrays: dict[str, NDArray[Any]]
    """The `truth`, the scheme's state, the inflations' memory, and the `start` members if they
    are not the analysis."""

    def restart(self, attrs: dict[str, Any]) -> Restart:
        return Restart(attrs | {"start_time": self.start.time}, self.arrays)

    @classmethod
    def resume(cls, restart: Restart, analysis: Members) -> "Handover":
        own = restart.arrays.get("start")
        members = analysis if own is None else MemoryEnsemble(own)
        return cls(Start(restart.attrs["start_time"], members), dict(restart.arrays))


class Cycler:
    """Performs the cycles of an experiment."""

    def __init__(self, experiment: Experiment, workers: Workers, writer: Writer) -> None:
        self.experiment, self.workers, self.writer = experiment, workers, writer
        self.grid, self.size, plan = experiment.grid, experiment.size, experiment.plan
        self.spans = spans(self.grid, writer.tile_columns if plan.on_disk else plan.tile_columns)
        self.inflations = experiment.config.analysis.inflations()

    def __call__(self, cycle: int, handover: Handover) -> tuple[CycleResult, Handover]:
        experiment, began = self.experiment, perf_counter()
        window = experiment.config.cycle.window_of(cycle)
        arrays = {name: array for name, array in handover.arrays.items() if name != "start"}
        probes = [stream.probe(window) for stream in experiment.streams]
        read = perf_counter()

        background, members = self._ensembles(cycle)
        equivalents = self._forecast(window, probes, handover.start, background)
        of_truth = self._run_truth(window, probes, arrays)
        forecast = perf_counter()

        streams = zip(experiment.streams, probes, equivalents, of_truth, strict=True)
        feedback = [s.screen(probe, own.own_time, true, cycle) for s, probe, own, true in streams]
        screened = perf_counter()

        analysis, adjustments = self._analyse(window, feedback, background, handover)
        following = self._hand_over(Start(window.time, members), analysis, arrays)
        update = analysis.update if analysis else None
        memory = {name: array for name, array in arrays.items() if name.startswith(MEMORY)}
        fields = self._update(
            TileUpdate(self.grid, update, adjustments, memory, background, members)
        )
        following.arrays.update(
            {key: fields.pop(key) for key in list(fields) if key.startswith(MEMORY)}
        )

        observations = {
            stream.options.name: own.columns(cycle, self._observe(analysis, fields, probe, own, of))
            for stream, probe, own, of in zip(
                experiment.streams, probes, feedback, equivalents, strict=True
            )
        }
        if experiment.twin:
            fields["truth"] = arrays["truth"]
        diagnostics = score_fields(self.grid, fields)
        diagnostics |= score_streams(list(observations.values()), len(experiment.flags))
        seconds = forecast - read, read - began + screened - forecast, perf_counter() - screened
        diagnostics["seconds"] = np.array([*seconds, 0.0])
        unwritten = members.values if isinstance(members, MemoryEnsemble) else None
        keep = experiment.config.archive.keeps(cycle)
        result = CycleResult(cycle, window.time, fields, unwritten, keep, observations, diagnostics)
        return result, following

    def _ensembles(self, cycle: int) -> tuple[Ensemble, Ensemble]:
        """Room for the background and for the analysis."""
        if self.experiment.plan.on_disk:
            members = self.writer.members(cycle)
            return members.in_scratch(), members
        shape = self.size, self.grid.size
        return MemoryEnsemble(np.empty(shape)), MemoryEnsemble(np.empty(shape))

    def _forecast(
        self, window: Window, probes: Sequence[Probe], start: Start, background: Ensemble
    ) -> list[Equivalents]:
        task = Forecast(self.experiment.dynamics, window, probes, start, background)
        batches = self.experiment.plan.batches
        parts: dict[range, list[Equivalents]] = {}
        self.workers.run(task, batches, parts.__setitem__)
        if self.experiment.plan.on_disk:
            self.writer.drop_superseded()
        return [Equivalents.join(own) for own in zip(*map(parts.pop, batches), strict=True)]

    def _run_truth(
        self, window: Window, probes: Sequence[Probe], arrays: dict[str, NDArray[Any]]
    ) -> Sequence[Array | None]:
        """Advance `arrays["truth"]`, and return its equivalents."""
        if not self.experiment.twin:
            return [None] * len(probes)
        truth = _Truth(arrays["truth"])
        start = Start(self.experiment.config.cycle.time_of(window.cycle - 1), truth)
        equivalents = Forecast(self.experiment.dynamics, window, probes, start, truth)(TRUTH)
        arrays["truth"] = truth.state
        return [own.own_time for own in equivalents]

    def _analyse(
        self, window: Window, feedback: Sequence[Feedback], background: Members, handover: Handover
    ) -> tuple[Analysis | None, list[Adjust]]:
        experiment, observations = self.experiment, gather(feedback)
        if observations is None:
            return None, []
        arrays = handover.arrays.items()
        problem = Problem(
            self.grid,
            self.size,
            window,
            observations,
            background,
            handover.start,
            experiment.dynamics.advance,
            {name.removeprefix(_STATE): array for name, array in arrays if name.startswith(_STATE)},
            experiment.random.at("analysis", window.cycle),
        )
        analysis = experiment.config.analysis.analyse(problem)
        return analysis, [inflation.prepare(problem) for inflation in self.inflations]

    def _update(self, task: TileUpdate) -> dict[str, Array]:
        fields: dict[str, Array] = {}

        def collect(span: Span, parts: Mapping[str, Array]) -> None:
            task.background.delete_tile(span)
            for name, part in parts.items():
                span.of(fields.setdefault(name, np.empty(self.grid.size, part.dtype)))[...] = part

        self.workers.run(task, self.spans, collect)
        mean = fields["analysis/mean"]
        row, point = first_fault(mean[None], self.experiment.dynamics.masked)
        if row >= 0:
            fault = f"the analysis of {self.grid.describe(point)} is {mean[point]:g}."
            raise RunError(str(self.experiment.config.analysis.fault(fault)))
        return fields

    def _observe(
        self,
        analysis: Analysis | None,
        fields: Mapping[str, Array],
        probe: Probe,
        feedback: Feedback,
        equivalents: Equivalents,
    ) -> Array:
        """The analysis at a stream's observations."""
        after, drift = analysis_equivalents(probe, feedback, fields), equivalents.drift
        if analysis and analysis.transforms_members and drift is not None:
            moved, places = np.flatnonzero(drift.any(axis=0) & np.isfinite(after)), probe.places
            blocks = [moved[n : n + _DRIFT_COLUMNS] for n in range(0, len(moved), _DRIFT_COLUMNS)]
            items = [(n, drift[:, n], places.positions[n], places.levels[n]) for n in blocks]
            task = DriftUpdate(analysis.update)
            self.workers.run(task, items, lambda item, change: np.add.at(after, item[0], change))
        return after

    def _hand_over(
        self, start: Start, analysis: Analysis | None, arrays: dict[str, NDArray[Any]]
    ) -> Handover:
        if analysis:
            arrays = {name: array for name, array in arrays.items() if not name.startswith(_STATE)}
            arrays |= {_STATE + name: np.asarray(array) for name, array in analysis.state.items()}
            if analysis.next_start:
                arrays["start"] = analysis.next_start.members.read(range(self.size))
                start = Start(analysis.next_start.time, MemoryEnsemble(arrays["start"]))
        return Handover(start, arrays)


@dataclass
class _Truth:
    """The truth, as an ensemble of one that a forecast reads and then replaces."""

    state: Array

    def read(self, members: range) -> Array:
        return self.state[None].copy()

    def write(self, members: range, state: Array) -> None:
        self.state = state[0].copy()
