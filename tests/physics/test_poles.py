"""A wind that blows straight over a pole has known components everywhere."""

import numpy as np
import pytest
import xarray as xr

from atmosphere import config_of, named, observed

RANDOM = np.random.default_rng(0)


def wind(lat, lon):
    """This is a rotation of the sphere about an axis in the equator's plane."""
    lat, lon = np.radians(lat), np.radians(lon - 20)
    return {"u": 10 * np.sin(lat) * np.cos(lon), "v": -10 * np.sin(lon) + 0 * lat}


def places(kind, sign):
    if kind == "rectilinear":
        lat, lon = np.arange(-89.0, 90, 2), np.arange(0.0, 360, 5)
        return xr.DataArray(lat, dims="lat"), xr.DataArray(lon, dims="lon")
    x, y = np.meshgrid(np.arange(-9.3, 10), np.arange(-9.6, 10))
    lat, lon = sign * (90 - np.hypot(x, y)), np.degrees(np.arctan2(y, x))
    dims = ("j", "i") if kind == "curvilinear" else ("cell",)
    shape = lat.shape if kind == "curvilinear" else -1
    return (xr.DataArray(values.reshape(shape), dims=dims) for values in (lat, lon))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("kind", ["rectilinear", "curvilinear", "unstructured"])
def test_components_are_right_at_the_pole(kind, sign):
    lat, lon = places(kind, sign)
    members = xr.Dataset(wind(lat, lon)).expand_dims(member=2)
    members = members.assign_coords(
        lat=lat.assign_attrs(units="degrees_north"), lon=lon.assign_attrs(units="degrees_east")
    )
    at = {"lat": sign * RANDOM.uniform(88, 90, 40), "lon": RANDOM.uniform(-180, 180, 40)}
    names = {"u": "eastward_wind", "v": "northward_wind"}
    for name, standard_name in names.items():
        members[name] = members[name].transpose("member", *dict.fromkeys(lat.dims + lon.dims))
        members[name].attrs = named(standard_name, "m/s")
    for name, expected in wind(**at).items():
        table = observed(config_of(members, at, variable=name))
        np.testing.assert_allclose(table.background, expected, atol=0.03)


def test_a_latitude_that_is_rounded_to_beyond_the_pole_is_the_pole():
    lat, lon = places("rectilinear", 1)
    members = xr.Dataset({"t": 0 * lat * lon}, {"lat": lat, "lon": lon}).expand_dims(member=2)
    table = observed(config_of(members, {"lat": [-90.00000000000001, -90.1]}, variable="t"))
    assert table.flag.tolist() == ["assimilated", "no_position"]
