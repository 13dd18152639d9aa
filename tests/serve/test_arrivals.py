"""The daemon on an injected clock. Window k ends at 60 k seconds, and its cutoff is 20 later."""

import gzip
from pathlib import Path

import numpy as np
import pytest

import dacycler
from dacycler._serve.leases import is_open_for_writing
from feeding import Clock, Listener, assert_as_batch, minutely, table, write
from kit import assert_same_archives, feedback, group, prior, stream


def serve(config, *events, now=0.0, **options):
    clock = Clock(*events, now=now)
    told = Listener(clock)
    dacycler.serve(config, clock=clock, observers=[told], **options)
    return told


def counts(flag):
    found = group("diagnostics")["count"]
    return found.sel(stream="obs").isel(flag=found.flag.values.tolist().index(flag)).values.tolist()


def test_late_repeated_half_written_and_corrupt_files():
    config, cut = minutely(5), table(3, 1)[:-5]
    told = serve(
        config,
        (30, write("in/a.csv", table(1))),
        (50, write("in/a-again.csv", table(1))),
        (79, write("in/just-in-time.csv", table(1, 1))),
        (81, write("in/just-late.csv", table(1, 2))),
        (100, write("in/b.csv", table(2))),
        (
            110,
            lambda: Path("in/broken.csv.gz").write_bytes(gzip.compress(table(2, 1).encode())[:99]),
        ),
        (120, write("in/noise.csv", "\0\1\2 nothing\n")),
        (150, write("in/b-after-its-cycle.csv", table(2) + table(3).partition("\n")[2])),
        (160, write("in/late-again.csv", table(1, 2))),
        (170, write("in/d.csv.part", table(3, 2))),
        (197, write("in/half.csv", cut)),
        (204, write("in/half.csv", table(3, 1)[-5:], "a")),
        (290, write("in/e.csv", table(5))),
    )
    met = {
        "a": table(1),
        "a2": table(1),
        "j": table(1, 1),
        "b": table(2),
        "c": table(3),
        "e": table(5),
    }
    assert_as_batch(config, met)
    assert told.starts == [82, 140, 200, 260, 320]
    assert counts("assimilated") == [10, 5, 5, 0, 5]
    assert (counts("resent"), counts("late")) == ([5, 0, 0, 0, 0], [0, 5, 0, 5, 0])
    late = feedback().query("flag == 'late'")
    assert set(late.station.str[:2]) == {"s2", "s1"}
    assert late.value.min() > 990

    archive = dacycler.open("out.zarr")
    files, status = archive["provenance/files"].to_pandas().set_index("path"), archive.status()
    assert files.index[files.fault != ""].tolist() == ["in/broken.csv.gz", "in/noise.csv"]
    assert files.resent[files.resent > 0].to_dict() == {
        "in/b-after-its-cycle.csv": 5,
        "in/late-again.csv": 5,
    }
    assert "in/d.csv.part" not in files.index
    assert (len(status["files"]["set_aside"]), status["files"]["resent_reports"]) == (2, 10)
    assert [alert[:32] for alert in told.alerts] == [
        "obs: a file is set aside. in/bro",
        "obs: a file is set aside. in/noi",
        "Cycle 4: obs was missing at the ",
    ]
    assert "was set aside" in str(archive.warnings)


def test_a_file_that_grows_is_recorded_once_whatever_the_restarts():
    config, rows = (
        minutely(2),
        [table(*key).partition("\n")[2] for key in ((2,), (1, 1), (3,), (4,))],
    )
    serve(
        config,
        (10, write("in/day.csv", table(1))),
        (90, write("in/day.csv", rows[0] + rows[1], "a")),
    )
    write("in/day.csv", rows[2], "a")()
    serve(config, now=190, overrides={"cycle.count": 3})
    serve(config, (230, write("in/day.csv", rows[3], "a")), now=210, overrides={"cycle.count": 5})
    assert (counts("assimilated"), counts("late")) == ([5, 5, 5, 5, 0], [0, 5, 0, 0, 0])
    files = dacycler.open("out.zarr")["provenance/files"]
    assert (files.cycle.values.tolist(), files.resent.values.sum()) == ([1, 2, 3, 4], 0)


def test_it_catches_up_with_all_that_is_there_and_takes_over_from_run():
    config, texts = minutely(6), {f"{n}.csv": table(n).rstrip() for n in range(1, 7)}
    for name, text in texts.items():
        write(f"in/{name}", text)()
    dacycler.run(config, overrides={"cycle.count": 2})
    assert serve(config, now=9000).starts == [9008] * 4  # Their last lines are not ended.
    assert_as_batch(config, texts)
    assert dacycler.open("out.zarr").status()["files"] == {
        "read": 6,
        "set_aside": [],
        "resent_reports": 0,
    }


