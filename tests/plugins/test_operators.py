import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dacycler
from dacycler import InputError
from dacycler.testing import check_operator
from dacycler_plugins.operators.point import WindDirection
from kit import (
    assert_close,
    assert_same_archives,
    feedback,
    group,
    last_members,
    letkf,
    offline,
    prior,
    stream,
    twin,
)

LEVELS = np.array([1000.0, 850, 500, 200, 50])
COLUMNS = prior(8, level=LEVELS, site=np.arange(4))
COLUMNS.level.attrs = {"units": "hPa"}
MEAN = COLUMNS.x.mean("member").values


def equivalents(members, reports, **operator):
    reports = pd.DataFrame(reports).assign(value=lambda table: np.arange(len(table)))
    dacycler.run(offline(members, reports, operator=operator, variable=next(iter(members))))
    return feedback().sort_values("value").background.to_numpy()


def test_nearest_passes_over_masked_points():
    members = COLUMNS.where(COLUMNS.site != 2)
    found = equivalents(members, {"site": [0.4, 1.9], "level": [600, 950]}, type="nearest")
    assert_close(found, MEAN[[2, 0], [0, 1]])


def test_interpolation_in_the_logarithm_of_pressure():
    found = equivalents(COLUMNS, {"site": [1], "level": 100}, type="linear", vertical_scale="log")
    assert_close(found[0], MEAN[3:, 1].mean())


@pytest.mark.parametrize("between", [None, [300, 900], [0, 1100]])
def test_a_vertical_mean_is_that_of_the_interpolated_profile(between):
    fine = np.linspace(*(between or (50, 1000)), 200_001)
    found = equivalents(COLUMNS, {"site": [1]}, type="vertical_integral", between=between)
    assert_close(found[0], np.interp(fine, LEVELS[::-1], MEAN[::-1, 1]).mean(), 1e-5)


def test_an_averaging_kernel_on_its_own_levels_with_its_prior():
    reports = {"site": [1, 2], "a_1": [0.5, np.nan], "a_2": [0.2, np.nan], "p1": 3, "p2": 4, "y": 7}
    names = {"kernel": "a", "prior_profile": "p", "prior_value": "y"}
    found = equivalents(COLUMNS, reports, type="averaging_kernel", levels=[675, 20], **names)
    assert_close(found[0], 7 + 0.5 * (MEAN[1:3, 1].mean() - 3) + 0.2 * (MEAN[4, 1] - 4))
    assert np.isnan(found[1])


def test_a_radiance_is_the_integral_of_temperature_over_transmittance():
    members = prior(level=np.linspace(1, 2000, 800), site=np.arange(2))
    members["x"] = 0 * members.x + members.level
    members.level.attrs = {"units": "hPa"}
    found = equivalents(
        members, {"site": 1, "channel": [5, 6, 7]}, type="radiance", peaks={5: 500, 6: 200}
    )
    assert_close(found[:2], np.sqrt(np.pi) / 2 * np.array([500, 200]), 0.01)
    assert feedback().set_index("channel").flag[7] == "no_equivalent"


def test_a_sum_over_levels_is_localized_at_its_weighted_level():
    operator = {"type": "vertical_integral", "level_weights": [0, 0, 1, 1, 0]}
    analysis = letkf(9, vertical_half_width=100)
    dacycler.run(offline(COLUMNS, {"site": [1], "value": 5}, analysis, operator=operator))
    moved = np.abs(last_members() - COLUMNS.x.values).max(axis=(0, 2)) > 1e-9
    assert moved.tolist() == [False, False, True, True, False]


@pytest.mark.parametrize(("units", "expected"), [("K", 1000 - 6.5 * 0.75), ("hPa", 914.9)])
def test_height_correction(units, expected):
    members = 0 * prior(site=np.arange(4)) + 1000
    members.x.attrs = {"units": units}
    surface = ("site", 9.80665 * np.array([0, 500, 0, 0]), {"units": "m**2 s**-2"})
    xr.Dataset({"z": surface}, {"site": np.arange(4)}).to_netcdf("z.nc")
    reports = {"site": 0.5, "elev_km": [1, 3, np.nan]}
    found = equivalents(
        members, reports, type="height_correction", orography="z.nc", max_difference=900
    )
    assert found[0] == pytest.approx(expected, abs=0.05)
    assert np.isnan(found[1:]).all()


