"""One cycle: turns the previous cycle's hand-over into a result and the next hand-over.

`run`, `serve`, `verify` and `analyse` all come through here.
"""

from collections.abc import Mapping
from time import perf_counter

import numpy as np

from dacycler._analysis.stage import Analyser
from dacycler._archive.rows import CycleResult
from dacycler._archive.writer import Writer
from dacycler._core.delivery import Delivery
from dacycler._core.scores import STEPS
from dacycler._cycle.experiment import Experiment
from dacycler._cycle.handover import Handover
from dacycler._ensemble.workers import Workers, start_threads
from dacycler._ensemble.workspace import Workspace
from dacycler._forecast.external_members import ExternalMembers
from dacycler._forecast.stage import Forecaster
from dacycler._interfaces.problem import Start
from dacycler._observe import stage as observe
from dacycler._scoring.stage import Scorer


class Cycler:
    """Performs the cycles of an experiment."""

    def __init__(self, experiment: Experiment, workers: Workers, writer: Writer | None) -> None:
        """An experiment that stays in memory and runs no program needs no writer."""
        config, scheme, random = experiment.config, experiment.scheme, experiment.random
        self.experiment, self.external = experiment, None
        self.workspace = Workspace(
            experiment.grid, experiment.size, experiment.plan, workers, writer
        )
        if folders := experiment.work_folders:
            assert writer
            self.external = ExternalMembers(folders, writer.store, config.ensemble.source, random)
        self._forecaster = Forecaster(
            self.workspace,
            experiment.forecasting,
            self.external,
            experiment.cycling.static_scale if scheme.space.mean_only else None,
            scheme.snapshots,
            experiment.levels,
        )
        efso = bool(config.forecasts and config.forecasts.sensitivity)
        self._analyser = Analyser(scheme, self._forecaster, random, keeps_background=efso)
        self._scorer = Scorer(
            scheme,
            experiment.truth,
            experiment.average,
            experiment.flags,
            random,
            config.archive.keeps,
        )

    def __call__(
        self, cycle: int, handover: Handover, deliveries: Mapping[str, Delivery]
    ) -> tuple[CycleResult, Handover]:
        experiment, cycling, watch = self.experiment, self.experiment.cycling, _Stopwatch()
        window, memory = experiment.config.cycle.schedule.window_of(cycle), handover.memory.copy()

        # Read the observations, and place them on the grid.
        received = observe.read(experiment.streams, window, deliveries)
        watch.lap("observe")
        if experiment.truth:
            received = experiment.truth.observe(received, window, self.external, memory)
            watch.lap("forecast")
        placed = cycling.held(experiment.streams, memory) + observe.place(received, window, memory)
        watch.lap("observe")

        # Forecast the background, and H(x) as the model passes each observation.
        plan = cycling.plan(self.workspace, window, handover, memory)
        background = self._forecaster.run(plan, placed)
        watch.lap("forecast")

        # Correct the observations' bias, and control their quality.
        doubt = experiment.scheme.doubt(background.members, memory)
        screened = observe.screen(background.streams, window, plan.weights, doubt, memory)
        watch.lap("observe")

        # Analyse, update the members, and score the outcome.
        solution = self._analyser.solve(background, screened, memory)
        analysed, following = cycling.apply(self._analyser, solution, handover, memory)
        result = self._scorer.result(analysed, memory)
        if self.external and experiment.runs_programs:
            self.external.report(result, experiment.size)
        watch.lap("analyse")

        if experiment.long_forecasts:
            experiment.long_forecasts.score(analysed, result, memory)
            experiment.long_forecasts.launch(self._analyser, analysed, result, memory)
            watch.lap("forecast")
        result.diagnostics["seconds"] = np.array(list(watch.seconds.values()))
        return result, following


def first_cycle(experiment: Experiment) -> tuple[CycleResult, Handover]:
    """Perform an experiment's first cycle in memory, with no archive."""
    members, memory = experiment.outset
    start = Handover(Start(experiment.config.cycle.schedule.start, members), memory)
    with start_threads(experiment.plan.workers) as workers:
        return Cycler(experiment, workers, None)(1, start, {})


class _Stopwatch:
    """Adds up the time that each of the archive's `STEPS` takes."""

    def __init__(self) -> None:
        self.seconds, self._last = dict.fromkeys(STEPS, 0.0), perf_counter()

    def lap(self, step: str) -> None:
        last, self._last = self._last, perf_counter()
        self.seconds[step] += self._last - last
