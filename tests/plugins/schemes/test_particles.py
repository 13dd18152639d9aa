import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.stats import multivariate_normal, norm

import dacycler
import dense
from dacycler_plugins.schemes.particles.transport import temper, transport
from dacycler_plugins.schemes.particles.weighting import choose_parents
from kit import (
    assert_close,
    assert_same_archives,
    covariance,
    feedback,
    group,
    offline,
    prior,
    ring_case,
    twin,
)
from linear import SITES, Linear
from published import errors, run_example


def weighted(values, weights):
    return np.average(values, 0, weights), np.sqrt(
        np.diag(np.atleast_2d(np.cov(values.T, aweights=weights)))
    )


def test_weights_follow_bayes_from_cycle_to_cycle_and_every_mean_honours_them():
    members = prior(30, site=np.arange(3.0))
    reports = {"time": ["2000-01-01T06:00", "2000-01-01T18:00"], "site": [0, 1], "value": [0.5, -1]}
    config = offline(members, reports, {"type": "pf", "min_effective_share": 0, "rescue": False})
    dacycler.run(config)
    dacycler.run(config, overrides={"cycle.count": 3})
    x = members.x.to_numpy()
    first, second = norm.pdf(0.5, x[:, 0]), norm.pdf(-1, x[:, 1])
    weights = np.array(
        [likelihood / likelihood.sum() for likelihood in (first, first, first * second)]
    )
    diagnostics = group("diagnostics")
    assert_close(diagnostics.weights.values, weights)
    assert_close(diagnostics.effective_size.values[[0, 2]], 1 / (weights[[0, 2]] ** 2).sum(axis=1))
    assert_close(diagnostics.log_evidence.values, np.log([first.mean(), 1, weights[0] @ second]))
    for stage, stage_weights in (("background", weights[1]), ("analysis", weights[2])):
        for name, expected in zip(("mean", "spread"), weighted(x, stage_weights), strict=True):
            assert_close(group(f"{stage}/{name}").x.values[2], expected)
    last, (mean, spread) = feedback().iloc[1], weighted(x, weights[1])
    assert [last.background, last.background_spread, last.analysis] == pytest.approx(
        [mean[1], spread[1], weights[2] @ x[:, 1]]
    )


@pytest.mark.parametrize("method", ["systematic", "residual", "multinomial"])
def test_resampling_is_unbiased(method):
    weights, generator = np.array([0.02, 0, 0.43, 0.3, 0.25]), np.random.default_rng(0)
    parents = np.array([choose_parents(weights, method, generator) for _ in range(4000)])
    counts = (parents[:, :, None] == np.arange(5)).sum(axis=1)
    assert_close(counts.mean(axis=0), 5 * weights, 0.06)
    assert (parents == np.arange(5))[counts > 0].all()
    assert (counts >= np.floor(5 * weights)).all() == (method != "multinomial")
    assert (counts <= np.ceil(5 * weights)).all() == (method != "multinomial")


@pytest.mark.parametrize("proposal", ["bootstrap", "optimal"])
def test_it_converges_to_the_kalman_filter(proposal):
    misses = []
    for size in (50, 3200):
        case, path = Linear(3, size, each=1), f"{size}.zarr"
        analysis = {"type": "pf", "proposal": proposal, "min_effective_share": 0.5}
        dacycler.run(case.config(analysis, path, model_error=covariance(std=0.7)))
        means, covariances, _ = case.exact(model_error=0.49 * np.eye(SITES))
        spreads = np.sqrt(np.diagonal(covariances, 0, 1, 2))
        found = [group(f"analysis/{name}", path).x.values for name in ("mean", "spread")]
        misses.append(np.sqrt(np.mean((found - np.array([means, spreads])[:, 1:]) ** 2, (1, 2))))
    assert (misses[1] < misses[0] / 3).all()  # Sampling error alone gives 8 times.
    assert (misses[1] < 0.07).all()


def test_the_optimal_proposal_weighs_members_by_where_they_came_from():
    members, reports, operator = ring_case(20, 4, 0.1)
    dacycler.run(
        offline(members, reports, {"type": "pf", "proposal": "optimal"}, error=None)
        | {"model_error": covariance()}
    )
    law = multivariate_normal(
        reports["value"], operator @ operator.T + np.diag(reports["error"] ** 2)
    )
    likelihoods = law.pdf(members.x.values @ operator.T)
    assert_close(group("diagnostics").weights.values[0], likelihoods / likelihoods.sum())


