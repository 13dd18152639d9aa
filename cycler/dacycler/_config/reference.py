"""The manual's reference, from the schema: `python -m dacycler._config.reference FILE`."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dacycler._config.schema import built_in_schema
from dacycler._interfaces.base import KINDS

_WORDS = {"array": "list", "object": "mapping", "string": "text", "boolean": "true or false"}
_HEAD = """# Reference

Every key of a config, and every built-in plugin. `make schemas` writes this page from the code.
[The config](config.md) says how times, durations, distances and paths are written.
"""


def reference() -> str:
    """Return the reference page as Markdown."""
    schema = built_in_schema()
    known = schema.pop("$defs")
    lines = [_HEAD, *_section("## The config", schema), "## Sections", ""]
    for name in sorted(key for key in known if "." not in key and key not in KINDS):
        lines += _section(f"### {name}", known[name])
    for kind in KINDS:
        lines += [f"## {kind}", ""]
        for name in sorted(key for key in known if key.startswith(f"{kind}.")):
            lines += _section(f"### {name.replace('.', ' ')}", known[name])
    return "\n".join(lines)


def _section(heading: str, schema: dict[str, Any]) -> Iterator[str]:
    yield from (heading, "", _text(schema.get("description", "")), "")
    keys = {name: key for name, key in schema["properties"].items() if "const" not in key}
    if keys:
        yield "| Key | Takes | Default | Meaning |\n|---|---|---|---|"
        for name, key in keys.items():
            given = key.get("default") not in (None, [], {})
            default = "required" if name in schema.get("required", ()) else ""
            default = f"`{json.dumps(key['default']).strip(chr(34))}`" if given else default
            yield f"| `{name}` | {_takes(key)} | {default} | {_text(key.get('description', ''))} |"
        yield ""


def _text(description: str) -> str:
    return " ".join(description.split()).replace("|", "\\|")


def _takes(schema: dict[str, Any]) -> str:
    if name := schema.get("$ref", "").rpartition("/")[2]:
        return f"[{name}](#{name.lower()})"
    if choices := schema.get("anyOf"):
        kinds = list(
            dict.fromkeys(_takes(choice) for choice in choices if choice.get("type") != "null")
        )
        if kinds[1:] and kinds[0] == f"list of {kinds[1]}":
            kinds[:2] = [f"{kinds[1]}, or a list of them"]
        return " or ".join(kinds)
    if words := schema.get("enum") or [schema.get("const")] * ("const" in schema):
        return ", ".join(f"`{word}`" for word in words)
    if schema.get("title") in ("time", "duration", "interval", "distance", "location"):
        return str(schema["title"]).replace("location", "path")
    inner = schema.get("items") or schema.get("additionalProperties")
    word = _WORDS.get(kind := str(schema.get("type", "anything")), kind)
    return f"{word} of {_takes(inner)}" if isinstance(inner, dict) else word


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(reference(), encoding="utf-8")
