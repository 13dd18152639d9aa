"""The variational schemes and the Kalman filter against dense solutions."""

import numpy as np
import pytest
from scipy.optimize import minimize

import dacycler
import dense
from kit import assert_close, covariance, feedback, group, last_members, offline, prior, ring_case
from linear import HOURS, SITES, STEP, Linear

SAMPLE = {"type": "climatology", "path": "prior.nc"}
TIGHT = {"tolerance": 1e-9}
SOLVERS = ["direct", "observation", "state"]
MODEL_ERROR = {"model_error": covariance(std=0.4)}


def means(name="analysis"):
    return group(f"{name}/mean").x.to_numpy()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("scheme", "weight"), [("3dvar", 1), ("envar", 1), ("envar", 0.3), ("4denvar", 0.3)]
)
def test_one_analysis_equals_the_dense_solution(scheme, weight, solver):
    members, reports, h = ring_case(6, 20, 0.5)
    hybrid = {"static_weight": weight, "localization": {"half_width": 2}} if "en" in scheme else {}
    analysis = {"type": scheme, "static": covariance(std=0.7), "solver": solver} | hybrid | TIGHT
    dacycler.run(offline(members, reports, analysis, error=None))
    mean, sample = dense.sample_moments(members.x.to_numpy())
    taper = dense.gaspari_cohn(dense.ring_gaps(range(12), range(12), 12) / 2)
    b = weight * 0.49 * np.eye(12) + (1 - weight) * taper * sample
    expected = dense.kalman(mean, b, h, reports["value"], reports["error"])[0]
    assert_close(means()[0], expected, 1e-8)
    assert_close(last_members().mean(0), expected, 1e-8)

    found, change = group("diagnostics").isel(time=0), expected - mean
    before, after = ((reports["value"] - h @ x) / reports["error"] for x in (mean, expected))
    gradient = h.T @ (before / reports["error"])
    assert found.cost_initial == pytest.approx(before @ before / 2)
    assert found.cost_observations == pytest.approx(after @ after / 2)
    assert found.cost_background == pytest.approx(change @ np.linalg.solve(b, change) / 2)
    assert found.gradient_initial == pytest.approx(np.sqrt(gradient @ b @ gradient))
    assert found.gradient_final < 1e-7
    assert (found.converged, found.outer_loops, found.iterations > 0) == (1, 1, solver != "direct")


@pytest.mark.parametrize("solver", SOLVERS[1:])
@pytest.mark.parametrize("error", [1, 0.1, 0.01])
def test_at_the_default_tolerance_increments_are_within_a_hundredth(solver, error):
    members, reports, h = ring_case(10, 150, error, sites=400)
    analysis = {"type": "envar", "localization": {"half_width": 8}, "solver": solver}
    assert not dacycler.run(offline(members, reports, analysis, error=None)).warnings
    mean, sample = dense.sample_moments(members.x.to_numpy())
    b = dense.gaspari_cohn(dense.ring_gaps(range(400), range(400), 400) / 8) * sample
    expected = dense.kalman(mean, b, h, reports["value"], reports["error"])[0]
    assert np.linalg.norm(means()[0] - expected) < 0.01 * np.linalg.norm(expected - mean)


def test_envar_without_static_covariance_or_localization_is_the_etkf():
    members, reports, h = ring_case(6, 20, 0.5)
    analysis = {"type": "envar", "static": covariance(), "static_weight": 0, "solver": "state"}
    dacycler.run(offline(members, reports, analysis | TIGHT, error=None))
    x = members.x.to_numpy()
    weights = dense.etkf_weights(x @ h.T, reports["value"], reports["error"] ** -2)
    assert_close(last_members(), dense.apply_weights(x, weights), 1e-8)


def test_the_members_anomalies_are_those_of_the_chosen_filter():
    members, reports, _ = ring_case(6, 20, 0.5)
    denkf = {"type": "denkf", "localization": {"half_width": 2}}
    dacycler.run(offline(members, reports, denkf, "filter.zarr"))
    dacycler.run(
        offline(members, reports, {"type": "envar", "static": covariance(), "filter": denkf})
    )
    theirs = last_members(path="filter.zarr")
    assert_close(last_members() - means()[0], theirs - theirs.mean(0))


@pytest.mark.parametrize("fgat", [True, False])
def test_3dvar_takes_innovations_at_their_own_times_or_at_the_analysis_time(fgat):
    case = Linear(cycles=1)
    dacycler.run(case.config({"type": "3dvar", "static": SAMPLE, "fgat": fgat}))
    path = np.array([np.linalg.matrix_power(STEP, hour) @ case.mean for hour in case.hour])
    drift = fgat * (case.operator * (path - path[-1])).sum(axis=1)
    reports = case.operator, case.value - drift, case.error
    assert_close(means()[0], dense.kalman(path[-1], case.covariance, *reports)[0])


