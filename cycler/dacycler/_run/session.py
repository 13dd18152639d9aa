"""One stretch of a run: from taking up an archive to the last cycle, or to a fault."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from dacycler._archive.record import read_record
from dacycler._archive.restart import START, Ensembles, Restart, read_restart
from dacycler._archive.setups import latest_setup
from dacycler._archive.store import Store, explaining_storage
from dacycler._archive.writer import Writer, claim, open_writer
from dacycler._core.arrays import Array
from dacycler._core.log import log
from dacycler._core.memory import Memory
from dacycler._cycle.cycle import Cycler
from dacycler._cycle.experiment import Experiment
from dacycler._cycle.handover import Handover
from dacycler._ensemble.members import mean_of
from dacycler._ensemble.workers import start_workers
from dacycler._grid.tiles import spans
from dacycler._interfaces.problem import Members, Start
from dacycler._run.config_changes import config_changes, recorded
from dacycler._run.health import Health
from dacycler._run.ingest import Ingest
from dacycler._run.loop import Loop, commit_of
from dacycler._run.observers import Observers
from dacycler._run.provenance import note_setup, versions
from dacycler._run.resume import cycles_to_resume


@contextlib.contextmanager
def claiming(experiment: Experiment, store: Store, accept_changes: bool) -> Iterator[None]:
    """Refuse what cannot be run, and then be the archive's one writer."""
    done = cycles_to_resume(store, experiment, accept_changes)
    if not store.is_writable():
        fault = f"{store} cannot be written to. Choose another."
        raise experiment.config.archive.fault(fault, "path")
    if not done:
        experiment.outset  # noqa: B018  Whatever is wrong with it is refused before any writing.
    if experiment.work_folders and read_record(store) is None:  # Its folders are another archive's.
        experiment.work_folders.clear()
    with explaining_storage(store), claim(store, experiment.layout(), _attrs(experiment)):
        cycles_to_resume(store, experiment, accept_changes)  # Another writer may have had the lock.
        yield


def perform(
    experiment: Experiment,
    store: Store,
    observers: Observers,
    ingest: Callable[[Experiment, Writer], Ingest] = Ingest,
) -> None:
    """Run the cycles that a claimed archive does not hold yet."""
    config, attrs = experiment.config, _attrs(experiment)
    with explaining_storage(store), open_writer(store, experiment.layout()) as writer:
        done, history = writer.record.cycles_done, writer.record.attrs["history"]
        log.info(
            "started", archive=str(store), cycles_done=done, cycles_total=attrs["cycles_total"]
        )
        observers.tell(
            "dacycler_run_started", commit=commit_of(config, store, range(1, done + 1), {})
        )
        if done < config.cycle.total:
            attrs["history"] = history = history + note_setup(experiment, store, writer.record)
            if experiment.work_folders and done and history[-1]["cycle"] > done:
                experiment.work_folders.clear(range(done + 1, config.cycle.total + 1))
            with start_workers(config.compute, experiment.plan.workers) as workers:
                cycler = Cycler(experiment, workers, writer)
                handover, health = _take_up(experiment, writer) if done else _begin(cycler, writer)
                writer.adopt(experiment.layout())
                loop = Loop(experiment, writer, attrs, Health(experiment, health), observers)
                with experiment.remarks.listening():
                    loop.run(cycler, handover, ingest(experiment, writer))
        elif (setup := latest_setup(store, writer.record)) and config_changes(setup, config):
            log.warning(
                "No cycle is left, so the changes to the config have no effect. Extend the run, "
                "or set another archive.path to start again."
            )
        if experiment.cycling.lag and writer.smoothed_count < config.cycle.total:
            handover = _take_up(experiment, writer)[0]
            means = unfinished_means(experiment, handover, config.cycle.total, writer.tile_columns)
            writer.amend_smoothed(writer.smoothed_count, means)


def _attrs(experiment: Experiment) -> dict[str, Any]:
    config = experiment.config
    return {
        "config": recorded(config),
        "versions": versions(config),
        "cycles_total": None if config.cycle.endless else config.cycle.total,
    }


def _begin(cycler: Cycler, writer: Writer) -> tuple[Handover, None]:
    """Store the initial state as the restart of cycle 0, unless it is among the inputs."""
    config, (drawn, memory) = cycler.experiment.config, cycler.experiment.outset
    stored = config.archive.initial and not config.ensemble.source.from_files
    stored = stored and config.ensemble.initial is not None
    members: Members = cycler.workspace.copy(drawn, writer.kept(0, START)) if stored else drawn
    restart = Restart({}, memory.arrays, {START: None} if stored else {})
    writer.store.flush(writer.write_restart(0, restart))
    return Handover(Start(config.cycle.schedule.start, members), memory), None


def handover_at(experiment: Experiment, stored: Ensembles, cycle: int) -> Handover:
    """Load the hand-over that follows a cycle whose restart is kept."""
    restart = read_restart(stored.store, cycle)
    if cycle:
        return Handover.resume(restart, stored, cycle, experiment.owners)
    members = stored.kept(0, START) if restart.ensembles else experiment.outset[0]
    return Handover(Start(experiment.config.cycle.schedule.start, members), Memory(restart.arrays))


def _take_up(experiment: Experiment, writer: Writer) -> tuple[Handover, dict[str, Any]]:
    """Load the last commit's hand-over and health."""
    done = writer.record.cycles_done
    final = max(done - experiment.cycling.lag, 0)
    if (
        experiment.cycling.lag and writer.smoothed_count > final
    ):  # What can be seen is never written over.
        writer.amend_smoothed(final)
    attrs = read_restart(writer.store, done).attrs
    for stream in experiment.streams:
        if stream.file_cache:
            stream.file_cache.units = stream.file_cache.units or attrs["units"].get(
                stream.options.name
            )
    return handover_at(experiment, writer, done), attrs["health"]


def unfinished_means(
    experiment: Experiment, handover: Handover, last: int, tile_columns: int
) -> Iterator[tuple[int, Array]]:
    """Yield the means at the times that have had less than a smoother's lag when a run ends."""
    lagged, schedule = experiment.cycling.lagged(handover), experiment.config.cycle.schedule
    tiles = spans(experiment.grid, tile_columns)
    for cycle, ensemble in enumerate(reversed(lagged), last - len(lagged) + 1):
        yield schedule.time_of(cycle), mean_of(ensemble, experiment.grid, tiles)
