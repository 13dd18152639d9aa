"""Runs that are cut short. Each must leave whole cycles, and end as an unbroken run does."""

import errno
import itertools
import os
import random
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import dacycler
from dacycler.api import Model, hookimpl
from kit import COMMAND, assert_same_archives, command, offline, prior, saved, twin


def whole_cycles(reference, path="out.zarr"):
    """The cycles that plain xarray sees, after checking that they start the reference."""
    if not Path(path).exists():
        return 0
    done = zarr.open_group(path, mode="r").attrs["cycles_done"]
    for name, expected in reference.items():
        seen = xr.open_zarr(path, group=name, chunks=None).load()
        if "obs" in seen.dims:
            xr.testing.assert_equal(seen, expected.isel(obs=expected.cycle <= done))
            continue
        assert seen.sizes["time"] == done
        seen, expected = (
            dataset.drop_vars("seconds", errors="ignore") for dataset in (seen, expected)
        )
        cycles = np.arange(done)
        if name == "analysis/members":
            cycles = cycles[seen.x.notnull().any(["member", "site"]) | (cycles == done - 1)]
        xr.testing.assert_equal(seen.isel(time=cycles), expected.isel(time=cycles))
    return done


def unbroken(config):
    dacycler.run(config, overrides={"archive.path": "whole.zarr", "archive.commit_interval": "1s"})
    archive = dacycler.run(config, overrides={"archive": {"path": "all.zarr", "members": "all"}})
    return {name: archive[name].load() for name in archive.groups}


def launch(config):
    """A run that has loaded its kernels and made its first commit."""
    process = subprocess.Popen(
        [*COMMAND, "run", config], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    return process, next((line for line in process.stdout if '"committed"' in line), "")


@pytest.mark.slow
def test_sigkill_at_random_moments():
    config = twin(
        100, archive={"path": "out.zarr", "commit_interval": "0s", "members": {"every": 7}}
    )
    reference, chance, done = unbroken(config), random.Random(0), [0]
    for _ in range(3):
        process, _ = launch(saved(config))
        time.sleep(chance.uniform(0, 0.3))
        process.kill()
        process.communicate()
        done.append(whole_cycles(reference))
    assert done == sorted(done)
    assert 0 < done[1] < 100
    assert command("run", "run.yaml").returncode == 0
    assert_same_archives("out.zarr", "whole.zarr")


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_loses_no_committed_cycle(stop):
    process, announced = launch(saved(twin(1_000_000)))
    time.sleep(0.3)
    process.send_signal(stop)
    _, errors = process.communicate()
    assert (process.returncode, errors.count("\n")) == (1, 1)
    assert "Interrupted" in errors
    assert announced
    config = twin(dacycler.open("out.zarr").cycles_done + 5)
    assert whole_cycles(unbroken(config)) >= 1
    dacycler.run(config)
    assert_same_archives("out.zarr", "whole.zarr")


@pytest.mark.slow
def test_ctrl_c_as_a_kernel_returns_is_still_an_interrupt(install):
    class Interrupted(Model, name="interrupted"):
        def advance(self, state, leg):
            raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    install(Interrupted)
    with pytest.raises(KeyboardInterrupt):
        dacycler.run(
            offline(prior(site=[0])) | {"model": {"type": "interrupted"}, "observations": []}
        )


@pytest.mark.slow
def test_a_crash_before_any_write_of_creation_or_commit(monkeypatch):
    """A copy of the folder just before a rename is what a kill at that moment would leave."""
    config = twin(3, "live/out.zarr", archive={"path": "live/out.zarr", "commit_interval": "0s"})
    reference, replace, calls, crashes = unbroken(config), os.replace, itertools.count(), []

    def copying(source, target):
        if next(calls) % 19 == 0 or str(target).endswith(("zarr/zarr.json", "new/zarr.json")):
            crashes.append(shutil.copytree("live", f"crash{len(crashes)}"))
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copying)
        dacycler.run(config)
    seen = set()
    for path in (f"{folder}/out.zarr" for folder in crashes):
        seen.add(whole_cycles(reference, path) if Path(path).exists() else None)
        dacycler.run(config, overrides={"archive.path": path})
        assert_same_archives(path, "whole.zarr")
        assert os.listdir(Path(path).parent) == ["out.zarr"]
    assert seen == {None, 0, 1, 2, 3}


@pytest.mark.parametrize("room", [3, 60, 100, 150, 200])
def test_a_full_disk_loses_no_committed_cycle(room, monkeypatch):
    config = twin(6, archive={"path": "out.zarr", "commit_interval": "0s"})
    reference, fsync, calls, announced = unbroken(config), os.fsync, itertools.count(), [0]

    def filling(descriptor):
        if next(calls) >= room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    class Listener:
        @hookimpl
        def dacycler_cycles_committed(self, commit):
            announced.append(commit.cycles[-1])

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", filling)
        with pytest.raises(dacycler.RunError, match="the disk is full"):
            dacycler.run(config, observers=[Listener()])
    assert whole_cycles(reference) >= announced[-1]
    dacycler.run(config)
    assert_same_archives("out.zarr", "whole.zarr")


def test_chunks_are_flushed_before_the_record_that_lists_them(monkeypatch):
    dacycler.run(twin(1))
    fsync, replace, flushed, waiting, commits = os.fsync, os.replace, set(), set(), []

    def flushing(descriptor):
        fsync(descriptor)
        flushed.add(os.fstat(descriptor).st_ino)
        waiting.discard(os.fstat(descriptor).st_ino)

    def renaming(source, target):
        is_record = target.endswith("out.zarr/zarr.json")
        if is_record or not target.endswith("zarr.json"):
            flushed.remove(os.stat(source).st_ino)
            commits.extend([set(waiting)] * is_record)
            waiting.add(os.stat(Path(target).parent).st_ino)
        replace(source, target)

    monkeypatch.setattr(os, "fsync", flushing)
    monkeypatch.setattr(os, "replace", renaming)
    dacycler.run(twin(2))
    assert commits == [set()]
    assert not waiting
