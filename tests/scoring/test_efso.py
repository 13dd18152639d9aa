"""The streams' impacts add up to the measured change, whatever the scheme."""

import numpy as np
import pytest

import dacycler
import dense
from kit import assert_close, covariance, group, letkf, offline, ring_case, stream, twin

EFSO = {"leads": ["6h"], "members": "all", "sensitivity": True}
LOCAL = {"localization": {"half_width": 3}}


def impacts(**sections):
    streams = [stream({"type": "synthetic", "count": 5}, name=name, error=0.3) for name in "ab"]
    dacycler.run(twin(8, observations=streams, forecasts=EFSO, **sections))
    scores = group("diagnostics").isel(time=slice(1, None), lead=0, variable=0)
    return scores.impact.sum("stream", skipna=False).values, scores.error_change.values


@pytest.mark.parametrize(
    "sections",
    [
        {"analysis": {"type": "denkf"} | LOCAL},
        {"analysis": {"type": "lpf"} | LOCAL},
        {"analysis": {"type": "enkf"}},
        {"analysis": letkf(3, stride=3)},
        {"analysis": letkf(3), "estimate": {"drift": {"model_bias": "x", "std": 0.5}}},
        {"analysis": letkf(3) | {"inflation": [{"type": "multiplicative", "factor": 0.8}]}},
        {"analysis": {"type": "envar", "static": covariance()} | LOCAL},
        {"analysis": {"type": "eda", "member": {"type": "envar"} | LOCAL}},
        {"analysis": letkf(3) | {"inflation": [{"type": "r_factor", "factor": 9}]}},
        {"analysis": letkf(3) | {"inflation": [{"type": "multiplicative", "factor": 1.4}]}},
        {"analysis": letkf(3) | {"inflation": [{"type": "rtpp", "weight": 0.9}]}},
        {"analysis": letkf(3), "anamorphosis": {"x": {"type": "empirical"}}},
    ],
)
def test_where_the_formula_does_not_hold_they_are_measured(sections):
    total, measured = impacts(**sections)
    assert np.abs(measured).min() > 0
    assert_close(total, measured)


def test_a_free_run_has_no_impact():
    total, measured = impacts(analysis={"type": "none"})
    assert not total.any()
    assert not measured.any()


def test_running_in_place_is_measured_from_the_first_background():
    in_place = {"type": "etkf", "running_in_place": {"misfit": 0, "improvement": 0}}
    changes = {"cycle.count": 2, "forecasts": EFSO, "analysis": in_place}
    members, reports, _ = ring_case(8, 9, 0.2)
    (0 * members.isel(member=0)).to_netcdf("truth.nc")
    config = offline(members, reports) | {"truth": {"type": "file", "path": "truth.nc"}}
    dacycler.run(config, overrides=changes)
    scores = group("diagnostics").isel(lead=0, variable=0)
    change = scores.analysis_rmse[0] ** 2 - scores.background_rmse[0] ** 2
    assert [scores.error_change[1], scores.impact[1, 0]] == pytest.approx([change.item()] * 2)


def test_measured_shares_are_those_of_the_kalman_gain():
    """The DEnKF's mean is the Kalman filter's, though its spread is not."""
    members, reports, operator = ring_case(8, 9, 0.2)
    (0 * members.isel(member=0) + 0.3).to_netcdf("truth.nc")
    config = offline(members, reports | {"part": np.arange(9) // 3}, {"type": "denkf"}, error=None)
    whole = config["observations"][0]
    config["observations"] = [
        whole | {"name": f"s{n}", "reader": whole["reader"] | {"where": {"part": n}}}
        for n in range(3)
    ]
    config |= {"truth": {"type": "file", "path": "truth.nc"}, "forecasts": EFSO}
    dacycler.run(config, overrides={"cycle.count": 2})
    exact = dense.impacts(members.x.values, operator, reports, 0.3, 3)
    assert_close(group("diagnostics").impact.isel(time=1, lead=0, variable=0).values, exact)
    assert dacycler.verify("out.zarr")["identical"]
