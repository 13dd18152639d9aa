"""The calls that run an experiment or check one."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dacycler._archive.reader import Archive
from dacycler._archive.store import Store, open_store
from dacycler._catalogue import DEMO, init
from dacycler._config.load import ConfigSource, load_config
from dacycler._engine.estimate import estimate
from dacycler._engine.experiment import Experiment
from dacycler._engine.loop import run_cycles
from dacycler._engine.resume import cycles_to_resume
from dacycler._engine.workers import one_blas_thread
from dacycler._log import log


def run(
    config: ConfigSource,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    observers: Sequence[object] = (),
) -> Archive:
    """Run a config's cycles, or those that its archive still lacks, and return the archive.

    `config` is a YAML file, or a mapping whose paths are relative to the working folder.
    `overrides` maps dotted keys to values. `observers` implement `dacycler.api.ObserverHooks`.
    Bad input raises InputError before anything is written. A failed cycle raises RunError.
    """
    extra = {} if workers is None else {"compute.workers": workers}
    options = load_config(config, {**(overrides or {}), **extra})
    with one_blas_thread():
        experiment = Experiment(options)
        store = _store_of(experiment)
        run_cycles(experiment, store, observers)
    archive = Archive(str(store))
    for warning in archive.warnings:
        log.warning(warning)
    return archive


def check(config: ConfigSource, *, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Validate a config and open its inputs, writing nothing. Return its sizes and needs."""
    experiment = Experiment(load_config(config, overrides))
    store = _store_of(experiment)
    done = cycles_to_resume(store, experiment.config, experiment.layout())
    if not done:
        experiment.outset()
    found: dict[str, Any] = {"archive": str(store), "cycles_done": done} | estimate(experiment)
    if not store.is_writable():
        found["warnings"].append(f"{store} cannot be written to. To run, set archive.path.")
    return found


def demo(
    folder: str | os.PathLike[str] = "dacycler-demo", *, observers: Sequence[object] = ()
) -> Archive:
    """Copy the bundled demonstration into a folder, unless it is there, and run it."""
    config = Path(folder, f"{DEMO}.yaml")
    return run(config if config.exists() else init(DEMO, folder), observers=observers)


def _store_of(experiment: Experiment) -> Store:
    place = experiment.config.archive.path
    return open_store(place.written, place.folder)
