"""Projected grids against the formulas of their projections, and positions without units."""

import pickle

import numpy as np
import pytest
import xarray as xr

import dacycler
from dacycler._grid.explained import explain
from dacycler.api import Projection, interpolate
from grid_metadata.states import noise, read, settings
from kit import group, last_members, letkf, offline

R, M, KM = 6371e3, {"units": "m"}, {"units": "km"}
POLAR = {
    "grid_mapping_name": "polar_stereographic",
    "straight_vertical_longitude_from_pole": 58.0,
    "latitude_of_projection_origin": 90.0,
    "standard_parallel": 60.0,
    "earth_radius": R,
}
LAT, LON = np.array([45.0, 60, 70]), np.array([10.0, 30, -5])


def polar(lat, lon):
    radius = R * (1 + np.sin(np.radians(60))) * np.tan(np.radians(45 - lat / 2))
    return radius * np.sin(np.radians(lon - 58)), -radius * np.cos(np.radians(lon - 58))


def tangent_cone(lat, lon):
    """Tangent at 50N, with its origin at 40N 10E."""
    n, stretch = np.sin(np.radians(50)), lambda y: np.tan(np.radians(45 + y / 2))
    radius, first = (
        R / np.tan(np.radians(50)) * (stretch(50) / stretch(y)) ** n for y in (lat, 40)
    )
    angle = n * np.radians(lon - 10)
    return radius * np.sin(angle), first - radius * np.cos(angle)


def satellite(lat, lon):
    """The scan angles from 35,786 km above 0N 0E, sweeping about x."""
    lat, lon = np.radians(lat), np.radians(lon)
    away, east = R + 35786e3 - R * np.cos(lat) * np.cos(lon), R * np.cos(lat) * np.sin(lon)
    return np.arctan2(east, np.hypot(away, R * np.sin(lat))), np.arctan2(R * np.sin(lat), away)


CONE = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": 50.0,
    "longitude_of_central_meridian": 10.0,
    "latitude_of_projection_origin": 40.0,
    "earth_radius": R / 1000,
}
SATELLITE = {
    "grid_mapping_name": "geostationary",
    "perspective_point_height": 35786e3,
    "longitude_of_projection_origin": 0.0,
    "fixed_angle_axis": "y",
    "earth_radius": R,
}
ROTATED = {"grid_north_pole_latitude": 90.0, "grid_north_pole_longitude": -160.0}


@pytest.mark.parametrize(
    ("mapping", "units", "wanted"),
    [
        (POLAR, M, polar(LAT, LON)),
        (POLAR | {"false_easting": 400}, KM, np.divide(polar(LAT, LON), 1e3) + np.c_[[400, 0]]),
        ({"proj4": f"+proj=stere +R={R} +lat_0=90 +lat_ts=60 +lon_0=58"}, M, polar(LAT, LON)),
        (CONE, M, tangent_cone(LAT, LON)),
        (SATELLITE, {"units": "rad"}, satellite(LAT, LON)),
        (ROTATED, {}, (LON - 20, LAT)),
    ],
)
def test_a_projection_agrees_with_its_formula(mapping, units, wanted):
    projection = pickle.loads(pickle.dumps(Projection.of(mapping, units, units)))
    np.testing.assert_allclose(projection.to_plane(LAT, LON), wanted, atol=1e-6)
    np.testing.assert_allclose(projection.to_sphere(*wanted), (LAT, LON), atol=1e-6)


def test_what_has_no_image_is_nan_and_an_incomplete_mapping_is_refused():
    projection = Projection.of(SATELLITE, {"units": "rad"}, {"units": "rad"})
    assert np.isnan([projection.to_plane([0], [170]), projection.to_sphere([0.2], [0])]).all()
    with pytest.raises(ValueError, match=r"mercator lacks its .*longitude_of_projection_origin"):
        Projection.of({"grid_mapping_name": "mercator", "standard_parallel": 0}, M, M)
    with pytest.raises(ValueError, match="x coordinate has no units"):
        Projection.of(POLAR, {}, M)


