"""The air's derived quantities, against a closed form and against MetPy on a real WRF file."""

import warnings

import numpy as np
import pytest
import xarray as xr

from atmosphere import (
    MEMBERS,
    G,
    assert_members,
    config_of,
    named,
    observed,
    sigma_file,
    terrain,
)
from kit import group

AIR, PRESSURES = MEMBERS.shaped(1), np.array([92000.0, 85000, 70000, 50000, 30000, 21500])
GROUND = terrain(42.3, 2.6)
CLOSED = {
    "air_temperature": (AIR.t, 0.05),
    "virtual_temperature": (AIR.virtual, 0.05),
    "air_potential_temperature": (AIR.theta, 0.1),
    "dew_point_temperature": (AIR.dew_point, 0.05),
    "relative_humidity": (AIR.relative, 0.005),
    "humidity_mixing_ratio": (lambda p: AIR.q(p) / (1 - AIR.q(p)), 1e-5),
    "geopotential_height": (AIR.z, 0.3),
    "geopotential": (lambda p: G * AIR.z(p), 3),
    "air_density": (lambda p: p / 287.047 / AIR.virtual(p), 1e-4),
    "refractivity": (lambda p: (0.776 * p + 3730 * AIR.vapour(p) / AIR.t(p)) / AIR.t(p), 0.05),
}


@pytest.mark.parametrize("quantity", CLOSED)
def test_each_member_gives_the_closed_form_by_its_own_surface_pressure(quantity):
    function, tolerance = CLOSED[quantity]
    by_bolton = function in (AIR.dew_point, AIR.relative)  # His fit holds down to -35 °C.
    pressures = PRESSURES[:4] if by_bolton else PRESSURES
    reports = {"pressure_Pa": pressures, "value": function(pressures)[1]}
    table = observed(config_of(sigma_file(), reports, quantity=quantity))
    assert_members(table, function(pressures), tolerance)
    assert all("no units" in text for text in table.attrs["warnings"])


@pytest.mark.parametrize(
    ("column", "ground"), [("height_m", 0), ("altitude", 0), ("height_above_ground_m", GROUND)]
)
def test_an_altitude_and_a_height_above_the_ground_are_told_apart(column, ground):
    heights = np.array([400.0, 1500, 8000])
    for quantity, of, tolerance in (("air_temperature", AIR.t, 0.02), ("air_pressure", abs, 8)):
        table = observed(config_of(sigma_file(), {column: heights}, quantity=quantity))
        assert_members(table, of(AIR.p(heights + ground)), tolerance)
    np.testing.assert_allclose(table.pressure, table.background, rtol=2e-3)


def test_each_row_is_placed_by_what_it_has():
    rows = {"pressure_hPa": [700, np.nan, np.nan], "height_m": [1, 3000, np.nan]}
    table = observed(config_of(sigma_file(), rows, quantity="air_temperature"))
    assert_members(table[:2], AIR.t(np.hstack([np.full((3, 1), 7e4), AIR.p(3000)])), 0.02)
    assert table.flag[2] == "no_position"
    assert table.observed_altitude.fillna(0).tolist() == [0, 3000, 0]


def test_a_radio_occultation_is_placed_by_its_geometric_height():
    height = 10_000 * 6356766 / (6356766 + 10_000) * 0.99971  # Normal gravity at 42.3° is less.
    table = observed(config_of(sigma_file(), {"height_m": [1e4]}, quantity="refractivity"))
    assert_members(table, CLOSED["refractivity"][0](AIR.p(height)), 0.03)


def test_the_pressures_at_a_station_and_at_sea_level():
    elevations, members = np.array([0.0, GROUND, 900]), sigma_file()
    table = observed(config_of(members, {"elevation": elevations}, quantity="surface_air_pressure"))
    assert_members(table, AIR.p(elevations), 2)
    table = observed(config_of(members, {"lat": [42.3]}, quantity="air_pressure_at_sea_level"))
    assert_members(table, AIR.pressure, 3)
    table = observed(config_of(members, {"lat": [42.3]}, quantity="surface_air_pressure"))
    assert_members(table, AIR.p(GROUND), 2)
    assert any("give no elevation" in text for text in table.attrs["warnings"])


