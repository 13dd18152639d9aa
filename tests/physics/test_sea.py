"""The sea's derived quantities and moving layers."""

import gsw
import numpy as np
import pytest
import xarray as xr

import dacycler
from atmosphere import LAT, LON, PLACES, assert_members, config_of, named, observed
from kit import feedback, group

CUBE, FLAT = ("member", "depth", "lat", "lon"), ("member", "lat", "lon")
DEPTH = {"units": "m", "positive": "down"}


def uniform(values, *dims, **attrs):
    """A field that is the same in every column."""
    values = np.array(values, float)[..., None, None] + np.zeros((len(LAT), len(LON)))
    return (*dims, "lat", "lon"), values, attrs


# The examples of the GSW Toolbox's manual (McDougall and Barker, 2011), at 4°N, 188°E.
PRESSURE = np.array([10.0, 50, 125, 250, 600, 1000])
CHECKS = {
    "sea_water_absolute_salinity": [34.7118, 34.8915, 35.0256, 34.8472, 34.7366, 34.7324],
    "sea_water_practical_salinity": [34.5487, 34.7275, 34.8605, 34.6810, 34.5680, 34.5600],
    "sea_water_temperature": [28.7856, 28.4329, 22.8103, 10.2600, 6.8863, 4.4036],
    "sea_water_potential_temperature": [28.7832, 28.4210, 22.7850, 10.2305, 6.8292, 4.3245],
    "sea_water_conservative_temperature": [28.8099, 28.4392, 22.7862, 10.2262, 6.8272, 4.3236],
    "sea_water_density": [1021.8399, 1022.2625, 1024.4272, 1027.7902, 1029.8377, 1032.0024],
    "sea_water_pressure": PRESSURE,
}
DEPTHS = [9.9446, 49.7181, 124.2726, 248.4701, 595.8253, 992.0919]


@pytest.mark.parametrize(
    ("temperature", "salinity"),
    [("conservative_", "absolute"), ("potential_", "practical"), ("", "practical")],
)
def test_the_check_values_of_teos_10_come_out(temperature, salinity):
    held = {
        "t": (f"sea_water_{temperature}temperature", "K"),
        "s": (f"sea_water_{salinity}_salinity", "1e-3"),
    }
    fields = {
        name: uniform(
            [np.add(CHECKS[quantity], 273.15 * (name == "t"))], *CUBE[:2], **named(quantity, units)
        )
        for name, (quantity, units) in held.items()
    }
    places = {"lat": LAT - 38, "lon": LON + 185, "depth": ("depth", DEPTHS, DEPTH)}
    at = {"lat": 4, "lon": 188, "pressure (dbar)": PRESSURE[:-1]}
    for quantity, values in CHECKS.items():
        units = {"units": "degC"} if "temperature" in quantity else {}
        table = observed(config_of(xr.Dataset(fields, places), at, quantity=quantity, **units))
        found = table.background - 273.15 * bool(units)
        np.testing.assert_allclose(
            found, values[:-1], atol=0.01 if "pressure" in quantity else 8e-4
        )


@pytest.mark.parametrize(
    "stream",
    [
        {"select": "TEMP"},
        {"select": "TEMP", "variable": "thetao"},
        {"quantity": "sea_water_temperature"},
    ],
)
def test_a_real_float_is_compared_with_the_in_situ_temperature(shared, stream):
    with xr.open_dataset(shared / "data/ocean/levitus-4deg.nc") as file:
        members = file.isel(month=[6]).rename(month="member").drop_vars("member").load()
    config = config_of(members, {"lat": [0]}, **stream)
    config["observations"][0]["reader"] = {
        "type": "argo",
        "path": str(shared / "data/argo/5900446_prof.nc"),
    }
    config["cycle"] |= {"start": "2005-01-01", "interval": "60d"}
    assert not observed(config).attrs["warnings"]
    table = feedback().query("flag == 'assimilated' and depth > 30")
    at = {name: xr.DataArray(table[name].values) for name in ("depth", "lat")}
    model = members.isel(member=0).interp(at | {"lon": xr.DataArray(table.lon.values % 360)})
    p = gsw.p_from_z(-table.depth.values, table.lat.values)
    absolute = gsw.SA_from_SP(model.so.values, p, table.lon.values, table.lat.values)
    expected = gsw.t_from_CT(absolute, gsw.CT_from_pt(absolute, model.thetao.values), p)
    assert len(table) > 200
    assert np.abs(expected - model.thetao.values).max() > 0.1
    np.testing.assert_allclose(table.background, expected, atol=1e-5)
    assert dacycler.verify("out.zarr")["identical"]


