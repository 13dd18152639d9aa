import contextlib
import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest

import dacycler
from kit import COMMAND, command, saved, twin


@pytest.mark.slow
def test_off_a_terminal_a_run_logs_json_lines_and_the_other_commands_follow():
    config = saved(twin(path="sub/out.zarr"))
    checked = command("check", config)
    assert "8 members of 12 unknowns" in checked.stdout
    assert os.listdir() == [config]
    done = command(
        "run",
        config,
        "--workers",
        2,
        "--set",
        "cycle.count=12",
        env=os.environ | {"FORCE_COLOR": "1"},
    )
    events = [json.loads(line) for line in done.stdout.splitlines()]
    assert (done.returncode, done.stderr) == (0, "")
    assert [event["event"] for event in (events[0], *events[-2:])] == [
        "started",
        "committed",
        "finished",
    ]
    assert sum(event.get("cycles", 0) for event in events) == 12
    assert "\x1b" not in done.stdout + checked.stdout
    assert json.loads(command("status", "sub/out.zarr", "--json").stdout)["cycles_done"] == 12
    assert "12 of 12 cycles" in command("status", "sub/out.zarr").stdout
    assert command("export", "sub/out.zarr", "-o", "out.nc").returncode == 0
    assert Path("out.nc").exists()


@pytest.mark.slow
def test_on_a_terminal_the_demo_shows_a_bar_and_a_table():
    config = dacycler.init("demo", "here")
    config.write_text(config.read_text().replace("count: 45", "count: 2").replace("30d", "1d"))
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    process = subprocess.Popen(
        [*COMMAND, "demo", "here"], stdout=theirs, stderr=theirs, env=environment
    )
    os.close(theirs)
    screen = b""
    with contextlib.suppress(OSError):
        while part := os.read(ours, 65536):
            screen += part
    os.close(ours)
    assert process.wait() == 0
    for text in ("━", "upper rmse", "moorings withheld", str(Path("here/demo.zarr").absolute())):
        assert text in screen.decode()
    assert b'"event"' not in screen


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("run gone.yaml", 2, "gone.yaml: cannot read"),
        ("run run.yaml --set seed", 2, "KEY=VALUE"),
        ("run run.yaml --set model.forsing=3", 2, "Did you mean forcing?"),
        ("run run.yaml --set model.forcing=1e5", 1, "lorenz96 blew up"),
        ("status nowhere", 2, "there is no archive"),
        ("plugins letfk", 2, "Did you mean letkf?"),
        ("init lorenz69", 2, "Did you mean lorenz"),
    ],
)
def test_a_failure_is_one_line_and_an_exit_status(arguments, status, message):
    saved(twin())
    done = command(*arguments.split())
    assert (done.returncode, done.stderr.count("\n")) == (status, 1)
    assert message in done.stderr


def test_a_run_that_assimilates_nothing_says_so_on_standard_error():
    done = command("run", saved(twin(observations=[])))
    assert done.returncode == 0
    assert any("NO OBSERVATION" in json.loads(line)["event"] for line in done.stderr.splitlines())


def test_listings():
    assert "stations" in command("init").stdout
    assert "localization.half_width" in command("plugins", "letkf").stdout
    assert ["model", "lorenz96", "dacycler"] in [
        line.split()[:3] for line in command("plugins").stdout.splitlines()
    ]


@pytest.mark.slow
def test_a_package_that_fails_at_import_harms_only_runs_that_need_it():
    Path("bad-1.dist-info").mkdir()
    Path("bad-1.dist-info/METADATA").write_text("Name: bad\nVersion: 1\n")
    Path("bad-1.dist-info/entry_points.txt").write_text("[dacycler]\nbad = not_installed\n")
    environment = os.environ | {"PYTHONPATH": "."}
    assert command("run", saved(twin()), env=environment).returncode == 0
    refused = command("run", saved(twin(model={"type": "theirs"})), env=environment)
    assert "bad failed to load: ModuleNotFoundError" in refused.stderr


def test_help_loads_nothing_heavy():
    code = "import sys, dacycler._cli.main; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


SLOW = "ostia", "demo", "tracer", "drifters"


@pytest.mark.slow
@pytest.mark.parametrize("name", dacycler.examples())
def test_examples_run_and_improve_on_their_backgrounds(name):
    config = dacycler.init(name)
    count = min(dacycler.check(config)["cycles_total"], 10 if name in SLOW else 80)
    status = dacycler.run(config, overrides={"cycle.count": count}).status()
    (variable, *_), (stream, *_) = status["variables"].values(), status["streams"].values()
    assert not status["warnings"]
    if "analysis_rmse" in variable:
        assert variable["analysis_rmse"] < min(variable["background_rmse"], 1)
    else:
        assert stream["withheld_analysis_rms"] < stream["withheld_background_rms"]


def test_init_does_not_overwrite_edits():
    dacycler.init("stations").write_text("mine")
    with pytest.raises(dacycler.InputError, match="would be overwritten"):
        dacycler.init("stations")
