import numpy as np
import pandas as pd
import pytest

import dacycler
from flawed import biased, gross
from kit import FIRST, assert_same_archives, feedback, offline, prior, stream, twin


def test_an_imposed_bias_is_recovered():
    assert biased(1) == pytest.approx((2, 0.1), rel=0.1)


def test_planted_gross_errors_are_caught_and_good_reports_pass():
    caught, lost = gross(1)
    assert caught > 0.95
    assert lost < 0.01


def test_with_a_certain_state_it_is_the_least_squares_fit_for_each_channel():
    generator = np.random.default_rng(0)
    reports = pd.DataFrame(generator.normal(size=(60, 2)), columns=["angle", "value"])
    reports = reports.assign(channel=np.resize([4, 11], 60), site=1, time=FIRST)
    reports = pd.concat([reports, reports.assign(time="2000-01-01T12:00")])
    correction = {
        "predictors": ["constant", {"name": "angle", "power": 2}],
        "by": "channel",
        "inertia": 0,
    }
    config = offline(0 * prior(site=np.arange(4)), reports, bias_correction=correction)
    archive = dacycler.run(config, overrides={"cycle.count": 2})
    for _, channel in feedback().query("cycle == 2").groupby("channel"):
        fitted = np.polyfit(channel.angle**2, channel.value, 1)
        np.testing.assert_allclose(
            channel[["coefficient_angle_2", "coefficient_constant"]].mean(), fitted
        )
        np.testing.assert_allclose(channel.background, np.polyval(fitted, channel.angle**2))
    assert any("nothing anchors them" in warning for warning in archive.warnings)


def test_a_monitored_stream_learns_by_station_and_resumes_to_the_same_bits():
    config = twin()
    options = {"bias_correction": {"by": "station", "inertia": 1}, "filters": [{"type": "monitor"}]}
    config["observations"].append(stream({"type": "synthetic", "bias": 9}, name="new", **options))
    for count, path in ((7, "out.zarr"), (30, "out.zarr"), (30, "whole.zarr")):
        archive = dacycler.run(config, overrides={"cycle.count": count, "archive.path": path})
    assert_same_archives("out.zarr", "whole.zarr")
    assert feedback("new").query("cycle == 30").bias.to_numpy() == pytest.approx(9, abs=1)
    assert not any("never assimilated" in warning for warning in archive.warnings)
