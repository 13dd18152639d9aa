"""Rebuilding a config and its files from an archive, in a folder of their own."""

import copy
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

from dacycler._archive.setups import Setup, input_key
from dacycler._archive.store import Store
from dacycler._config.load import load_config
from dacycler._config.sections import Config
from dacycler._core.checksums import file_digest
from dacycler._core.delivery import FileNote
from dacycler._core.errors import InputError
from dacycler._interfaces.registry import registry
from dacycler._options.base import Key, dotted
from dacycler._run.config_changes import stated


def code_in(setup: Setup) -> list[str]:
    """List the config's sections that would run a command or a file, without validating them."""
    running = {entry.name for entry in registry().entries if entry.plugin.runs_code}

    def within(value: Any, key: Key) -> Iterator[str]:
        if isinstance(value, dict) and str(value.get("type")) in running:
            yield f"{dotted(key)}: {json.dumps(stated(value))}"
        elif isinstance(value, dict | list):
            for step, item in value.items() if isinstance(value, dict) else enumerate(value):
                yield from within(item, (*key, step))

    return list(within(_inert(setup["config"]), ()))


def _inert(config: dict[str, Any]) -> dict[str, Any]:
    """Copy a config without the sections that could reach beyond this process and set no result."""
    return {
        key: copy.deepcopy(section)
        for key, section in config.items()
        if key not in Config.operational
    }


class Stage:
    """A scratch folder in which the input files lie as they did around the config.

    Files that had absolute paths go in a separate subfolder.
    """

    def __init__(
        self, root: Path, store: Store, setup: Setup, streamed: Sequence[FileNote]
    ) -> None:
        self._root, self._store, self._setup, self._streamed = root, store, setup, streamed
        names = [*setup["inputs"], *(note.path for note in streamed)]
        depth = max((Path(name).parts.count("..") for name in names), default=0)
        self._folder = root.joinpath("config", *["in"] * min(depth, 100))
        self.lacking: list[str] = []
        """The files that the archive has only by checksum, and that were not found."""

    def config(self, originals: Path | None, overrides: Mapping[str, Any]) -> Config:
        """Lay out the input files, and load the config.

        `originals` is the config's folder, for the files that the archive does not hold.
        """
        self._folder.mkdir(parents=True)
        inputs = self._setup["inputs"]
        for name, file in inputs.items():
            if file["held"]:
                self._store.get_file(input_key(file["sha256"]), target := self._place(name))
                target.chmod(0o700 if file["executable"] else 0o600)
        # Links come last, so that nothing is written through one.
        links = {name: Path(file["link"]) for name, file in inputs.items() if "link" in file}
        outside = {
            n: file["sha256"] for n, file in inputs.items() if not file["held"] and n not in links
        }
        for name, digest in (outside | {note.path: note.sha256 for note in self._streamed}).items():
            if not (path := (originals or self._root) / name).exists():
                self.lacking.append(name)
            elif file_digest(path) != digest:
                raise InputError(f"{path} is not the file that the archive was made with.")
            else:
                links[name] = path.absolute()
        for name, path in links.items():
            if not os.path.lexists(target := self._place(name)):
                target.symlink_to(path)

        data = _inert(self._setup["config"])
        for (*steps, last), written in self._setup["absolute"]:
            section: Any = reduce(lambda part, step: part[step], steps, data)  # type: ignore[index]
            section[last] = f"{self._root}/absolute{written}"
        return load_config(data, overrides, self._folder)

    def _place(self, name: str) -> Path:
        path = Path(f"{self._root}/absolute{name}") if os.path.isabs(name) else self._folder / name
        passed = [path.parent, *(parent for parent in path.parents if parent.name == "..")]
        if not all(parent.resolve().is_relative_to(self._root.resolve()) for parent in passed):
            raise InputError(
                f"{self._store}: the input {name} would lie outside the scratch folder."
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        return path