def test_a_program_takes_the_restart_files_of_its_parent():
    members = prior(4, site=np.arange(3.0)).assign(tag=("member", np.arange(4.0)))
    reports = {"site": [0], "value": members.x.values[2, 0]}
    config = offline(members, reports, {"type": "pf", "min_effective_share": 1}, error=1e-3)
    config["ensemble"]["initial"]["variables"] = ["x"]
    changes = {
        "model": {"type": "external", "command": [shutil.which("cp"), "{input}", "{output}"]}
    }
    dacycler.run(config, overrides=changes | {"cycle.count": 2})
    paths = Path("out.zarr/restart/2/files").glob("*/input.nc")
    assert [float(xr.load_dataset(path).tag) for path in paths] == [2] * 4
    assert group("background/spread").x[1].min() > 0


def test_with_resampling_a_resumed_run_on_disk_has_the_same_bits():
    config = twin(6, analysis={"type": "pf", "proposal": "optimal", "noise": 0.5})
    config |= {
        "estimate": {"f": {"parameter": "forcing", "std": 1, "min": 7.5}},
        "forecasts": {"leads": ["6h"], "members": "all"},
    }
    dacycler.run(config, overrides={"archive.path": "whole.zarr"})
    for count in (3, 6):
        dacycler.run(
            config,
            overrides={"cycle.count": count, "compute": {"storage": "disk", "tile_columns": 5}},
        )
    assert_same_archives("out.zarr", "whole.zarr")
    assert group("analysis/members").f[-1].min() >= 7.5


def test_transport_keeps_the_order_and_gives_the_weighted_moments_and_shape():
    values = np.random.default_rng(0).standard_normal(4000)
    weights, moved = np.empty(4000), values.copy()
    assert temper(-((values**2 - 2) ** 2), 0, weights) == 1  # It has two modes.
    transport(moved, weights)
    assert (np.diff(moved[np.argsort(values)]) > 0).all()
    assert [moved.mean(), moved.std(ddof=1)] == pytest.approx(np.hstack(weighted(values, weights)))
    assert np.mean(np.abs(moved) < 1) == pytest.approx(weights[np.abs(values) < 1].sum(), abs=0.005)
    assert 0 < temper(-1e4 * values**2, 400, weights) < 1
    assert 1 / (weights**2).sum() == pytest.approx(400, rel=2e-3)


@pytest.mark.parametrize(
    "analysis",
    [
        {"type": "lpf", "localization": {"half_width": 1e4}},
        {"type": "pf_enkf", "share": 0.5, "rotate": False},
        {"type": "pf_enkf", "share": 0.5, "rotate": False, "localization": {"half_width": 1e4}},
    ],
)
def test_the_others_approach_the_kalman_filter_too(analysis):
    members, reports, operator = ring_case(1000, 2, 1.0, sites=3)
    reports["site"], operator = [0, 2], np.eye(3)[[0, 2]]
    dacycler.run(offline(members, reports, analysis, error=None))
    mean, exact = dense.kalman(
        *dense.sample_moments(members.x.values), operator, reports["value"], reports["error"]
    )
    assert_close(group("analysis/mean").x.values[0], mean, 0.08)
    assert_close(group("analysis/spread").x.values[0], np.sqrt(np.diag(exact)), 0.08)


def test_on_lorenz96_the_bootstrap_filter_collapses_and_the_local_one_does_not():
    path = run_example("lpf", {"cycle.count": 200}, "local")
    assert errors(path, "analysis/mean")[50:].mean() < 0.45
    assert group("diagnostics", path).effective_size.min() > 10
    path = run_example("lpf", {"cycle.count": 200, "analysis": {"type": "pf"}}, "global")
    assert "has collapsed" in str(dacycler.open(path).warnings)


def test_a_filter_that_has_lost_the_truth_is_rescued():
    lost = {"ensemble.size": 100, "cycle.count": 40, "truth": {"type": "climatology"}}
    lost["ensemble.initial.covariance"] = covariance(std=0.001)
    rescued, plain = (
        errors(run_example("pf", lost | {"analysis.rescue": rescue}, str(rescue)), "analysis/mean")
        for rescue in (True, False)
    )
    assert rescued[10:].mean() < 0.7 < 2 < plain[10:].mean()
