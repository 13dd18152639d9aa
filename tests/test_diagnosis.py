import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import chisquare, norm

import dacycler
import dense
from dacycler._diagnosis.intervals import mean_and_margin
from kit import (
    START,
    assert_close,
    covariance,
    group,
    letkf,
    offline,
    prior,
    ring_case,
    stream,
    twin,
)
from misjudged import ANALYSIS, iterated, observed, rerun, sensitivity


@pytest.mark.slow
def test_a_healthy_run_gets_no_warning_and_a_diverged_one_is_called_so():
    config, table = observed(300)
    found = dacycler.diagnose("first.zarr")
    assert (found.verdict, found.warnings) == ("healthy", [])
    assert [found.chi_square.item(), found.observation_error.item()] == pytest.approx(
        [1, 1], abs=0.05
    )
    assert np.abs(found.autocorrelation).max() < 0.05
    small = config["ensemble"] | {"size": 4}
    lost = rerun(config, {"obs": table}, "lost.zarr", analysis={"type": "etkf"}, ensemble=small)
    assert dacycler.diagnose(lost).verdict == "diverged"
    blind = small | {"initial": {"type": "climatology", "spinup": "20d"}}
    real = rerun(config, {"obs": table}, "real.zarr", analysis={"type": "etkf"}, ensemble=blind)
    assert "truth" not in real.groups
    assert "analysis.inflation" in dacycler.diagnose(real).warnings[0]
    assert dacycler.diagnose(real).verdict == "diverged"


@pytest.mark.slow
@pytest.mark.parametrize(("error", "way"), [(2, "large"), (0.5, "small")])
def test_a_misjudged_error_is_named_and_its_estimate_converges(error, way):
    first, *_, last = iterated(*observed(300), error)
    assert first.verdict == "doubtful"
    assert [warning[:44] for warning in first.warnings] == [
        f"The observation error of obs looks too {way}"
    ]
    assert f"observations.obs.error={first.observation_error.item():.3g}" in first.warnings[0]
    assert last.stated_error.item() == pytest.approx(1, rel=0.1)
    assert (last.verdict, "within 10%" in last.notes[0]) == ("healthy", True)


@pytest.mark.slow
def test_each_fault_gets_its_warning():
    config, table = observed(200)

    def warnings(path, table=table, **sections):
        return " ".join(dacycler.diagnose(rerun(config, {"obs": table}, path, **sections)).warnings)

    wide, narrow = (
        {"inflation": [{"type": "multiplicative", "factor": factor}]} for factor in (1.4, 0.985)
    )
    assert "The spread is too large" in warnings("wide.zarr", analysis=ANALYSIS | wide)
    assert "The spread is too small" in warnings("narrow.zarr", analysis=ANALYSIS | narrow)
    untwinned = config["ensemble"] | {"initial": {"type": "climatology", "spinup": "20d"}}
    assert "The spread looks too large" in warnings(
        "real.zarr", analysis=ANALYSIS | wide, ensemble=untwinned
    )
    one = warnings("one.zarr", table.assign(value=table.value + 2 * (table.station == "7")))
    assert "A station of obs is biased against the background: 7 by 1." in one
    every = warnings("all.zarr", table.assign(value=table.value + 0.8))
    assert "obs is biased by" in every
    assert "bias_correction={}" not in every  # Nothing would anchor it.
    config["observations"][0]["filters"] = [
        {"type": "range", "max": 5},
        {"type": "thin", "size": 2},
    ]
    said = dacycler.diagnose(dacycler.run(config | {"archive": {"path": "checked.zarr"}})).warnings
    assert "most as out_of_range" in said[-1]


def test_a_small_run_is_not_called_healthy_nor_its_spin_up_a_fault():
    members = prior(40, site=np.arange(200))
    few = dacycler.run(offline(members, {"site": np.arange(5), "value": 0.5}))
    assert dacycler.diagnose(few).verdict == "unjudged"
    assert "Nothing is withheld" in str(dacycler.diagnose(few).notes)
    config = offline(members, {"site": np.arange(200), "value": 1.5}, letkf(1))
    found = dacycler.diagnose(dacycler.run(config, overrides={"archive.path": "many.zarr"}))
    assert ("biased" in str(found.notes), "biased" in str(found.warnings)) == (True, False)


