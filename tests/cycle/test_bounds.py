"""A model is never handed a state beyond its bounds, and static anomalies survive them."""

from typing import ClassVar

import numpy as np
import pytest
import xarray as xr

import dacycler
from dacycler.api import HOUR, DifferentiableModel
from kit import assert_close, covariance, group, letkf, offline, prior, twin

BOUNDS = {"bounds": {"x": {"min": 0, "max": 1}}}
ERROR = {"model_error": covariance(std=0.5)}
STATIC = {"static": covariance(std=0.5)}


class Decay(DifferentiableModel, name="decay"):
    """Halves the state every two hours, and so would never leave the bounds by itself."""

    handed: ClassVar[list] = []

    def time_step(self):
        return 2 * HOUR

    def advance(self, state, leg):
        self.handed.append(state.copy())
        return self.tangent(state, state, leg)

    def tangent(self, state, changes, leg):
        return changes * 0.5 ** ((leg.end - leg.start) / (2 * HOUR))

    adjoint = tangent


@pytest.mark.parametrize(
    ("analysis", "sections"),
    [
        (letkf(2), {"incremental_update": {"before": "0h"}}),
        (letkf(2), ERROR | {"forecasts": {"leads": ["18h"], "members": "all"}}),
        ({"type": "4dvar", "lag": 2} | STATIC, {}),
        ({"type": "4dvar", "lag": 2, "constraint": "weak"} | STATIC, ERROR),
        (
            {"type": "eda", "member": {"type": "4dvar", "lag": 2, "constraint": "weak"} | STATIC},
            ERROR,
        ),
        ({"type": "ienks", "lag": 2}, ERROR),
        ({"type": "enoi", "scale": 9}, {}),
    ],
)
def test_what_the_model_is_handed(analysis, sections, install, monkeypatch):
    install(Decay)
    monkeypatch.setattr(Decay, "handed", [])
    reports = {"site": [1, 4], "value": [-20.0, 20.0]}
    config = offline(0.5 + 0.4 * prior(site=np.arange(6)), reports, analysis, error=0.01)
    dacycler.run(
        config | BOUNDS | sections | {"model": {"type": "decay"}}, overrides={"cycle.count": 3}
    )
    handed = np.concatenate(Decay.handed)
    assert (handed.min(), handed.max() <= 1) == (0, True)


def enoi_near_a_bound(error, changes=()):
    anomalies = 0.3 * prior(site=np.arange(12))
    anomalies -= anomalies.mean("member")
    xr.Dataset({"x": ("site", np.full(12, 0.1))}, {"site": np.arange(12)}).to_netcdf("today.nc")
    config = offline(
        anomalies, {"site": [2], "value": [-0.2]}, letkf(1) | {"type": "enoi"}, error=error
    )
    overrides = {"ensemble.initial.mean": "today.nc", "cycle.count": 3}
    dacycler.run(config | BOUNDS, overrides=overrides | dict(changes))
    return anomalies.x, group("analysis/mean").x.values


def test_enoi_keeps_its_anomalies_and_leaves_a_far_point_alone():
    anomalies, mean = enoi_near_a_bound(0.01)
    assert_close(mean[:, 5:11], np.full((3, 6), 0.1), 1e-14)
    assert 0 <= mean.min() <= mean[0, 2] < 1e-14
    assert_close(group("analysis/spread").x[-1].values, anomalies.std("member", ddof=1).values)


def test_nor_does_a_transform_move_its_mean_for_an_observation_that_says_nothing():
    _, mean = enoi_near_a_bound(
        1, {"anamorphosis.x.type": "logit", "observations.0.transformed_error": 1e6}
    )
    assert_close(mean, np.full((3, 12), 0.1), 1e-6)


def test_a_smoother_keeps_an_estimate_within_its_limits():
    estimate = {"forcing": {"parameter": "forcing", "std": 0.5, "max": 8}}
    sections = {
        "estimate": estimate,
        "truth_model": {"type": "lorenz96", "size": 12, "forcing": 12},
    }
    dacycler.run(twin(20, analysis={"type": "enks", "lag": 3}, **sections))
    assert 7.9 < group("smoothed/mean").forcing.max() <= 8


def test_enoi_is_the_kalman_update_of_the_mean_cut_at_the_bound():
    members = 0.1 + 0.3 * prior(site=np.arange(5))
    dacycler.run(
        offline(members, {"site": [2], "value": [-1.0]}, {"type": "enoi"}, error=0.1) | BOUNDS
    )
    mean, p = members.x.values.mean(axis=0).clip(0, 1), np.cov(members.x.values.T)
    free = mean + p[2] / (p[2, 2] + 0.01) * (-1 - mean[2])
    assert free.min() < 0
    assert_close(group("analysis/mean").x[0].values, free.clip(0, 1))
