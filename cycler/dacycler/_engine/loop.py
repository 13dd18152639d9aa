"""The loop that performs cycles and commits them."""

import contextlib
import errno
from collections.abc import Iterator, Sequence
from time import perf_counter
from typing import Any

import pluggy

from dacycler._archive.record import FORMAT_VERSION, read_record
from dacycler._archive.store import Store
from dacycler._archive.writer import (
    CycleResult,
    Writer,
    open_writer,
    read_restart,
    stack_diagnostics,
)
from dacycler._config.options import resolve
from dacycler._config.values import SECOND
from dacycler._engine.cycle import Cycler
from dacycler._engine.ensemble import mean_of
from dacycler._engine.experiment import Experiment
from dacycler._engine.handover import Handover
from dacycler._engine.health import Health
from dacycler._engine.resume import cycles_to_resume
from dacycler._engine.site import Site
from dacycler._engine.workers import start_workers
from dacycler._errors import RunError
from dacycler._grid.tiles import spans
from dacycler._log import log
from dacycler._plugins.hooks import PROJECT, Commit, ObserverHooks
from dacycler._plugins.problem import Start
from dacycler._scores import summarise

_PENDING_VALUES = 2**23
"""Cycles are committed, however fast they are, once they hold this many values."""


def run_cycles(experiment: Experiment, store: Store, observers: Sequence[object]) -> None:
    """Run the cycles that the archive does not hold yet."""
    config, layout = experiment.config, experiment.layout()
    done = cycles_to_resume(store, config, layout)
    if not store.is_writable():
        if done == config.cycle.total:
            return
        raise config.archive.fault(f"{store} cannot be written to. Choose another.", "path")
    outset = None if done else experiment.outset()
    attrs = {
        "dacycler_format": FORMAT_VERSION,
        "config": resolve(config),
        "versions": experiment.versions(),
        "cycles_total": config.cycle.total,
    }
    if experiment.workshop and read_record(store) is None:  # Its folders are another archive's.
        experiment.workshop.clear()
    with _explaining_storage(store), open_writer(store, layout, attrs) as writer:
        done = cycles_to_resume(store, config, layout)  # Another writer may have had the lock.
        log.info("started", archive=str(store), cycles_done=done, cycles_total=config.cycle.total)
        if done < config.cycle.total:
            if done:
                handover, health = _take_up(writer, experiment.lag)
            else:
                members, truth = outset or experiment.outset()
                arrays = {} if truth is None else {"truth": truth}
                handover, health = (
                    Handover(Start(config.cycle.schedule.start, members), arrays),
                    None,
                )
            loop = _Loop(experiment, writer, attrs, Health(experiment, health), observers)
            with start_workers(config.compute, experiment.plan.workers) as workers:
                loop.run(Cycler(Site(experiment, workers, writer)), handover)
        if experiment.lag and writer.smoothed_count < config.cycle.total:
            _finish_smoothing(experiment, writer)


def _take_up(writer: Writer, lag: int) -> tuple[Handover, dict[str, Any]]:
    """The last commit's hand-over and health."""
    final = max(writer.record.cycles_done - lag, 0)
    if lag and writer.smoothed_count > final:  # What readers can see is never written over.
        writer.amend_smoothed(final)
    restart = read_restart(writer.store, writer.record)
    return Handover.resume(restart, writer), restart.attrs["health"]


def _finish_smoothing(experiment: Experiment, writer: Writer) -> None:
    """Add the times that have had less than the whole lag. They go again if the run is extended."""
    lagged, first = _take_up(writer, experiment.lag)[0].lagged(), writer.smoothed_count
    tiles = spans(experiment.grid, writer.tile_columns)
    means = (
        (experiment.config.cycle.schedule.time_of(cycle), mean_of(ensemble, experiment.grid, tiles))
        for cycle, ensemble in enumerate(reversed(lagged), first + 1)
    )
    writer.amend_smoothed(first, means)


@contextlib.contextmanager
def _explaining_storage(store: Store) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cause = (
            f"the disk is full ({error.strerror}). Free some space"
            if full
            else f"{error}. Mend that"
        )
        raise RunError(
            f"{store}: {cause}, and run the same command again. No committed cycle is lost."
        ) from error


