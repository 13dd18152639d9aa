"""Every option of every built-in reader goes through a run, a resume and verify."""

import json
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest

import dacycler
from dacycler import InputError
from dacycler._interfaces.registry import registry
from dacycler.api import Contents, FileReader, Observations
from files import DEPTHS, config, cycle, write_day
from kit import feedback, stream, twin

READERS = {entry.name for entry in registry().entries if entry.plugin.plugin_kind == "reader"}
TABLES = {"stations": "stations.csv", "time_format": "%d|%m|%y %Hh", "calendar": "standard"}
TABLES |= {"missing": [-1], "decimal": ",", "columns": {"time": "when"}}
FILES = {
    "csv": ("value", TABLES | {"delimiter": "!", "encoding": "mac_roman"}),
    "parquet": ("value", TABLES),
    "cf": (
        "sea_surface_temperature",
        {"attributes": {"lat": {"units": "degrees_north"}}, "flags": {"windy": "accept"}}
        | {"sses_bias": False},
    ),
    "argo": ("TEMP", {"attributes": {"TEMP": {"units": "degC"}}, "adjusted": False}),
    "ioda": ("t", {"attributes": {"ObsValue/t": {"units": "K"}}}),
    "roms": ("temperature", {"attributes": {"obs_value": {"valid_min": 0}}}),
    "dart": ("MY_TYPE", {}),
    "bufr": ("airTemperature", {}),
}
"""By reader: what to select, and the options that are its own."""
LEVELS = {"model": {"type": "persistence", "variables": {"x": {}}}}
LEVELS["model"]["grid"] = {"type": "latlon", "lat": [-60, 60], "lon": [0, 350], "step": 10}
LEVELS["model"]["grid"]["levels"] = {"values": [850, 500], "units": "hPa"}
LEVELS["truth"] = {"type": "perturbed", "mean": 0, "covariance": {"type": "diagonal", "std": 1}}
SYNTHETIC = [
    {"every": 9, "interval": "3h", "levels": [500], "bias": 1},
    {"count": 5},
    {"at": {"lat": [0], "lon": [5]}},
    {"tracks": 2},
]


def options_of(kind, name):
    """All that a reader of files has. They place the first two reports at 5 m and 03:00 UTC."""
    shared = {"path": "obs-%Y%m%d", "before": "1h", "after": "1d", "timezone": "Europe/Paris"}
    shared |= {"constants": {"station": "Å"}, "where": {"lat": {"max": 50.2}}}
    particular = FILES[kind][1]
    columns = {"columns": {"depth": name} | particular.get("columns", {})}
    return shared | particular | columns | {"column_units": {"depth": "cm"}}


def run_resume_and_verify(settings):
    dacycler.run(settings, overrides={"cycle.count": 1}, workers=1)
    archive = dacycler.run(settings, workers=1)
    found = dacycler.verify(archive.path)
    assert (found["faults"], found["identical"], found["recomputed"]) == ([], True, [1, 2])


def test_the_cases_below_have_every_option_in_the_schema():
    schema = json.loads((Path(__file__).parents[3] / "schemas/config.schema.json").read_text())
    tried = {kind: set(options_of(kind, "")) for kind in FILES}
    tried |= {"synthetic": set().union(*SYNTHETIC), "archive": {"path", "stream", "late"}}
    assert tried.keys() == READERS
    for kind in READERS:
        assert tried[kind] == schema["$defs"][f"reader.{kind}"]["properties"].keys() - {"type"}


