"""The files that a config names, apart from observations."""

import ast
import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from dacycler._config.sections import Config
from dacycler._interfaces.base import Plugin
from dacycler._interfaces.reader import Reader
from dacycler._options.base import Key, Options
from dacycler._options.values import Location


class Named(NamedTuple):
    """A path in a config."""

    key: Key
    """The key is empty for a plugin's further input."""
    location: Location
    streamed: bool = False


class Found(NamedTuple):
    """A file, or a link in a folder."""

    path: Path
    held: bool
    is_link: bool = False


def named_in(value: Any, key: Key = (), streamed: bool = False) -> Iterator[Named]:
    """Yield the paths that decide a result, except readers' paths: their reports are archived."""
    if isinstance(value, Location):
        yield Named(key, value, streamed)
    elif isinstance(value, Options) and (not isinstance(value, Reader) or value.simulated):
        for name, item in value:
            if name not in getattr(value, "operational", ()):
                yield from named_in(item, (*key, name), name in getattr(value, "streamed", ()))
        if isinstance(value, Plugin):
            yield from (Named((), location) for location in value.further_inputs())
    elif isinstance(value, Mapping | list | tuple):
        for step, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from named_in(item, (*key, step), streamed)


def input_files(config: Config, ours: list[Path]) -> dict[str, Found]:
    """Find the input files, by their names in an archive. Folders in `ours` are left out."""
    found: dict[str, Found] = {}
    for key, location, streamed in named_in(config):
        held = config.archive.initial or key[:3] != ("ensemble", "initial", "path")
        every = location.at(None, config.cycle.schedule.calendar)
        for match in [] if streamed else (every if location.time_codes else location).matches():
            for path, is_link in _inside(match, ours):
                name = location.name_of(path)
                found[name] = Found(path, held or (name in found and found[name].held), is_link)
    return found


def _inside(path: Path, ours: list[Path]) -> Iterator[tuple[Path, bool]]:
    if not path.is_dir():
        yield from ((file, False) for file in _with_imports(path, path.parent, set()))
        return
    for child in sorted(path.iterdir()):
        if child.is_symlink():
            yield child, True
        elif child.is_file():
            yield child, False
        elif (
            child.is_dir()
            and child.name != "__pycache__"
            and Path(os.path.abspath(child)) not in ours
        ):
            yield from _inside(child, ours)


def _with_imports(path: Path, folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Yield a file and, if it is Python, the modules and packages in the folder that it imports."""
    if path in seen or not path.is_file():
        return
    seen.add(path)
    yield path
    names = []
    with contextlib.suppress(SyntaxError, ValueError, OSError):
        for node in ast.walk(ast.parse(path.read_bytes())) if path.suffix == ".py" else ():
            names += [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names += [node.module or ""] if isinstance(node, ast.ImportFrom) else []
    for name in sorted({imported.partition(".")[0] for imported in names} - {""}):
        package = (folder / name).rglob("*.py") if (folder / name / "__init__.py").exists() else []
        for module in (folder / f"{name}.py", *sorted(package)):
            yield from _with_imports(module, folder, seen)
