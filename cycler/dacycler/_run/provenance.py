"""Describing what a run is made with, and noting in the archive when that changes."""

import os
import platform
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path

from dacycler._archive.record import Record
from dacycler._archive.setups import (
    Entry,
    Input,
    Setup,
    entry,
    input_key,
    latest_setup,
    write_setup,
)
from dacycler._archive.store import Store
from dacycler._config.sections import Config
from dacycler._core.checksums import file_digest, stamp_of
from dacycler._core.log import log
from dacycler._core.text import explaining
from dacycler._cycle.experiment import Experiment
from dacycler._interfaces.registry import registry
from dacycler._options.base import sections
from dacycler._run.config_changes import config_changes, recorded, structure
from dacycler._run.input_files import Found, input_files, named_in

_LIBRARIES = ("dacycler", "numpy", "scipy", "numba")
_LISTED = 20
_Versions = dict[str, dict[str, str]]


def versions(config: Config) -> _Versions:
    """Give the versions that decide the bits: of libraries, plugins in use, and the machine."""
    used = {type(section) for _, section in sections(config)}
    entries = [listed for listed in registry().entries if listed.plugin in used]
    packages, machine = _environment()
    plugins = {f"{e.kind}.{e.name}": f"{e.package} {e.version}" for e in entries}
    return {"packages": dict(packages), "plugins": plugins, "machine": dict(machine)}


@cache
def _environment() -> tuple[dict[str, str], dict[str, str]]:
    from importlib.metadata import version

    from llvmlite.binding import get_host_cpu_name
    from threadpoolctl import threadpool_info

    blas = {
        f"{library['internal_api']} {library['version']} for {library.get('architecture', 'any')}"
        for library in threadpool_info()
        if library["user_api"] == "blas"
    }
    processor = os.environ.get("NUMBA_CPU_NAME") or get_host_cpu_name()
    return {name: version(name) for name in _LIBRARIES}, {
        "python": platform.python_version(),
        "processor": f"{platform.machine()} {processor}",
        "blas": ", ".join(sorted(blas)),
    }


def version_changes(old: _Versions, new: _Versions) -> Iterator[str]:
    """Describe each version that has changed, among those that both setups list."""
    for part, names in new.items():
        for name, version in names.items():
            if (was := old.get(part, {}).get(name, version)) != version:
                yield f"{name} was {was}, and is now {version}"


def files_of(experiment: Experiment) -> dict[str, Found]:
    """Find an experiment's input files."""
    config, work_folders = experiment.config, experiment.work_folders
    ours = [config.archive.path.path, *([work_folders.root] if work_folders else [])]
    return input_files(config, [Path(os.path.abspath(path)) for path in ours])


def note_setup(experiment: Experiment, store: Store, record: Record) -> list[Entry]:
    """Store the run's setup if it is not that of the last cycle, and give its entry for the
    history. Until that is committed, the archive has not changed."""
    config, old = experiment.config, latest_setup(store, record)
    known = old["inputs"] if old else {}
    inputs = {
        name: _input(found, known.get(name), store) for name, found in files_of(experiment).items()
    }
    paths = [(list(key), location.expanded) for key, location, _ in named_in(config) if key]
    setup: Setup = {
        "config": recorded(config),
        "structure": structure(experiment),
        "inputs": inputs,
        "absolute": [(key, path) for key, path in paths if os.path.isabs(path)],
        "folder": None
        if "://" in str(store)
        else os.path.relpath(config.config_folder, str(store)),
        "versions": versions(config),
        "scores_by_area": True,
        "quantities": {
            stream.options.name: stream.observed.of_reader
            for stream in experiment.streams
            if stream.observed.of_reader
        },
    }
    cycle = record.cycles_done + 1
    if old is None:
        return [entry("start", cycle, [], write_setup(store, setup))]
    changes = [*config_changes(old, config), *_input_changes(known, inputs)]
    changes += version_changes(old["versions"], setup["versions"])
    if experiment.grid.geometry.radius and not old.get("scores_by_area"):
        changes.append("the RMSE and the spread of each variable are weighted by area")
    then, now = old.get("quantities", {}), setup["quantities"]
    for name in (stream.name for stream in config.observations):
        if then.get(name) != now.get(name):
            changes.append(f"{name} is compared with the model's {now.get(name, 'own variable')}")
    if not changes:
        return []
    if len(changes) > _LISTED:
        changes[_LISTED:] = [f"and {len(changes) - _LISTED} more"]
    log.warning(f"From cycle {cycle} on: {'; '.join(changes)}.")
    return [entry("change", cycle, changes, write_setup(store, setup))]


def _input(found: Found, known: Input | None, store: Store) -> Input:
    """Describe a file, and copy it if it is to be held. One that looks as it did is not read."""
    path = found.path
    if found.is_link:
        link = str(path.resolve())
        return Input(sha256="", size=0, modified=0, executable=False, held=False, link=link)
    with explaining(path):
        size, modified = stamp_of(path)
        same = known and (known["size"], known["modified"]) == (size, modified)
        digest = known["sha256"] if known and same else file_digest(path)
    held = bool(known and known["sha256"] == digest and known["held"])
    if found.held and not held:
        store.put_file(input_key(digest), path)
    return Input(
        sha256=digest,
        size=size,
        modified=modified,
        executable=os.access(path, os.X_OK),
        held=held or found.held,
    )


def _input_changes(old: Mapping[str, Input], new: Mapping[str, Input]) -> Iterator[str]:
    for name, file in new.items():
        if name not in old:
            yield f"the file {name} is new"
        elif any(file.get(key) != old[name].get(key) for key in ("sha256", "link")):
            yield f"the file {name} has changed"
    yield from (f"the file {name} is no longer read" for name in old if name not in new)