def test_a_template_is_watched_for_late_files_too():
    config = minutely(3, "in/%H%M.csv", reader={"before": "60s", "after": "0s"})
    serve(config, (130, write("in/0002.csv", table(2))), (150, write("in/0001.csv", table(1))))
    assert (counts("assimilated"), counts("late")) == ([0, 5, 0], [0, 0, 5])


def test_a_file_that_is_open_for_writing_is_not_read():
    write("in/slow.csv", table(1))()
    with open("in/slow.csv", "a") as file:
        if not is_open_for_writing(Path("in/slow.csv")):
            pytest.skip("this file system has no leases")
        serve(minutely(2), (100, file.close))
    assert (counts("assimilated"), counts("late")) == ([0, 0], [0, 5])


@pytest.mark.parametrize("expect", [{"reports": 10}, {"marker": "done/%H%M"}])
def test_it_starts_sooner_once_the_required_streams_are_complete(expect):
    config = minutely(3, expect=expect)
    config["observations"].append(stream({"type": "csv", "path": "never/*"}, name="optional"))
    events = [(60 * n - 30, write(f"in/{n}.csv", table(n))) for n in (1, 2, 3)]
    for time, n in ((40, 1), (127, 2)):
        events += [(time, write(f"in/{n}b.csv", table(n, 1))), (time, write(f"done/000{n}", ""))]
    told = serve(config, *events)
    assert told.starts == [60, pytest.approx(131, abs=2), 200]
    assert counts("assimilated") == [10, 10, 5]
    assert "Cycle 3: obs was incomplete" in str(told.alerts)


@pytest.mark.parametrize(("limit", "start", "used"), [(None, 502, 5), ("100s", 180, 0)])
def test_a_stream_that_is_awaited(limit, start, used):
    config = minutely(1, expect={"missing": "wait", "limit": limit})
    told = serve(config, (500, write("in/1.csv", table(1))))
    assert (told.starts, counts("assimilated")) == ([pytest.approx(start, abs=3)], [used])
    assert told.alerts[0] == "Cycle 1 is past its cutoff, and waits for obs."
    assert len(told.alerts) == 2 - bool(used)


def test_an_edited_block_list_applies_from_the_next_cycle_and_is_recorded():
    Path("blocked").write_text("s0-0\n")
    config = minutely(3, filters=[{"type": "blocklist", "path": "blocked"}])
    events = [(0, write(f"in/{n}.csv", table(n))) for n in (1, 2, 3)]
    serve(config, *events, (150, write("blocked", "s0-1\n", "a")))
    assert counts("assimilated") == [4, 4, 3]
    change = dacycler.open("out.zarr").history[-1]
    assert (change["cycle"], change["details"]) == (3, ["the file blocked has changed"])
    Path("blocked").unlink()
    assert dacycler.verify("out.zarr")["identical"]


def test_a_delayed_rerun_on_a_branch_has_the_late_reports():
    config = minutely(4) | {"archive": {"path": "out.zarr", "members": "all"}}
    events = [(60 * n, write(f"in/{n}.csv", table(n))) for n in range(1, 5)]
    serve(config, *events, (230, write("in/late.csv", table(2, 1))))
    dacycler.run(config, overrides={"archive.path": "all.zarr"})
    dacycler.branch("out.zarr", "delayed.zarr", cycle=1)
    reader = {"type": "archive", "path": "out.zarr", "stream": "obs"}
    changes = {"archive.path": "delayed.zarr", "observations.0.reader": reader}
    archive = dacycler.run(config, overrides=changes, accept_changes=True)
    assert_same_archives("delayed.zarr", "all.zarr")
    assert not np.array_equal(group("analysis/mean").x[1], group("analysis/mean", "all.zarr").x[1])
    assert [(entry["event"], entry["cycle"]) for entry in archive.history] == [
        ("start", 1),
        ("branch", 2),
        ("change", 2),
    ]
    assert dacycler.verify("delayed.zarr")["identical"]


def test_check_takes_a_folder_that_is_empty_or_has_a_bad_file():
    assert dacycler.check(minutely())["streams"]["obs"]["observations"] == 0
    write("in/a.csv", table(2))()
    write("in/b.csv", "nothing\n")()
    found = dacycler.check(minutely())
    assert found["streams"]["obs"]["usable"] == 5
    assert [warning[:35] for warning in found["warnings"]] == [
        "A file would be set aside. in/b.csv"
    ]


def test_a_marker_that_comes_while_files_settle_does_not_outrun_its_own_file():
    config = minutely(1, expect={"marker": "done/%H%M", "missing": "wait"})
    events = (79.5, write("in/1.csv", table(1))), (81, write("in/2.csv", table(1, 1)))
    serve(config, *events, (81, write("done/0001", "")))
    assert counts("assimilated") == [10]


def test_an_initial_file_that_is_replaced_before_the_first_cycle():
    config = minutely(1)
    serve(config, (30, lambda: prior(site=np.arange(13.0)).to_netcdf("prior.nc")))
    assert group("analysis/mean").sizes["site"] == 13
    assert dacycler.verify("out.zarr")["identical"]