def _is_interrupt(error: BaseException | None) -> bool:
    """Ctrl-C that arrives as a kernel returns comes wrapped in SystemErrors."""
    while isinstance(error, SystemError):
        error = error.__cause__
    return isinstance(error, KeyboardInterrupt)


class _Loop:
    """Holds finished cycles until a commit is due."""

    def __init__(
        self,
        experiment: Experiment,
        writer: Writer,
        attrs: dict[str, Any],
        health: Health,
        observers: Sequence[object],
    ) -> None:
        self.experiment, self.writer, self.attrs, self.health = experiment, writer, attrs, health
        self.hooks = pluggy.PluginManager(PROJECT)
        self.hooks.add_hookspecs(ObserverHooks)
        for number, observer in enumerate((*experiment.config.observers, *observers)):
            self.hooks.register(observer, str(number))

    def run(self, cycler: Cycler, handover: Handover) -> None:
        config = self.experiment.config
        pending: list[CycleResult] = []
        held, due, archiving = 0, 0.0, 0.0
        for cycle in range(self.writer.record.cycles_done + 1, config.cycle.total + 1):
            try:
                self._tell("dacycler_cycle_started", cycle=cycle)
                try:
                    result, following = cycler(cycle, handover)
                except BaseException:
                    if pending:
                        self._commit(pending, handover)
                    raise
                handover = following
                self.health.watch(cycle, result.observations, result.diagnostics, result.concerns)
                result.diagnostics["seconds"][-1], archiving = archiving, 0.0
                if pending and not pending[-1].keep_members:
                    pending[-1].members = None
                pending.append(result)
                held += self._values(result)
                now = perf_counter()
                urgent = (
                    self.experiment.plan.on_disk
                    or self.experiment.workshop
                    or held > _PENDING_VALUES
                )
                if urgent or now >= due or cycle == config.cycle.total:
                    self._commit(pending, handover)
                    pending, held, archiving = [], 0, perf_counter() - now
                    due = perf_counter() + config.archive.commit_interval / SECOND
                del result  # Its arrays would otherwise live through the next cycle.
            except Exception as error:
                if _is_interrupt(error):
                    raise KeyboardInterrupt from None
                self._tell("dacycler_cycle_failed", cycle=cycle, error=error)
                if isinstance(error, RunError):
                    done = self.writer.record.cycles_done
                    kept = f"Cycle {cycle} failed; the {done} before it are in the archive."
                    raise RunError(f"{error} {kept if done else 'Cycle 1 failed.'}") from error
                raise

    def _values(self, result: CycleResult) -> int:
        states = (
            len(result.fields) + len(result.smoothed) + sum(map(len, result.forecasts.values()))
        )
        states += self.experiment.size * result.keep_members
        reports = sum(len(columns) * len(columns["qc"]) for columns in result.observations.values())
        return states * self.experiment.grid.size + reports

    def _commit(self, results: Sequence[CycleResult], handover: Handover) -> None:
        experiment, last = self.experiment, results[-1]
        attrs = self.attrs | {"warnings": self.health.warnings(last.cycle)}
        self.writer.commit(results, handover.restart({"health": self.health.state}), attrs)
        models = experiment.config.model, experiment.config.truth_model
        if experiment.workshop and not any(getattr(own, "keep_folders", False) for own in models):
            experiment.workshop.clear(last.cycle)
        variables, streams = list(experiment.grid.variables), list(last.observations)
        commit = Commit(
            str(self.writer.store),
            range(results[0].cycle, last.cycle + 1),
            experiment.config.cycle.total,
            experiment.config.cycle.schedule.calendar.text(last.time),
            summarise(stack_diagnostics(results), variables, streams, experiment.flags),
        )
        log.info(
            "committed", cycle=last.cycle, cycles=len(results), time=commit.time, **commit.scores
        )
        self._tell("dacycler_cycles_committed", commit=commit)

    def _tell(self, hook: str, **arguments: Any) -> None:
        """Call each observer's hook. One that fails stops neither the others nor the run."""
        for method in reversed(getattr(self.hooks.hook, hook).get_hookimpls()):
            try:
                method.function(*(arguments[name] for name in method.argnames))
            except Exception as error:
                name = type(method.plugin).__name__
                log.warning(f"The observer {name} failed in {hook}: {error!r}")
