import hashlib
import io
import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr

import dacycler
from dacycler import InputError
from dacycler._cli.main import app
from dacycler.api import Model
from feeding import minutely, table, write
from kit import command, prior, saved, twin


def from_files(count=4, **archive):
    """A config in a project's folder, which reads files from above it and from elsewhere."""
    config = minutely(count, "../in/*", filters=[{"type": "blocklist", "path": "lists/blocked"}])
    for n in range(1, count + 1):
        write(f"in/{n}.csv", table(n))()
    write("project/lists/blocked", "s0-1\n")()
    prior(9, 1, site=np.arange(12.0)).to_netcdf("static.nc")
    static = {"type": "climatology", "path": str(Path("static.nc").absolute())}
    config["ensemble"]["initial"]["path"] = "../prior.nc"
    config |= {"model_error": [static], "archive": {"path": "out.zarr"} | archive}
    return saved(config, "project/run.yaml")


@pytest.mark.slow
def test_a_copy_verifies_with_all_its_inputs_gone():
    digests = {hashlib.sha256(table(n).encode()).hexdigest() for n in range(1, 5)}
    assert set(dacycler.run(from_files())["provenance/files"].sha256.values) == digests
    shutil.move("project/out.zarr", "copy.zarr")
    for path in ("in", "project"):
        shutil.rmtree(path)
    for path in Path().glob("*.nc"):
        path.unlink()
    done = command("verify", "copy.zarr")
    assert (done.returncode, done.stderr) == (0, "")
    assert "Cycles 1 to 4 were recomputed, and they are identical" in done.stdout
    Path("copy.zarr/analysis/members/x/c.3.0.0").unlink()
    done = command("verify", "copy.zarr")
    assert done.returncode == 1
    assert "Damaged, cycle 4: analysis/members/x/c.3.0.0 is missing." in done.stdout


def test_no_file_can_be_changed_or_deleted_unnoticed():
    dacycler.run(from_files(3, members="all"), overrides={"analysis": {"type": "enks", "lag": 2}})
    files = [path for path in sorted(Path("project/out.zarr").rglob("*")) if path.is_file()]
    files.remove(Path("project/out.zarr/restart/lock"))
    generator = np.random.default_rng(0)
    assert len(files) > 150
    for n, path in enumerate(files):
        if path.name == "zarr.json" and n % 4:
            continue
        data = bytearray(good := path.read_bytes())
        data[generator.integers(len(data))] ^= 64
        path.write_bytes(data) if n % 2 else path.unlink()
        try:
            (fault,) = dacycler.verify("project/out.zarr")["faults"]
        except InputError:
            assert path == Path("project/out.zarr/zarr.json")
        else:
            assert fault["key"] == str(path.relative_to("project/out.zarr"))
            if "members/x/c" in str(path):
                assert fault["first"] == fault["last"] == int(path.name.split(".")[1]) + 1
        path.write_bytes(good)
    assert dacycler.verify("project/out.zarr")["identical"]


def test_a_chunk_is_traced_to_its_cycles(monkeypatch):
    monkeypatch.setattr("dacycler._archive.layout._OBSERVATION_ROWS", 30)
    dacycler.run(twin())  # Each cycle has 12 observations.
    Path("out.zarr/observations/obs/value/c.2").unlink()
    (fault,) = dacycler.verify("out.zarr")["faults"]
    assert (fault["first"], fault["last"]) == (6, 8)


@pytest.mark.parametrize(
    ("array", "index", "cycle"),
    [
        ("analysis/mean/x", (6, 2), 7),
        ("observations/obs/value", 30, 3),
        ("analysis/members/x", (9, 0, 0), 10),
        ("diagnostics/analysis_rmse", (4, 0), 5),
    ],
)
def test_a_value_that_is_rewritten_with_zarr_is_found(array, index, cycle):
    dacycler.run(twin())
    zarr.open_array(f"out.zarr/{array}", mode="r+")[index] += 0.5
    found = dacycler.verify("out.zarr")
    named = [fault["first"] for fault in found["faults"]]
    assert named + [difference["first_cycle"] for difference in found["differences"]] == [cycle]
    assert not found["identical"]


