import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr

import dacycler
from dacycler import InputError, RunError
from kit import COMMAND, assert_close, covariance, group, last_members, letkf, offline, prior, saved

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
MEMBERS = 2 + prior(4, site=np.arange(12.0))
SCHEMES = {"letkf": letkf(3), "4denvar": letkf(3) | {"type": "4denvar", "static": covariance()}}


def built_in(scheme="letkf", members=MEMBERS, count=2):
    """Cycles of two steps, with observations at both and in between."""
    generator = np.random.default_rng(0)
    times = np.repeat(pd.date_range("2000-01-01T03:00", periods=12, freq="3h"), 3)
    reports = {
        "time": times,
        "site": generator.uniform(0, 12, 36),
        "value": generator.normal(3, 1, 36),
    }
    config = offline(members, reports, SCHEMES.get(scheme) if isinstance(scheme, str) else scheme)
    config["cycle"] |= {"interval": "12h", "count": count}
    return config | {"model": {"type": "lorenz96", "size": 12}}


def in_python(scheme="letkf", count=2, **options):
    """Its restart has a clock and an age, which are not analysed."""
    members = MEMBERS.assign(age=("member", 100.0 * np.arange(4)))
    members["time"] = ((), 0.0, {"units": "seconds since 2000-01-01"})
    config = built_in(scheme, members, count)
    config["ensemble"]["initial"]["variables"] = ["x"]
    shutil.copy(HERE / "lorenz.py", ".")
    command = [sys.executable, "lorenz.py", "{input}", "{output}", "{seconds}", "{member}"]
    model = {"type": "external", "command": command, "step": "6h", "history": "history.nc"}
    return config | {"model": model | {"environment": {"FAULTS": os.getcwd()}} | options}


def in_c(scheme="letkf", **options):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    subprocess.run(["cc", "-o", "lorenz", HERE / "lorenz.c"], check=True)
    config = built_in(scheme)
    MEMBERS.drop_vars("site").to_netcdf("prior.nc", format="NETCDF3_CLASSIC")
    Path("template").mkdir()
    Path("template/namelist").write_text("&run seconds={seconds}, f={forcing} / {other} {end:%j}")
    model = {"type": "external", "command": ["./lorenz", "{input}", "{output}"], "step": "6h"}
    model |= {"template": "template", "fill": ["namelist"], "values": {"forcing": 8}}
    return config | {"model": model | options}


def assert_as_built_in(config):
    dacycler.run(
        config | {"model": {"type": "lorenz96", "size": 12}, "archive": {"path": "own.zarr"}}
    )
    assert_close(last_members(), last_members(path="own.zarr"), 1e-9)


def runs():
    return sorted(Path("runs").read_text().split())


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("program", [in_python, in_c])
def test_a_program_gives_the_analyses_of_the_built_in_model(program, scheme):
    dacycler.run(config := program(scheme))
    assert_as_built_in(config)
    assert os.listdir("out-work") == ["logs"]


