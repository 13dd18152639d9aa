"""Changing the config of a live archive, going back in it, and letting go of the old."""

import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import dacycler
from dacycler import InputError
from feeding import minutely, table, write
from kit import (
    assert_same_archives,
    command,
    covariance,
    feedback,
    group,
    letkf,
    saved,
    stream,
    twin,
)

ADAPTIVE = {"analysis.inflation": [{"type": "adaptive"}]}


def stations(count=3):
    for n in range(1, 10):
        write(f"in/{n}.csv", table(n))()
    return minutely(count, filters=[{"type": "range", "max": 1001}])


@pytest.mark.slow
def test_a_station_is_blocked_from_the_next_cycle_on():
    config = stations()
    dacycler.run(config)
    before = feedback()
    config["observations"][0]["filters"].insert(0, {"type": "blocklist", "stations": ["s0-2"]})
    config["cycle"]["count"] = 6
    with pytest.raises(
        InputError, match=r'(?s)filters: gained .*"s0-2".*cycle 4 on, add --accept-changes'
    ):
        dacycler.run(config)
    assert command("run", saved(config), "--accept-changes").returncode == 0
    after = feedback()
    assert after[after.cycle < 4].equals(before)
    assert after[after.flag == "blocked"][["cycle", "station"]].values.tolist() == [
        [n, "s0-2"] for n in (4, 5, 6)
    ]
    assert set(after.flag[(after.value > 1001) & (after.station != "s0-2")]) == {"out_of_range"}
    archive = dacycler.run(config, overrides={"cycle.count": 7})
    assert archive.status()["streams"]["obs"]["counts"] == feedback().flag.value_counts().to_dict()
    assert [(entry["event"], entry["cycle"]) for entry in archive.history] == [
        ("start", 1),
        ("change", 4),
    ]
    assert dacycler.verify("out.zarr")["identical"]


def test_a_change_to_a_finished_run_says_how_it_could_take_effect(caplog):
    dacycler.run(config := stations())
    changes = {"observations.obs.error": 3}
    with pytest.raises(InputError, match=r"(?s)observations.obs.error: was.*extend the run and"):
        dacycler.run(config, overrides=changes)
    assert len(dacycler.run(config, overrides=changes, accept_changes=True).history) == 1
    assert "No cycle is left" in caplog.text


def test_streams_columns_and_schemes_come_and_go():
    config = stations()
    old = config["observations"][0] | {"bias_correction": {}}
    moderated = old | {"filters": [{"type": "moderate"}]}
    new = stream({"type": "csv", "path": "in/*"}, name="new", error=2)
    hybrid = letkf(3) | {"type": "envar", "static": covariance()}
    for count, changes in (
        (2, {"observations": [old]}),
        (4, {"observations": [new, moderated], "analysis": hybrid}),
        (6, {"observations": [new]} | ADAPTIVE),
    ):
        archive = dacycler.run(
            config, overrides=changes | {"cycle.count": count}, accept_changes=True
        )
    diagnostics = group("diagnostics")
    assert diagnostics.stream.values.tolist() == ["obs", "new"]
    assert diagnostics["count"].sum("flag").T.values.tolist() == [
        [5] * 4 + [0] * 2,
        [0] * 2 + [5] * 4,
    ]
    assert (
        diagnostics.iterations.notnull().values.tolist() == [False] * 2 + [True] * 2 + [False] * 2
    )
    assert group("inflation").time.equals(diagnostics.time[4:])
    found = feedback().groupby("cycle").first()
    assert found.original_error.isna().tolist() == [True, True, False, False]
    assert found.coefficient_constant[3] != 0  # Its memory has followed it to its new place.
    assert archive.status()["cycles_done"] == 6
    dacycler.export(archive, "all.nc")
    assert dacycler.verify("out.zarr")["identical"]


def test_an_inflation_keeps_its_memory_when_another_is_put_before_it():
    dacycler.run(twin(8, "whole.zarr"), overrides=ADAPTIVE | {"analysis.rotate": False})
    dacycler.run(twin(4), overrides=ADAPTIVE | {"analysis.rotate": False})
    both = [{"type": "multiplicative", "factor": 1.0}, {"type": "adaptive"}]
    dacycler.run(
        twin(8),
        overrides={"analysis.inflation": both, "analysis.rotate": False},
        accept_changes=True,
    )
    xr.testing.assert_allclose(group("inflation"), group("inflation", "whole.zarr"), rtol=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ensemble.size": 9}, "ensemble.size: was 8, is now 9"),
        ({"cycle.interval": "12h"}, "cycle.interval"),
        ({"analysis": {"type": "enks", "lag": 2}}, "the smoother's lag: was 0"),
        ({"model.size": 13}, "the size of the truth"),
    ],
)
def test_what_cannot_change(changes, message):
    dacycler.run(twin(2))
    with pytest.raises(InputError, match=f"(?s){message}.*cannot change within an archive"):
        dacycler.run(twin(4), overrides=changes, accept_changes=True)