def test_a_changed_record_is_found():
    dacycler.run(twin())
    root = Path("out.zarr/zarr.json")
    root.write_text(root.read_text().replace('"forcing": 8.0', '"forcing": 9.0'))
    assert [fault["key"] for fault in dacycler.verify("out.zarr")["faults"]] == ["zarr.json"]


def test_other_versions_are_named_with_the_size_of_the_difference(install, capsys):
    def model(drift):
        class Drifting(Model, name="drifting"):
            def advance(self, state, leg):
                return state + drift

        return Drifting

    install(model(0), package="mine")
    changes = {"model.type": "drifting", "analysis": {"type": "none"}}
    dacycler.run(from_files(6, members={"every": 3}), overrides=changes)
    dacycler._interfaces.registry.registry.cache_clear()
    install(model(1e-6), package="other")
    found = dacycler.verify("project/out.zarr")
    assert found["versions"] == ["model.drifting was mine 1.0, and is now other 1.0"]
    mean = next(
        difference
        for difference in found["differences"]
        if difference["array"] == "analysis/mean/x"
    )
    # It goes on from the restart of cycle 3, so the difference never reaches 6e-6.
    assert [mean[key] for key in ("first_cycle", "at_first", "largest", "cycles")] == pytest.approx(
        [1, 1e-6, 3e-6, 6], 1e-5
    )
    assert (
        app(["verify", "project/out.zarr", "--first", "5", "--last", "5"], standalone_mode=False)
        == 1
    )
    line = next(text for text in capsys.readouterr().out.splitlines() if "analysis/mean/x" in text)
    assert line.split()[1:4] == ["cycle", "5", "2e-06"]


def test_an_initial_ensemble_that_is_not_held_is_found_by_its_checksum():
    config = from_files(initial=False)
    dacycler.run(config)
    assert not any(
        path.read_bytes() == Path("prior.nc").read_bytes()
        for path in Path("project/out.zarr/provenance/inputs").iterdir()
    )
    assert dacycler.verify("project/out.zarr")["identical"]
    shutil.move("project/out.zarr", "copy.zarr")
    with pytest.raises(InputError, match=r"only the checksum of ../prior.nc.*--inputs"):
        dacycler.verify("copy.zarr")
    assert dacycler.verify("copy.zarr", inputs="project")["identical"]
    prior(seed=5, site=np.arange(12.0)).to_netcdf("prior.nc")
    with pytest.raises(InputError, match="not the file that the archive was made with"):
        dacycler.verify("copy.zarr", inputs="project")


def test_replayed_backgrounds_are_held_only_by_checksum():
    for minute in range(4):
        prior(seed=minute, site=np.arange(12.0)).to_netcdf(f"state-{minute:02}.nc")
    write("in/1.csv", table(1))()
    config = minutely(3) | {
        "model": {"type": "replay", "path": "state-%M.nc"},
        "ensemble": {"size": 6},
    }
    files = dacycler.run(config)["provenance/files"].to_pandas().query("source == 'model.path'")
    assert files.cycle.tolist() == [1, 1, 2, 3]
    assert len(os.listdir("out.zarr/provenance/inputs")) == 1
    assert dacycler.verify("out.zarr")["identical"]
    prior(seed=9, site=np.arange(12.0)).to_netcdf("state-02.nc")
    with pytest.raises(InputError, match=r"state-02.nc is not the file"):
        dacycler.verify("out.zarr")


