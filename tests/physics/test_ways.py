"""What a stream is compared with, and what is said of it."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dacycler
from atmosphere import MEMBERS, assert_members, config_of, named, observed, sigma_file
from kit import FIRST, command, group, saved

AIR, AT = MEMBERS.shaped(1), {"pressure_hPa": [850.0, 500], "value": 270.0}
P = 100 * np.array(AT["pressure_hPa"])


def cf_points(standard_name, units="K", **columns):
    columns = columns or {"p": ("n", P, named("air_pressure", "Pa"))}
    count = len(next(iter(columns.values()))[1])
    place = {"time": np.datetime64(FIRST, "ns"), "lat": 42.3, "lon": 2.6}
    coordinates = {name: ("n", np.full(count, value)) for name, value in place.items()}
    values = "n", 270.0 - np.arange(count), named(standard_name, units)
    xr.Dataset({"observed": values}, coordinates | columns).to_netcdf("points.nc")
    return {"type": "cf", "path": "points.nc"}


def by_value(table):
    return table.sort_values("value", ascending=False)


def test_check_prints_the_way():
    config = config_of(sigma_file(), AT, quantity="dew_point_temperature")
    printed = " ".join(command("check", saved(config)).stdout.split())
    assert "specific_humidity is q" in printed
    assert "dew_point_temperature from water_vapor_partial_pressure_in_air" in printed


@pytest.mark.parametrize(
    ("dropped", "quantity", "words"),
    [
        ("q", "dew_point_temperature", "lacks specific_humidity or"),
        ("orog", "geopotential_height", "lacks .*surface_altitude"),
        ((), "air_temprature", "air_temperature"),
    ],
)
def test_what_is_missing_is_named(dropped, quantity, words):
    with pytest.raises(dacycler.InputError, match=words):
        dacycler.check(config_of(sigma_file().drop_vars(dropped), AT, quantity=quantity))


def test_the_remedy_for_a_variable_without_a_standard_name_works():
    members = sigma_file()
    del members.theta.attrs["standard_name"]
    with pytest.raises(dacycler.InputError, match=r"attributes: \{theta: \{standard_name"):
        dacycler.check(config_of(members, AT, quantity="air_temperature"))
    hints = {"attributes": {"theta": {"standard_name": "air_potential_temperature"}}}
    table = observed(config_of(members, AT, {"grid": hints}, quantity="air_temperature"))
    assert_members(table, AIR.t(P), 0.05)


def test_a_table_needs_a_quantity_or_a_variable():
    with pytest.raises(dacycler.InputError, match="needs a quantity"):
        dacycler.check(config_of(sigma_file(), AT))


@pytest.mark.parametrize(
    "stream",
    [
        {"select": "observed"},
        {"select": "observed", "variable": "theta"},
        {"quantity": "air_temperature"},
    ],
)
def test_a_standard_name_in_the_file_decides(stream):
    table = observed(config_of(sigma_file(), AT, reader=cf_points("air_temperature"), **stream))
    assert_members(by_value(table), AIR.t(P), 0.05)
    assert not table.attrs["warnings"]
    assert group("observations/obs").attrs["quantity"] == "air_temperature"
    assert dacycler.verify("out.zarr")["identical"]


def test_what_cannot_be_converted_gets_a_warning_with_both_quantities():
    reader, stream = cf_points("dew_point_temperature"), {"select": "observed", "variable": "theta"}
    table = observed(config_of(sigma_file().drop_vars("q"), AT, reader=reader, **stream))
    assert_members(by_value(table), AIR.theta(P), 0.1)
    (warning,) = (text for text in table.attrs["warnings"] if "compared as they are" in text)
    assert "hold dew_point_temperature, and theta is air_potential_temperature" in warning
    assert "lacks specific_humidity" in warning


def test_a_variable_that_only_shares_the_levels_gets_a_remedy_that_works():
    reader, stream = cf_points("dew_point_temperature"), {"select": "observed", "variable": "theta"}
    config = config_of(sigma_file(), AT, reader=reader, **stream)
    assert "quantity: dew_point_temperature beside variable" in str(dacycler.check(config))
    table = observed(config, **{"observations.0.quantity": "dew_point_temperature"})
    assert_members(by_value(table), AIR.dew_point(P), 0.05)


def test_the_standard_name_height_is_above_the_ground():
    heights = np.array([500.0, 2000])
    for name, ground in (("height", 60 * 2.6 + 40 * 2.3), ("altitude", 0)):
        reader = cf_points("air_temperature", z=("n", heights, named(name, "m")))
        table = observed(config_of(sigma_file(), AT, reader=reader))
        assert_members(by_value(table), AIR.t(AIR.p(heights + ground)), 0.05)


@pytest.mark.parametrize(
    ("kind", "path", "select", "quantity"),
    [
        ("bufr", "bufr/temp_small.bufr", "dewpointTemperature", "dew_point_temperature"),
        ("bufr", "bufr/aircraft_small.bufr", "airTemperature", "air_temperature"),
        ("ioda", "ioda/gdas.t12z.adpupa_bufr.tm00.nc", "airTemperature", "air_temperature"),
        ("dart", "dart/obs_seq.final.ascii.medium", "ACARS_TEMPERATURE", "air_temperature"),
    ],
)
def test_readers_know_what_they_read(shared, kind, path, select, quantity):
    reader = {"type": kind, "path": str(shared / "data" / path)}
    found = dacycler.check(config_of(sigma_file(), AT, reader=reader, select=select))
    assert found["streams"]["obs"]["way"][-1].startswith(f"{quantity} from")


def test_a_surface_pressure_outside_the_state_is_still_each_members_own():
    config = config_of(sigma_file(), AT, {"variables": ["theta"]}, quantity="air_temperature")
    assert_members(observed(config), AIR.t(P), 0.05)


def test_one_analysis_in_memory_takes_quantities():
    kinds = ["air_temperature", "geopotential_height", None]
    table = {"lat": 42.3, "lon": 2.6, "pressure": 7e4, "value": [275, 3000, 0.003], "error": 1}
    table |= {"quantity": kinds, "variable": [None, None, "q"]}
    found = dacycler.analyse(sigma_file(), table).observations.background
    np.testing.assert_allclose(found, [f(7e4).mean() for f in (AIR.t, AIR.z, AIR.q)], rtol=3e-3)


def test_exports_give_the_quantity_and_the_level_that_was_observed():
    rows = {"pressure_hPa": [700, np.nan], "height_m": [np.nan, 5000], "value": [271, 255]}
    config = config_of(sigma_file(), rows, quantity="air_temperature")
    expected = observed(config).background
    for form, name in (("csv", "out.csv"), ("ioda", "out.nc"), ("obs_seq", "obs_seq.final")):
        dacycler.export("out.zarr", name, format=form, group="observations/obs")
    assert set(pd.read_csv("out.csv").quantity) == {"air_temperature"}
    for kind, path in (("ioda", "out.nc"), ("dart", "obs_seq.final")):
        table = by_value(
            observed(config, **{"observations.0.reader": {"type": kind, "path": path}})
        )
        np.testing.assert_allclose(table.background, expected, atol=1e-4)
        assert table.observed_altitude.fillna(0).tolist() == [0, 5000]


def test_refractivity_does_not_take_the_percent_of_a_humidity():
    members = sigma_file()
    p = members.lev.values[:, None, None] * members.ps.values[:, None]
    members["q"] = (
        members.q.dims,
        100 * MEMBERS.shaped(3).relative(p),
        named("relative_humidity", "%"),
    )
    expected = (0.776 * P + 3730 * AIR.vapour(P) / AIR.t(P)) / AIR.t(P)
    for units in (None, "N-units", "ppm"):
        table = observed(config_of(members, AT, quantity="refractivity", units=units))
        assert_members(table, expected, 0.1)
        assert (table.value == 270).all()


def test_precipitable_water_may_be_a_depth():
    stream = {"quantity": "atmosphere_mass_content_of_water_vapor", "units": "cm"}
    assert observed(config_of(sigma_file(), {"value": [1.5]}, **stream)).value[0] == pytest.approx(
        15
    )


def test_a_stations_pressure_is_at_its_elevation_though_the_config_names_the_variable():
    reader = cf_points(
        "surface_air_pressure", "Pa", z=("n", [900.0], named("surface_altitude", "m"))
    )
    table = observed(config_of(sigma_file(), AT, reader=reader, select="observed", variable="ps"))
    assert_members(table, AIR.p(900), 2)


def test_another_archive_gives_its_quantity_and_its_levels_in_our_units():
    members = sigma_file()
    members["ps"] = (members.ps / 100).assign_attrs(units="hPa")
    first = config_of(members, AT, quantity="air_temperature") | {"archive": {"path": "first.zarr"}}
    dacycler.run(first)
    config = config_of(sigma_file(), AT, variable="theta")
    config["observations"][0]["reader"] = {"type": "archive", "path": "first.zarr", "stream": "obs"}
    assert_members(observed(config), AIR.t(P), 0.05)


def test_a_report_of_such_an_archive_warns_of_nothing(caplog):
    observed(config_of(sigma_file(), AT, quantity="air_temperature"))
    dacycler.report("out.zarr", "report.html")
    assert "cannot be evaluated" not in caplog.text


@pytest.mark.slow
def test_our_units_leave_those_of_metpy_alone():
    code = """
from metpy.calc import pressure_to_height_std
from metpy.units import units
from dacycler._core.units import _registry
_registry()
pressure_to_height_std(units.Quantity(500, "hPa"))
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