@pytest.mark.parametrize(
    "analysis", [{"type": "etkf"}, {"type": "3dvar", "static": {"type": "diagonal", "std": 1}}]
)
def test_a_direction_across_north_turns_the_wind_the_short_way(analysis):
    members = prior(20, name="u", site=np.arange(4)).assign(
        v=-10 + prior(20, 1, site=np.arange(4)).x
    )
    operator = {"type": "wind_direction"}
    dacycler.run(
        offline(members, {"site": [1], "value": 355}, analysis, variable="u", operator=operator)
    )
    u, v = (group("analysis/mean")[name][0, 1] for name in "uv")
    assert u / -v == pytest.approx(np.tan(np.radians(5)), rel=0.1)
    assert feedback().background_spread[0] < 10


def test_the_derivatives_of_a_direction():
    assert check_operator(WindDirection(), {"u": [3.0, -1], "v": [-4.0, -2]}) < 1e-6


def averaging(**options):
    config = twin(4)
    config["cycle"]["interval"] = "1d"
    operator = {"type": "time_average"} | options
    config["observations"] = [stream({"type": "synthetic"}, operator=operator, error=1e-9)]
    return config


@pytest.mark.parametrize(
    ("options", "first", "weights"),
    [
        ({}, 3, [1, 2, 2, 2, 1]),
        ({"period": "9h"}, 5, [1, 7, 4]),
        ({"stamp": "middle"}, 5, [1, 2, 2, 2, 1]),
    ],
)
def test_a_time_average_is_the_trapezoid_rule_over_the_models_steps(options, first, weights):
    fixed = {"type": "perturbed", "mean": {"x": list(range(12))}}
    config = averaging(**options) | {"truth": fixed, "analysis": {"type": "none"}}
    dacycler.run(config)
    dacycler.run(twin(12, "steps.zarr", truth=fixed, observations=[]))
    truth = group("truth", "steps.zarr").x.values[first : first + len(weights)]
    assert_close(
        feedback().query("cycle == 2").value.to_numpy(), np.average(truth, 0, weights), 1e-7
    )


def test_4dvar_fits_time_averages_and_holds_them_over_a_restart():
    config = averaging() | {"model": {"type": "advection", "size": 12}}
    config["observations"][0]["error"] = 0.01
    config["truth"] = {
        "type": "perturbed",
        "mean": 0,
        "covariance": [{"type": "diagonal", "std": 1}],
    }
    config["cycle"]["interval"], config["ensemble"]["size"] = "2h", 1
    config["analysis"] = {
        "type": "4dvar",
        "lag": 2,
        "shift": 2,
        "static": {"type": "diagonal", "std": 1},
    }
    for count, path in ((1, "out.zarr"), (2, "out.zarr"), (2, "whole.zarr")):
        dacycler.run(config, overrides={"cycle.count": count, "archive.path": path})
    assert_same_archives("out.zarr", "whole.zarr")
    table = feedback()
    assert (
        (table.value - table.analysis).std() < 0.02 < 0.2 < (table.value - table.background).std()
    )


def test_an_average_from_before_the_last_analysis_has_no_equivalent():
    dacycler.run(averaging(period="30h"))
    assert set(feedback().flag) == {"no_equivalent"}


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        ({"type": "radiance", "peaks": 300}, "x has no levels"),
        ({"type": "height_correction", "orography": 0}, "no column for elevation"),
    ],
)
def test_an_operator_that_does_not_fit_is_refused(operator, message):
    with pytest.raises(InputError, match=message):
        dacycler.check(
            offline(prior(site=np.arange(4)), {"site": [1], "value": 1}, operator=operator)
        )
