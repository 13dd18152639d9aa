"""What the engine adds to any scheme: correlated errors, estimates, gradual updates, twins."""

import numpy as np
import pytest

import dacycler
import dense
from dacycler._observe import correlated_errors
from kit import (
    assert_same_archives,
    covariance,
    feedback,
    group,
    last_members,
    offline,
    ring_case,
    stream,
    twin,
)
from linear import HOURS, STEP, Linear


def chords(site, sites):
    return sites / np.pi * np.sin(np.pi * dense.ring_gaps(site, site, sites) / sites)


@pytest.mark.parametrize(("exact", "tolerance"), [(1000, 1e-9), (0, 0.01)])
def test_correlated_errors_give_the_kalman_update_with_a_full_r(exact, tolerance, monkeypatch):
    monkeypatch.setattr(correlated_errors, "EXACT_UP_TO", exact)
    members, reports, h = ring_case(20, 150, 1, sites=60)
    dacycler.run(offline(members, reports, error=None, correlation={"length": 2, "share": 0.8}))
    shape = 0.8 * np.exp(-chords(reports["site"], 60) / 2) + 0.2 * np.eye(150)
    r = shape * np.outer(reports["error"], reports["error"])
    mean, p = dense.kalman(*dense.sample_moments(members.x.to_numpy()), h, reports["value"], r)
    assert np.abs(last_members().mean(0) - mean).max() < tolerance
    assert np.abs(np.cov(last_members().T) - p).max() < tolerance


@pytest.mark.parametrize("exact", [1000, 0])
def test_a_twin_draws_correlated_errors(exact, monkeypatch):
    monkeypatch.setattr(correlated_errors, "EXACT_UP_TO", exact)
    correlated = stream({"type": "synthetic"}, correlation={"length": 2})
    config = twin(100, observations=[correlated], analysis={"type": "none"})
    dacycler.run(config, overrides={"model.size": 100})
    noise = feedback().value.to_numpy().reshape(100, 100) - group("truth").x.to_numpy()
    found = [np.mean(noise * np.roll(noise, gap, axis=1)) for gap in range(4)]
    assert found == pytest.approx(np.exp(-np.arange(4) / 2), abs=0.08)


@pytest.mark.parametrize("kind", ["model_bias", "observation_bias"])
def test_an_estimated_bias_equals_the_augmented_kalman_filter(kind):
    case = Linear(every=HOURS, size=12)
    bias = {kind: "x" if kind == "model_bias" else "obs", "std": 1, "spread_floor": 0}
    config = case.config({"type": "etkf"}, estimate={"bias": bias})
    dacycler.run(config, overrides={"archive.members": "all"})
    members = group("analysis/members")
    joint = np.concatenate([members.x, members.bias.to_numpy()[..., None]], axis=2)
    model = np.eye(7)
    model[:6, :6], model[:6, 6] = np.linalg.matrix_power(STEP, HOURS), kind == "model_bias"
    now = case.hour == 2 * HOURS
    h = np.column_stack([case.operator[now], np.full(2, kind == "observation_bias")])
    moments = dense.sample_moments(joint[0] @ model.T)
    mean, p = dense.kalman(*moments, h, case.value[now], case.error[now])
    assert np.abs(joint[1].mean(0) - mean).max() < 1e-10
    assert np.abs(np.cov(joint[1].T) - p).max() < 1e-10


def test_a_local_filter_finds_a_streams_bias_as_a_field():
    biased = stream({"type": "synthetic", "bias": 2}, name="biased")
    estimate = {"bias": {"observation_bias": "biased", "covariance": covariance(std=2)}}
    config = twin(300, estimate=estimate)
    config["observations"].append(biased)
    dacycler.run(config, overrides={"ensemble.size": 20})
    assert np.abs(group("analysis/mean").bias[150:].mean("time") - 2).max() < 0.3


def test_a_parameter_stays_within_its_bounds():
    estimate = {"f": {"parameter": "forcing", "std": 2, "min": 6, "max": 7.5}}
    config = twin(60, estimate=estimate, truth_model={"type": "lorenz96", "size": 12})
    dacycler.run(config, overrides={"model.forcing": 7, "archive.members": "all"})
    members = group("analysis/members").f
    assert members.min() >= 6
    assert members.max() == 7.5
    assert (group("truth").f == 8).all()


@pytest.mark.parametrize(("before", "after"), [(0, 3), (1, 2), (3, 0), (1, 1)])
def test_an_incremental_update_adds_equal_parts_before_each_step(before, after):
    case = Linear(cycles=2, every=HOURS)
    gradual = {"before": f"{before}h", "after": f"{after}h"}
    dacycler.run(case.config({"type": "etkf"}, incremental_update=gradual))
    background = group("background/mean").x.to_numpy()
    part = (group("analysis/mean").x[0].to_numpy() - background[0]) / (before + after)
    state = case.mean
    for hour in range(2 * HOURS):
        state = STEP @ (state + part * (-before <= hour - HOURS < after))
    assert np.abs(background[1] - state).max() < 1e-10


def test_the_truth_follows_its_own_model():
    dacycler.run(twin(2, truth_model={"type": "lorenz96", "size": 12, "forcing": 5}))
    truth = group("truth").x.to_numpy()
    assert np.allclose(truth[1], dense.lorenz96(truth[0], 1, 5))


@pytest.mark.parametrize(
    "changes",
    [
        {"incremental_update": {}, "analysis.rotate": False, "cycle.interval": "12h"},
        {"analysis.running_in_place": {"misfit": 0}, "analysis.smoother": True},
        {"estimate": {"f": {"parameter": "forcing", "std": 1}}, "analysis.smoother": True},
        {"observations.0.correlation": {"length": 1}},
    ],
)
def test_each_survives_a_restart_on_other_storage(changes):
    config = twin(4, model_error=covariance(std=0.1))
    dacycler.run(config, overrides=changes | {"archive.path": "whole.zarr"})
    for count, storage in [(1, "disk"), (2, "memory"), (4, "disk")]:
        compute = {"storage": storage, "tile_columns": 5}
        dacycler.run(config, overrides=changes | {"cycle.count": count, "compute": compute})
    assert_same_archives("out.zarr", "whole.zarr")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimate.f": {"parameter": "forcng", "std": 1}}, "Did you mean forcing"),
        ({"estimate.f": {"parameter": "size", "std": 1}}, "not a real-valued option"),
        ({"estimate.f": {"parameter": "forcing"}}, "std or covariance is needed"),
        ({"estimate.f": {"parameter": "forcing", "std": 1, "max": 3}}, "rules out the first"),
        ({"estimate.x": {"model_bias": "x", "std": 1}}, "the name x is taken"),
        ({"estimate.b": {"observation_bias": "ob", "std": 1}}, "no stream ob"),
        ({"incremental_update": {}}, "rotation would make"),
        ({"incremental_update.after": "1h", "analysis.rotate": False}, "whole number of"),
        ({"observations.0.correlation": {"share": 0.5}}, "give length"),
        ({"truth_model": {"type": "lorenz96", "size": 13}}, "but the model's are"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(dacycler.InputError, match=message):
        dacycler.check(twin(), overrides=changes)
