"""Describing what a run is made with, and noting in the archive when that changes."""

import contextlib
import json
import os
import platform
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from functools import cache, reduce
from operator import getitem
from pathlib import Path
from typing import Any, cast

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
from dacycler._checksums import file_digest, stamp_of
from dacycler._config.options import Key, dotted, resolve, sections
from dacycler._config.sections import Config, science
from dacycler._engine.experiment import Experiment
from dacycler._engine.inputs import Found, input_files, named_in
from dacycler._log import log
from dacycler._plugins.registry import registry
from dacycler._secrets import redacted
from dacycler._text import explaining

_LIBRARIES = ("dacycler", "numpy", "scipy", "numba")
_LISTED = 20
_Versions = dict[str, dict[str, str]]


def recorded(config: Config) -> dict[str, Any]:
    """A config as an archive has it."""
    found: dict[str, Any] = redacted(resolve(config))
    return found


def versions(config: Config) -> _Versions:
    """Of what decides the bits: libraries, the package of each plugin in use, and the machine."""
    used = {type(section) for _, section in sections(config)}
    entries = [own for own in registry().entries if own.plugin in used]
    packages, machine = _environment()
    plugins = {f"{e.kind}.{e.name}": f"{e.package} {e.version}" for e in entries}
    return {"packages": dict(packages), "plugins": plugins, "machine": dict(machine)}


@cache
def _environment() -> tuple[dict[str, str], dict[str, str]]:
    from importlib.metadata import version

    from llvmlite.binding import get_host_cpu_name
    from threadpoolctl import threadpool_info

    blas = {
        f"{own['internal_api']} {own['version']} for {own.get('architecture', 'any')}"
        for own in threadpool_info()
        if own["user_api"] == "blas"
    }
    processor = os.environ.get("NUMBA_CPU_NAME") or get_host_cpu_name()
    return {name: version(name) for name in _LIBRARIES}, {
        "python": platform.python_version(),
        "processor": f"{platform.machine()} {processor}",
        "blas": ", ".join(sorted(blas)),
    }


def structure(experiment: Experiment) -> dict[str, Any]:
    """What decides the times and the ensembles that are handed over, by its words for a user."""
    config, needs = experiment.config, experiment.needs
    cycle = resolve(config.cycle)
    return {
        **{f"cycle.{key}": cycle[key] for key in ("start", "interval", "window", "calendar")},
        "ensemble.size": experiment.size,
        "incremental_update": resolve(config.incremental_update),
        "forecasts": config.forecasts
        and config.forecasts.model_dump(mode="json", exclude={"sensitivity"}),
        "the smoother's lag": experiment.lag,
        "the sliding window": needs.sliding and asdict(needs.sliding),
        "the scale of the static ensemble": needs.static_scale,
        "the size of the truth": experiment.twin and experiment.twin.dynamics.grid.size,
    }


def differences(old: Any, new: Any, key: Key = ()) -> Iterator[str]:
    """A line for each key whose JSON values differ."""
    if isinstance(old, dict) and isinstance(new, dict) and old.get("type") == new.get("type"):
        for name in old | new:
            yield from differences(old.get(name), new.get(name), (*key, name))
    elif isinstance(old, dict) and isinstance(new, dict):
        yield from differences(old.get("type"), new.get("type"), (*key, "type"))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(pair[0], pair[1], (*key, index))
    elif isinstance(old, list) and isinstance(new, list) and _only_added_or_removed(old, new):
        for word, some, others in (("lost", old, new), ("gained", new, old)):
            for item in (item for item in some if item not in others):
                yield f"{dotted(key)}: {word} {json.dumps(stated(item))[:200]}"
    elif old != new:
        yield f"{dotted(key)}: was {json.dumps(old)[:200]}, is now {json.dumps(new)[:200]}"


def _only_added_or_removed(old: list[Any], new: list[Any]) -> bool:
    return [own for own in old if own in new] == [own for own in new if own in old]


def stated(item: Any) -> Any:
    """A part of a resolved config, without the keys that are empty."""
    if isinstance(item, dict):
        return {key: stated(own) for key, own in item.items() if own not in (None, [], {})}
    return list(map(stated, item)) if isinstance(item, list) else item


def config_changes(old: Setup, config: Config) -> list[str]:
    """Those that may change a result. An option that is newer than the setup had its default."""
    then = science(old["config"], config)
    for key, section in sections(config):
        with contextlib.suppress(LookupError, TypeError):
            part = reduce(getitem, key, cast(Any, then))
            for name, field in type(section).model_fields.items():
                if name not in part and name not in getattr(section, "operational", ()):
                    default = (
                        None
                        if field.is_required()
                        else field.get_default(call_default_factory=True)
                    )
                    part[name] = resolve(default)
    return list(differences(then, science(recorded(config), config)))


def version_changes(old: _Versions, new: _Versions) -> Iterator[str]:
    """Of what both have."""
    for part, names in new.items():
        for name, own in names.items():
            if (was := old.get(part, {}).get(name, own)) != own:
                yield f"{name} was {was}, and is now {own}"


def files_of(experiment: Experiment) -> dict[str, Found]:
    """Its inputs."""
    config, workshop = experiment.config, experiment.workshop
    ours = [config.archive.path.path, *([workshop.root] if workshop else [])]
    return input_files(config, [Path(os.path.abspath(own)) for own in ours])


def note_setup(experiment: Experiment, store: Store, record: Record) -> list[Entry]:
    """Store the run's setup if it is not that of the last cycle, and give its entry for the
    history. Until that is committed, the archive has not changed."""
    config, old = experiment.config, latest_setup(store, record)
    known = old["inputs"] if old else {}
    inputs = {n: _input(own, known.get(n), store) for n, own in files_of(experiment).items()}
    paths = [(list(key), own.expanded) for key, own, _ in named_in(config) if key]
    setup: Setup = {
        "config": recorded(config),
        "structure": structure(experiment),
        "inputs": inputs,
        "absolute": [(key, path) for key, path in paths if os.path.isabs(path)],
        "folder": None
        if "://" in str(store)
        else os.path.relpath(config.config_folder, str(store)),
        "versions": versions(config),
    }
    cycle = record.cycles_done + 1
    if old is None:
        return [entry("start", cycle, [], write_setup(store, setup))]
    changes = [*config_changes(old, config), *_input_changes(known, inputs)]
    changes += version_changes(old["versions"], setup["versions"])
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
    for name, own in new.items():
        if name not in old:
            yield f"the file {name} is new"
        elif any(own.get(key) != old[name].get(key) for key in ("sha256", "link")):
            yield f"the file {name} has changed"
    yield from (f"the file {name} is no longer read" for name in old if name not in new)
