import shutil
from pathlib import Path

import numpy as np
import pytest

import dacycler
from dacycler.api import hookimpl
from kit import assert_same_archives, command, covariance, offline, prior, saved, twin


def snapshot(path="out.zarr"):
    return {file: file.read_bytes() for file in Path(path).rglob("*") if file.is_file()}


def test_raising_count_extends_a_run_to_the_same_bits():
    config = twin(model_error=covariance("matern", std=0.1, length=2))
    dacycler.run(config, overrides={"cycle.count": 30, "archive.path": "whole.zarr"})
    dacycler.run(config)
    dacycler.run(config, overrides={"cycle.count": None, "cycle.end": "2000-01-08T12:00:00Z"})
    assert_same_archives("out.zarr", "whole.zarr")


def test_a_finished_run_is_left_as_it_is():
    dacycler.run(twin())
    before = snapshot()
    assert dacycler.run(twin(), overrides={"cycle.interval": "PT360M"}, workers=2).cycles_done == 10
    assert snapshot() == before


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"seed": 2, "model.forcing": 9},
            r"seed: was 1, is now 2\n  model.forcing: was 8.0, is now 9.0",
        ),
        ({"analysis.inflation.0.factor": 1.1}, "analysis.inflation.0.factor: was 1.05"),
        ({"analysis": {"type": "none"}}, 'analysis.type: was "letkf", is now "none"'),
        ({"cycle.count": 5}, "already holds 10"),
    ],
)
def test_other_changes_are_refused_with_their_keys(changes, message):
    dacycler.run(twin())
    before = snapshot()
    for call in (dacycler.check, dacycler.run):
        with pytest.raises(dacycler.InputError, match=message):
            call(twin(20), overrides=changes)
    assert snapshot() == before


def test_a_project_may_move_but_its_grid_may_not_change():
    saved(offline(prior(lat=[0.0, 1], lon=[0.0, 1]), {"lat": [0], "lon": [0], "value": [1]}))
    dacycler.run("run.yaml")
    Path("moved").mkdir()
    for name in ("run.yaml", "prior.nc", "obs.csv", "out.zarr"):
        shutil.move(name, "moved")
    assert dacycler.run("moved/run.yaml", overrides={"cycle.count": 2}).cycles_done == 2
    prior(lat=[0.0, 2], lon=[0.0, 1]).to_netcdf("moved/prior.nc")
    with pytest.raises(dacycler.InputError, match="lat changed"):
        dacycler.run("moved/run.yaml", overrides={"cycle.count": 3})


def test_float32_states_resume_to_the_same_bits():
    members = prior(site=np.arange(12)).astype("float32")
    config = twin(model={"type": "persistence"}, ensemble=offline(members)["ensemble"])
    config |= {"model_error": covariance(), "truth": {"type": "perturbed", "mean": 0.1}}
    dacycler.run(config, overrides={"archive.path": "whole.zarr"})
    for count in (3, 10):
        dacycler.run(config, overrides={"cycle.count": count})
    assert_same_archives("out.zarr", "whole.zarr")


def test_other_peoples_files_are_not_written_over():
    Path("notes").mkdir()
    Path("notes/mine.txt").write_text("keep")
    dacycler.run(twin())
    Path("out.zarr/zarr.json").unlink()
    for path in ("notes", "notes/mine.txt", "out.zarr"):
        with pytest.raises(dacycler.InputError, match="exists and is not an archive"):
            dacycler.run(twin(path=path))
    Path("empty").mkdir()
    assert dacycler.run(twin(path="empty")).cycles_done == 10


@pytest.mark.parametrize(
    "harm", [Path.unlink, lambda file: file.write_bytes(file.read_bytes()[1:])]
)
def test_damaged_members_are_not_resumed_from(harm):
    dacycler.run(twin())
    harm(next(Path("out.zarr/analysis/members/x").glob("c.9.*")))
    with pytest.raises(dacycler.InputError, match=r"damaged: analysis/members/x/c\.9"):
        dacycler.run(twin(11))


def test_a_second_writer_is_refused():
    attempts = []

    class Rival:
        @hookimpl
        def dacycler_cycle_started(self, cycle):
            if cycle == 2:
                attempts.append(command("run", saved(twin())))

    assert dacycler.run(twin(), observers=[Rival()]).cycles_done == 10
    assert attempts[0].returncode == 2
    assert "another process is writing" in attempts[0].stderr
