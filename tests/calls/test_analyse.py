import os

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dacycler
import dense
from kit import assert_close, last_members, letkf, offline, prior, ring_case


def test_it_is_the_kalman_update_and_writes_nothing():
    members, reports, operator = ring_case(20, 7, 0.5)
    given, table = (
        members.x.T.rename(None).assign_attrs(units="K"),
        pd.DataFrame(reports, list("gfedcba")),
    )
    before = given.copy()
    analysed, feedback = dacycler.analyse(given, table)
    mean, covariance = dense.kalman(
        *dense.sample_moments(members.x.values), operator, table.value.values, table.error.values
    )
    for ours, theirs in zip(
        dense.sample_moments(analysed.T.values), (mean, covariance), strict=True
    ):
        assert_close(ours, theirs)
    assert_close(feedback.analysis.values, operator @ mean)
    xr.testing.assert_identical(analysed.copy(data=given), given)
    xr.testing.assert_identical(given, before)
    assert (feedback.index.tolist(), os.listdir()) == (list("gfedcba"), [])


def test_a_time_dimension_of_one_is_kept():
    members, reports, _ = ring_case(20, 7, 0.5)
    found = dacycler.analyse(members.expand_dims("time", axis=1), reports).members
    assert found.x.dims == ("member", "time", "site")
    xr.testing.assert_identical(found.isel(time=0), dacycler.analyse(members, reports).members)


def test_the_feedback_is_in_the_units_of_the_table():
    members = prior(site=np.arange(6.0)).x.assign_attrs(units="degC")
    plain = dacycler.analyse(members, {"site": [2], "value": 10, "error": 1}).observations
    other = dacycler.analyse(members, {"site": [2], "value": 50, "error": 1.8}, units="degF")
    for name, zero in (("background", 32), ("analysis", 32), ("background_spread", 0)):
        assert_close(other.observations[name].values, 1.8 * plain[name].values + zero)


def test_it_does_what_a_run_does_with_variables_masks_and_filters():
    members = prior(lat=np.arange(4.0), lon=np.arange(5.0)).astype("float32")
    members = members.assign(
        y=(2 * members.x).where(members.lon > 0), label=("member", np.arange(6))
    )
    table = {"latitude": [1, 2, 9, 2], "longitude": 2, "value": [1, 50, 0, None], "variable": "y"}
    options = {"error": 0.5, "filters": [{"type": "background", "threshold": 5}]}
    found = dacycler.analyse(members.rename(member="ens"), table, letkf("150 km"), **options)
    dacycler.run(offline(members, table, letkf("150 km"), variable="y", **options))
    for name in "xy":
        np.testing.assert_array_equal(found.members[name], last_members(name))
    assert (found.members.x.dtype, found.members.label.dims) == ("float32", ("ens",))
    assert found.observations.flag.tolist() == [
        "assimilated",
        "background_check",
        "off_grid",
        "no_value",
    ]


def test_superobs_particles_and_an_empty_table():
    members, table = (
        prior(400, site=np.arange(6.0)),
        {"site": [0.1, 0.2, 4], "value": 1.0, "error": 1},
    )
    found = dacycler.analyse(members, table, filters=[{"type": "superob", "size": 1}]).observations
    assert (
        found.flag.tolist()[2] == "assimilated" != found.flag.tolist()[0] == found.flag.tolist()[1]
    )
    resampled = dacycler.analyse(members, table, {"type": "pf", "min_effective_share": 1}).members
    assert float(resampled.x[:, 4].mean()) == pytest.approx(0.5, abs=0.15)
    xr.testing.assert_identical(dacycler.analyse(members, pd.DataFrame(table)[:0]).members, members)


@pytest.mark.parametrize(
    ("members", "table", "options", "message"),
    [
        (lambda ensemble: ensemble.isel(member=0), {}, {}, "needs a dimension called member"),
        (lambda ensemble: ensemble.where(ensemble.x < 1), {}, {}, "NaN in every member"),
        (
            lambda ensemble: ensemble.assign(y=ensemble.x),
            {},
            {},
            "need a column variable, with x or y",
        ),
        (None, {"value": ["high"]}, {}, "column value must hold numbers"),
        (lambda ensemble: ensemble * np.nan, {}, {}, "x is all NaN"),
        (lambda ensemble: ensemble.expand_dims(time=2), {}, {}, "must be of one time"),
        (None, {"variable": ["X"]}, {}, "are of X, which the ensemble lacks. Did you mean x"),
        (None, {}, {"error": None}, r"need a column error, or .* They have site, value\.$"),
        (None, {}, {"filter": []}, "Did you mean filters"),
        (None, {}, {"analysis": {"type": "pf"}}, "would have weights"),
    ],
)
def test_refusals(members, table, options, message):
    given = (members or (lambda ensemble: ensemble))(prior(site=np.arange(6.0)))
    with pytest.raises(dacycler.InputError, match=message):
        dacycler.analyse(given, {"site": [1], "value": [0]} | table, **{"error": 1} | options)
