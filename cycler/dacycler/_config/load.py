"""Loading a config from a file or a mapping, with overrides, validation and readable errors."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from dacycler._config.sections import Config
from dacycler._config.yamlfile import read_yaml
from dacycler._core.errors import InputError
from dacycler._core.secrets import redacted
from dacycler._options.base import Key, Options, Origins, dotted, locate

ConfigSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
_Section = TypeVar("_Section", bound=Options)


def load_config(
    source: ConfigSource, overrides: Mapping[str, Any] | None = None, folder: Path | None = None
) -> Config:
    """Validate a config. `overrides` maps dotted keys to the values that replace the config's.

    A mapping's paths are relative to `folder`, or else to the working folder.
    """
    if isinstance(source, Mapping):
        data, origins, folder = _copy(source), Origins(), folder or Path.cwd()
    else:
        (data, origins), folder = read_yaml(Path(source)), Path(source).absolute().parent
    if not isinstance(data, dict):
        raise InputError(f"{source}: not a config: it has no keys such as cycle and model.")
    return _validated(Config, data, origins, folder, overrides or {})


def load_section(
    kind: type[_Section], data: dict[str, Any], overrides: Mapping[str, Any]
) -> _Section:
    """Validate one section alone. Its paths are relative to the working folder."""
    return _validated(kind, data, Origins(), Path.cwd(), overrides)


def _validated(
    kind: type[_Section],
    data: dict[str, Any],
    origins: Origins,
    folder: Path,
    overrides: Mapping[str, Any],
) -> _Section:
    for name, value in overrides.items():
        key = _override(data, name, _copy(value))
        origins.places = {k: v for k, v in origins.places.items() if k[: len(key)] != key}
        origins.places[key] = "--set"
    try:
        section = kind.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        raise InputError(_explain(error.errors(), data, origins)) from None
    origins.folder = folder
    locate(section, origins)
    return section


def _copy(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _copy(item) for key, item in value.items()}
    return [_copy(item) for item in value] if isinstance(value, list | tuple) else value


def _override(data: dict[str, Any], name: str, value: Any) -> Key:
    """Set a dotted key. A list's item goes by its index, its `name` or its `type`."""
    parts = re.sub(r"\[(\w+)\]", r".\1", name.strip()).split(".")
    section: Any = data
    key: Key = ()
    for part in parts:
        if isinstance(section, list):
            key = (*key, _index(section, part, f"--set {name}: {dotted(key)}"))
        elif isinstance(section, dict):
            key = (*key, part)
            if section.get(part) is None:
                section[part] = {}
        else:
            raise InputError(f"--set {name}: {dotted(key)} is a single value. Set it whole.")
        if len(key) == len(parts):
            section[key[-1]] = value
        section = section[key[-1]]
    return key


def _index(items: list[Any], label: str, place: str) -> int:
    found = [
        index
        for index, item in enumerate(items)
        if label == str(index)
        or (isinstance(item, dict) and label in (item.get("name"), item.get("type")))
    ]
    if len(found) != 1:
        raise InputError(f"{place} has {len(items)} items, counted from 0; {label} picks none.")
    return found[0]


def _explain(errors: list[ErrorDetails], data: Any, origins: Origins) -> str:
    """Write a line for each faulty key. Of a union's errors, the most specific is kept."""
    sentences: dict[Key, str] = {}
    for error in sorted(errors, key=lambda error: error["type"].endswith("_type")):
        sentences.setdefault(_written_key(error, data), _sentence(error))
    parents = {key[:n] for key in sentences for n in range(len(key))}
    lines = [origins.describe(key) + text for key, text in sentences.items() if key not in parents]
    return "\n".join(lines[:10])


def _written_key(error: ErrorDetails, data: Any) -> Key:
    """Return the error's key, without the names that pydantic inserts for a union's members."""
    key: Key = ()
    for part in error["loc"]:
        if part in (range(len(data)) if isinstance(data, list) else _keys(data)):
            key, data = (*key, part), data[part]
    if error["type"] == "missing":
        return (*key, error["loc"][-1])
    return (*key, error["ctx"]["key"]) if error["type"] == "refusal" else key


def _keys(data: Any) -> list[Any]:
    return list(data) if isinstance(data, dict) else []


def _sentence(error: ErrorDetails) -> str:
    given = "empty" if error["input"] is None else repr(redacted(error["input"]))[:60]
    match error["type"]:
        case "refusal":
            return f" {error['msg']}"
        case "missing":
            return " is missing."
        case "value_error":
            return f": {str(error['ctx']['error']).rstrip('.')}."
        case "model_type" | "dict_type":
            return f" must be a section with keys, not {given}."
        case "string_type" if isinstance(error["input"], int | float):
            return " must be text. Put it in quotes."
    message = error["msg"]
    if message.startswith("Input should"):
        return f" must{message.removeprefix('Input should').split(', unable')[0]}, not {given}."
    return f": {message}."