@pytest.mark.parametrize(
    "changes",
    [
        {"analysis": {"type": "ienks", "lag": 2, "shift": 2}, "cycle.count": 3},
        {"incremental_update": {}},
        {"analysis": {"type": "enoi"}},
        {"estimate": {"f": {"parameter": "forcing", "std": 1}}, "model_error": covariance()},
        {"forecasts": {"leads": ["1d"], "members": "all"}, "cycle.window": "centered"},
        {"observations.0.reader": {"type": "synthetic"}, "truth": {"type": "perturbed", "mean": 3}},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_and_so_it_does_with_the_rest_of_the_engine(changes):
    config = in_c(restart="first.nc")
    xr.load_dataset("prior.nc").isel(member=0).to_netcdf("first.nc", format="NETCDF3_CLASSIC")
    dacycler.run(config, overrides=changes | {"cycle.count": 1})
    dacycler.run(config, overrides=changes)
    built_in = {"model": {"type": "lorenz96", "size": 12}, "archive.path": "own.zarr"}
    dacycler.run(config, overrides=changes | built_in)
    assert_close(last_members(), last_members(path="own.zarr"), 1e-9)


def test_what_is_not_analysed_passes_from_restart_to_restart_in_the_archive():
    config = in_python(output="input.nc", launcher=["env", "A=1"])
    dacycler.run(config, overrides={"cycle.count": 1})
    shutil.rmtree("out-work")
    dacycler.run(config, overrides={"model.timeout": "1h"})
    assert runs() == sorted("0123" * 2)
    with xr.open_dataset("out.zarr/restart/2/files/member-003/input.nc") as restart:
        assert restart.age == 300 + 86400
    assert Path("out-work/logs/cycle-000002/member-003.log").read_text().startswith("$ env A=1 ")


def test_the_namelist_and_further_files_are_carried():
    config = in_c(keep_folders=True, carry={"sub/last": "output.nc"}, step=None)
    dacycler.run(config)
    (folder,) = Path("out-work/cycle-000002/member-000").iterdir()
    assert (folder / "namelist").read_text() == "&run seconds=43200, f=8.0 / {other} 002"
    first = next(Path("out-work/cycle-000001/member-000").iterdir()) / "output.nc"
    assert (folder / "sub/last").read_bytes() == first.read_bytes()


FAULTS = {
    "crash": 'ended with status 1. It last printed "it went wrong"',
    "hang": "still running after 4s",
    "nan": "x at site=0 is nan",
    "half": "output.nc: it cannot be read as netCDF",
    "silent": "it wrote no output.nc",
    "stale": "output.nc is stale",
}


def test_each_fault_is_caught_and_retried():
    config = in_python(count=1, retries=len(FAULTS), timeout="4s")
    Path("fault-2").write_text(" ".join(FAULTS))
    dacycler.run(config)
    log = Path("out-work/logs/cycle-000001/member-002.log").read_text()
    assert [words.split(". It last")[0] in log for words in FAULTS.values()] == [True] * 6
    assert group("diagnostics").failures.values.tolist() == [[0, 0, 6, 0]]
    assert_ended()
    assert_as_built_in(config)


def test_a_stopped_cycle_resumes_without_the_members_that_had_finished():
    config = in_python(count=1, retries=0)
    Path("fault-3").write_text("crash")
    with pytest.raises(RunError, match=f"member 3 failed: it {FAULTS['crash']}.*member-003.log"):
        dacycler.run(config, workers=1)
    dacycler.run(config)
    assert runs() == list("01233")
    assert_as_built_in(config)


def test_failed_members_are_replaced_while_enough_are_left():
    config = in_python({"type": "none"}, retries=0, on_failure="replace")
    for member, fault in ((1, "nan"), (2, "half")):
        Path(f"fault-{member}").write_text(f"{fault} {fault}")
    with pytest.raises(RunError, match="2 of 4 members are left, and 3 must be"):
        dacycler.run(config, overrides={"model.min_members": 3})
    archive = dacycler.run(config, overrides={"archive.members": "all"})
    assert archive["diagnostics"].replaced.values.tolist() == [[0, 1, 1, 0], [0] * 4]
    assert "2 member(s) were replaced" in str(archive.warnings)
    first, *replaced, last = archive["analysis/members"].x.values[0]
    shares = (np.array(replaced) - first) / (last - first)
    assert_close(np.abs(shares - 0.5), np.full((2, 12), 0.4), 1e-9)


def test_under_iau_a_stand_in_is_a_blend_of_its_donors_with_their_increments():
    """The program leaves the state as it is, and fails for member 1 in the second cycle."""
    script = '[ "$2" = 1 ] && [ -e "$3" ] && exit 1; cp "$0" "$1"'
    command = ["sh", "-c", script, "{input}", "{output}", "{member}", str(Path("fail").absolute())]
    model = {"type": "external", "command": command, "step": "6h", "on_failure": "replace"}
    config = built_in({"type": "etkf"}) | {"model": model, "incremental_update": {}}
    dacycler.run(config, overrides={"cycle.count": 1})
    first = last_members()
    Path("fail").touch()
    dacycler.run(config | {"analysis": {"type": "none"}}, accept_changes=True)
    blends = [0.9 * first[a] + 0.1 * first[b] for a, b in permutations((0, 2, 3), 2)]
    assert np.abs(last_members()[1] - np.array(blends)).max(axis=1).min() < 1e-12


def test_a_member_that_is_replaced_in_a_longer_forecast_alone_is_warned_of():
    script = '[ "$2" = 1 ] && [ "$3" != 43200 ] && exit 1; cp "$0" "$1"'
    command = ["sh", "-c", script, "{input}", "{output}", "{member}", "{seconds}"]
    model = {"type": "external", "command": command, "on_failure": "replace"}
    forecasts = {"leads": ["24h"], "members": "all"}
    archive = dacycler.run(built_in(count=1) | {"model": model, "forecasts": forecasts})
    assert not archive["diagnostics"].replaced.any()
    assert "1 member(s) were replaced in a longer forecast" in str(archive.warnings)


def assert_ended():
    for pid in map(int, Path("pids").read_text().split()):
        with contextlib.suppress(psutil.NoSuchProcess):
            psutil.Process(pid).wait(20)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_no_process_outlives_a_killed_run(stop):
    config = in_python(count=1)
    Path("fault-0").write_text("hang")
    with subprocess.Popen(
        [*COMMAND, "run", saved(config), "--workers", "2"], stdout=subprocess.DEVNULL
    ) as run:
        while run.poll() is None and not (Path("pids").exists() and Path("pids").read_text()):
            time.sleep(0.05)
        run.send_signal(stop)
        run.wait(20)
    assert_ended()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"command": "model {input}"}, "write it as a list"),
        ({"command": ["./absent"]}, "there is no program ./absent"),
        ({"command": ["cp", "{inputs}"]}, r"Did you mean \{input\}"),
        ({"output": "../x.nc"}, "inside the working folder"),
        ({"fill": ["namelist"]}, "the template has no file namelist"),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(options, message):
    with pytest.raises(InputError, match=message):
        dacycler.check(in_python(**options))


def test_packed_and_masked_restarts_keep_their_form():
    members = prior(3, lon=[0.0, 1, 2], lat=[0.0, 1]).where(lambda dataset: dataset.lon < 2)
    config = offline(members, {"lat": [0], "lon": 0, "value": 1})
    packed = {"x": {"dtype": "int16", "scale_factor": 1e-3, "_FillValue": -32767}}
    members.expand_dims("time").to_netcdf("prior.nc", encoding=packed)
    dacycler.run(config, overrides={"cycle.count": 2, "archive.path": "own.zarr"})
    dacycler.run(
        config,
        overrides={
            "cycle.count": 2,
            "model": {"type": "external", "command": ["cp", "{input}", "{output}"]},
        },
    )
    np.testing.assert_allclose(last_members(), last_members(path="own.zarr"), atol=6e-4)
