"""JSON Schemas for editors. `python -m dacycler._config.schema FOLDER` writes them."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from dacycler._config.sections import Config
from dacycler._interfaces.registry import Entry, registry

_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}


def config_schema(entries: Iterable[Entry]) -> dict[str, Any]:
    """Return the schema of a whole config, in which each kind of plugin is one of `entries`."""
    schema = Config.model_json_schema()
    definitions = schema["$defs"]
    kinds: dict[str, list[dict[str, str]]] = {}
    for entry in entries:
        plugin_schema = entry.plugin.model_json_schema()
        definitions |= plugin_schema.pop("$defs", {})
        plugin_schema["properties"] = {"type": {"const": entry.name}} | plugin_schema["properties"]
        plugin_schema["required"] = ["type", *plugin_schema.get("required", [])]
        definitions[f"{entry.kind}.{entry.name}"] = plugin_schema
        kinds.setdefault(entry.kind, []).append({"$ref": f"#/$defs/{entry.kind}.{entry.name}"})
    definitions |= {kind: {"oneOf": choices} for kind, choices in kinds.items()}
    return _DIALECT | _link(schema, set(kinds))  # type: ignore[no-any-return]


def _link(schema: Any, kinds: set[str]) -> Any:
    """Point each field that takes a plugin at the choices of its kind."""
    if isinstance(schema, list):
        return [_link(item, kinds) for item in schema]
    if not isinstance(schema, dict):
        return schema
    linked = {key: _link(item, kinds) for key, item in schema.items() if key != "x-plugin"}
    if schema.get("x-plugin") in kinds:
        linked["$ref"] = f"#/$defs/{schema['x-plugin']}"
    return linked


def built_in_schema() -> dict[str, Any]:
    """Return the config's schema for the plugins that ship with this package."""
    return config_schema(entry for entry in registry().entries if entry.package == "dacycler")


def schema_files() -> dict[str, str]:
    """Return the text of each schema file, by file name."""
    return {"config.schema.json": json.dumps(built_in_schema(), indent=1, sort_keys=True) + "\n"}


if __name__ == "__main__":
    for name, text in schema_files().items():
        Path(sys.argv[1], name).write_text(text, encoding="utf-8")
