import os

import numpy as np
import pandas as pd
import pytest

import dacycler
import dense
from kit import (
    FIRST,
    START,
    command,
    covariance,
    feedback,
    group,
    last_members,
    letkf,
    offline,
    prior,
    saved,
)

MEMBERS = 3 * prior(8, site=np.arange(8))
X = MEMBERS.x.to_numpy()
LORENZ = {"model": {"type": "lorenz96", "size": 8}, "cycle.interval": "24h"}


def hours(*offsets):
    return pd.Timestamp(START) + pd.to_timedelta(list(offsets), "h")


@pytest.mark.parametrize("analysis", [{"type": "etkf"}, letkf(1e9)])
def test_equivalents_are_at_each_observations_own_time(analysis):
    value = np.array([1.0, 2, 3, 4])
    reports = {"time": hours(2, 6, 15, 24), "site": [0, 1, 2, 3], "value": value}
    dacycler.run(offline(MEMBERS, reports, analysis), overrides=LORENZ)
    path = [dense.lorenz96(X, steps) for steps in range(5)]
    at_own_time = [(2 * path[0] + path[1]) / 3, path[1], (path[2] + path[3]) / 2, path[4]]
    equivalents = np.column_stack([state[:, n] for n, state in enumerate(at_own_time)])
    weights = dense.etkf_weights(equivalents, value, 1)
    table = feedback()
    assert np.allclose(table.background, equivalents.mean(0), atol=1e-10)
    assert np.allclose(table.background_spread, equivalents.std(0, ddof=1), atol=1e-10)
    assert np.allclose(last_members(), dense.apply_weights(path[4], weights), atol=1e-9)
    assert np.allclose(table.analysis, dense.apply_weights(equivalents, weights).mean(0), atol=1e-9)


def test_observations_do_not_alter_the_trajectory():
    config = offline(MEMBERS, {"time": hours(1, 7, 30), "site": 0, "value": 0}, {"type": "none"})
    config |= {"model_error": covariance()}
    dacycler.run(config, overrides=LORENZ | {"cycle.window": "centered"})
    dacycler.run(config | {"observations": []}, overrides=LORENZ | {"archive.path": "bare.zarr"})
    assert np.array_equal(last_members(), last_members(path="bare.zarr"))


def test_a_centered_window_observes_the_forecast_past_the_analysis():
    reports = {"time": hours(12, 18, 36, 37), "site": 5, "value": 0}
    dacycler.run(offline(MEMBERS, reports), overrides=LORENZ | {"cycle.window": "centered"})
    assert np.allclose(feedback().background, [dense.lorenz96(X, n)[:, 5].mean() for n in (3, 6)])
    assert np.allclose(group("background/mean").x[0], dense.lorenz96(X, 4).mean(0))
    assert group("analysis/mean").time.to_numpy() == hours(24)


def test_equivalents_at_the_analysis_time_include_model_error_of_the_summed_variance():
    config = offline(0 * prior(100, site=np.arange(200)), {"site": [7], "value": [0]})
    dacycler.run(config | {"model_error": covariance(std=3) + covariance(std=4)})
    spread = group("background/spread").x[0]
    assert feedback().background_spread.item() == spread[7]
    assert abs(spread.mean() - 5) < 4 * 5 / np.sqrt(2 * 100 * 200)


def test_windows_select_by_time_whichever_file_holds_a_report():
    for n, times in enumerate([hours(0, 1 / 3600, 5), hours(6, 6 + 1 / 3600), hours(12, 13)]):
        pd.DataFrame({"time": times, "site": 0, "value": 1}).to_csv(f"part{n}.csv")
    dacycler.run(offline(MEMBERS, reader={"path": "part*.csv"}), overrides={"cycle.count": 2})
    assert feedback().cycle.tolist() == [1, 1, 1, 2, 2]


@pytest.mark.parametrize("year", [1700, 2037])
def test_times_are_exact(year):
    times = [
        f"{year}-01-01T{clock}" for clock in ("00:00:00.000001", "06:00:00", "06:00:00.000001")
    ]
    config = offline(MEMBERS, {"time": times, "site": 0, "value": 1})
    dacycler.run(config, overrides={"cycle.start": f"{year}-01-01", "cycle.count": 2})
    assert feedback().cycle.tolist() == [1, 1, 2]
    assert feedback().time.tolist() == list(map(pd.Timestamp, times))


@pytest.mark.slow
def test_a_restart_in_another_time_zone_does_not_shift_the_cycles():
    config = saved(offline(MEMBERS, {"site": [0], "value": [1]}))
    for count, zone in ((1, "EST5EDT"), (2, "JST-9")):
        done = command(
            "run", config, "--set", f"cycle.count={count}", env=os.environ | {"TZ": zone}
        )
        assert done.returncode == 0, done.stderr
    assert (group("analysis/mean").time == hours(6, 12)).all()
    assert feedback().time.tolist() == [pd.Timestamp(FIRST)]
