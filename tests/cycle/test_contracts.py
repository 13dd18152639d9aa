"""What plugins that are not built in may rely on."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

import dacycler
import dense
from dacycler.api import Analysis, Model, Needs, Observer, Operator, Scheme, Sliding, hookimpl
from kit import assert_same_archives, feedback, group, offline, prior, twin


def shift(amount, tile):
    return tile.values + amount


class Counting(Scheme, name="counting"):
    def analyse(self, problem):
        calls = problem.memory.get("calls", 0) + 1
        return Analysis(partial(shift, 0.01 * calls), memory={"calls": calls})


class Lagging(Scheme, name="lagging"):
    """Adds 1 to the state of two cycles ago."""

    def prepare(self, setting):
        return Needs(sliding=Sliding(lag=2))

    def analyse(self, problem):
        return Analysis(partial(shift, 1))


class Speed(Operator, name="speed"):
    def variables(self, variable):
        return (variable, "v")

    def apply(self, samples, observations):
        return np.hypot(*samples.values())


def test_a_schemes_state_is_committed_with_the_cycle(install):
    install(Counting)
    for path, counts in (("whole.zarr", [6]), ("out.zarr", [2, 6])):
        for count in counts:
            dacycler.run(twin(count, path, analysis={"type": "counting"}))
    increments = group("analysis/mean").x - group("background/mean").x
    assert np.allclose(increments[:, 0], 0.01 * np.arange(1, 7))
    assert_same_archives("out.zarr", "whole.zarr")
    assert group("/").attrs["versions"]["plugins"]["scheme.counting"] == "testing 1.0"


def test_a_scheme_may_update_the_start_of_a_sliding_window(install):
    install(Lagging)
    members = prior(site=np.arange(12))
    ensemble = offline(members)["ensemble"]
    for count in (2, 4):
        dacycler.run(twin(count, ensemble=ensemble, analysis={"type": "lagging"}))
    start = dense.lorenz96(dense.lorenz96(members.x.to_numpy() + 2, 1) + 1, 1)
    assert np.allclose(group("background/mean").x[-1], dense.lorenz96(start, 2).mean(0))
    assert np.allclose(group("analysis/mean").x[-1], dense.lorenz96(start + 1, 2).mean(0))
    assert np.allclose(group("smoothed/mean").x[-1], start.mean(0) + 1)
    assert np.allclose(feedback().analysis[-12:], group("analysis/mean").x[-1])


def test_an_operator_gets_samples_of_the_variables_that_it_asks_for(install):
    install(Speed)
    members = prior(site=np.arange(4)).assign(v=prior(seed=1, site=np.arange(4)).x)
    dacycler.run(offline(members, {"site": [2], "value": [1]}, operator={"type": "speed"}))
    assert feedback().background.item() == pytest.approx(
        np.hypot(members.x, members.v)[:, 2].mean()
    )


def test_a_model_that_returns_the_wrong_shape_is_named(install):
    class Lossy(Model, name="lossy"):
        def advance(self, state, leg):
            return state[:, 1:]

    install(Lossy)
    config = offline(prior(site=np.arange(4)), {"site": [2], "value": [1]})
    with pytest.raises(dacycler.RunError, match="model: lossy returned the shape"):
        dacycler.run(config | {"model": {"type": "lossy"}})


def test_observers_are_told_after_the_commit_and_cannot_stop_the_run(install, caplog):
    class Diary(Observer, name="diary"):
        @hookimpl
        def dacycler_cycles_committed(self, commit):
            with Path("diary").open("a") as file:
                print(commit.cycles[-1], group("analysis/mean").sizes["time"], file=file)
            raise ValueError("out of ink")

    install(Diary)
    dacycler.run(twin(2, "unwatched.zarr"))
    assert not Path("diary").exists()
    dacycler.run(
        twin(3, observers=[{"type": "diary"}]), overrides={"archive.commit_interval": "0s"}
    )
    assert Path("diary").read_text() == "1 1\n2 2\n3 3\n"
    assert "out of ink" in caplog.text


def test_two_packages_that_claim_one_name_are_both_named(install):
    install(Counting, package="first")
    install(Counting, package="second")
    with pytest.raises(dacycler.InputError, match="both first and second"):
        dacycler.run(twin(analysis={"type": "counting"}))
    assert dacycler.run(twin()).cycles_done == 10
