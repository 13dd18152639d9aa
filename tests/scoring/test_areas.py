"""Scores on the sphere count each point by its area."""

import json

import numpy as np
import pytest
import xarray as xr

import dacycler
from dacycler._cycle.experiment import Experiment
from dacycler._grid.curved import CurvedMesh
from dacycler._run import provenance
from kit import group, offline

LAT, LON = np.arange(-87.5, 90, 5), np.arange(0.0, 360, 10)
NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}


def on_a_grid(kind):
    """Zeros on a global grid of one kind."""
    if kind == "unstructured":  # A spiral whose points crowd toward the poles.
        n = np.arange(3000)
        lat, lon, dims = 180 * (n + 0.5) / len(n) - 90, n * 137.507764 % 360, ("cell",)
    else:
        (lat, lon), dims = np.meshgrid(LAT, LON, indexing="ij"), ("y", "x")
    field = xr.DataArray(0 * lat, {"lat": (dims, lat, NORTH), "lon": (dims, lon, EAST)}, dims)
    if kind in ("curvilinear", "unstructured"):
        return field
    uneven = [-75.0, -45, -15, 15, 45, 58, 62, 70, 80, 88]
    rows = {"regular": LAT, "falling": LAT[::-1], "uneven": uneven}[kind]
    return xr.DataArray(np.zeros((len(rows), len(LON))), {"lat": rows, "lon": LON})


def polar_twin(kind):
    """A twin whose members are wrong by 1 ± 1 north of 60°N, and right elsewhere."""
    zeros = on_a_grid(kind)
    zeros.to_dataset(name="x1").to_netcdf("truth.nc")
    cap = zeros + (zeros.lat > 60)
    members = xr.concat([0 * cap, cap, 2 * cap], "member").to_dataset(name="x1")
    truth = {"truth": {"type": "file", "path": "truth.nc"}, "forecasts": {"leads": ["6h"]}}
    return offline(members, analysis={"type": "none"}) | {"observations": []} | truth


@pytest.mark.parametrize("kind", ["regular", "falling", "uneven", "curvilinear", "unstructured"])
def test_an_error_on_a_polar_cap_counts_by_the_area_of_the_cap(kind):
    dacycler.run(polar_twin(kind), overrides={"cycle.count": 2})
    scores, exact = group("diagnostics").isel(time=1), np.sqrt((1 - np.sin(np.radians(60))) / 2)
    tolerance = 0.01 if kind in ("curvilinear", "unstructured") else 1e-12
    for name in ("background_rmse", "analysis_rmse", "analysis_spread", "forecast_rmse"):
        assert scores[name].item() == pytest.approx(exact, rel=tolerance), name


def test_coordinates_that_jump_on_land_do_not_swell_the_cells_beside_it():
    lat, lon = np.meshgrid(np.arange(40.0, 50), np.arange(100.0, 110), indexing="ij")
    areas = CurvedMesh.of(("y", "x"), lat, lon).areas()
    assert areas == pytest.approx(np.radians(1) ** 2 * np.cos(np.radians(lat.ravel())), rel=1e-3)
    land = np.zeros(lat.shape, bool)
    land[3:6, 3:6] = True
    spoilt = CurvedMesh.of(("y", "x"), np.where(land, 0, lat), np.where(land, 0, lon)).areas()
    assert spoilt[~land.ravel()] == pytest.approx(areas[~land.ravel()], rel=1e-3)


def test_meshes_that_enclose_little_and_rows_at_the_poles():
    assert CurvedMesh.of(("station",), np.full(10, 60.0), np.arange(0.0, 20, 2)).areas() is None
    lat, lon = np.meshgrid(np.arange(-90.0, 91, 5), LON, indexing="ij")
    edges = np.sin(np.radians(np.arange(-92.5, 93, 5).clip(-90, 90)))
    whole = CurvedMesh.of(("y", "x"), lat, lon).areas().reshape(lat.shape)[:, 0]
    assert whole / whole.sum() == pytest.approx(np.diff(edges) / 2, rel=0.01)
    column = CurvedMesh.of(("y", "x"), lat[1:-1, :1], lon[1:-1, :1]).areas()
    assert column / column.sum() == pytest.approx(np.diff(edges)[1:-1] / 2, rel=0.01)


def test_an_archive_that_was_scored_without_areas_verifies_and_notes_the_change(monkeypatch):
    config, write = polar_twin("regular"), provenance.write_setup
    with monkeypatch.context() as as_before:
        as_before.setattr(Experiment.__init__, "__defaults__", ("batch", False))
        as_before.setattr(
            provenance,
            "write_setup",
            lambda store, setup: write(store, {k: v for k, v in setup.items() if "area" not in k}),
        )
        dacycler.run(config)
    dacycler.run(config, overrides={"cycle.count": 2})
    exact = np.sqrt([1 / 6, (1 - np.sin(np.radians(60))) / 2])
    assert group("diagnostics").analysis_rmse.values.ravel() == pytest.approx(exact)
    assert "weighted by area" in json.dumps(xr.open_zarr("out.zarr").attrs["history"][-1])
    assert dacycler.verify("out.zarr")["identical"]
