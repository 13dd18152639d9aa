"""The calls that run an experiment or check one."""

import os
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dacycler._archive.reader import Archive
from dacycler._archive.store import Store, open_store
from dacycler._calls.catalogue import DEMO, init
from dacycler._config.load import ConfigSource, load_config
from dacycler._config.sections import Config
from dacycler._core.log import log
from dacycler._cycle.experiment import Experiment
from dacycler._ensemble.workers import one_blas_thread
from dacycler._observe.stream import Stream
from dacycler._run.observers import Observers
from dacycler._run.resume import cycles_to_resume
from dacycler._run.session import claiming, perform
from dacycler._run.sizing import size_up
from dacycler._serve.clock import Clock
from dacycler._serve.inbox import Preview


def run(
    config: ConfigSource,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    observers: Sequence[object] = (),
    accept_changes: bool = False,
) -> Archive:
    """Run a config's cycles, or those that its archive still lacks, and return the archive.

    `config` is a YAML file, or a mapping whose paths are relative to the working folder.
    `overrides` maps dotted keys to values. `observers` implement `dacycler.api.ObserverHooks`.
    With `accept_changes`, a config that differs from the archive's applies from the next cycle.
    Bad input raises InputError before anything is written. A failed cycle raises RunError.
    """
    options, store = _load(config, overrides, workers)
    options.cycle.require_end()
    with one_blas_thread():
        experiment = Experiment(options)
        idle = not store.is_writable()
        if not (
            idle and cycles_to_resume(store, experiment, accept_changes) == options.cycle.total
        ):
            with claiming(experiment, store, accept_changes):
                perform(experiment, store, Observers((*options.observers, *observers)))
    return _finished(store)


def serve(
    config: ConfigSource,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    observers: Sequence[object] = (),
    accept_changes: bool = False,
    clock: Clock = time,
    stop: threading.Event | None = None,
) -> Archive:
    """Run as `run` does, but wait for each cycle's time and observations, and retry faults.

    It returns after the last cycle, once `stop` is set, or on KeyboardInterrupt. `clock` stands
    in for the module `time`: it has `time()` and `sleep(seconds)`.
    """
    from dacycler._serve.daemon import Daemon

    options, store = _load(config, overrides, workers)
    with one_blas_thread():
        Daemon(options, store, observers, clock, stop or threading.Event()).run(accept_changes)
    return _finished(store)


def check(
    config: ConfigSource,
    *,
    overrides: Mapping[str, Any] | None = None,
    accept_changes: bool = False,
) -> dict[str, Any]:
    """Validate a config and open its inputs, writing nothing. Return its sizes and needs.

    A config with a cutoff or without an end is for `serve`, so observations may be yet to come.
    """
    options, store = _load(config, overrides, None)
    live = options.cycle.endless or options.cycle.cutoff is not None
    experiment, preview = Experiment(options, "live" if live else "batch"), Preview()
    done = cycles_to_resume(store, experiment, accept_changes)
    if not done:
        experiment.outset  # noqa: B018  This checks it.
    found: dict[str, Any] = {"archive": str(store), "cycles_done": done}
    found |= size_up(experiment, preview if live else Stream.deliver)
    found["warnings"] += preview.faults()
    if options.cycle.endless:
        found["warnings"].append("The cycles have no count or end, so only serve runs them.")
    if not store.is_writable():
        found["warnings"].append(f"{store} cannot be written to. To run, set archive.path.")
    return found


def demo(
    folder: str | os.PathLike[str] = "dacycler-demo", *, observers: Sequence[object] = ()
) -> Archive:
    """Copy the bundled demonstration into a folder, unless it is there, and run it.

    Its report is written beside its archive, as `demo.html`.
    """
    from dacycler._report.report import report

    config = Path(folder, f"{DEMO}.yaml")
    archive = run(config if config.exists() else init(DEMO, folder), observers=observers)
    log.info("reported", page=str(report(archive, config.with_suffix(".html"))))
    return archive


def _load(
    config: ConfigSource, overrides: Mapping[str, Any] | None, workers: int | None
) -> tuple[Config, Store]:
    extra = {} if workers is None else {"compute.workers": workers}
    options = load_config(config, {**(overrides or {}), **extra})
    return options, open_store(options.archive.path.written, options.archive.path.folder)


def _finished(store: Store) -> Archive:
    archive = Archive(str(store))
    for warning in archive.warnings:
        log.warning(warning)
    return archive
