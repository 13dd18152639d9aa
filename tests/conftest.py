import os
from pathlib import Path

import pytest
from hypothesis import settings

from dacycler._plugins.registry import registry
from dacycler.api import hookimpl

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and cases beside the checkout."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "cases").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("../shared is absent")
    return folder


@pytest.fixture(autouse=True)
def _work_in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # No test cuts the power.


@pytest.fixture
def install():
    """Register plugin classes for one test, as a package would."""

    def add(*plugins, package="testing"):
        class Hooks:
            @hookimpl
            def dacycler_plugins(self):
                return plugins

        registry().add(Hooks(), package, "1.0")

    yield add
    registry.cache_clear()
