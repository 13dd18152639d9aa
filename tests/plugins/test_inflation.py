import numpy as np
import pandas as pd
import pytest

import dacycler
import dense
from dacycler_plugins.inflations.rotation import mean_preserving_rotation
from kit import (
    FIRST,
    assert_same_archives,
    covariance,
    group,
    last_members,
    letkf,
    offline,
    prior,
    ring_case,
)

ONE = {"site": [2], "value": [1]}


def test_multiplicative_inflation_scales_the_analysis_anomalies_alone():
    members = prior(site=np.arange(20))
    dacycler.run(offline(members, ONE, letkf(2), "plain.zarr"))
    dacycler.run(
        offline(members, ONE, letkf(2) | {"inflation": [{"type": "multiplicative", "factor": 1.5}]})
    )
    plain = last_members(path="plain.zarr")
    assert np.allclose(last_members(), plain.mean(0) + 1.5 * (plain - plain.mean(0)), atol=1e-12)
    assert np.allclose(group("analysis/spread").x, 1.5 * group("analysis/spread", "plain.zarr").x)


def test_inflation_is_bounded_where_nothing_is_observed_and_survives_a_restart():
    members = prior(site=np.arange(20))
    reports = {"time": pd.date_range(FIRST, periods=30, freq="6h"), "site": 2, "value": 1}
    analysis = letkf(2) | {"inflation": [{"type": "multiplicative", "factor": 1.2}], "rotate": True}
    config = offline(members, reports, analysis)
    dacycler.run(config, overrides={"cycle.count": 30, "archive.path": "whole.zarr"})
    for count in (9, 30):
        dacycler.run(config, overrides={"cycle.count": count})
    growth = group("analysis/spread").x[:, 12] / members.x[:, 12].std(ddof=1)
    assert np.allclose(growth, np.minimum(1.2 ** np.arange(1, 31), 10))
    assert_same_archives("out.zarr", "whole.zarr")


def test_rotation_moves_members_and_keeps_mean_and_covariance():
    members = prior(site=np.arange(5))
    dacycler.run(offline(members, ONE, path="plain.zarr"))
    dacycler.run(offline(members, ONE, {"type": "etkf", "rotate": True}))
    plain, rotated = last_members(path="plain.zarr"), last_members()
    assert np.abs(plain - rotated).max() > 0.5
    assert np.allclose(rotated.mean(0), plain.mean(0), atol=1e-12)
    assert np.allclose(np.cov(rotated.T), np.cov(plain.T), atol=1e-12)


def test_rotations_favour_no_direction():
    noise = np.random.default_rng(0).standard_normal((4000, 4, 4))
    average = np.mean([mean_preserving_rotation(draw) for draw in noise], axis=0)
    assert np.abs(average - 1 / 4).max() < 4 * np.sqrt(3 / 16 / 4000)


def inflated(*inflation, size=8, path="out.zarr"):
    """One ETKF analysis. Returns the prior, and the exact update as a function of its moments."""
    members, reports, h = ring_case(size, 7, 1)
    analysis = {"type": "etkf", "inflation": list(inflation)}
    dacycler.run(offline(members, reports, analysis, path, error=None))

    def exact(mean, covariance, factor=1):
        return dense.kalman(mean, covariance, h, reports["value"], factor * reports["error"])

    return members.x.to_numpy(), exact


def assert_moments(mean, covariance):
    assert np.allclose(last_members().mean(0), mean, atol=1e-10, rtol=0)
    assert np.allclose(np.cov(last_members().T), covariance, atol=1e-10, rtol=0)


def test_inflation_before_the_analysis_reaches_the_equivalents_too():
    x, exact = inflated({"type": "multiplicative", "factor": 1.5, "when": "before"})
    assert_moments(*exact(x.mean(0), 1.5**2 * np.cov(x.T)))


def test_r_factor_changes_the_covariance_and_not_the_mean():
    x, exact = inflated({"type": "r_factor", "factor": 4})
    assert_moments(exact(*dense.sample_moments(x))[0], exact(*dense.sample_moments(x), 2)[1])


def test_relaxations_apply_in_the_order_given():
    inflated(path="plain.zarr")
    x, _ = inflated({"type": "rtpp", "weight": 0.3}, {"type": "rtps", "weight": 0.6})
    plain = last_members(path="plain.zarr")
    a = 0.7 * (plain - plain.mean(0)) + 0.3 * (x - x.mean(0))
    a *= (0.4 * a.std(0) + 0.6 * x.std(0)) / a.std(0)
    assert np.allclose(last_members(), plain.mean(0) + a, atol=1e-12)


def test_additive_inflation_adds_its_covariance_and_may_come_first():
    additive = {"type": "additive", "covariance": covariance(std=2)}
    inflated(size=40, path="plain.zarr")
    x, exact = inflated(additive, size=40, path="after.zarr")
    noise = last_members(path="after.zarr") - last_members(path="plain.zarr")
    assert np.abs(noise.mean(0)).max() < 1e-12
    assert noise.var() == pytest.approx(4, rel=4 * np.sqrt(2 / noise.size))
    inflated(additive | {"when": "before"}, size=40)
    assert_moments(*exact(*dense.sample_moments(x + noise)))


def test_adaptive_inflation_is_bounded_where_observed_and_fades_elsewhere():
    time = pd.date_range(FIRST, periods=40, freq="6h")
    reports = {"time": time, "site": 2, "value": np.resize([30, -30], 40)}
    adaptive = {"type": "adaptive", "initial": 1.2, "max": 1.5, "kept_share": 0.5}
    config = offline(prior(site=np.arange(20)), reports, letkf(2) | {"inflation": [adaptive]})
    dacycler.run(config, overrides={"cycle.count": 40})
    factors = group("inflation").x
    assert factors[-1, 2] == factors.max() == 1.5
    assert np.allclose(factors[:, 12], 1.2**0.5 ** np.arange(1, 41))
    growth = group("analysis/spread").x[:, 12] / group("background/spread").x[:, 12]
    assert np.allclose(growth, factors[:, 12])