@pytest.mark.parametrize("upside_down", [False, True])
def test_precipitable_water_is_the_integral_from_the_ground(upside_down):
    members = sigma_file(count=60).isel(lev=slice(None, None, -1 if upside_down else 1))
    quantity = "atmosphere_mass_content_of_water_vapor"
    table = observed(config_of(members, {"lat": [42.3]}, quantity=quantity))
    ground = AIR.p(GROUND)
    assert_members(table, (AIR.q(ground) * ground - AIR.q(ground / 5) * ground / 5) / 4 / G, 0.01)


@pytest.mark.parametrize("underground", ["extrapolated", "masked"])
def test_pressure_levels_under_the_ground_give_no_equivalent_and_spoil_no_height(underground):
    members, levels = sigma_file(), np.arange(1050.0, 299, -25)
    p = 100 * levels[:, None, None] + 0 * members.orog.values
    cube = members.theta.dims
    members = members.drop_dims("lev").assign_coords(lev=("lev", levels, {"units": "hPa"}))
    members["t"] = cube, MEMBERS.shaped(3).t(p), named("air_temperature", "K")
    members["q"] = cube, MEMBERS.shaped(3).q(p), named("specific_humidity", "1")
    if underground == "masked":
        members[["t", "q"]] = members[["t", "q"]].where(
            100 * members.lev < members.ps.max("member")
        )
    reports = {"pressure_hPa": [980, 850, 510]}
    for stream in ({"variable": "t"}, {"quantity": "geopotential_height"}):
        table = observed(config_of(members, reports, **stream))
        assert table.flag.tolist() == ["off_grid", "assimilated", "assimilated"]
    assert_members(table[1:], AIR.z(np.array([85e3, 51e3])), 0.5)


@pytest.fixture(scope="module")
def metpy():
    with warnings.catch_warnings(action="ignore"):
        import metpy.calc
        from metpy.units import units
    return metpy.calc, units.Quantity


def wrf_members(shared):
    """The file's first time, and a second member that is warmer, drier and lower."""
    with xr.open_dataset(shared / "data/grids/wrf_mercator_sample.nc", decode_times=False) as file:
        first = file.isel(Time=0, drop=True).drop_vars(["Times", "XTIME"], errors="ignore").load()
    changes = {"T": (1, 2), "QVAPOR": (0.8, 0), "P": (1, -900), "PH": (1, 150), "PSFC": (1, -900)}
    for name, (factor, shift) in changes.items():
        attrs = first[name].attrs
        first[name] = xr.concat([first[name], factor * first[name] + shift], "member")
        first[name].attrs = attrs
    return first


@pytest.mark.slow
def test_wrf_agrees_with_metpy_at_its_own_points(shared, metpy):
    calc, q = metpy
    file, (j, i) = wrf_members(shared), np.random.default_rng(0).integers(1, 47, (2, 40))
    columns = file.isel(south_north=xr.DataArray(j), west_east=xr.DataArray(i)).astype(float)
    p, ratio = q((columns.P + columns.PB).values, "Pa"), q(columns.QVAPOR.values, "")
    t = calc.temperature_from_potential_temperature(p, q(columns["T"].values + 300, "K"))
    edges = (columns.PH + columns.PHB).values / 9.81
    expected = {
        "air_temperature": (t.m, 0.001),
        "virtual_temperature": (calc.virtual_temperature(t, ratio).m, 0.001),
        "specific_humidity": (calc.specific_humidity_from_mixing_ratio(ratio).m, 1e-8),
        "relative_humidity": (calc.relative_humidity_from_mixing_ratio(p, t, ratio).m, 1e-4),
        "dew_point_temperature": (calc.dewpoint(calc.vapor_pressure(p, ratio)).m_as("K"), 0.05),
        "geopotential_height": ((edges[:, 1:] + edges[:, :-1]) / 2, 0.01),
    }
    wanted = np.random.default_rng(1).uniform(6e4, 9e4, 40)
    reports = {"lat": columns.XLAT.values, "lon": columns.XLONG.values, "pressure_Pa": wanted}
    for quantity, (values, tolerance) in expected.items():
        profiles = zip(
            np.log(p.m).transpose(0, 2, 1).reshape(80, -1),
            values.transpose(0, 2, 1).reshape(80, -1),
            np.tile(wanted, 2),
            strict=True,
        )
        found = [np.interp(-np.log(at), -x, profile) for x, profile, at in profiles]
        table = observed(config_of(file, reports, quantity=quantity))
        assert_members(table, np.reshape(found, (2, 40)), tolerance)