@pytest.mark.parametrize("in_time", [None, 2])
def test_4denvar_equals_the_dense_solution_in_four_dimensions(in_time):
    case = Linear(cycles=1)
    localization = {"half_width": 1.5, "time_half_width": in_time and f"{in_time}h"}
    analysis = {"type": "4denvar", "static": covariance(), "localization": localization}
    dacycler.run(case.config(analysis | {"solver": "observation"} | TIGHT))
    hours, sites = np.divmod(np.arange(HOURS * SITES), SITES)
    taper = dense.gaspari_cohn(dense.ring_gaps(sites, sites, SITES) / 1.5)
    taper *= dense.gaspari_cohn(np.subtract.outer(hours, hours) / (in_time or np.inf))
    assert_solves_in_four_dimensions(case, taper, np.equal.outer(sites, sites))


def test_advection_carries_the_localization_with_the_flow():
    case = Linear(cycles=1)
    analysis = {"type": "4denvar", "localization": {"half_width": 1.5}}
    dacycler.run(case.config(analysis | {"advection": {"velocity": {"site": 1}, "per": "1h"}}))
    hours, sites = np.divmod(np.arange(HOURS * SITES), SITES)
    origins = (sites - hours) % SITES
    taper = dense.gaspari_cohn(dense.ring_gaps(origins, origins, SITES) / 1.5)
    assert_solves_in_four_dimensions(case, 2 * taper, 0)


def assert_solves_in_four_dimensions(case, taper, static):
    x = case.members.x.to_numpy()
    paths = np.hstack([x @ np.linalg.matrix_power(STEP, 1 + n).T for n in range(HOURS)])
    mean, sample = dense.sample_moments(paths)
    h = np.hstack([case.operator * (case.hour == 1 + n)[:, None] for n in range(HOURS)])
    expected = dense.kalman(mean, (taper * sample + static) / 2, h, case.value, case.error)[0]
    assert_close(means()[0], expected[-SITES:], 1e-8)
    assert_close(
        feedback().analysis.to_numpy(), (h @ expected)[np.lexsort([case.site, case.hour])], 1e-8
    )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("constraint", ["strong", "weak"])
@pytest.mark.parametrize("lag", [1, 3])
def test_4dvar_over_one_window_equals_the_kalman_filter_and_smoother(lag, constraint, solver):
    case, weak = Linear(cycles=lag), constraint == "weak"
    options = {"lag": lag, "shift": lag, "constraint": constraint, "solver": solver}
    dacycler.run(case.config({"type": "4dvar", "static": SAMPLE} | options | TIGHT, **MODEL_ERROR))
    filtered, _, smoothed = case.exact(model_error=weak * 0.16 * np.eye(SITES))
    assert_close(means(), filtered[1:], 1e-8)
    assert_close(means("smoothed"), smoothed[:-1], 1e-8)
    assert group("smoothed/mean").time[0] == np.datetime64("2000-01-01")


def test_a_sliding_window_uses_each_observation_once():
    case = Linear(cycles=4, every=HOURS)
    dacycler.run(case.config({"type": "4dvar", "static": SAMPLE, "lag": 2}))
    start, cycle_step = case.mean, np.linalg.matrix_power(STEP, HOURS)
    for cycle in range(1, 5):
        now, run = case.hour == cycle * HOURS, np.linalg.matrix_power(cycle_step, min(cycle, 2))
        reports = case.operator[now] @ run, case.value[now], case.error[now]
        start = dense.kalman(start, case.covariance, *reports)[0]
        assert_close(means()[cycle - 1], run @ start)
        if cycle >= 2:
            assert_close(means("smoothed")[cycle - 2], start)
            start = cycle_step @ start


@pytest.mark.parametrize(
    "analysis",
    [
        {"type": "4denvar"},
        {"type": "4dvar", "static_weight": 0, "lag": 2},
        {"type": "4dvar", "static_weight": 0, "lag": 2, "shift": 2},
        {"type": "ienks"},
        {"type": "ienks", "lag": 3, "bundle": 1},
        {"type": "ienks", "lag": 3, "shift": 2},
        {"type": "ienks", "lag": 0},
        {"type": "ienks", "lag": 2, "localization": {"half_width": 100, "taper": "boxcar"}},
        {"type": "kf"},
    ],
    ids=str,
)
def test_with_a_full_rank_ensemble_cycling_equals_the_kalman_filter(analysis):
    case = Linear(cycles=6)
    assert not dacycler.run(case.config(analysis)).warnings
    filtered, covariances, _ = case.exact()
    assert_close(means(), filtered[1:], 1e-8)
    spreads = np.sqrt(np.diagonal(covariances[1:], axis1=1, axis2=2))
    assert_close(group("analysis/spread").x.to_numpy(), spreads, 1e-8)