@pytest.mark.parametrize("kind", FILES)
def test_the_options_work_alike_in_every_reader_and_in_obs(kind):
    for day in (1, 2):
        name = write_day(kind, f"obs-202001{day:02}", day)
    options, select = options_of(kind, name), FILES[kind][0]
    filters = [{"type": "incoming"}] * (kind == "cf")
    reader = {"type": kind} | options
    run_resume_and_verify(config(reader, levels=DEPTHS, count=2, select=select, filters=filters))
    rows = feedback()
    times = ["2020-01-01T03:00"] * 2 + ["2020-01-02T03:00"] * 2
    assert np.array_equal(rows.time, np.array(times, "datetime64[us]"))
    assert rows.value.tolist() == [11, 12, 11, 12]
    assert rows.depth.tolist() == pytest.approx([5] * 4)
    assert (set(rows.flag), set(rows.station)) == ({"assimilated"}, {"Å"})
    listed = dacycler.obs(reader.pop("path"), options=reader).query("variable == @select")
    assert listed.value.tolist() == [11, 12, 11, 12]
    assert listed.time.tolist() == [f"{time}:00Z" for time in times]


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize(("time", "hour"), [("name", 6), ("2020-01-01T09:00", 9)])
def test_every_reader_takes_a_time_from_the_name_or_the_config(kind, time, hour):
    write_day(kind, "obs-2020010106", 2)
    options = FILES[kind][1] | {"type": kind, "constants": {"time": time}}
    listed = dacycler.obs("obs-%Y%m%d%H", options=options)
    assert set(listed.time) == {f"2020-01-01T{hour:02}:00:00Z"}


@pytest.mark.parametrize("options", SYNTHETIC)
def test_the_options_of_synthetic(options):
    settings = twin(2, observations=[stream({"type": "synthetic"} | options)], **deepcopy(LEVELS))
    if "tracks" in options:
        del settings["model"]["grid"]["levels"]
    run_resume_and_verify(settings | {"analysis": {"type": "etkf"}})
    assert set(feedback().query("flag == 'assimilated'").cycle) == {1, 2}


def test_the_options_of_archive():
    write_day("roms", "obs.nc", 2)
    first = config({"type": "roms", "path": "obs.nc"}, levels=DEPTHS, count=2)
    dacycler.run(first, overrides={"archive.path": "first.zarr"}, workers=1)
    reader = {"type": "archive", "path": "first.zarr", "stream": "obs", "late": False}
    run_resume_and_verify(config(reader, levels=DEPTHS, count=2))
    assert feedback().value.tolist() == [11, 12, 13]


def test_a_local_day_is_found_in_the_file_of_its_name():
    for day in (1, 2):
        Path(f"obs-202001{day:02}.csv").write_text(f"time,lat,lon,value\n07:30,50,10,{day}\n")
    reader = {"type": "csv", "path": "obs-%Y%m%d.csv", "timezone": "Asia/Tokyo"}
    rows = cycle(reader)
    assert (rows.value.tolist(), str(rows.time[0])) == ([2], "2020-01-01 22:30:00")


def test_a_reader_that_had_options_of_these_names_keeps_them(install):
    class Theirs(FileReader, name="theirs"):
        columns: list[int]
        timezone: float

        def read(self, path, request):
            time = np.array(["2020-01-01T03:00"], "datetime64[us]").astype(np.int64)
            place, value = (
                {"lat": np.array([50.0]), "lon": np.array([10.0])},
                np.array(self.columns),
            )
            return Contents({"t": Observations(time, np.array([""]), place, 1.0 * value, value)})

    install(Theirs)
    Path("obs").touch()
    rows = cycle({"type": "theirs", "path": "obs", "columns": [9], "timezone": 2})
    assert (rows.value[0], str(rows.time[0]), rows.attrs["warnings"]) == (
        9,
        "2020-01-01 03:00:00",
        "",
    )


@pytest.mark.parametrize("key", ["columns", "column_units", "constants"])
def test_a_misspelt_role_is_refused(key):
    write_day("roms", "obs.nc", 1)
    with pytest.raises(InputError, match=f"{key}: detph is not read here. Did you mean depth"):
        cycle({"type": "roms", "path": "obs.nc", key: {"detph": "1"}}, levels=DEPTHS)
