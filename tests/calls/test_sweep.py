import json
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import dacycler
from kit import COMMAND, assert_same_archives, command, saved, twin
from published import errors

FACTOR = "analysis.inflation.0.factor"


def test_it_ranks_by_the_mean_over_seeds_and_a_failure_comes_last():
    values = {FACTOR: [1e9, 2.0, 1.05], "seed": [1, 2]}
    ranking = dacycler.sweep(twin(12), values, skip=4, workers=1)["ranking"]
    assert [row["settings"][FACTOR] for row in ranking] == [1.05, 2.0, 1e9]
    assert "blew up" in ranking[-1]["runs"][0]["failure"]
    paths = [dacycler.run(twin(12, f"{seed}.zarr", seed=seed)).path for seed in (1, 2)]
    expected = np.mean([errors(path, "analysis/mean")[4:] for path in paths])
    assert ranking[0]["score"] == pytest.approx(expected)
    assert_same_archives(ranking[0]["runs"][1]["archive"], "2.zarr")


def test_real_data_are_ranked_by_withheld_observations():
    config = dacycler.init("stations")
    result = dacycler.sweep(
        config, {"analysis.localization.half_width": ["1 km", "300 km"]}, workers=1
    )
    assert (result["score"], result["of"]) == ("withheld_analysis_rms", "surface")
    assert [*result["ranking"][0]["settings"].values()] == ["300 km"]


@pytest.mark.slow
def test_a_killed_sweep_leaves_no_process_and_resumes():
    arguments = ["sweep", saved(twin(400)), "--set", f"{FACTOR}=1.05,1.1", "--set", "seed=1,2"]
    arguments += ["--workers", "2", "--json"]
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.DEVNULL) as sweep:
        while sweep.poll() is None and not list(Path().glob("out-sweep/*.zarr/restart/[0-9]*")):
            time.sleep(0.01)
        children = psutil.Process(sweep.pid).children()
        os.kill(sweep.pid, signal.SIGKILL)
    assert len(children) >= 2
    deadline = time.monotonic() + 60
    while any(map(is_alive, children)):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    ranking = json.loads(command(*arguments).stdout)["ranking"]
    runs = {(*row["settings"].values(), run["seed"]): run for row in ranking for run in row["runs"]}
    assert_same_archives(runs[1.05, 1]["archive"], dacycler.run(twin(400)).path)
    stamps = {path: path.stat().st_mtime_ns for path in Path("out-sweep").glob("*/zarr.json")}
    assert "1.05" in command(*arguments[:-1]).stdout
    assert len(stamps) == 4
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in stamps.items())


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({FACTOR: [1.1, -1]}, {}, "must be greater than 0"),
        ({FACTOR: []}, {}, "needs a list"),
        ({"archive.path": ["a", "b"]}, {}, "names its own archives"),
        ({"seed": [1]}, {"by": "obs"}, "neither a twin's variable nor"),
        ({"seed": [1]}, {"skip": 10}, "Cannot skip"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_runs(values, options, message):
    with pytest.raises(dacycler.InputError, match=message):
        dacycler.sweep(twin(), values, **options)
    assert not list(Path().iterdir())