@pytest.mark.parametrize(
    "changes",
    [
        ADAPTIVE | {"forecasts": {"leads": ["12h"]}},
        {"analysis": {"type": "enks", "lag": 3}, "compute.storage": "disk"},
        {"analysis": {"type": "4dvar", "static": covariance(), "lag": 3, "shift": 3}},
    ],
)
def test_rewinding_and_branching_go_on_to_the_same_bits(changes):
    changes = changes | {"archive.members": {"every": 4}}
    dacycler.run(twin(10, "whole.zarr"), overrides=changes)
    dacycler.run(twin(5), overrides=changes)
    dacycler.run(twin(11), overrides=changes | {"seed": 2}, accept_changes=True)
    assert dacycler.branch("out.zarr", "side.zarr", cycle=4).cycles_done == 4
    assert dacycler.verify("out.zarr", first=6, last=9)["identical"]
    with pytest.raises(InputError, match=r"cycle 5 is not kept. The nearest that are: 0, 4, 8, 11"):
        dacycler.rewind("out.zarr", 5)
    assert dacycler.rewind("out.zarr", 4).config["seed"] == 1
    assert sorted(os.listdir("out.zarr/restart")) == ["0", "4", "lock", "zarr.json"]
    for path in ("out.zarr", "side.zarr"):
        assert dacycler.run(twin(10, path), overrides=changes).restarts == [4, 8, 10]
        assert_same_archives(path, "whole.zarr")
        assert dacycler.verify(path)["identical"]
    events = [(entry["event"], entry["cycle"]) for entry in dacycler.open("out.zarr").history]
    assert events == [("start", 1), ("change", 6), ("rewind", 5)]


def test_the_commands_and_their_refusals(capsys):
    from dacycler._cli.main import app

    dacycler.run(twin(3))
    app(["branch", "out.zarr", "side.zarr"], standalone_mode=False)
    with pytest.raises(InputError, match=r"side\.zarr exists"):
        dacycler.branch("out.zarr", "side.zarr")
    app(["rewind", "out.zarr", "--cycle", "0"], standalone_mode=False)
    assert "now ends at cycle 0" in capsys.readouterr().out
    assert len(dacycler.run(twin(3)).history) == 3
    assert_same_archives("out.zarr", "side.zarr")
    assert dacycler.verify("out.zarr")["identical"]


@pytest.mark.parametrize("interval", ["0s", "1h"])
def test_retention_leaves_what_a_restart_needs(interval):
    archive = {
        "path": "out.zarr",
        "members": "all",
        "restarts": {"every": 2},
        "commit_interval": interval,
    }
    assert dacycler.run(twin(9, archive=archive | {"retention": "1d"})).restarts == [6, 8, 9]
    kept = group("analysis/members").x.notnull().any(["member", "site"])
    assert (np.flatnonzero(kept) + 1).tolist() == [6, 7, 8, 9]
    assert dacycler.run(twin(12, archive=archive | {"retention": "0s"})).restarts == [12]
    assert sorted(os.listdir("out.zarr/restart")) == ["0", "12", "lock", "zarr.json"]
    dacycler.run(twin(14), overrides={"archive.retention": "0s"})
    dacycler.run(twin(14, "whole.zarr"))
    assert_same_archives("out.zarr", "whole.zarr")
    assert dacycler.verify("out.zarr")["identical"]


def test_a_program_keeps_its_files_for_a_while_and_is_recomputed_from_them():
    write("copy.sh", '#!/bin/sh\ntest "$3" != "$(cat "$FAULTY")" && cp "$1" "$2"\n')()
    Path("copy.sh").chmod(0o755)
    Path("faulty").write_text("2")
    model = {"type": "external", "command": ["./copy.sh", "{input}", "{output}", "{member}"]}
    model |= {"keep_folders": True, "on_failure": "replace", "retries": 0}
    model["environment"] = {"FAULTY": str(Path("faulty").absolute())}
    archive = {"path": "out.zarr", "members": "all", "retention": "120s"}
    dacycler.run(stations(4) | {"model": model, "archive": archive})
    assert sorted(os.listdir("out-work")) == ["cycle-000003", "cycle-000004", "logs"]
    assert sorted(os.listdir("out-work/logs")) == ["cycle-000003", "cycle-000004"]
    Path("faulty").write_text("none")
    Path("copy.sh").unlink()
    assert dacycler.verify("out.zarr", first=4, trust=True)["identical"]
    Path("out.zarr/restart/3/files/member-001/input.nc").write_bytes(b"")
    assert [fault["first"] for fault in dacycler.verify("out.zarr")["faults"]] == [3]


def test_a_stream_that_the_window_holds_cannot_be_dropped():
    analysis = {"type": "4dvar", "lag": 3, "shift": 3, "static": covariance()}
    config = twin(2, analysis=analysis)
    config["ensemble"]["size"] = 1
    dacycler.run(config)
    renamed = {"observations.0.name": "new", "cycle.count": 6}
    with pytest.raises(InputError, match=r"observations of obs.*until cycle 3 is done"):
        dacycler.run(config, overrides=renamed, accept_changes=True)
    dacycler.run(config, overrides={"cycle.count": 3})
    assert dacycler.run(config, overrides=renamed, accept_changes=True).cycles_done == 6
    assert [entry["event"] for entry in dacycler.branch("out.zarr", "b", cycle=0).history] == [
        "start",
        "branch",
    ]
