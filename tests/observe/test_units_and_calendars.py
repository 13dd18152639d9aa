import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import dacycler
from dacycler import InputError
from dacycler.api import Calendar, conversion
from kit import assert_close, assert_same_archives, feedback, group, last_members, offline, prior

CALENDARS = ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]


def members(units=None):
    made = prior(site=np.arange(4))
    made.x.attrs = {"units": units} if units else {}
    return made


@pytest.mark.parametrize(
    ("source", "target", "scale", "offset"),
    [
        ("degree_Celsius", "K", 1, 273.15),
        ("°F", "degC", 5 / 9, -160 / 9),
        ("millibars", "Pa", 100, 0),
        ("10000.0 Pa", "decibar", 1, 0),
        ("kt", "m s**-1", 1852 / 3600, 0),
        ("centimeter/s", "m.s-1", 0.01, 0),
        ("g/kg", "kg kg-1", 0.001, 0),
        ("%", "1", 0.01, 0),
        ("PSU", "1e-3", 1, 0),
        ("m", "mm", 1000, 0),
    ],
)
def test_conversions(source, target, scale, offset):
    assert conversion(source, target) == pytest.approx((scale, offset), rel=1e-12)


@pytest.mark.parametrize(
    ("column", "options"), [("x (°F)", {}), ("x_degF", {}), ("value", {"units": "degF"})]
)
def test_values_errors_and_limits_are_in_the_observations_own_units(column, options):
    kelvin = members("K")
    kelvin.x.values += 283
    reports = {"site": [1, 2], column: [50, 300], "error": 1.8}
    limits = [{"type": "range", "max": 120}]
    dacycler.run(offline(kelvin, reports, error=None, filters=limits, **options))
    dacycler.run(offline(kelvin, {"site": [1], "value": [283.15]}, path="plain.zarr"))
    assert_close(last_members(), last_members(path="plain.zarr"))
    assert feedback().flag.tolist() == ["assimilated", "out_of_range"]
    assert group("observations/obs").value.units == "K"


def test_a_mismatch_is_named_before_the_run_and_an_unknown_unit_is_warned_of(caplog):
    with pytest.raises(InputError, match="in mm, which cannot be converted to the model's K"):
        dacycler.run(offline(members("K"), {"site": [1], "x_mm": [1]}))
    dacycler.run(offline(members("K"), {"site": [1], "value": [1]}, units="blorps"))
    assert "blorps is not a known unit" in caplog.text


@given(st.sampled_from(CALENDARS), st.integers(0, 80_000_000))
def test_counts_agree_with_cftime(name, hours):
    units = "hours since 0001-01-01 06:00"
    calendar, theirs = Calendar.named(name), cftime.num2date(hours, units, name)
    assert calendar.text(calendar.decode(np.array([hours]), units)[0]) == theirs.isoformat() + "Z"


@pytest.mark.parametrize(
    ("calendar", "year", "days"),
    [
        ("360_day", "0001", [29, 30, 1]),
        ("noleap", "2000", [1, 2, 3]),
        ("standard", "1500", [29, 1, 2]),
    ],
)
def test_cycles_and_reports_follow_the_calendar(calendar, year, days):
    dates = [f"{year}-{2 if day > 20 else 3:02}-{day:02}T00:00:00" for day in days]
    config = offline(members(), {"time": dates, "site": 1, "value": 1})
    config["cycle"] = {"start": f"{year}-02-28", "interval": "1d", "count": 3, "calendar": calendar}
    archive = dacycler.run(config)
    assert archive.status()["time"] == dates[-1] + "Z"
    assert [time.isoformat() for time in archive["analysis/mean"].time.values] == dates
    assert archive["observations/obs"].cycle.values.tolist() == [1, 2, 3]
    with xr.open_dataset(
        dacycler.export(archive, "a.nc"), decode_times=xr.coders.CFDatetimeCoder(True)
    ) as file:
        assert [time.isoformat() for time in file.time.values] == dates


def test_a_real_date_that_the_model_lacks_is_counted(caplog):
    reports = {"time": ["2000-02-29T03:00", "2000-03-01T03:00"], "site": 1, "value": 1}
    config = offline(members(), reports, reader={"calendar": "standard"})
    config["cycle"] |= {"start": "2000-03-01", "calendar": "noleap"}
    assert dacycler.run(config).status()["streams"]["obs"]["counts"] == {"assimilated": 1}
    assert "1 observation(s) skipped, for having no time in the noleap calendar" in caplog.text


@pytest.mark.parametrize("window", ["trailing", "centered"])
def test_monthly_windows_take_every_report_once_and_resume(window):
    times = pd.date_range("1999-12-01", "2001-06-01", freq="1D")
    config = offline(members(), {"time": times, "site": 1, "value": 0.5})
    config["cycle"] = {"start": "2000-01-01", "interval": "1 month", "window": window}
    config["model_error"] = [{"type": "diagonal", "std": 1}]
    for end, path in (
        ("2000-03-15", "out.zarr"),
        ("2001-01-01", "out.zarr"),
        ("2001-01-01", "whole"),
    ):
        dacycler.run(config, overrides={"cycle.end": end, "archive.path": path})
    assert_same_archives("out.zarr", "whole")
    months, table = pd.date_range("2000-02-01", periods=12, freq="MS"), feedback()
    assert (group("analysis/mean").time == months).all()
    assert (table.time.diff()[1:] == pd.Timedelta("1D")).all()
    if window == "trailing":
        assert (table.groupby("cycle").time.max() == months).all()
