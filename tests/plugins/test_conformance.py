"""The built-in plugins pass the tests that authors get. Schemes and inflations have their own."""

from pathlib import Path

import pandas as pd
import pytest

import dacycler
from dacycler._interfaces.registry import registry
from dacycler.testing import check_plugin
from kit import prior, twin

TIMES = pd.date_range("2000-01-01", periods=4, freq="6h")
FIELDS = prior(4, time=TIMES, level=[850.0, 500], lat=[0.0, 1, 2], lon=[0.0, 1, 2])
FIELDS.level.attrs = {"units": "hPa"}
FIELDS = FIELDS.assign(v=FIELDS.x + 3).where((FIELDS.lat < 2) | (FIELDS.lon < 2))
ON_FILE = {"model": {"type": "persistence"}, "ensemble.initial.mean": "one.nc"}
CODE = {"path": "mine.py", "function": "halve"}
OPTIONS = {
    "external": {"command": ["cp", "{input}", "{output}"]},
    "python": CODE,
    "model python": CODE | {"step": "6h"},
    "quasigeostrophic": {"size": 16},
    "replay": {"path": "series.nc"},
    "file": {"path": "members.nc"},
    "perturbed": {"mean": "one.nc", "covariance": [{"type": "diagonal", "std": 1}]},
    "diagonal": {"std": 1},
    **{name: {"std": 1, "length": "100 km"} for name in ("gaussian", "matern")},
    "covariance climatology": {"path": "series.nc"},
    **{name: {"velocity": ["x", "v"]} for name in ("wind_speed", "wind_direction")},
    "height_correction": {"orography": 0},
    "mean_dynamic_topography": {"path": "one.nc", "field": "x", "grid": {"index": {"level": 0}}},
    "radiance": {"peaks": 600},
    "range": {"max": 1},
    "blocklist": {"stations": [1]},
    "withhold": {"fraction": 0.5},
    "buddy": {"radius": "200 km"},
    **{name: {"size": "200 km"} for name in ("thin", "superob")},
    "csv": {"path": "a.csv"},
    "parquet": {"path": "a.parquet"},
    "cf": {"path": "series.nc"},
    "dart": {"path": "obs_seq"},
    "ioda": {"path": "ioda.nc"},
    "archive": {"path": "first.zarr", "stream": "obs"},
    "tracer": {"grid": {"type": "plane", "x": [0, 50], "y": [0, 40], "step": 10}, "wind": [3, -1]},
    "coupled": {
        "components": {"a": {"type": "lorenz96", "size": 8}, "b": {"type": "advection", "size": 4}},
        "exchanges": [{"source": "a_x", "target": "b_x", "timescale": "2d"}],
    },
    "drifters": {
        "flow": {"type": "quasigeostrophic", "size": 8},
        "streamfunction": "upper",
        "count": 3,
    },
    "netcdf": {"path": "products/{cycle}.nc"},
}
REAL = {
    "roms": ("ocean/wc13_obs.nc", "temperature", "2004-01-03T09:00"),
    "argo": ("argo/13857_prof.nc", "TEMP", "1997-07-29T12:00"),
    "bufr": ("bufr/aircraft_small.bufr", "airTemperature", "2009-01-23T06:00"),
}
ENTRIES = [entry for entry in registry().entries if entry.kind not in ("scheme", "inflation")]


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: f"{entry.kind} {entry.name}")
def test_a_built_in_plugin_conforms(entry, request):
    FIELDS.to_netcdf("series.nc")
    FIELDS.isel(time=0).to_netcdf("members.nc")
    FIELDS.isel(time=0, member=0, drop=True).to_netcdf("one.nc")
    Path("mine.py").write_text(
        "def halve(x, v=None):\n    return x / 2 if v is None else {'x': x / 2}"
    )
    table = pd.DataFrame(
        {
            "time": TIMES,
            "lat": 1,
            "lon": 0.5,
            "level": 600,
            "value": 1,
            "kernel_1": 1,
            "kernel_2": 0,
        }
    )
    table.assign(elevation=9, quality=[0, 0, 1, 0]).to_csv("a.csv")
    table.to_parquet("a.parquet")
    options, changes = (
        OPTIONS.get(f"{entry.kind} {entry.name}", OPTIONS.get(entry.name, {})),
        dict(ON_FILE),
    )
    if entry.name in REAL:
        path, select, start = REAL[entry.name]
        options = {"path": request.getfixturevalue("shared") / "data" / path}
        options |= {"constants": {"level": 600}} if entry.name == "roms" else {}
        changes |= {"observations.0.select": select, "cycle.start": start}
    if entry.name in ("dart", "ioda", "archive"):
        initial = {"type": "perturbed", "mean": "one.nc"}
        source = twin(
            3,
            model={"type": "persistence"},
            ensemble={"size": 2, "initial": initial},
            analysis={"type": "none"},
        )
        if entry.name == "archive":
            reader = {"type": "csv", "path": "a.csv"}
            dacycler.run(
                source, overrides={"observations.0.reader": reader, "archive.path": "first.zarr"}
            )
        else:
            form = "ioda" if entry.name == "ioda" else None
            dacycler.export(dacycler.run(source), options["path"], format=form)
    if entry.name == "file":
        changes["truth"] = {"type": "perturbed", "mean": "one.nc"}
    plugin = entry.plugin(**options)
    if entry.kind in ("operator", "filter") and plugin.extras():
        changes["observations.0.reader"] = {"type": "csv", "path": "a.csv"}
    own_grid = entry.kind == "model" and entry.name != "replay" and plugin.make_grid()
    check_plugin(
        plugin,
        {} if own_grid or (entry.kind, entry.name) == ("initial", "climatology") else changes,
    )
