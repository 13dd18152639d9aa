"""The ensemble filters against the exact Kalman filter and smoother."""

import numpy as np
import pytest
from scipy.optimize import minimize

import dacycler
import dense
from kit import (
    assert_close,
    covariance,
    feedback,
    group,
    last_members,
    letkf,
    offline,
    prior,
    ring_case,
)
from linear import HOURS, STEP, Linear

EVERYWHERE = {"half_width": 100, "taper": "boxcar"}


@pytest.mark.parametrize(
    "analysis",
    [
        {"type": "etkf"},
        {"type": "eakf"},
        {"type": "eakf", "localization": EVERYWHERE},
        {"type": "letkf", "localization": EVERYWHERE, "rotate": True},
    ],
)
def test_cycling_equals_the_kalman_filter(analysis):
    case = Linear(cycles=10)
    dacycler.run(case.config(analysis), overrides={"archive.members": "all"})
    means, covariances, _ = case.exact()
    assert_close(group("analysis/mean").x.to_numpy(), means[1:])
    members = group("analysis/members").x.to_numpy()
    assert_close(np.array([np.cov(ensemble.T) for ensemble in members]), covariances[1:])


@pytest.mark.parametrize("options", [{}, {"rotate": True, "localization": EVERYWHERE}])
def test_enks_at_full_lag_equals_the_rauch_tung_striebel_smoother(options):
    case = Linear(cycles=10)
    dacycler.run(case.config({"type": "enks", "lag": 10} | options))
    assert_close(group("smoothed/mean").x.to_numpy(), case.exact()[2][1:])
    assert group("smoothed/mean").time.equals(group("analysis/mean").time)


@pytest.mark.parametrize(
    ("analysis", "lag"), [({"type": "enks", "lag": 2}, 2), ({"type": "etkf", "smoother": True}, 1)]
)
def test_a_fixed_lag_uses_that_many_later_cycles(analysis, lag):
    case = Linear()
    dacycler.run(case.config(analysis))
    expected = [case.exact(cycles=min(k + lag, 5))[2][k] for k in range(1, 6)]
    assert_close(group("smoothed/mean").x.to_numpy(), np.array(expected))


def test_an_observations_analysis_is_valid_at_its_own_time():
    case = Linear(cycles=1)
    dacycler.run(case.config({"type": "etkf"}))
    start = case.exact()[2][0]
    states = np.array([np.linalg.matrix_power(STEP, hour) @ start for hour in case.hour])
    expected = (case.operator * states).sum(axis=1)[np.lexsort([case.site, case.hour])]
    assert_close(feedback().analysis.to_numpy(), expected)


@pytest.mark.parametrize("name", ["denkf", "enkf", "enoi", "eakf"])
@pytest.mark.parametrize(("size", "count", "error"), [(6, 30, 1), (30, 5, 0.7), (20, 40, 1e-4)])
def test_one_analysis_equals_the_kalman_update_in_the_mean(name, size, count, error):
    members, reports, h = ring_case(size, count, error)
    dacycler.run(offline(members, reports, {"type": name}, error=None))
    x = members.x.to_numpy()
    mean, _ = dense.kalman(*dense.sample_moments(x), h, reports["value"], reports["error"])
    assert_close(last_members().mean(0), mean, 1e-9 if error > 0.1 else 1e-6)


def test_denkf_gives_the_anomalies_half_the_gain():
    members, reports, h = ring_case(8, 5, 1)
    dacycler.run(offline(members, reports, {"type": "denkf"}, error=None))
    a = members.x.to_numpy() - members.x.to_numpy().mean(0)
    p = np.cov(a.T)
    gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + np.diag(reports["error"] ** 2))
    assert_close(last_members() - last_members().mean(0), a - a @ (gain @ h).T / 2)