@pytest.mark.parametrize("each", [1, 4])
def test_kf_with_model_error_equals_the_rauch_tung_striebel_smoother(each):
    case = Linear(cycles=6, each=each)
    analysis = {"type": "kf", "lag": 6, "initial_covariance": covariance(std=2)}
    dacycler.run(case.config(analysis, **MODEL_ERROR))
    filtered, _, smoothed = case.exact(4 * np.eye(SITES), 0.16 * np.eye(SITES))
    assert_close(means(), filtered[1:])
    assert_close(means("smoothed"), smoothed[1:])


@pytest.mark.parametrize("member", [{"type": "envar"}, {"type": "3dvar", "static": SAMPLE}])
def test_the_spread_of_eda_converges_to_the_kalman_filters(member):
    misses = []
    for size in (16, 256):
        members, reports, h = ring_case(size, 20, 1)
        path = f"{size}.zarr"
        dacycler.run(offline(members, reports, {"type": "eda", "member": member}, path, error=None))
        moments = dense.sample_moments(members.x.to_numpy())
        mean, exact = dense.kalman(*moments, h, reports["value"], reports["error"])
        assert_close(last_members(path=path).mean(0), mean)
        misses.append(np.std(last_members(path=path).std(0, ddof=1) / np.sqrt(np.diag(exact))))
        assert last_members(path=path).var(0, ddof=1).sum() == pytest.approx(
            np.trace(exact), rel=1.5 / np.sqrt(size)
        )
    assert misses[1] < misses[0] / 2


@pytest.mark.parametrize("member", [{"type": "4denvar"}, {"type": "4dvar", "static_weight": 0}])
def test_eda_in_four_dimensions_has_the_kalman_filters_mean_and_spread(member):
    case = Linear(cycles=1, size=200)
    dacycler.run(case.config({"type": "eda", "member": member}))
    filtered, covariances, _ = case.exact()
    assert_close(means(), filtered[1:])
    assert last_members().var(0).sum() == pytest.approx(np.trace(covariances[1]), rel=0.1)


def test_correlated_errors_enter_the_cost():
    members, reports, h = ring_case(6, 8, 0.5)
    analysis = {"type": "3dvar", "static": covariance(), "solver": "state"} | TIGHT
    correlation = {"function": "exponential", "length": 2}
    dacycler.run(offline(members, reports, analysis, error=None, correlation=correlation))
    chords = 12 / np.pi * np.sin(np.pi * dense.ring_gaps(reports["site"], reports["site"], 12) / 12)
    r = np.outer(reports["error"], reports["error"]) * np.exp(-chords / 2)
    mean = members.x.to_numpy().mean(0)
    assert_close(means()[0], dense.kalman(mean, np.eye(12), h, reports["value"], r)[0], 1e-8)


def winds(analysis, spread=1.0, error=0.3):
    """Run an analysis of wind speeds. Return the members (member, point) and J's second term."""
    members = (
        spread * prior(20, name="u", site=range(4)).merge(prior(20, 1, "v", site=range(4))) + 1.5
    )
    reports = {"site": range(4), "value": [4, 1, 3, 2.5]}
    operator = {"type": "wind_speed"}
    archive = dacycler.run(
        offline(members, reports, analysis, variable="u", operator=operator, error=error)
    )
    assert not [warning for warning in archive.warnings if "converge" in str(warning)]
    return np.hstack([members.u, members.v]), lambda x: np.sum(
        (np.hypot(x[:4], x[4:]) - reports["value"]) ** 2 / (2 * error**2)
    )


def minimum(members, misfit):
    mean, b = dense.sample_moments(members)
    return mean, minimize(
        lambda x: (x - mean) @ np.linalg.solve(b, x - mean) / 2 + misfit(x), mean
    ).x


def analysed_wind():
    return np.hstack([group("analysis/mean")[name][0] for name in "uv"])


@pytest.mark.parametrize("solver", SOLVERS)
def test_outer_loops_find_the_minimum_for_a_nonlinear_operator(solver):
    analysis = {
        "type": "3dvar",
        "static": SAMPLE,
        "solver": solver,
        "tolerance": 1e-6,
        "outer_loops": 99,
    }
    _, expected = minimum(*winds(analysis))
    assert_close(analysed_wind(), expected, 1e-4)
    assert group("diagnostics").outer_loops[0] > 2


@pytest.mark.parametrize("lag", [0, 1])
def test_so_does_ienks(lag):
    analysis = {"type": "ienks", "lag": lag, "tolerance": 1e-4, "max_iterations": 99}
    _, expected = minimum(*winds(analysis))
    assert_close(analysed_wind(), expected, 0.01)
    assert group("diagnostics").converged[0]


def test_a_failure_to_converge_is_reported():
    members, reports, _ = ring_case(6, 20, 0.1)
    analysis = {"type": "3dvar", "static": covariance(), "solver": "state", "max_iterations": 2}
    (warning,) = dacycler.run(offline(members, reports, analysis, error=None)).warnings
    assert "did not converge: it took over 2 iterations" in str(warning)
    assert group("diagnostics").converged[0] == 0