def test_the_surface_of_the_sea_is_its_top_level():
    fields = {
        "ct": uniform(
            [[20.0, 10], [22, 10]], *CUBE[:2], **named("sea_water_conservative_temperature", "degC")
        ),
        "sa": uniform([[30.0, 35]] * 2, *CUBE[:2], **named("sea_water_absolute_salinity", "g/kg")),
    }
    members = xr.Dataset(fields, PLACES | {"depth": ("depth", [5.0, 100], DEPTH)}).isel(
        depth=[1, 0]
    )
    table = observed(config_of(members, {"lat": [42]}, quantity="sea_surface_temperature"))
    assert_members(table, gsw.pt_from_CT(30, np.array([[20.0], [22]])), 1e-9)


def test_an_anomaly_is_taken_from_the_given_mean_on_its_own_grid():
    height = uniform([0.5, 0.9], "member", **named("sea_surface_height_above_geoid", "m"))
    config = config_of(
        xr.Dataset({"zos": height}, PLACES),
        {"lon": [1.5, 4]},
        quantity="sea_surface_height_above_sea_level",
    )
    with pytest.raises(dacycler.InputError, match=r"lacks mean_dynamic_topography.*derivations"):
        dacycler.check(config)
    mean = xr.DataArray(
        [[0.0, 100]] * 2, {"lat": [30.0, 50], "lon": [0.0, 10]}, attrs={"units": "cm"}
    )
    mean.to_dataset(name="mdt").to_netcdf("mdt.nc")
    config["derivations"] = [{"type": "mean_dynamic_topography", "path": "mdt.nc", "offset": 0.1}]
    in_the_model = uniform(9, **named("mean_dynamic_topography", "m"))
    xr.Dataset({"zos": height, "mdt": in_the_model}, PLACES).to_netcdf("prior.nc")
    config["ensemble"]["initial"]["variables"] = ["zos"]
    assert_members(observed(config), np.array([[0.5], [0.9]]) - [0.25, 0.5], 1e-12)
    assert dacycler.verify("out.zarr")["identical"]


@pytest.mark.parametrize("second", ["vicen", "h_i"])
def test_ice_comes_from_its_categories(second):
    areas, thicknesses = (
        np.array([[0.2, 0.3, 0.1], [0.5, 0.3, 0], [0, 0, 0]]),
        np.array([0.3, 1, 3]),
    )
    held = areas * thicknesses if second == "vicen" else thicknesses + 0 * areas
    fields = {
        "aicen": uniform(areas, "member", "ncat"),
        second: uniform(held, "member", "ncat", units="m"),
    }
    members = xr.Dataset(fields, PLACES)
    table = observed(config_of(members, {"lat": [42]}, quantity="sea_ice_area_fraction", units="%"))
    assert_members(table, np.array([[0.6], [0.8], [0]]), 1e-12)
    table = observed(config_of(members, {"lat": [42]}, quantity="sea_ice_thickness"))
    assert_members(table, np.array([[0.66 / 0.6], [0.45 / 0.8], [0]]), 1e-12)


def terrain_following(surfaces):
    """Water of 10 m whose temperature falls by 1 a metre below each member's own surface."""
    s, eta = (np.arange(20) - 19.5) / 20, np.array(surfaces)
    terms = {
        "standard_name": "ocean_sigma_coordinate",
        "formula_terms": "sigma: s eta: zeta depth: h",
    }
    fields = {
        "temp": uniform(20 + s * (10 + eta[:, None]), "member", "s"),
        "zeta": uniform(eta, "member", units="m"),
        "h": uniform(10, units="m"),
    }
    return xr.Dataset(fields, PLACES | {"s": ("s", s, terms)})


@pytest.mark.parametrize("state", [None, ["temp"]])
def test_a_depth_is_below_each_members_surface_and_an_altitude_is_not(state):
    members, initial = terrain_following([-1.0, 0.5, 2]), {"variables": state}
    table = observed(config_of(members, {"depth_m": [1.0, 6, 9.5]}, initial, variable="temp"))
    assert_members(table[:2], np.array([[19.0, 14]] * 3), 1e-9)
    assert table.flag[2] == "off_grid"
    table = observed(config_of(members, {"height_m": [-3.0]}, initial, variable="temp"))
    assert_members(table, np.array([[18.0], [16.5], [15]]), 1e-9)


@pytest.mark.parametrize("nominal", [{"units": "m", "positive": "down"}, {"units": "kg m-3"}])
def test_layers_are_stacked_from_each_members_thicknesses(nominal):
    thickness = np.array([[10, 10, 60, 0.001], [20, 1e-10, 40, 20]])
    fields = {
        "temp": uniform([[20, 19, 15, 99], [20, 99, 14, 10]], "member", "layer"),
        "h": uniform(thickness, "member", "layer", **named("cell_thickness", "m")),
    }
    members = xr.Dataset(fields, PLACES | {"layer": ("layer", [5.0, 15, 50, 200], nominal)})
    table = observed(config_of(members, {"depth_m": [2, 15, 75, 81, 150]}, variable="temp"))
    assert_members(table[:3], np.array([[20, 19, 15], [20, 19, 10]]), 1e-6)
    assert table.flag[3:].tolist() == ["off_grid"] * 2


