import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from dacycler._interfaces.registry import registry
from dacycler.api import hookimpl

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")


def pytest_configure():
    """The tests make some 300,000 small files, which takes minutes on a disk."""
    memory = "/dev/shm"
    if "TMPDIR" not in os.environ and os.access(memory, os.W_OK):
        room = os.statvfs(memory)
        if room.f_bavail * room.f_frsize > 2**32 and not room.f_flag & os.ST_NOEXEC:
            os.environ["TMPDIR"] = tempfile.tempdir = memory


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