def run_ring(config, scheme, seed):
    path = f"{scheme}.{config['ensemble']['size']}.{seed}.zarr"
    model = {"type": "advection", "size": 12, "speed": 0}
    changes = {"model": model, "analysis.type": scheme, "seed": seed, "archive.path": path}
    return dacycler.run(config, overrides=changes).path


def test_the_covariance_of_enkf_converges_as_one_over_the_root_of_the_size():
    sizes, misses = (32, 128, 512), []
    for size in sizes:
        members, reports, h = ring_case(size, 20, 1)
        drawn = {"type": "perturbed", "mean": 0, "covariance": covariance()}
        config = offline(members, reports, error=None)
        config["ensemble"]["initial"], found = drawn, []
        for seed in range(4):
            before, after = (
                last_members(path=run_ring(config, name, seed)) for name in ("none", "enkf")
            )
            moments = dense.sample_moments(before)
            exact = dense.kalman(*moments, h, reports["value"], reports["error"])[1]
            found.append(np.cov(after.T) - exact)
        misses.append(np.sqrt(np.mean(np.square(found))))
    assert np.polyfit(np.log(sizes), np.log(misses), 1)[0] == pytest.approx(-0.5, abs=0.1)


def test_enkf_n_minimises_the_finite_size_cost():
    size, confidence = 7, 2
    members, reports, h = ring_case(size, 9, 0.5)
    analysis = {"type": "enkf_n", "confidence": confidence}
    dacycler.run(offline(members, reports, analysis, error=None))
    x = members.x.to_numpy()
    y = h @ (x - x.mean(0)).T / reports["error"][:, None]
    d = (reports["value"] - h @ x.mean(0)) / reports["error"]
    unexplained = np.mean((size - 1) / (np.linalg.eigvalsh(y.T @ y) + size - 1))
    mode = (1 - 1 / size**2) ** (unexplained / 2)
    e, c = confidence * (1 + 1 / size) / mode, confidence * mode * size / (size - 1)
    w = minimize(
        lambda w: np.sum((d - y @ w) ** 2) + (size - 1) * c * np.log(e + w @ w), np.zeros(size)
    ).x
    assert_close(last_members().mean(0), x.mean(0) + w @ (x - x.mean(0)), 1e-5)
    inflated = np.cov(x.T) * (e + w @ w) / c
    expected = dense.kalman(x.mean(0), inflated, h, reports["value"], reports["error"])[1]
    assert_close(np.cov(last_members().T), expected, 1e-5)


def test_enoi_cycles_one_forecast_with_a_static_covariance():
    case = Linear(every=HOURS)
    dacycler.run(case.config({"type": "enoi", "scale": 0.3}))
    mean = case.mean
    for cycle, ours in enumerate(group("analysis/mean").x.to_numpy(), 1):
        now, mean = case.hour == cycle * HOURS, np.linalg.matrix_power(STEP, HOURS) @ mean
        reports = case.operator[now], case.value[now], case.error[now]
        mean = dense.kalman(mean, 0.3 * case.covariance, *reports)[0]
        assert_close(ours, mean)


def test_one_rerun_in_place_counts_the_observations_twice():
    case = Linear(cycles=1)
    in_place = {"reruns": 1, "improvement": 0, "misfit": 0}
    dacycler.run(case.config({"type": "etkf", "running_in_place": in_place}))
    case.error = case.error / np.sqrt(2)
    means, covariances, _ = case.exact()
    assert_close(last_members().mean(0), means[1])
    assert_close(np.cov(last_members().T), covariances[1])
    assert_close(group("background/mean").x[0].to_numpy(), STEP @ STEP @ STEP @ case.mean)


def test_masked_points_stay_masked_in_a_smoother():
    members = prior(site=np.arange(8))
    members.x[:, 3] = np.nan
    config = offline(members, {"site": [2], "value": [1]}, letkf(2) | {"smoother": True})
    dacycler.run(config, overrides={"cycle.count": 2})
    assert np.isnan(group("smoothed/mean").x).sum("time").to_numpy().tolist()[2:5] == [0, 2, 0]