def test_nemo_keeps_its_own_depths_though_it_has_thicknesses(shared):
    path = shared / "data/ocean/nemo-gyre/GYRE_1y_00010101_00011230_grid_T.nc"
    with xr.open_dataset(path, decode_times=False) as file:
        members = (
            file[["toce", "e3t"]]
            .rename(time_counter="member")
            .load()
            .drop_vars(["member", "time_centered"])
        )
    column = members.isel(member=0, y=10, x=15)
    at = {
        "lat": float(column.nav_lat),
        "lon": float(column.nav_lon),
        "depth_m": column.deptht.values[:3],
    }
    table = observed(config_of(members, at, variable="toce"))
    np.testing.assert_allclose(table.background, column.toce[:3], atol=1e-3)


def test_a_report_below_the_sea_floor_is_flagged_though_the_file_has_values_there():
    floor = xr.DataArray(40 + 20 * LON + 0 * LAT[:, None], dims=("lat", "lon"))
    members = xr.Dataset(
        {
            "temp": uniform([[20, 10.0]] * 2, *CUBE[:2]),
            "h": floor.assign_attrs(named("sea_floor_depth_below_geoid", "m")),
        },
        PLACES | {"depth": ("depth", [0.0, 200], DEPTH)},
    )
    table = observed(config_of(members, {"lon": [0.9, 1.1], "depth_m": 60}, variable="temp"))
    assert table.flag.tolist() == ["off_grid", "assimilated"]


def masked_sea(**depth):
    """The columns west of 3.5°E are dry from 1,000 m, and those east of 4.5°E above 50 m."""
    warmth = uniform([[20, 18, 12, 5.0], [22, 20, 14, 7]], *CUBE[:2])
    warmth[1][:, 3, :, :4] = warmth[1][:, 0, :, 5:] = np.nan
    fields = {
        "pt": (*warmth[:2], named("sea_water_potential_temperature", "degC")),
        "so": (CUBE, 35 + 0 * warmth[1], named("sea_water_salinity", "psu")),
    }
    return xr.Dataset(fields, PLACES | {"depth": ("depth", [5.0, 50, 200, 1000], DEPTH | depth)})


@pytest.mark.parametrize(("bounds", "floor"), [({}, 600), ({"bounds": "edges"}, 310)])
def test_a_mask_gives_the_sea_floor_at_the_end_of_the_last_wet_cell(bounds, floor):
    members = masked_sea(**bounds)
    members["edges"] = ("depth", "two"), [[0, 10], [10, 90], [90, 310], [310, 1690.0]]
    at = {"lon": [1, 1, 3.5], "depth_m": [floor - 1, floor + 1, 900]}
    table = observed(config_of(members, at, variable="pt"))
    assert table.flag.tolist() == ["assimilated", "off_grid", "assimilated"]


def test_water_under_an_ice_shelf_gives_no_surface_temperature():
    at = {"lon": [4.5, 5.5], "depth_m": [0, 100]}
    table = observed(config_of(masked_sea(), at, quantity="sea_surface_temperature"))
    assert table.flag.tolist() == ["assimilated", "masked"]
    assert table.background[0] == pytest.approx(21)
    assert any("1 observation(s) deeper than 20 m" in text for text in table.attrs["warnings"])


def test_a_vanished_layer_gives_no_surface_temperature():
    members = masked_sea().fillna(0)
    members["h"] = uniform([[0, 9, 9, 9], [9] * 4], *CUBE[:2], **named("cell_thickness", "m"))
    table = observed(config_of(members, {"lon": [1]}, quantity="sea_surface_temperature"))
    assert_members(table, np.array([[18], [22]]), 1e-9)


def test_a_surface_temperature_is_localized_at_the_surface():
    analysis = {
        "type": "letkf",
        "localization": {"half_width": "900 km", "vertical_half_width": 90},
    }
    reports = {"lon": [1], "value": 23}
    observed(config_of(masked_sea(), reports, None, analysis, quantity="sea_surface_temperature"))
    increment = (group("analysis/mean").pt - group("background/mean").pt)[0, :, 2, 1].values
    assert increment[0] > 1 > increment[2] == 0


def test_the_keys_of_an_error_table_are_depths_on_levels_of_negative_height():
    stream = {"variable": "temp", "error": {"table": {0: 1, 8: 0.2}}}
    table = observed(config_of(terrain_following([0.0, 0.1]), {"depth_m": [2, 6]}, **stream))
    np.testing.assert_allclose(table.error, [0.8, 0.4])


def test_rows_with_only_a_pressure_are_placed_by_it():
    at = {"depth_m": [50, np.nan], "pressure_dbar": [np.nan, gsw.p_from_z(-50, 42.3)]}
    assert_members(
        observed(config_of(masked_sea(), at, variable="pt")), np.c_[[18, 20], [18, 20]], 1e-3
    )
