"""The loop that performs cycles and commits them."""

from collections.abc import Sequence
from time import perf_counter
from typing import Any

from dacycler._archive.restart import Restart
from dacycler._archive.rows import CycleResult, stack_diagnostics
from dacycler._archive.store import Store
from dacycler._archive.writer import Writer
from dacycler._config.sections import Config, Kept
from dacycler._core.delivery import pack_deliveries
from dacycler._core.errors import RunError
from dacycler._core.log import log
from dacycler._core.schedule import Window
from dacycler._core.scores import STEPS, summarise
from dacycler._core.secrets import redacted
from dacycler._cycle.cycle import Cycler
from dacycler._cycle.experiment import Experiment
from dacycler._cycle.handover import Handover
from dacycler._interfaces.hooks import Commit
from dacycler._options.values import SECOND
from dacycler._run.health import Health
from dacycler._run.ingest import Ingest
from dacycler._run.observers import Observers

PENDING_VALUES = 2**23
"""Cycles are committed, however fast they are, once they hold this many values."""


def commit_of(config: Config, store: Store, cycles: range, scores: dict[str, Any]) -> Commit:
    """Describe some committed cycles for the observers."""
    schedule, total = config.cycle.schedule, None if config.cycle.endless else config.cycle.total
    time = schedule.calendar.text(schedule.time_of(cycles.stop - 1))
    return Commit(str(store), cycles, total, time, scores, schedule)


def is_interrupt(error: BaseException | None) -> bool:
    """Tell whether an error is Ctrl-C, which comes wrapped in SystemErrors as a kernel returns."""
    while isinstance(error, SystemError):
        error = error.__cause__
    return isinstance(error, KeyboardInterrupt)


class Loop:
    """Holds finished cycles until a commit is due."""

    def __init__(
        self,
        experiment: Experiment,
        writer: Writer,
        attrs: dict[str, Any],
        health: Health,
        observers: Observers,
    ) -> None:
        self.experiment, self.writer, self.attrs, self.health = experiment, writer, attrs, health
        self.observers, self._units = observers, self._units_now()
        self._pending: list[CycleResult] = []
        self._held, self._due, self._archiving = 0, 0.0, 0.0

    def run(self, cycler: Cycler, handover: Handover, ingest: Ingest) -> None:
        """Perform and commit the cycles that are left."""
        cycles = self.experiment.config.cycle
        urgent = bool(ingest.urgent or self.experiment.plan.on_disk or self.experiment.work_folders)
        for cycle in range(self.writer.record.cycles_done + 1, cycles.total + 1):
            concerns = ingest.wait(window := cycles.schedule.window_of(cycle))
            try:
                self.observers.tell("dacycler_cycle_started", cycle=cycle)
                try:
                    handover = self._perform(cycler, window, handover, ingest, concerns)
                except BaseException:
                    if self._pending and self._pending[-1].cycle < cycle:
                        self._commit(handover)
                    raise
                full = self._held > PENDING_VALUES
                if urgent or full or perf_counter() >= self._due or cycle == cycles.total:
                    self._commit(handover)
            except Exception as error:
                if is_interrupt(error):
                    raise KeyboardInterrupt from None
                self.observers.tell("dacycler_cycle_failed", cycle=cycle, error=error)
                if isinstance(error, RunError):
                    done = self.writer.record.cycles_done
                    kept = f"Cycle {cycle} failed; the {done} before it are in the archive."
                    raise RunError(f"{error} {kept if done else 'Cycle 1 failed.'}") from error
                raise

    def _perform(
        self,
        cycler: Cycler,
        window: Window,
        handover: Handover,
        ingest: Ingest,
        concerns: dict[str, str],
    ) -> Handover:
        began = perf_counter()
        deliveries, files = ingest(window)
        ingested, reading = pack_deliveries(deliveries), perf_counter() - began
        result, following = cycler(window.cycle, handover, deliveries)
        result.ingested, result.files = ingested, files
        result.diagnostics["seconds"] += (0, reading, 0, self._archiving)
        if faults := [note.fault for note in files if note.fault]:
            concerns["set aside"] = f"A file was set aside. {faults[-1].rstrip('.')}"
        self.health.watch(
            window.cycle, result.observations, result.diagnostics, result.concerns | concerns
        )
        if result.kept == Kept.RESTART:
            result.restart = self._restart(window.cycle, following)
        self._pending.append(result)
        if self._pending[1:] and not self._pending[-2].kept:
            self._pending[-2].members = None
        self._held, self._archiving = self._held + result.size(), 0.0
        return following

    def _units_now(self) -> dict[str, str | None]:
        return {stream.options.name: stream.file_units for stream in self.experiment.streams}

    def _restart(self, cycle: int, handover: Handover) -> Restart:
        health = redacted({"health": self.health.state, "warnings": self.health.warnings(cycle)})
        return handover.restart(health | {"units": self._units_now()}, self.experiment.owners)

    def _commit(self, handover: Handover) -> None:
        began, experiment, config = perf_counter(), self.experiment, self.experiment.config
        results, last = self._pending, self._pending[-1]
        self._pending, self._held = [], 0
        last.restart = last.restart or self._restart(last.cycle, handover)
        if self._units != (units := self._units_now()):  # The first file has told them.
            self.writer.adopt(experiment.layout())
            self._units = units
        expired = config.archive.expired(config.cycle.schedule, last.cycle)
        attrs = self.attrs | {"warnings": last.restart.attrs["warnings"]}
        self.writer.commit(results, attrs, expired)
        if experiment.work_folders:
            models = config.model, config.truth_model
            if not any(getattr(model, "keep_folders", False) for model in models):
                experiment.work_folders.clear(range(last.cycle + 1))
            if expired:
                experiment.work_folders.clear(range(expired + 1), logs=True)
        self._archiving = perf_counter() - began
        self._announce(results)
        given, paced = config.archive.commit_interval, min(max(15 * self._archiving, 1), 3)
        self._due = perf_counter() + (paced if given is None else given / SECOND)

    def _announce(self, results: Sequence[CycleResult]) -> None:
        experiment, last = self.experiment, results[-1]
        labels = list(experiment.grid.variables), list(last.observations), experiment.flags
        seconds = [*last.diagnostics["seconds"][:-1].tolist(), self._archiving]
        scores = summarise(stack_diagnostics(results), *labels)
        scores["seconds"] = dict(zip(STEPS, seconds, strict=True))
        cycles = range(results[0].cycle, last.cycle + 1)
        commit = commit_of(experiment.config, self.writer.store, cycles, scores)
        log.info("committed", cycle=last.cycle, cycles=len(results), time=commit.time, **scores)
        self.observers.tell("dacycler_cycles_committed", commit=commit)
