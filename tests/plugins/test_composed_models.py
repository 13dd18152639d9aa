"""The tracer, coupled models and drifters."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dacycler
from dacycler.api import HOUR, Leg, Random
from dacycler_plugins.models.coupled import Coupled
from dacycler_plugins.models.drifters import Drifters
from dacycler_plugins.models.lorenz import Lorenz96
from dacycler_plugins.models.tracer import Tracer
from kit import (
    FIRST,
    assert_close,
    assert_same_archives,
    covariance,
    feedback,
    group,
    last_members,
    letkf,
    stream,
    twin,
)
from published import run_example

PLANE = {"type": "plane", "x": [0, 1000], "y": [800, 0], "step": 10}


def forecast(model, state, hours):
    grid = model.make_grid()
    state = model.first_state(grid, np.random.default_rng(0)) if state is None else state
    leg = Leg(grid, 0, hours * HOUR, range(1), Random("0"))
    return grid.fields(model.advance(np.array(state, ndmin=2).reshape(1, -1), leg)[0])


def test_a_puff_moves_spreads_and_decays_as_it_should():
    model = Tracer(grid=PLANE, wind=(0, -2), diffusivity=5e3, lifetime="10h")
    y, x = np.meshgrid(np.arange(800, -1, -10), np.arange(0, 1001, 10), indexing="ij")
    puff = 1.0 * ((x == 500) & (y == 500))
    found, seconds = forecast(model, [puff, 0 * puff], 10)["concentration"], 36_000
    assert found.min() >= 0
    assert found.sum() == pytest.approx(np.exp(-1))
    assert [np.average(values, weights=found) for values in (x, y)] == pytest.approx(
        [500, 500 - 2e-3 * seconds]
    )
    assert np.average((x - 500) ** 2, weights=found) == pytest.approx(2 * 5e-3 * seconds)


def test_a_source_fills_up_to_its_rate_times_the_lifetime():
    source = {"at": {"x": 500, "y": 400}, "rate": 7, "width": 20}
    found = forecast(
        Tracer(grid=PLANE, wind=(0.5, 1), veering=90, lifetime="3h", sources=[source]), None, 6
    )
    assert 100 * found["emission"].sum() == pytest.approx(7)
    assert 100 * found["concentration"].sum() == pytest.approx(7 * 3 * (1 - np.exp(-2)))


def test_on_the_globe_mass_is_kept_and_goes_round_with_a_wind_from_a_file():
    lat, lon = np.arange(-87.5, 90, 5), np.arange(0, 360, 5.0)
    cosine = np.cos(np.radians(lat))[:, None] * np.ones(len(lon))
    winds = {"u": (("lat", "lon"), 20 * cosine), "v": (("lat", "lon"), 0 * cosine)}
    xr.Dataset(winds, {"lat": lat, "lon": lon}).to_netcdf("wind.nc")
    grid = {"type": "latlon", "lat": [-87.5, 87.5], "lon": [0, 355], "step": 5}
    puff = 1.0 * (lon == 350) * (lat[:, None] > 40)
    found = forecast(Tracer(grid=grid, wind="wind.nc", diffusivity=1e4), [puff, 0 * puff], 24)[
        "concentration"
    ]
    assert (found * cosine).sum() == pytest.approx((puff * cosine).sum())
    moved = np.average((lon + 190) % 360 - 180, weights=(found * cosine).sum(axis=0))
    assert moved == pytest.approx(np.degrees(20 * 86400 / 6371e3), rel=1e-3)


def test_the_example_finds_its_source():
    path = run_example("tracer", {"cycle.count": 16, "ensemble.size": 40})
    found = group("analysis/mean", path).emission[-1]
    peak = found.isel(found.argmax(...))
    assert [float(peak.lat), float(peak.lon)] == pytest.approx([51, 8.5], abs=1)


def test_components_take_their_own_steps_and_exchange_across_grids():
    parts = {"air": {"type": "lorenz96", "size": 8}, "sea": {"type": "advection", "size": 4}}
    air, sea = np.arange(8.0), np.array([0, 4.0, 0, 0])
    alone, carried = forecast(Lorenz96(size=8), air, 6)["x"], np.roll(sea, 6)
    exchanges = [
        {"source": "sea_x", "target": "air_x", "timescale": "12h", "gain": 3, "offset": 1},
        {"source": "air_x", "target": "sea_x", "timescale": "6h", "relax": True},
    ]
    model = Coupled(components=parts, exchanges=exchanges)
    found = forecast(model, np.append(air, sea), 6)
    assert_close(
        found["air_x"], alone + 1.5 * (np.interp(air / 2, range(4), carried, period=4) - 1)
    )
    assert_close(found["sea_x"], alone[::2] + (carried - alone[::2]) / np.e)
    assert model.with_parameters({"air.forcing": 3.0}).parameters()["air.forcing"] == 3


def coupled(path, streams, **analysis):
    parts = {
        "air": {"type": "lorenz96", "size": 8},
        "sea": {"type": "lorenz96", "size": 4, "dt": 0.01},
    }
    model = {"type": "coupled", "components": parts}
    observations = [stream({"type": "synthetic"}, f"{name}_x", name) for name in streams]
    dacycler.run(twin(1, path, model=model, observations=observations, analysis=analysis))
    return [last_members(f"{name}_x", path) for name in parts]


@pytest.mark.parametrize(
    "analysis", [{"type": "etkf"}, {"type": "eakf"}, letkf(2)], ids=lambda section: section["type"]
)
def test_weak_coupling_analyses_each_component_with_its_own_observations(analysis):
    air, sea = coupled("weak.zarr", ["air", "sea"], coupling="weak", **analysis)
    alone, touched = coupled("air.zarr", ["air"], **analysis)
    assert_close(air, alone)
    assert_close(sea, coupled("sea.zarr", ["sea"], **analysis)[1])
    untouched = coupled("none.zarr", ["air"], type="none")[1]
    assert np.array_equal(coupled("half.zarr", ["air"], coupling="weak", **analysis)[1], untouched)
    assert np.abs(touched - untouched).max() > 0.01


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"analysis.coupling": "weak"}, "weak needs a model with components"),
        ({"analysis": {"type": "ienks", "coupling": "weak"}}, "ienks has only strong"),
        (
            {
                "model": {
                    "type": "coupled",
                    "components": {"a": {"type": "lorenz63"}, "b": {"type": "persistence"}},
                }
            },
            "a grid of its own",
        ),
        (
            {
                "model": {
                    "type": "coupled",
                    "components": {"a": {"type": "lorenz63"}, "b": {"type": "quasigeostrophic"}},
                }
            },
            "like the first's",
        ),
        (
            {
                "model": {
                    "type": "drifters",
                    "flow": {"type": "lorenz96"},
                    "streamfunction": "x",
                    "count": 2,
                }
            },
            "regular plane or map",
        ),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(dacycler.InputError, match=message):
        dacycler.check(twin(), overrides=changes)


def still(grid, **options):
    """A flow that stays as it is given."""
    Path("still.py").write_text("def stay(psi):\n    return psi")
    flow = {"type": "python", "path": "still.py", "function": "stay", "step": "1h"}
    return Drifters(
        flow=flow | {"grid": grid, "variables": {"psi": {}}}, streamfunction="psi", **options
    )


def test_floats_go_round_a_vortex():
    model = still(PLANE, places={"x": [600, 500], "y": [400, 200]}, release="1970-01-01T06:00")
    y, x = np.meshgrid(np.arange(800, -1, -10), np.arange(0, 1001, 10), indexing="ij")
    psi = np.pi / 2 / 86400 * 1e6 * ((x - 500) ** 2 + (y - 400) ** 2) / 2  # A quarter turn a day.
    found = forecast(model, np.append(psi, [400, 200, 600, 500]), 30)
    assert_close(
        np.array([found["drifter_x"], found["drifter_y"]]), np.array([[500, 700], [500, 400]]), 1e-3
    )


def test_on_the_sphere_their_speed_is_in_metres():
    grid = {"type": "latlon", "lat": [50, 70], "lon": [0, 20], "step": 1}
    model = still(grid, places={"lat": [60], "lon": [1]}, mean_flow=(1, 0))
    found = forecast(model, np.append(np.zeros(21 * 21), [60, 1]), 24)
    assert found["drifter_lon"] == pytest.approx(1 + 2 * np.degrees(86400 / 6371e3))


def test_a_report_from_a_file_corrects_the_flow_where_its_float_now_is():
    model = still(
        PLANE | {"step": 50}, places={"x": [100, 100], "y": [100, 700]}, mean_flow=(30, 0)
    )
    pd.DataFrame({"time": [FIRST], "drifter": 1, "value": 760.0}).to_csv("floats.csv", index=False)
    initial = {"type": "perturbed", "mean": {"psi": 0, "drifter_x": 100, "drifter_y": [100, 700]}}
    initial["covariance"] = covariance("gaussian", std={"psi": 1e5}, length=200)
    config = twin(1, model=model, ensemble={"size": 10, "initial": initial}, analysis=letkf(50))
    config["observations"] = [stream({"type": "csv", "path": "floats.csv"}, "drifter_x")]
    dacycler.run(config)
    assert feedback().analysis[0] == pytest.approx(760, abs=1)
    increment = group("analysis/mean").isel(time=0) - group("background/mean").isel(time=0)
    changed = increment.psi.to_series().loc[lambda series: series != 0].reset_index()
    assert len(changed) > 4
    assert np.hypot(changed.x - 748, changed.y - 700).max() < 115
    assert increment.drifter_x[0] == 0
    dacycler.run(
        config,
        overrides={"archive.path": "disk.zarr", "compute": {"storage": "disk", "tile_columns": 1}},
    )
    assert_same_archives("out.zarr", "disk.zarr")
