"""Lyapunov exponents, the schemes that use their subspace, and model evidence."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import dacycler
import dense
from dacycler._cli.main import app
from dacycler.api import Model
from kit import assert_close, covariance, group, letkf, offline, prior, ring_case, saved, twin
from linear import SITES, Linear
from published import errors, run_example


def test_the_exponents_of_lorenz63(capsys):
    """Sprott (2003) gives 0.906, 0 and -14.57. A day is 0.24 of the model's unit."""
    config = dacycler.init("lorenz63")
    found = dacycler.lyapunov(config, overrides={"cycle.count": 3000}) / 0.24
    assert_close(found.exponent.values, np.array([0.906, 0, -14.572]), 0.03)
    assert float(found.exponent.sum()) == pytest.approx(-41 / 3, abs=1e-3)
    app(["lyapunov", str(config), "--count", "2", "--set", "cycle.count=20"], standalone_mode=False)
    assert len(capsys.readouterr().out.splitlines()) == 4


def test_a_model_without_derivatives_has_exponents_too(install):
    class Stretching(Model, name="stretching"):
        def advance(self, state, leg):
            noise = leg.random.generator(leg.members.start, leg.start).standard_normal()
            return state * np.exp([0.1, np.nan, -0.2, 0]) + noise

    install(Stretching)
    members = prior(site=np.arange(4.0)).where(lambda dataset: dataset.site != 1)
    changes = {
        "model.type": "stretching",
        "cycle.count": 120,
        "cycle.interval": "1d",
        "observations": [],
    }
    found = dacycler.lyapunov(offline(members), overrides=changes)
    assert_close(found.exponent.values, np.array([0.1, 0, -0.2]), 0.01)


def test_a_good_ensemble_lies_in_the_unstable_subspace():
    angles = []
    for size in (5, 16):
        changes = {
            "ensemble.size": size,
            "cycle.count": 400,
            "observations.0.error": 0.1,
            "analysis": {"type": "enkf_n"},
        }
        changes["archive"] = {"path": f"{size}.zarr", "members": {"every": 40}}
        dacycler.run(config := dacycler.init("lorenz96", str(size)), overrides=changes)
        angles.append(float(dacycler.subspace_angle(config, 14, overrides=changes)[5:].mean()))
    assert angles[1] < 15 < 35 < angles[0]
    assert dacycler.subspace_angle(config, 40, overrides=changes).max() < 1e-5


@pytest.mark.parametrize("noise", [0, 0.5])
def test_with_all_directions_ekf_aus_is_the_kalman_filter(noise):
    case, analysis = (
        Linear(),
        {"type": "ekf_aus", "directions": SITES, "initial_covariance": covariance()},
    )
    sections = {"model_error": covariance(std=noise)} if noise else {}
    dacycler.run(case.config(analysis, **sections))
    means, covariances, _ = case.exact(np.eye(SITES), noise**2 * np.eye(SITES))
    assert_close(group("analysis/mean").x.values, means[1:])
    assert_close(group("analysis/spread").x.values ** 2, np.diagonal(covariances, 0, 1, 2)[1:])
    dacycler.run(
        case.config({"type": "kf", "initial_covariance": covariance()}, "kf.zarr", **sections)
    )
    assert_close(
        *(group("diagnostics", path).log_evidence.values for path in ("out.zarr", "kf.zarr"))
    )


def test_with_all_directions_4dvar_aus_is_the_smoother_of_its_window():
    case = Linear(3)
    dacycler.run(case.config({"type": "4dvar_aus", "directions": SITES, "std": 2, "lag": 3}))
    assert_close(group("analysis/mean").x.values, case.exact(4 * np.eye(SITES))[0][1:])


@pytest.mark.slow
def test_lorenz96_needs_its_fourteen_directions():
    def error(example, folder, **options):
        changes = {f"analysis.{key}": value for key, value in options.items()} | {
            "cycle.count": 700
        }
        return errors(run_example(example, changes, folder), "analysis/mean")[400:].mean()

    assert error("ekf_aus", "a") < 0.003
    assert error("ekf_aus", "b", directions=8) > 1
    assert error("4dvar_aus", "c") < 0.1


@pytest.mark.parametrize("count", [3, 20])
def test_the_evidence_is_the_density_of_the_observations(count):
    members, reports, operator = ring_case(6, count, 0.5)
    mean, prior_covariance = dense.sample_moments(members.x.values)
    total = operator @ prior_covariance @ operator.T + np.diag(reports["error"] ** 2)
    joint = multivariate_normal(operator @ mean, total).logpdf(reports["value"])
    marginal = norm.logpdf(reports["value"], operator @ mean, np.sqrt(np.diag(total))).sum()
    for n, (analysis, expected) in enumerate(
        (({"type": "enkf"}, joint), ({"type": "kf"}, joint), (letkf(3), marginal))
    ):
        status = dacycler.run(offline(members, reports, analysis, f"{n}.zarr", error=None)).status()
        assert count * status["log_evidence"] == pytest.approx(expected)
        assert count * status["marginal_log_evidence"] == pytest.approx(marginal)


def test_a_sweep_finds_the_true_forcing_by_evidence():
    values = {"model.forcing": [7, 8, 9], "cycle.count": [150]}
    found = dacycler.sweep(dacycler.init("evidence"), values, by="evidence", workers=1)
    assert (found["score"], found["ranking"][0]["settings"]) == (
        "minus log_evidence",
        {"model.forcing": 8},
    )
    values = {"analysis": [{"type": "etkf"}, letkf(3)]}
    assert "marginal" in dacycler.sweep(saved(twin()), values, by="evidence", workers=1)["score"]
