"""The package in plugins/veros, installed on its own."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from kit import command, group, installed

pytestmark = pytest.mark.slow

PACKAGE = Path(__file__).parents[2] / "plugins/veros"


def test_two_cycles_through_its_own_command_and_restarts():
    environment = installed(PACKAGE)
    shutil.copy("site/dacycler_veros/example/veros.yaml", ".")
    changes = ["cycle.count=2", "cycle.interval=12h", "ensemble.size=3", "model.keep_folders=true"]
    done = command("run", "veros.yaml", *(f"--set={change}" for change in changes), env=environment)
    assert done.returncode == 0, done.stderr
    scores = group("diagnostics", "veros.zarr")
    assert (scores.analysis_rmse < 0.9 * scores.background_rmse[0]).all()
    folders = (next(Path(f"veros-work/cycle-00000{n}/member-001").iterdir()) for n in (1, 2))
    with (
        h5py.File(next(folders) / "output.h5") as old,
        h5py.File(next(folders) / "input.h5") as new,
    ):
        for name in set(old["core"]) - {"temp"}:
            np.testing.assert_array_equal(old["core"][name], new["core"][name])
        change = new["core/temp"][...] - old["core/temp"][...]
    assert np.abs(change).max() > 0.1
    np.testing.assert_allclose(change, change[..., [1, 2, 0]], atol=1e-12)
    np.testing.assert_allclose(change[:2], change[-4:-2], atol=1e-12)
