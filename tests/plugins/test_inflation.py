import numpy as np
import pandas as pd

import dacycler
from dacycler_plugins.inflations.rotation import mean_preserving_rotation
from kit import FIRST, assert_same_archives, group, last_members, letkf, offline, prior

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
    average = np.mean([mean_preserving_rotation(own) for own in noise], axis=0)
    assert np.abs(average - 1 / 4).max() < 4 * np.sqrt(3 / 16 / 4000)
