import numpy as np
import pytest
from scipy.stats import norm

import dacycler
import real
from dacycler_plugins.anamorphosis import Empirical, Log, Logit
from kit import assert_close, covariance, feedback, last_members, letkf, offline, prior, twin

LOG = {"anamorphosis": {"x": {"type": "log"}}}
NORMAL = prior(8, site=np.arange(6.0))


@pytest.mark.parametrize(
    "analysis",
    [
        {
            "type": "enkf",
            "inflation": [{"type": "multiplicative", "factor": 1.3, "when": "before"}],
        },
        letkf(2) | {"inflation": [{"type": "rtps", "weight": 0.5}], "rotate": True},
        {"type": "eakf"},
        {"type": "enoi"},
        {"type": "enks", "lag": 1},
        {"type": "ienks", "lag": 1},
        {"type": "ienks", "lag": 0},
        letkf(2) | {"type": "lpf"},
    ],
    ids=lambda section: section["type"],
)
def test_under_log_a_scheme_does_what_it_would_do_with_the_logarithms(analysis):
    sites, values = {"site": [0, 3, 4]}, np.array([-2.0, 0.5, 1])
    dacycler.run(offline(NORMAL, sites | {"value": values}, analysis, "plain.zarr", error=0.3))
    config = offline(
        np.exp(NORMAL), sites | {"value": np.exp(values)}, analysis, transformed_error=0.3
    )
    dacycler.run(config | LOG)
    assert_close(np.log(last_members()), last_members(path="plain.zarr"), 1e-8)
    assert feedback().value.tolist() == pytest.approx(np.exp(values))


def test_a_small_error_is_carried_over_by_the_derivative():
    members, reports = 1000 * np.exp(NORMAL / 1000), {"site": [0], "value": [1001.0]}
    dacycler.run(offline(members, reports, path="plain.zarr"))
    dacycler.run(offline(members, reports) | LOG)
    assert_close(last_members(), last_members(path="plain.zarr"), 0.005)


def test_the_empirical_transform_and_its_ties_and_tails():
    members = np.array([[0, 0, 0, 1, 2, 9.0], [5, 1, 2, 3, 4, 6], [7] * 6, [np.nan] * 6]).T
    warp, scores = Empirical().fit(members), norm.ppf((np.arange(6) + 0.5) / 6)
    found = warp.forward(members)
    assert_close(found[:, 0], np.append([scores[:3].mean()] * 3, scores[3:]))
    assert_close(np.sort(found[:, 1]), scores)
    np.testing.assert_allclose(warp.inverse(found), members, atol=1e-12)
    low, high = warp.inverse(np.array([[scores[0] - 2] * 4, [scores[-1] + 2] * 4]))
    spread = members.std(axis=0, ddof=1)
    assert_close(low[:3], np.array([0, 1 - 2 * spread[1], 7]))
    assert_close(high[:3], (members.max(axis=0) + 2 * spread)[:3])
    assert Empirical(min=0).fit(members).inverse(np.full((1, 4), -9.0))[0, 1] == 0


@pytest.mark.parametrize("transform", [Log(), Log(offset=0.1), Logit(), Empirical(min=0, max=1)])
def test_zeros_and_masks_stay_finite_and_what_is_not_reached_stays_as_it_was(transform):
    members = (
        (0.2 + 0.3 * prior(20, site=np.arange(12.0)))
        .clip(0, 1)
        .where(lambda dataset: dataset.site != 2)
    )
    members.x[:, 1] = 0
    reports = {"site": [0, 1, 3, 4], "value": [0, 0.5, -0.1, 1.0]}
    config = offline(members, reports, letkf(1), error=0.02)
    dacycler.run(config, overrides={"archive.path": "plain.zarr"})
    assert np.nanmin(last_members(path="plain.zarr")) < 0
    dacycler.run(config | {"anamorphosis": {"x": transform}})
    found = np.delete(last_members(), 2, axis=1)
    assert found.min() >= 0
    assert np.array_equal(found[:, 6:9], members.x[:, 7:10])
    assert found[:, 0].mean() < members.x[:, 0].mean() / 2
    assert found[:, 3].mean() > 0.6


def test_bounds_hold_and_their_corrections_are_counted():
    members, reports = NORMAL.clip(-1, 1), {"site": [0, 3], "value": [-3, 3]}
    dacycler.run(offline(members, reports, path="plain.zarr", error=0.5))
    plain, bounds = last_members(path="plain.zarr"), {"bounds": {"x": {"min": -1, "max": 1}}}
    status = dacycler.run(offline(members, reports, error=0.5) | bounds).status()
    assert np.array_equal(last_members(), plain.clip(-1, 1))
    assert status["variables"]["x"]["corrections"] == (np.abs(plain) > 1).sum() > 0
    sliding = twin(3, "twin.zarr", model_error=covariance(), analysis={"type": "ienks"}) | bounds
    archive = dacycler.run(sliding)
    assert max(np.abs(archive[name].x).max() for name in ("truth", "analysis/members")) == 1
    assert archive.status()["variables"]["x"]["corrections"] > 0


def test_a_relative_model_error_is_a_lognormal_factor():
    config = offline(5 + 0 * prior(50, site=np.arange(100.0))) | {"observations": []}
    dacycler.run(config | {"relative_model_error": covariance(std=0.5)})
    logs = np.log(last_members() / 5)
    assert [logs.mean(), logs.std()] == pytest.approx([0, 0.5], abs=0.02)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"anamorphosis.y": {"type": "log"}}, "the model has no variable y"),
        ({"bounds.x": {"min": 1, "max": 0}}, "must be below max"),
        (
            LOG | {"analysis": {"type": "3dvar", "static": covariance()}},
            "ensemble filters and ienks",
        ),
        ({"observations.0.transformed_error": 1}, "has no anamorphosis"),
        (
            {"relative_model_error": covariance(), "analysis": {"type": "ekf"}},
            "cannot allow for it",
        ),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(dacycler.InputError, match=message):
        dacycler.check(twin(), overrides=changes)


@pytest.mark.usefixtures("shared")
def test_real_particulates_are_never_negative():
    crps, error, least, corrected = real.pm10(1, **{"cycle.count": 8})
    assert (least >= 0, corrected) == (True, 0)
    assert crps < error
