"""What the author of a plugin meets: new-plugin, the how-to pages and the conformance tests."""

import importlib
import json
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import dacycler
from dacycler import InputError
from dacycler._interfaces.base import KINDS
from dacycler._interfaces.registry import Registry
from dacycler.api import (
    API_VERSION,
    Analysis,
    Covariance,
    Filter,
    Model,
    Operator,
    Scheme,
    hookimpl,
)
from dacycler.testing import check_plugin
from kit import command, installed, prior

DOCS = Path(__file__).parents[1] / "docs/plugins"


@pytest.mark.parametrize("kind", KINDS)
def test_each_kinds_package_passes_its_tests_and_is_that_of_its_page(
    kind, install, monkeypatch, tmp_path
):
    folder = dacycler.new_plugin("mine", kind=kind).absolute()
    (code,) = re.findall("```python\n(.*?)```", (DOCS / f"{kind}.md").read_text("utf-8"), re.DOTALL)
    assert (folder / "src/mine/plugin.py").read_text() == code
    monkeypatch.syspath_prepend(folder / "src")
    try:
        install(*importlib.import_module("mine").dacycler_plugins())
        tests = runpy.run_path(folder / "tests/test_plugin.py")
        tests["test_it_keeps_the_contract"](*[tmp_path] * (kind == "observer"))
        tests["test_the_example_runs"](tmp_path)
    finally:
        del sys.modules["mine"], sys.modules["mine.plugin"]


@pytest.mark.slow
def test_a_new_package_installs_is_listed_and_runs_on_distributed_workers():
    assert command("new-plugin", "my-ocean").returncode == 0
    environment = installed("./my-ocean")
    (entry,) = json.loads(command("plugins", "my-ocean", "--json", env=environment).stdout)
    assert (entry["kind"], entry["package"]) == ("model", "my-ocean")
    settings = ["--set", "compute.cluster=local", "--set", "cycle.count=2", "--workers", "1"]
    assert command("run", "my-ocean/example.yaml", *settings, env=environment).returncode == 0
    assert dacycler.open("my-ocean/example.zarr").cycles_done == 2


@pytest.mark.parametrize("name", ["lorenz96", "json", "class", "9lives", "../up", "taken"])
def test_a_name_that_cannot_work_is_refused(name):
    Path("taken/work").mkdir(parents=True)
    with pytest.raises(InputError, match="name"):
        dacycler.new_plugin(name)


def test_a_package_for_a_later_api_says_so():
    class Hooks:
        @hookimpl
        def dacycler_api_version(self):
            return API_VERSION + 1

    with pytest.raises(ImportError, match="Upgrade dacycler"):
        Registry().add(Hooks(), "later", "1")


class Coupled(Model, name="coupled"):
    def advance(self, state, leg):
        return state - state.mean(axis=0)


class PerLeg(Model, name="per_leg"):
    def advance(self, state, leg):
        return state / 2


class InPlace(Operator, name="in_place"):
    def apply(self, samples, observations):
        samples["x"] *= 2
        return samples["x"]


class Unseeded(Filter, name="unseeded"):
    flag = "unlucky"

    def judge(self, screening):
        return np.random.default_rng().random(len(screening.observations)) < 0.5


class ByTile(Scheme, name="by_tile"):
    def analyse(self, problem):
        return Analysis(lambda tile: tile.values - tile.values.mean())


class Inconsistent(Covariance, name="inconsistent"):
    def build(self, grid, climate=None):
        return self

    def sample(self, generator):
        return 2 * generator.standard_normal(12)

    def multiply(self, state):
        return 2 * state


@pytest.mark.parametrize(
    ("plugin", "message"),
    [
        (Coupled, "which others come with it"),
        (PerLeg, "cut into legs"),
        (InPlace, "must not change its samples"),
        (Unseeded, "must not depend on restarts or tiles"),
        (ByTile, "must not depend on restarts or tiles"),
        (Inconsistent, "samples must have the covariance"),
    ],
)
def test_the_conformance_tests_catch_a_broken_contract(plugin, message):
    prior(site=np.arange(12)).isel(member=0).to_netcdf("grid.nc")
    with pytest.raises(AssertionError, match=message):
        check_plugin(plugin(), {"ensemble.initial.mean": "grid.nc"})
