"""Interpolation and increments on the grids of real models, against formulas."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial import KDTree

import dacycler
from dacycler.api import interpolate
from dacycler_plugins.initial.file import File
from kit import FIRST, START, feedback, group, stream

pytestmark = pytest.mark.slow

GRIDS = {
    # File, variable, hints, and the largest spacing in degrees.
    "orca": ("orca2_votemper.nc", "votemper", {}, 2.1),
    "pop": ("pop.nc", "t", {}, 1.2),
    "pop's currents": ("pop.nc", "urot", {}, 1.2),
    "roms": ("roms_wc13_grd.nc", "h", {}, 0.34),
    "wrf": ("wrf_mercator_sample.nc", "T2", {"index": {"Time": 0}}, 0.1),
    "cam-se": ("camse_unstructured_grid.nc", "T850", {}, 1.5),
    "rotated": ("rotated_pole.nc", "air_pressure_at_sea_level", {}, 2.2),
    "era": ("eraint_uvz.nc", "z", {"index": {"month": 0, "level": 1}}, 0.75),
}


def unit(lat, lon):
    lat, lon = np.radians(lat), np.radians(lon)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def degrees(points):
    x, y, z = (points / np.linalg.norm(points, axis=-1, keepdims=True)).T
    return {"lat": np.degrees(np.arcsin(z)), "lon": np.degrees(np.arctan2(y, x))}


def smooth(points):
    """Its second derivatives along the sphere are below 20."""
    return np.sin(points @ [2, -1, 3])


def grid_of(shared, file, names, hints):
    return File(path=shared / "data/grids" / file, variables=names, grid=hints).make_grid()


@pytest.mark.parametrize("name", GRIDS)
def test_a_smooth_field_is_interpolated_to_second_order(shared, name):
    file, variable, hints, spacing = GRIDS[name]
    grid, generator = grid_of(shared, file, [variable], hints), np.random.default_rng(0)
    points, masked = unit(**grid.variables[variable].mesh.coordinates()), grid.masked()
    step, worldwide = np.radians(spacing), points[:, 2].min() < -0.9
    places = points[generator.integers(len(points), size=20_000)] + generator.normal(
        0, step, (20_000, 3)
    )
    if worldwide:
        line = unit(generator.uniform(-77, 90, 2000), generator.normal(180, 1, 2000))
        poles = unit(
            generator.uniform(87, 90, 2000) * np.resize([1, -1], 2000),
            generator.uniform(0, 360, 2000),
        )
        places = np.vstack([places, line, poles, generator.normal(size=(10_000, 3))])
    position = degrees(places)
    places = unit(**position)
    found = interpolate(grid, variable, np.where(masked, np.nan, smooth(points)), position)
    errors = np.abs(found - smooth(places))
    coastal = KDTree(points[masked]).query(places)[0] < 1.5 * step
    coastal |= masked[KDTree(points).query(places)[1]]
    print(name, np.nanmax(errors[~coastal]), np.nanmax(errors), np.isnan(found).mean())
    assert np.nanmax(errors[~coastal]) < 20 * step**2 / 4
    assert np.nanmax(errors) < 4 * 1.5 * step
    inside = places[:, 2] > points[:, 2].min() if masked.any() else np.ones(len(places), bool)
    if worldwide:
        assert np.isfinite(found[inside & ~coastal]).all()
    else:
        assert 0.5 < np.isfinite(found[~coastal]).mean() < 1


@pytest.mark.filterwarnings("ignore:.*non-conforming")
@pytest.mark.parametrize("name", GRIDS)
def test_one_observation_gives_the_increment_of_the_formula(shared, name):
    file, variable, hints, spacing = GRIDS[name]
    grid, path = grid_of(shared, file, [variable], hints), shared / "data/grids" / file
    places, masked = grid.variables[variable].mesh.coordinates(), grid.masked()
    points, length = unit(**places), max(4 * spacing * 111, 600 * (spacing > 0.5))
    # The Bering Strait, or the nearest to it: on the date line, and by land where there is any.
    at = np.argmin(np.linalg.norm(points - unit(66, 180), axis=1) + 9 * masked)
    report = {"time": FIRST, "lat": places["lat"][at], "lon": places["lon"][at], "value": 1e3}
    pd.DataFrame([report]).to_csv("obs.csv", index=False)
    initial = {"type": "perturbed", "mean": str(path), "variables": [variable], "grid": hints}
    config = {
        "cycle": {"start": START, "interval": "6h", "count": 1},
        "model": {"type": "persistence"},
        "ensemble": {"size": 1, "initial": initial},
        "observations": [stream({"type": "csv", "path": "obs.csv"}, variable)],
        "analysis": {
            "type": "3dvar",
            "static": {"type": "gaussian", "std": 1, "length": f"{length} km"},
        },
        "archive": {"path": "out.zarr"},
    }
    dacycler.run(config)
    analysis, background = (
        group(f"{stage}/mean")[variable][0] for stage in ("analysis", "background")
    )
    shape = (analysis - background).values.ravel() / (1e3 - feedback().background[0])
    wanted = 0.5 * np.exp(-((6371 * np.linalg.norm(points - points[at], axis=1) / length) ** 2) / 2)
    assert (np.isnan(shape) == masked).all()
    print(name, np.nanmax(np.abs(shape - wanted)))
    assert np.nanmax(np.abs(shape - wanted)) < 0.005
    with xr.open_dataset(path, decode_times=False) as source:
        original = source[variable].isel(hints.get("index", {}))
        assert (analysis.dims, analysis.units) == (original.dims, original.units)
        np.testing.assert_allclose(
            background.values.ravel()[~masked], original.values.ravel()[~masked]
        )
    again = File(path=dacycler.export("out.zarr", "a.nc"), variables=[variable]).make_grid()
    np.testing.assert_allclose(
        unit(**again.variables[variable].mesh.coordinates()), points, atol=1e-9
    )


def test_the_rotated_pole_is_where_its_file_says(shared):
    with xr.open_dataset(shared / "data/grids/rotated_pole.nc") as file:
        pole = next(
            array.attrs for array in file.values() if "grid_north_pole_latitude" in array.attrs
        )
        rotated = np.repeat(file.grid_latitude.values, file.grid_longitude.size)
    (variable,) = grid_of(shared, "rotated_pole.nc", None, {}).variables.values()
    places = variable.mesh.coordinates()
    axis = unit(pole["grid_north_pole_latitude"], pole["grid_north_pole_longitude"])
    np.testing.assert_allclose(unit(**places) @ axis, np.sin(np.radians(rotated)), atol=1e-6)
    assert 45 < np.median(places["lat"]) < 55
    assert abs(np.median(places["lon"])) < 20


def test_vectors_along_a_displaced_pole_grid_come_out_east_and_north(shared):
    grid = grid_of(shared, "pop.nc", ["urot", "vrot"], {"vectors": [["urot", "vrot"]]})
    points = unit(**grid.meshes[0].coordinates()).reshape(384, 320, 3)
    x, y = np.roll(points, -1, 1) - np.roll(points, 1, 1), np.gradient(points, axis=0)
    flow = np.cross([0, 0, 1], points)  # Eastward, as the cosine of latitude.
    state = np.ravel([(flow * axis).sum(-1) / np.linalg.norm(axis, axis=-1) for axis in (x, y)])
    position = {"lat": np.repeat([65.0, 75, 85], 72), "lon": np.tile(np.arange(0.0, 360, 5), 3)}
    east, north = (interpolate(grid, name, state, position) for name in ("urot", "vrot"))
    assert np.isfinite(east).sum() > 100
    assert np.abs(state[state.size // 2 :]).max() > 0.2
    assert np.nanmax(np.abs([east - np.cos(np.radians(position["lat"])), north])) < 0.01


def test_wrf_winds_are_on_their_own_points_and_at_their_own_pressures(shared):
    hints = {"index": {"Time": 0}}
    grid = grid_of(shared, "wrf_mercator_sample.nc", ["U", "V", "T"], hints)
    assert len(grid.meshes) == 3
    state = np.empty(grid.size)
    for name, field in grid.fields(state).items():
        variable, places = grid.variables[name], grid.variables[name].mesh.coordinates()
        field.flat = places["lon"] + 2 * places["lat"] + variable.varying.values / 1e4
    generator = np.random.default_rng(0)
    position = {
        "lat": generator.uniform(22.2, 25.4, 99),
        "lon": generator.uniform(-91.4, -87.8, 99),
    }
    position["pressure"] = generator.uniform(6e4, 9e4, 99)
    wanted = position["lon"] + 2 * position["lat"] + position["pressure"] / 1e4
    for name in grid.variables:
        np.testing.assert_allclose(interpolate(grid, name, state, position), wanted, atol=2e-3)