def test_a_withheld_station_that_spoils_the_score_is_named():
    reports = {"site": np.arange(40) // 2, "station": np.arange(40), "value": 1.0}
    reports["value"] += 50 * (reports["station"] == 8)
    withhold = {"type": "withhold", "fraction": 0, "stations": [str(n) for n in range(0, 40, 2)]}
    config = offline(prior(60, site=np.arange(20)), reports, filters=[withhold])
    assert "One station, 8, makes" in str(dacycler.diagnose(dacycler.run(config)).attrs)


def test_the_estimates_are_those_of_a_kalman_filter_that_is_right(monkeypatch):
    """A random walk with Q = R = 1 settles at a background variance of the golden ratio."""
    monkeypatch.setattr("dacycler._diagnosis.departures._BLOCK_ROWS", 3000)
    model = {"type": "persistence", "grid": {"type": "ring", "size": 30}, "variables": {"x": {}}}
    config = twin(400, model=model, model_error=covariance(), analysis={"type": "kf"})
    config["ensemble"] = {
        "size": 1,
        "initial": {"type": "perturbed", "mean": 0, "covariance": covariance()},
    }
    found, golden = dacycler.diagnose(dacycler.run(config)).isel(stream=0), (1 + 5**0.5) / 2
    names = "observation_error", "background_error", "chi_square", "degrees_of_freedom"
    assert [found[name] for name in names] == pytest.approx(
        [1, golden**0.5, 1, 30 / golden], rel=0.04
    )
    assert np.abs(found.autocorrelation).max() < 0.04
    assert found.verdict == "healthy"


def test_the_autocorrelation_follows_each_sensor():
    series = lfilter([0.6], [1, -0.8], np.random.default_rng(0).standard_normal((20, 300)))
    times = pd.Timestamp(START) + pd.to_timedelta(6 + 6 * np.tile(np.arange(300), 20), "h")
    reports = {"time": times, "site": np.repeat(np.arange(20), 300), "value": series.ravel()}
    config = offline(0 * prior(site=np.arange(20)), reports, {"type": "none"})
    found = dacycler.diagnose(dacycler.run(config, overrides={"cycle.count": 300}))
    assert_close(found.autocorrelation.values[0], 0.8 ** np.arange(1, 6), 0.05)


@pytest.mark.parametrize("spread", [1.0, 0.2])
def test_ranks_and_crps(spread):
    generator, count = np.random.default_rng(1), 4000
    members = spread * prior(7, site=np.arange(count))
    reports = {"site": np.arange(count), "value": generator.normal(0, 1.25**0.5, count)}
    found = dacycler.diagnose(dacycler.run(offline(members, reports, {"type": "none"}, error=0.5)))
    ranks, width = found.ranks.values[0], np.hypot(spread, 0.5)
    assert ranks.sum() == count
    assert chisquare(ranks).pvalue > 0.01 if spread == 1 else min(ranks[[0, -1]]) > 2 * ranks[5]
    z = reports["value"] / width
    exact = width * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
    assert found.crps.item() == pytest.approx(exact.mean(), rel=0.02)


def test_for_a_linear_model_the_impacts_are_exact():
    members, reports, operator = ring_case(30, 6, 0.5)
    config = offline(members, reports, error=None)
    pd.read_csv("obs.csv")[4:].to_csv("last.csv")
    pd.read_csv("obs.csv")[:4].to_csv("obs.csv")
    config["observations"].append(
        stream({"type": "csv", "path": "last.csv"}, name="last", error=None)
    )
    config |= {
        "truth": {"type": "perturbed", "mean": 0.3},
        "forecasts": {"leads": ["6h"], "members": "all", "sensitivity": True},
    }
    dacycler.run(config, overrides={"cycle.count": 2})
    exact = dense.impacts(members.x.values, operator, reports, 0.3, [4])
    found = group("diagnostics").isel(time=1, lead=0, variable=0)
    assert_close(found.impact.values, exact)
    assert found.error_change == pytest.approx(exact.sum())


@pytest.mark.slow
def test_the_impacts_track_the_measured_change_and_single_out_a_corrupted_stream():
    archive = sensitivity(*observed(200), np.random.default_rng(0))
    series = group("diagnostics", archive.path).isel(time=slice(30, None), lead=0, variable=0)
    assert np.corrcoef(series.impact.sum("stream"), series.error_change)[0, 1] > 0.9
    assert np.sign(dacycler.diagnose(archive).impact.values.ravel()).tolist() == [-1, -1, 1]
    assert dacycler.verify(archive.path, last=20)["identical"]


@pytest.mark.parametrize("memory", [0, 0.9])
def test_intervals_cover_the_mean_of_a_correlated_series(memory):
    series = lfilter([1], [1, -memory], np.random.default_rng(0).standard_normal((600, 500)))[
        :, 100:
    ]
    mean, margin = np.array([mean_and_margin(sample) for sample in series]).T
    assert 0.92 < np.mean(np.abs(mean) < margin) < 0.98


def test_a_comparison_is_paired_over_the_times_in_common():
    first = dacycler.run(twin(120, "first.zarr"))
    second = dacycler.run(twin(60, "second.zarr"), overrides={"analysis.inflation.0.factor": 1.3})
    found = dacycler.compare([first, second]).sel(score="x: analysis error")
    errors = [
        group("diagnostics", archive.path).analysis_rmse.values[20:60].mean()
        for archive in (first, second)
    ]
    assert (found.cycles, found["mean"].values.tolist()) == (40, pytest.approx(errors))
    assert found.difference[1] > found.difference_margin[1] > 0
    with pytest.raises(dacycler.InputError, match="no score at a time in common"):
        dacycler.compare([first, dacycler.run(twin(5))])


def test_runs_in_other_units_or_calendars_are_not_compared():
    def made(path, units, calendar="standard"):
        members = prior(site=np.arange(6))
        members.x.attrs["units"] = units
        config = offline(members, {"site": [1, 2], "value": 1})
        return dacycler.run(config, overrides={"archive.path": path, "cycle.calendar": calendar})

    first = made("a.zarr", "hPa")
    assert set(dacycler.compare([first, made("b.zarr", "mbar")])["units"].values) == {"hPa"}
    with pytest.raises(dacycler.InputError, match=r"a\.zarr has hPa, c\.zarr has Pa"):
        dacycler.compare([first, made("c.zarr", "Pa")])
    with pytest.raises(dacycler.InputError, match="different calendars"):
        dacycler.compare([first, made("d.zarr", "hPa", "noleap")])


@pytest.mark.parametrize(
    ("sections", "remedy"),
    [
        ({"analysis": {"type": "3dvar", "static": covariance(std=0.01)}}, "of analysis.static."),
        (
            {"analysis": {"type": "etkf"}, "model_error": covariance(std=0.001)},
            "Raise the std of model_error; or add analysis.inflation",
        ),
    ],
)
def test_a_remedy_suits_the_config(sections, remedy):
    config = twin(150, model={"type": "lorenz96"}) | sections
    config["ensemble"]["size"] = 3 if "model_error" in sections else 1
    assert remedy in dacycler.diagnose(dacycler.run(config)).warnings[0]
