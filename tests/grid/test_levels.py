"""Levels that vary by column, masks that vary with depth, and metadata from the config."""

import numpy as np
import pytest
import xarray as xr

import dacycler
from dacycler import InputError
from kit import assert_close, feedback, last_members, letkf, offline, prior

PLACES = {"lat": [40.0, 41, 42], "lon": [10.0, 11, 12]}
BOTTOM = xr.DataArray([100.0, 200, 300], {"lon": PLACES["lon"]}, attrs={"units": "m"})


def test_a_sigma_coordinate_is_evaluated_for_each_column():
    members = prior(sigma=[-0.9, -0.5, -0.1], **PLACES)
    terms = {
        "standard_name": "ocean_sigma_coordinate",
        "formula_terms": "sigma: sigma eta: e depth: h",
    }
    members["h"], members["e"] = (
        BOTTOM.broadcast_like(members.x[0, 0]),
        0 * members.x[0, 0].drop_vars("sigma"),
    )
    members["x"] = (
        (members.sigma * members.h + 0 * members.x)
        .transpose(*members.x.dims)
        .drop_attrs(deep=False)
    )
    members.sigma.attrs = terms | {"bounds": "nothing"}
    reports = {
        "lat": 41,
        "lon": [10.5, 11.5, 11, 11],
        "height": [-60, -150, -5, -190],
        "value": range(4),
    }
    dacycler.run(offline(members, reports))
    table = feedback().sort_values("value")
    assert_close(table.background[:4].dropna().to_numpy(), np.array([-60, -150, -20]))
    assert table.flag.tolist()[-1] == "off_grid"


def test_a_mask_that_varies_with_depth_may_come_from_another_file():
    members = prior(12, depth=[10.0, 150, 250], **PLACES)
    wet = (members.depth < BOTTOM).broadcast_like(members.x[0])
    places = xr.broadcast(members.lat, members.lon)
    other = {
        "wet": (wet.dims, wet.values * 1),
        "TLAT": places[0].variable,
        "TLONG": places[1].variable,
    }
    xr.Dataset(other).rename_dims(lat="j", lon="i").to_netcdf("grid.nc")
    reports = {"lat": 41, "lon": [10.2, 10, 11.5], "depth_m": [150, 200, 250], "value": range(3)}
    bare = members.drop_vars(["lat", "lon"]).rename_dims(lat="j", lon="i")
    config = offline(bare, reports, letkf("200 km"))
    with pytest.raises(InputError, match=r"set grid.file"):
        dacycler.check(config)
    dacycler.run(
        config, overrides={"ensemble.initial.grid": {"file": "grid.nc", "masks": {"x": "wet"}}}
    )
    table = feedback().sort_values("value")
    assert table.flag.tolist()[::2] == ["assimilated"] * 2
    assert table.background.iloc[2] == pytest.approx(members.x.values[:, 2, 1, 2].mean(), abs=0.01)
    assert (np.isnan(last_members()) == ~wet.transpose(*members.x.dims[1:]).values).all()


@pytest.mark.parametrize("column", ["level", "pressure_Pa", "Pressure (kPa)"])
def test_a_vertical_position_is_converted_to_the_models_unit(column):
    members = prior(level=[850.0, 500], **PLACES)
    members.level.attrs = {"units": "millibars"}
    at = {"level": 500, "pressure_Pa": 5e4}.get(column, 50)
    dacycler.run(offline(members, {"lat": [41], "lon": 11, column: at, "value": 0}))
    assert feedback().background[0] == pytest.approx(members.x.values[:, 1, 1, 1].mean())
