"""An archive of each format that there has been. None is ever made again."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr

import dacycler
from dacycler._archive.record import FORMAT_VERSION
from kit import group

FORMATS = Path(__file__).with_name("formats")


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_it_opens_verifies_and_resumes(version):
    shutil.unpack_archive(FORMATS / f"{version}.tar.gz", filter="data")
    archive = dacycler.open("out.zarr")
    assert archive.status()["cycles_done"] == 4
    assert [entry["event"] for entry in archive.history] == ["start", "change"]
    then = {name: group(name) for name in archive.groups}

    found = dacycler.verify("out.zarr")  # Another processor may round otherwise.
    assert (found["faults"], found["recomputed"]) == ([], [1, 4])
    assert all(difference["largest"] < 1e-9 for difference in found["differences"])

    dacycler.branch("out.zarr", "side.zarr", cycle=2)
    dacycler.run("run.yaml", overrides={"cycle.count": 6})
    dacycler.run(
        "run.yaml", overrides={"cycle.count": 6, "archive.path": "side.zarr"}, accept_changes=True
    )
    for name in ("analysis/mean", "analysis/spread"):
        xr.testing.assert_identical(group(name).isel(time=slice(4)), then[name])
        xr.testing.assert_allclose(group(name), group(name, "side.zarr"), rtol=1e-9)


def test_a_newer_format_is_refused():
    shutil.unpack_archive(FORMATS / f"{FORMAT_VERSION}.tar.gz", filter="data")
    root = json.loads(Path("out.zarr/zarr.json").read_text())
    root["attributes"]["dacycler_format"] += 1
    Path("out.zarr/zarr.json").write_text(json.dumps(root))
    for call, path in ((dacycler.run, "run.yaml"), (dacycler.verify, "out.zarr")):
        with pytest.raises(dacycler.InputError, match="Upgrade dacycler"):
            call(path)