@pytest.mark.slow
def test_hydrostatic_heights_and_the_altimeter_agree_with_metpy(shared, metpy):
    calc, q = metpy
    with xr.open_dataset(shared / "data/grids/vinth2p.nc", decode_times=False) as file:
        members = file.rename(time="member").drop_vars("member").load()
    members["orog"] = ("lat", "lon"), np.zeros((64, 128)), named("surface_altitude", "m")
    hints = {"attributes": {"lev": {"formula_terms": "a: hyam b: hybm p0: 100000 ps: PS"}}}
    column = members.isel(lat=45, lon=110).astype(float)
    p = (column.hyam * 1e5 + column.hybm * column.PS).transpose("member", "lev").values
    at = {"lat": float(column.lat), "lon": float(column.lon), "pressure_Pa": [85e3, 5e4, 2e4]}
    table = observed(config_of(members, at, {"grid": hints}, quantity="geopotential_height"))
    found = []
    for levels, t, surface in zip(p, column["T"].values, column.PS.values, strict=True):
        levels, t = q(np.append(surface, levels[::-1]), "Pa"), q(np.append(t[-1], t[::-1]), "K")
        depths = (q(surface - top, "Pa") for top in at["pressure_Pa"])
        found.append([calc.thickness_hydrostatic(levels, t, depth=depth).m for depth in depths])
    assert_members(table, np.array(found), 0.5)
    assert any("the air is dry" in text for text in table.attrs["warnings"])

    stations = {"elevation": [300.0, 800]}
    table = observed(
        config_of(sigma_file().isel(member=[1]), stations, quantity="altimeter_setting")
    )
    back = calc.altimeter_to_station_pressure(
        q(table.background.values, "Pa"), q(np.array([300, 800]), "m")
    )
    np.testing.assert_allclose(back.m_as("Pa"), AIR.p(np.array([300, 800]))[1], atol=5)


def test_wrfs_heights_are_not_smoothed_by_way_of_the_winds_points(shared):
    file, state = wrf_members(shared), {"variables": ["U", "V", "PH", "P", "T"]}
    column = file.isel(south_north=37, west_east=36).astype(float)
    edges = (column.PH + column.PHB).values / 9.81
    at = {"lat": float(column.XLAT), "lon": float(column.XLONG), "level_number": np.arange(1, 15)}
    table = observed(config_of(file, at, state, quantity="geopotential_height"))
    assert_members(table, (edges[:, 1:] + edges[:, :-1]) / 2, 0.01)


def test_wrf_gives_its_moist_potential_temperature_and_its_values_at_two_metres(shared):
    file = wrf_members(shared).isel(member=[0])
    at = {"lat": [float(file.XLAT[20, 20])], "lon": float(file.XLONG[20, 20])}
    aloft, state = at | {"pressure_hPa": 800}, {"variables": ["THM", "QVAPOR", "P"]}
    dry = observed(config_of(file, aloft, quantity="air_temperature")).background
    file["THM"] = ((file["T"] + 300) * (1 + 461.6 / 287 * file.QVAPOR) - 300).assign_attrs(
        units="K"
    )
    file["T"] += 5
    moist = observed(
        config_of(file.assign_attrs(USE_THETA_M=1), aloft, state, quantity="air_temperature")
    )
    assert moist.background[0] == pytest.approx(dry[0], abs=0.01)
    assert group("observations/obs").attrs["variable"] == "THM"

    state = {"variables": ["T", "P", "QVAPOR", "T2", "Q2", "PSFC"]}
    table = observed(config_of(file, at, state, quantity="relative_humidity", variable="T2"))
    ratio, celsius = float(file.Q2[20, 20]), float(file.T2[20, 20]) - 273.15
    vapour = float(file.PSFC[0, 20, 20]) * ratio / (0.622 + ratio)
    saturated = 611.2 * np.exp(17.67 * celsius / (celsius + 243.5))
    assert table.background[0] == pytest.approx(vapour / saturated, abs=0.005)
