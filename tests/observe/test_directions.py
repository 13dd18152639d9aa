"""A direction's equivalents stay together on the circle, wherever the report lies."""

import numpy as np
import pytest
import xarray as xr

import dacycler
from kit import FIRST, covariance, feedback, group, offline, prior

DEGREES = np.array([-5.0, -2.0, 1.0, 4.0, 7.0])
"""Where the members' winds come from. Their mean is 1."""


def northerly(observed, analysis=None, time=FIRST, degrees=DEGREES, **options):
    zeros, turn = (
        0 * prior(len(degrees), site=np.arange(4)).x,
        xr.DataArray(np.radians(degrees), dims="member"),
    )
    members = xr.Dataset({"x": zeros - 8 * np.sin(turn), "v": zeros - 8 * np.cos(turn)})
    operator = {"type": "wind_direction", "velocity": ["x", "v"]}
    reports = {"time": time, "site": 1, "value": np.atleast_1d(observed)}
    return offline(members, reports, analysis, operator=operator, **{"error": 10} | options)


@pytest.mark.parametrize("observed", [0, 90, 178, 180, 182, 184, 359])
def test_the_spread_does_not_depend_on_the_report(observed):
    dacycler.run(northerly(observed, filters=[{"type": "background", "threshold": 3}]))
    report = feedback().iloc[0]
    assert report.background_spread == pytest.approx(DEGREES.std(ddof=1))
    assert report.value - report.background == pytest.approx((observed - 1 + 180) % 360 - 180)
    assert (report.flag == "assimilated") == (observed in (0, 359))


@pytest.mark.parametrize("time", [FIRST, "2000-01-01T03:00"])
@pytest.mark.parametrize("scheme", ["etkf", "envar", "4denvar", "ienks", "enoi"])
def test_an_opposite_report_turns_the_wind_by_the_kalman_gain(scheme, time):
    dacycler.run(northerly(179, {"type": scheme}, time, error=100))
    report, variance = feedback().iloc[0], DEGREES.var(ddof=1)
    expected = variance / (variance + 100**2) * 178
    assert report.analysis - report.background == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    "scheme", [{"type": "pf"}, {"type": "lpf", "localization": {"half_width": 2}}]
)
def test_a_particle_is_judged_by_its_own_shortest_way(scheme):
    degrees = np.array([0.0, 5, 10, 15, 10, 5, 195, 200])
    dacycler.run(northerly(180, scheme, degrees=degrees, error=20))
    likelihoods = np.exp(-(((degrees - 180) / 20) ** 2) / 2)
    mean = group("analysis/mean").isel(time=0, site=1)
    direction = np.degrees(np.arctan2(mean.x, mean.v)).item() + 180
    assert direction == pytest.approx(np.average(degrees, weights=likelihoods), abs=0.01)


def test_a_superob_of_reports_on_both_sides_of_the_opposite_direction():
    filters = [{"type": "superob", "size": 4}, {"type": "background", "threshold": 3}]
    dacycler.run(northerly([175, 187], filters=filters))
    (merged,) = feedback().query("flag != 'superobbed'").itertuples()
    assert merged.value % 360 == pytest.approx(181)
    assert merged.flag != "assimilated"


def test_a_static_error_is_not_taken_the_long_way_round():
    dacycler.run(northerly(180, {"type": "3dvar", "static": covariance(std=0.5)}))
    assert feedback().background_spread[0] < 10
