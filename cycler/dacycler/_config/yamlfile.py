"""YAML 1.2 to plain values, with the line of every key and limits on size."""

import warnings
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from dacycler._core.errors import InputError
from dacycler._core.text import unicode_encoding
from dacycler._options.base import Key, Origins, dotted

MAX_BYTES = 256 * 1024
MAX_DEPTH = 32
MAX_VALUES = 100_000
_TAG = "tag:yaml.org,2002:"


def read_yaml(path: Path) -> tuple[Any, Origins]:
    """Read a config file, and return its values and the line of each key."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the config: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: a config may hold at most {MAX_BYTES // 1024} KiB.")
    # Bytes of a legacy code page do no harm in comments. In values they are refused below.
    return parse_yaml(raw.decode(unicode_encoding(raw), errors="replace"), str(path))


def parse_yaml(text: str, name: str, *, lines: bool = True) -> tuple[Any, Origins]:
    """Parse YAML text, and return its values and the line of each key. Messages call it `name`."""
    walk = _Walk(name, lines)
    text = text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")
    try:
        with warnings.catch_warnings(action="ignore"):
            root = walk.yaml.compose(text)
        return (None if root is None else walk.value(root, ())), walk.origins
    except MarkedYAMLError as error:
        problem = " ".join(filter(None, (error.context, error.problem)))
        if "'\\t'" in problem:
            problem = "it has a tab. Use spaces"
        elif "max_depth" in problem:
            problem = f"it is nested more than {MAX_DEPTH} deep"
        place = walk.place(error.problem_mark or error.context_mark)
        raise InputError(f"{place}: not valid YAML: {problem}.") from None
    except (YAMLError, ValueError, AssertionError) as error:
        raise InputError(f"{name}: not valid YAML: {str(error).splitlines()[0]}.") from None
    except RecursionError:
        raise InputError(f"{name}: nested more than {MAX_DEPTH} deep.") from None


class _Walk:
    """One pass over the parsed nodes. It counts values, since aliases can multiply them."""

    def __init__(self, name: str, lines: bool) -> None:
        self.yaml = YAML(typ="safe", pure=True)
        self.yaml.max_depth = MAX_DEPTH
        self.name, self.lines = name, lines
        self.origins = Origins({(): name})
        self.count = 0

    def place(self, mark: Any) -> str:
        return f"{self.name}:{mark.line + 1}" if self.lines else self.name

    def value(self, node: Node, key: Key, depth: int = 0) -> Any:
        place = self.place(node.start_mark)
        self.count += 1
        if depth > MAX_DEPTH:
            raise InputError(f"{place}: nested more than {MAX_DEPTH} deep.")
        if self.count > MAX_VALUES:
            raise InputError(f"{place}: more than {MAX_VALUES} values once aliases are expanded.")
        if isinstance(node, MappingNode):
            return self.mapping(node, key, depth + 1)
        if isinstance(node, SequenceNode):
            for index, item in enumerate(node.value):
                self.origins.places[(*key, index)] = self.place(item.start_mark)
            return [self.value(item, (*key, n), depth + 1) for n, item in enumerate(node.value)]
        if "\N{REPLACEMENT CHARACTER}" in node.value:
            raise InputError(f"{place}: {dotted(key)} is not UTF-8 text. Save the file as UTF-8.")
        kind = str(node.tag).removeprefix(_TAG)
        if kind in ("str", "timestamp", "value"):
            return node.value
        if kind not in ("int", "float", "bool", "null"):
            raise InputError(f"{place}: the tag {node.tag} has no meaning in a config.")
        try:
            return self.yaml.constructor.construct_object(node)
        except (ValueError, KeyError, IndexError):
            raise InputError(f"{place}: {node.value[:40]} is not a valid {kind}.") from None

    def mapping(self, node: Node, key: Key, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        explicit: dict[str, Any] = {}
        for name, item in node.value:
            place = self.place(name.start_mark)
            if not isinstance(name, ScalarNode):
                raise InputError(f"{place}: a key must be a plain word.")
            if name.tag == _TAG + "merge":
                for base in item.value if isinstance(item, SequenceNode) else [item]:
                    if not isinstance(base, MappingNode):
                        raise InputError(f"{place}: << merges mappings only.")
                    merged = self.value(base, key, depth) | merged
            elif name.value in explicit:
                raise InputError(f"{place}: {dotted((*key, name.value))} is given twice.")
            else:
                self.origins.places[(*key, name.value)] = place
                explicit[name.value] = self.value(item, (*key, name.value), depth)
        return merged | explicit