def test_no_code_of_an_archive_runs_unless_it_is_trusted(monkeypatch, capsys):
    Path("shift_of_mine.py").write_text("STEP = 1")
    Path("mine.py").write_text(
        f"import shift_of_mine\nopen({str(Path('ran').absolute())!r}, 'w').close()\n"
        "def step(x):\n    return x + shift_of_mine.STEP\n"
    )
    write("in/1.csv", table(1))()
    dacycler.run(minutely(2) | {"model": {"type": "python", "path": "mine.py", "function": "step"}})
    for name in ("ran", "mine.py", "shift_of_mine.py"):
        Path(name).unlink()
    monkeypatch.delitem(sys.modules, "shift_of_mine")
    archive = dacycler.open("out.zarr")
    assert archive.status()["cycles_done"] == archive["analysis/mean"].sizes["time"] == 2
    dacycler.export(dacycler.branch("out.zarr", "other.zarr"), "out.nc")
    assert dacycler.verify("out.zarr", recompute=False)["identical"]

    class Terminal(io.StringIO):
        def isatty(self):
            return True

    for stdin in (io.StringIO("y\n"), Terminal("n\n")):
        monkeypatch.setattr(sys, "stdin", stdin)
        with pytest.raises(InputError, match=r"(?s)mine\.py.*--trust"):
            app(["verify", "out.zarr"], standalone_mode=False)
    assert '"path": "mine.py"' in capsys.readouterr().err
    assert not Path("ran").exists()
    monkeypatch.setattr(sys, "stdin", Terminal("y\n"))
    assert app(["verify", "out.zarr"], standalone_mode=False) == 0
    assert Path("ran").exists()


@pytest.mark.parametrize("name", ["/../../../escaped", "link/escaped"])
def test_an_archive_cannot_place_a_file_outside_the_scratch_folder(name, monkeypatch, tmp_path):
    from dacycler._verify import verify

    def forged(*arguments):
        setup = read_setup(*arguments)
        held = setup["inputs"]["../prior.nc"]
        link = held | {"held": False, "link": str(tmp_path)}
        return setup | {"inputs": {"link": link, name: link if "link" in name else held}}

    dacycler.run(from_files(1))
    read_setup = verify.read_setup
    monkeypatch.setattr(verify, "read_setup", forged)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(InputError, match="outside the scratch folder"):
        dacycler.verify("project/out.zarr")
    assert not os.path.lexists("escaped")


def test_a_pickle_in_a_restart_is_not_loaded():
    from dacycler._core.packing import pack, unpack

    data = pack({}, {"x": np.zeros(1)}).replace(b'"<f8"', b'"|O8"')
    with pytest.raises(ValueError, match="OBJECT"):
        unpack(data)


def test_it_verifies_while_a_run_goes_on(monkeypatch):
    from dacycler._verify import verify

    def overtaken(store):
        record = require_record(store)
        dacycler.run(twin(9))
        return record

    dacycler.run(twin(5))
    require_record = verify.require_record
    monkeypatch.setattr(verify, "require_record", overtaken)
    found = dacycler.verify("out.zarr")
    assert (found["identical"], found["recomputed"]) == (True, [1, 5])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("since 1970", "since 1971"),
        ('"cycles_done": 3', '"cycles_done": 2'),
        ("float64", "float65"),
    ],
)
def test_nothing_is_built_on_an_altered_record(old, new):
    dacycler.run(twin(3))
    root = Path("out.zarr/zarr.json")
    root.write_text(root.read_text().replace(old, new, 1))
    before = {path: path.read_bytes() for path in Path("out.zarr").rglob("zarr.json")}
    for call in (
        lambda: dacycler.run(twin(5)),
        lambda: dacycler.rewind("out.zarr", 0),
        lambda: dacycler.branch("out.zarr", "side.zarr"),
    ):
        with pytest.raises(dacycler.InputError, match="does not match its checksum"):
            call()
    assert [fault["key"] for fault in dacycler.verify("out.zarr")["faults"]] == ["zarr.json"]
    assert before == {path: path.read_bytes() for path in before}


def test_a_record_that_was_changed_on_purpose_is_taken_without_its_checksum():
    dacycler.run(twin(3))
    root = json.loads(Path("out.zarr/zarr.json").read_text())
    root["attributes"]["title"] = "Ours"
    del root["attributes"]["checksum"]
    Path("out.zarr/zarr.json").write_text(json.dumps(root, indent=1))
    dacycler.run(twin(5))
    assert dacycler.verify("out.zarr")["identical"]