def plane(**fields):
    coords = {"y": ("y", np.arange(-20, -15) * 1e5, M), "x": ("x", np.arange(-20, -14) * 1e5, M)}
    dataset = xr.Dataset(fields, coords | {"crs": ((), np.array(b""), POLAR), "version": "a"})
    for name in fields:
        dataset[name].attrs["grid_mapping"] = "crs"
    return dataset


def test_vectors_on_a_projected_plane_are_turned_for_places_on_the_earth():
    winds = {
        n: (("y", "x"), np.full((5, 6), n == "x") * 1.0, {"standard_name": f"{n}_wind"})
        for n in "xy"
    }
    grid, members, _ = read(plane(u=winds["x"], v=winds["y"]), ["u", "v"])
    assert "polar_stereographic projection" in explain(grid.variables["u"])["grid"]
    earth = {"lat": np.array([66.0]), "lon": np.array([15.0])}
    flat = dict(zip("xy", polar(**earth), strict=True))
    angle = np.radians(15 - 58)
    for places, wanted in ((flat, [1, 0]), (flat | earth, [np.cos(angle), -np.sin(angle)])):
        found = [interpolate(grid, name, members[0], places)[0] for name in "uv"]
        np.testing.assert_allclose(found, wanted, atol=1e-3)


def test_a_length_in_kilometres_is_that_in_the_planes_units():
    members = plane(t=(("member", "y", "x"), noise(4, 5, 6)))
    reports = {"x": [-18e5], "y": -18e5, "value": 3}
    for path, width in (("km.zarr", "120 km"), ("m.zarr", 120e3)):
        dacycler.run(offline(members, reports, letkf(width), path, variable="t"), workers=1)
    np.testing.assert_allclose(last_members("t", "km.zarr"), last_members("t", "m.zarr"))
    assert 5 < (last_members("t", "km.zarr") != members.t).any("member").sum() < 30
    assert group("analysis/mean", "km.zarr").crs.standard_parallel == 60


def test_a_second_file_on_another_projection_is_refused():
    first = plane(t=(("y", "x"), noise(5, 6)))
    first.to_netcdf("m0.nc")
    first.crs.attrs["straight_vertical_longitude_from_pole"] = -45.0
    first.to_netcdf("m1.nc")
    with pytest.raises(dacycler.InputError, match=r"m1\.nc: its grid_mapping differs"):
        read(None, path="m?.nc")


@pytest.mark.parametrize(
    ("names", "lat", "lon", "radians"),
    [
        (("latCell", "lonCell"), noise(9), noise(9, seed=1), True),
        (("lat", "lon"), np.linspace(-1.51, 1.53, 8), np.linspace(0.1, 6.2, 8), True),
        (("lat", "lon"), np.radians([40, 41.5, 43]), np.radians([5, 7, 6]), True),
        (("lat", "lon"), [-1.5, 0, 1.5], [0, 6, 3], False),
        (("lat", "lon"), noise(9), noise(9, seed=1), False),
    ],
)
def test_positions_without_units_are_judged_and_the_other_reading_can_be_set(
    names, lat, lon, radians
):
    dataset = xr.Dataset({"t": ("n", lat), names[0]: ("n", lat), names[1]: ("n", lon)})
    grid, _, said = read(dataset)
    other, _, silence = read(None, **settings(said)[0])
    assert not silence
    for each, turned in ((grid, radians), (other, not radians)):
        np.testing.assert_allclose(each.meshes[0].lat, np.degrees(lat) if turned else lat)


def test_levels_without_units_are_said():
    dataset = xr.Dataset({"t": (("plev", "site"), noise(2, 3))}, {"plev": [850, 500]})
    assert "plev has no units, and is a pressure in hPa" in read(dataset)[2]
