"""How a config differs from the one that an archive was made with."""

import contextlib
import json
from collections.abc import Iterator
from functools import reduce
from operator import getitem
from typing import Any, cast

from dacycler._archive.setups import Setup
from dacycler._config.sections import Config, science
from dacycler._core.secrets import redacted
from dacycler._cycle.experiment import Experiment
from dacycler._options.base import Key, dotted, resolve, sections

_IDENTITY = {"type": "plugin_name", "name": "name"}
"""The keys that tell the items of a list apart, and their attributes."""


def recorded(config: Config) -> dict[str, Any]:
    """Return a config as an archive records it."""
    found: dict[str, Any] = redacted(resolve(config))
    return found


def structure(experiment: Experiment) -> dict[str, Any]:
    """List what decides the times and the ensembles handed over, keyed by words for a user."""
    config, truth = experiment.config, experiment.truth
    cycle = resolve(config.cycle)
    return {
        **{f"cycle.{key}": cycle[key] for key in ("start", "interval", "window", "calendar")},
        "ensemble.size": experiment.size,
        "incremental_update": resolve(config.incremental_update),
        "forecasts": config.forecasts
        and config.forecasts.model_dump(mode="json", exclude={"sensitivity"}),
        **experiment.cycling.structure(),
        "the size of the truth": truth and truth.dynamics.grid.size,
    }


def differences(old: Any, new: Any, key: Key = ()) -> Iterator[str]:
    """Yield a line for each key whose JSON values differ."""
    if isinstance(old, dict) and isinstance(new, dict) and old.get("type") == new.get("type"):
        for name in old | new:
            yield from differences(old.get(name), new.get(name), (*key, name))
    elif isinstance(old, dict) and isinstance(new, dict):
        yield from differences(old.get("type"), new.get("type"), (*key, "type"))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, (then, now) in enumerate(zip(old, new, strict=True)):
            named = key == ("observations",) and then["name"] == now["name"]
            yield from differences(then, now, (*key, now["name"] if named else index))
    elif isinstance(old, list) and isinstance(new, list) and _only_added_or_removed(old, new):
        for word, some, others in (("lost", old, new), ("gained", new, old)):
            for item in (item for item in some if item not in others):
                yield f"{dotted(key)}: {word} {json.dumps(stated(item))[:200]}"
    elif old != new:
        yield f"{dotted(key)}: was {json.dumps(old)[:200]}, is now {json.dumps(new)[:200]}"


def _only_added_or_removed(old: list[Any], new: list[Any]) -> bool:
    return [entry for entry in old if entry in new] == [entry for entry in new if entry in old]


def stated(item: Any) -> Any:
    """Return a part of a resolved config without the keys that are empty."""
    if isinstance(item, dict):
        return {key: stated(value) for key, value in item.items() if value not in (None, [], {})}
    return list(map(stated, item)) if isinstance(item, list) else item


def config_changes(old: Setup, config: Config) -> list[str]:
    """List the changes that may alter a result. An option newer than the setup had its default."""
    then = science(old["config"], config)
    for key, section in sections(config):
        with contextlib.suppress(AttributeError, LookupError, TypeError):
            part = reduce(getitem, key, cast(Any, then))
            if any(part.get(k) != getattr(section, a, None) for k, a in _IDENTITY.items()):
                continue
            for name, field in type(section).model_fields.items():
                if name not in part and name not in getattr(section, "operational", ()):
                    default = (
                        None
                        if field.is_required()
                        else field.get_default(call_default_factory=True)
                    )
                    part[name] = resolve(default)
    return list(differences(then, science(recorded(config), config)))
