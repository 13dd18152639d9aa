"""A second file gives the same state however it is laid out, or is refused."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import dacycler
from dacycler import InputError
from dacycler.api import GridHints
from dacycler_plugins.covariances.stationary import Diagonal
from dacycler_plugins.external.restart import write_state
from dacycler_plugins.state_files.files import MemberFiles
from grid_metadata.states import LAT, LON, noise, read
from kit import START, group

BACK = slice(None, None, -1)
FIELD = 280 + noise(3, 3, 4)


def regular():
    coords = {"lat": LAT, "lon": LON, "p": ("lev", [850.0, 500, 200], {"units": "hPa"})}
    return xr.Dataset({"t": (("lev", "lat", "lon"), FIELD, {"units": "K"})}, coords)


def curved():
    j, i = np.mgrid[:3, :4]
    coords = {
        "TLAT": (("j", "i"), 40 + j + 0.1 * i, LAT[2]),
        "TLONG": (("j", "i"), 2 * i - 0.2 * j - 3, LON[2]),
        "depth": ("depth", [5.0, 20, 70], {"units": "m", "positive": "down"}),
    }
    return xr.Dataset({"t": (("depth", "j", "i"), FIELD, {"units": "K"})}, coords)


def unstructured():
    return curved().stack(cell=("j", "i"), create_index=False)


def terrain():
    height = [[[10]], [[300]], [[900]]] + 50 * noise(3, 4)
    attrs = {"units": "m", "positive": "up"}
    return (
        regular()
        .drop_vars("p")
        .assign_coords(z=(("lev", "lat", "lon"), height, attrs), lev=[1, 2, 3])
    )


def changed(dataset, name, function, **attrs):
    array = dataset[name]
    new = (array.dims, function(array.values), array.attrs | attrs)
    return (
        dataset.assign_coords({name: new})
        if name in dataset.coords
        else dataset.assign({name: new})
    )


LAYOUTS = {
    "levels reversed": (regular, lambda d: d.isel(lev=BACK)),
    "levels shuffled in Pa": (
        regular,
        lambda d: changed(d.isel(lev=[1, 2, 0]), "p", lambda p: 100 * p, units="Pa"),
    ),
    "latitudes reversed": (regular, lambda d: d.isel(lat=BACK).transpose("lon", "lev", "lat")),
    "0 to 360": (regular, lambda d: changed(d, "lon", lambda x: x % 360).sortby("lon")),
    "radians": (regular, lambda d: changed(d.isel(lat=BACK), "lat", np.radians, units="radian")),
    "other names": (
        regular,
        lambda d: d.swap_dims(lev="p").rename(lat="y", p="plev").isel(plev=BACK),
    ),
    "spelling": (regular, lambda d: changed(d, "t", np.array, units="kelvin")),
    "Celsius": (regular, lambda d: changed(d, "t", lambda t: t - 273.15, units="degC")),
    "rows reversed": (curved, lambda d: d.isel(j=BACK)),
    "rolled": (
        curved,
        lambda d: changed(d.roll(i=1, roll_coords=True), "TLONG", lambda x: x % 360),
    ),
    "axes exchanged": (curved, lambda d: d.rename(j="x", i="y").transpose()),
    "heights": (
        curved,
        lambda d: changed(
            d.isel(depth=BACK), "depth", lambda z: -100 * z, units="cm", positive="up"
        ),
    ),
    "cells shuffled": (unstructured, lambda d: d.isel(cell=np.argsort(noise(12)))),
    "terrain": (
        terrain,
        lambda d: changed(d.isel(lev=BACK), "z", lambda z: z + 9).assign_coords(lev=[1, 2, 3]),
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_member_is_read_by_its_coordinates_and_written_back_by_them(layout):
    first, change = LAYOUTS[layout]
    first().to_netcdf("m0.nc")
    change(first()).to_netcdf("m1.nc")
    grid, members, said = read(None, path="m?.nc")
    np.testing.assert_allclose(members, [FIELD.ravel()] * 2, rtol=1e-12)
    assert not said
    write_state(Path("m1.nc"), grid, 2 * members[0], GridHints())
    xr.testing.assert_allclose(
        xr.load_dataset("m1.nc"), change(changed(first(), "t", lambda t: 2 * t))
    )
    output = MemberFiles([Path("m1.nc")], 1, GridHints()).read_output(grid)
    np.testing.assert_allclose(output, 2 * members[0], rtol=1e-12)


@pytest.mark.parametrize(
    ("first", "name", "change"),
    [
        (regular, "p", lambda p: p - 150),
        (regular, "lon", lambda x: x + 5),
        (regular, "lat", np.negative),
        (curved, "TLAT", lambda y: y + 0.5),
        (unstructured, "TLAT", lambda y: y[::-1]),
    ],
)
def test_what_cannot_be_matched_is_refused_by_name(first, name, change):
    first().to_netcdf("m0.nc")
    changed(first(), name, change).to_netcdf("m1.nc")
    with pytest.raises(InputError, match=f"m1.nc: its {name} differs from that of the state's"):
        read(None, path="m?.nc")


def test_what_a_second_file_leaves_open_is_said():
    regular().to_netcdf("m0.nc")
    changed(regular().drop_vars("lat"), "p", lambda p: p + 20).drop_attrs().to_netcdf("m1.nc")
    changed(xr.load_dataset("m1.nc"), "p", np.array, units="hPa").to_netcdf("m1.nc")
    _, members, said = read(None, path="m?.nc")
    np.testing.assert_array_equal(members[0], members[1])
    for text in ("its lat is in the order", "its p differs a little", "t has no units"):
        assert text in said


@pytest.mark.parametrize(
    ("units", "stored"),
    [
        ("degC", np.array),
        ("mK", lambda std: 1e3 * std),
        ("K2", np.square),
        ("degF", lambda s: 1.8 * s),
    ],
)
def test_a_field_of_errors_takes_only_the_scale_and_a_variance_its_root(units, stored):
    grid = read(regular())[0]
    changed(regular(), "t", stored, units=units).isel(lev=BACK, lat=BACK).to_netcdf("std.nc")
    variances = Diagonal(std="std.nc").build(grid).multiply(np.ones(grid.size))
    np.testing.assert_allclose(variances, FIELD.ravel() ** 2)


@pytest.mark.parametrize(("first", "dims"), [(regular, ("lev", "lat")), (curved, ("depth", "j"))])
def test_a_grid_file_in_another_order_masks_the_same_points(first, dims):
    wet = first().assign(t=first().t > 280.4).rename(t="wet").astype("i1")
    wet.isel(dict.fromkeys(dims, BACK)).transpose().to_netcdf("grid.nc")
    hints = {"file": "grid.nc", "masks": {"t": "wet"}}
    np.testing.assert_array_equal(read(first(), **hints)[0].variables["t"].mask, FIELD <= 280.4)
    name = "lat" if "lat" in dims else "TLAT"
    changed(wet, name, lambda lat: lat + 9).to_netcdf("grid.nc")
    with pytest.raises(InputError, match=f"grid.nc: its {name} differs from that of the model's"):
        read(None, **hints)


def test_initial_files_are_brought_onto_the_models_own_grid_with_their_mask():
    field = regular().isel(lev=0, drop=True).isel(lat=[0, 1], lon=[1, 2]).assign_coords(lat=[0, 10])
    field = field.where(field.t < field.t.max())
    filed = changed(field, "t", lambda t: t - 273.15, units="degC").isel(lat=BACK).transpose()
    filed.rename(lat="latitude").expand_dims(member=2).to_netcdf("m.nc")
    grid = {"type": "latlon", "lat": [0, 10], "lon": [0, 10], "step": 10}
    config = {
        "cycle": {"start": START, "interval": "6h", "count": 1},
        "model": {"type": "persistence", "grid": grid, "variables": {"t": {"units": "K"}}},
        "ensemble": {"size": 2, "initial": {"type": "file", "path": "m.nc"}},
        "observations": [],
        "analysis": {"type": "none"},
        "archive": {"path": "out.zarr"},
    }
    dacycler.run(config, workers=1)
    np.testing.assert_allclose(group("analysis/mean").t[0], field.t)


def test_a_member_of_another_level_is_warned_of():
    for n in range(2):
        regular().isel(lev=n).to_netcdf(f"m{n}.nc")
    assert "m1.nc: its p is 500 hPa, and the state's is 850 hPa" in read(None, path="m?.nc")[2]


def test_a_grid_file_that_only_numbers_its_levels_is_taken_as_it_is():
    wet = curved().rename(t="wet").assign_coords(depth=[1, 2, 3])
    wet.where(wet.depth < 3, 0).to_netcdf("grid.nc")
    grid, _, said = read(curved(), file="grid.nc", masks={"t": "wet"})
    assert (grid.variables["t"].mask.sum(axis=(1, 2)).tolist(), said) == ([0, 0, 12], "")
