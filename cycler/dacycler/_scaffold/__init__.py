"""Writing a new plugin package. Each kind's code is in a text file here."""

import importlib.util
import json
import keyword
import os
import re
from pathlib import Path
from string import Template
from typing import Any

from dacycler._core.errors import InputError, suggest
from dacycler._interfaces.base import KINDS, LISTED
from dacycler._interfaces.hooks import API_VERSION
from dacycler._interfaces.registry import registry

_HERE = Path(__file__).parent
_OPTIONS = {"reader": "reports.json", "observer": "latest.txt"}
"""The option `path`, for the kinds of plugin that need one."""
_FILES = {
    "pyproject.toml": """\
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "$name"
version = "0.1.0"
description = "A dacycler plugin."
requires-python = ">=3.11"
dependencies = ["dacycler"]

[project.optional-dependencies]
test = ["pytest"]

[project.entry-points.dacycler]
$module = "$module"

[tool.hatch.build.targets.wheel]
packages = ["src/$module"]
""",
    "README.md": """\
# $name

A dacycler $kind. Its code is in `src/$module/plugin.py`. Where dacycler is installed:

```
pip install -e ".[test]"
pytest
dacycler plugins $name
dacycler run example.yaml
```
""",
    "src/$module/__init__.py": """\
from dacycler.api import Plugin, hookimpl

from $module.plugin import $Class


@hookimpl
def dacycler_api_version() -> int:
    return $version


@hookimpl
def dacycler_plugins() -> list[type[Plugin]]:
    return [$Class]
""",
    "tests/test_plugin.py": """\
from pathlib import Path

import dacycler
from dacycler.testing import check_plugin

from $module import $Class

FOLDER = Path(__file__).parents[1]


def test_it_keeps_the_contract($fixture):
    check_plugin($Class($arguments))


def test_the_example_runs(tmp_path):
    archive = dacycler.run(FOLDER / "example.yaml", overrides={"archive.path": tmp_path / "out"})
    assert archive.cycles_done == 8
""",
}


def new_plugin(
    name: str, folder: str | os.PathLike[str] | None = None, *, kind: str = "model"
) -> Path:
    """Write a package with a working plugin of this name, its tests and an example config.

    Return the package's folder, which by default is named after the plugin.
    """
    if kind not in KINDS:
        raise InputError(f"{kind} is not a kind of plugin. {suggest(kind, KINDS)}")
    if not re.fullmatch(r"[a-z]([\w-]*[a-z\d])?", name, re.ASCII | re.IGNORECASE):
        raise InputError(f"{name}: start the name with a letter, and use letters, digits, - and _.")
    target, module = Path(name if folder is None else folder), name.lower().replace("-", "_")
    if target.exists() and (target.is_file() or any(target.iterdir())):
        raise InputError(f"{target} exists and would be overwritten. Choose another name.")
    if any((entry.kind, entry.name) == (kind, name) for entry in registry().entries):
        raise InputError(f"A {kind} called {name} is installed already. Choose another name.")
    if keyword.iskeyword(module) or ((spec := importlib.util.find_spec(module)) and spec.origin):
        raise InputError(f"{module} already means something in Python. Choose another name.")
    code, label = (_HERE / f"{kind}.py.txt").read_text("utf-8"), module.title().replace("_", "")
    base = "FOLDER" if kind == "reader" else "tmp_path"
    values = {"name": name, "module": module, "kind": kind, "version": API_VERSION}
    values["Class"] = label + "Plugin" * bool(
        keyword.iskeyword(label) or re.search(rf"\b{label}\b", code + " Plugin Path")
    )
    values["arguments"] = f'path={base} / "{_OPTIONS[kind]}"' if kind in _OPTIONS else ""
    values["fixture"] = "tmp_path" * (kind == "observer")
    files = _FILES | {"src/$module/plugin.py": code} | _example(name, kind)
    try:
        for place, text in files.items():
            path = target / Template(place).substitute(values)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(Template(text).substitute(values), "utf-8")
    except OSError as error:
        raise InputError(f"{target}: it cannot be written: {error.strerror}.") from None
    return target


def _example(name: str, kind: str) -> dict[str, str]:
    section = f"{{type: {name}{f', path: {_OPTIONS[kind]}' if kind in _OPTIONS else ''}}}"
    parts: dict[str, Any] = dict.fromkeys(LISTED, "[]") | {
        "model": "{type: lorenz96, size: 12}",
        "initial": "{type: perturbed, mean: 0, covariance: [{type: diagonal, std: 1}]}",
        "reader": "{type: synthetic}",
        "operator": "{type: linear}",
        "scheme": "{type: etkf}",
    }
    parts[kind] = f"[{section}]" if kind in LISTED else section
    observed = "variable: x"
    if kind == "derivation":
        air = "{x: {units: K, standard_name: virtual_temperature}}"
        parts["model"] = f"{{type: persistence, grid: {{type: ring, size: 12}}, variables: {air}}}"
        parts["initial"] = parts["initial"].replace("mean: 0", "mean: 280")
        observed = "quantity: speed_of_sound_in_air"
    if kind == "inflation":
        parts["scheme"] = f"{{type: etkf, inflation: [{section}]}}"
    lines = [
        "cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 8}",
        *(f"model: {parts['model']}", f"model_error: {parts['covariance']}"),
        *("ensemble:", "  size: 16", f"  initial: {parts['initial']}"),
        *("observations:", "  - name: sites", f"    {observed}", "    error: 0.5"),
        *(f"    reader: {parts['reader']}", f"    operator: {parts['operator']}"),
        *(f"    filters: {parts['filter']}", f"analysis: {parts['scheme']}"),
        *[f"anamorphosis: {{x: {section}}}"] * (kind == "transform"),
        f"derivations: {parts['derivation']}",
        *(f"observers: {parts['observer']}", "archive: {path: example.zarr}"),
    ]
    files = {"example.yaml": "".join(f"{line}\n" for line in lines if not line.endswith("[]"))}
    times = [f"2000-01-0{day}T{hour:02}:00" for day in (1, 2) for hour in (6, 12, 18, 23)]
    reports = [{"time": time, "site": n, "value": 2.0} for n, time in enumerate(times)]
    return files | ({"reports.json": json.dumps(reports, indent=1)} if kind == "reader" else {})
