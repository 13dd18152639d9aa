import re
from pathlib import Path

import numpy as np
import pytest

import dacycler
from kit import feedback, group, last_members, offline, prior, twin

MEMBERS = prior(site=np.arange(8))
INFLATING = {"type": "etkf", "rotate": True, "inflation": [{"type": "multiplicative", "factor": 2}]}


def test_a_healthy_run_has_no_warning(caplog):
    assert dacycler.run(twin(50)).warnings == []
    assert not caplog.text


def test_an_empty_window_leaves_the_background_and_says_so(caplog):
    config = offline(MEMBERS, {"site": [0], "value": [1]}, INFLATING)
    archive = dacycler.run(config, overrides={"cycle.count": 3, "archive.members": "all"})
    members = group("analysis/members").x
    assert np.array_equal(members[2], members[0])
    assert np.array_equal(group("analysis/mean").x[1:], group("background/mean").x[1:])
    assert "analysis equals background (cycle 2)" in caplog.text
    assert "2 cycles" in archive.warnings[0]


@pytest.mark.parametrize(
    ("reports", "why"),
    [
        ({"site": [], "value": []}, "found no observations"),
        (
            {"site": [50, 60, 1], "value": [1, 1, None]},
            "flagged: 2 off_grid, 1 no_value.*site 0 to",
        ),
        (
            {"time": ["1999-05-01"], "site": 0, "value": 1},
            "observations from 1999-05-01.*cycle.start",
        ),
    ],
)
def test_a_run_that_assimilates_nothing_says_why(reports, why, caplog):
    archive = dacycler.run(offline(MEMBERS, reports))
    assert re.match(
        f"NO OBSERVATION WAS ASSIMILATED. obs: .*{why}", archive.status()["warnings"][0]
    )
    assert archive.warnings[0] in caplog.text
    assert np.array_equal(last_members(), MEMBERS.x)


def test_other_units_are_named_and_a_high_rejection_rate_warns():
    reports = {"site": range(8), "value": [1.01] + [1000] * 7}
    config = offline(MEMBERS / 100 + 1, reports, filters=[{"type": "background"}])
    rejected, far = dacycler.run(config).warnings
    assert "rejected 7 of 8 observations, most as background_check" in rejected
    assert "(median 1000) are far from the background (median 1.00" in far
    assert "units" in far


def test_an_operator_converts_units():
    operator = {"type": "linear", "scale": 1000, "offset": 2}
    dacycler.run(offline(MEMBERS, {"site": [3], "value": [500]}, operator=operator, error=1e-3))
    assert np.allclose(last_members()[:, 3], 0.498, atol=1e-5)


def test_unusable_values_and_errors_are_flagged(caplog):
    reports = {"site": range(6), "value": [1, 1, 1, 9.97e36, 1, 1], "error": [1, 2, 3, 1, -1, None]}
    dacycler.run(offline(MEMBERS, reports, error=None))
    assert feedback().flag.tolist() == [*["assimilated"] * 3, "no_value", "no_error", "no_error"]
    assert "negative or zero: 1 row(s), at line 6" in caplog.text


def test_a_model_that_blows_up_is_named_and_earlier_cycles_are_kept():
    config = twin(100, analysis={"type": "none"})
    message = (
        r"model: lorenz96 blew up between .* in member \d, x at site=\d+ is .* Cycle (\d+) failed"
    )
    with pytest.raises(dacycler.RunError, match=message) as caught:
        dacycler.run(config, overrides={"ensemble.initial.covariance.0.std": 25})
    done = dacycler.open("out.zarr").cycles_done
    assert f"Cycle {done + 1} failed" in str(caught.value)
    assert done > 0
    assert np.isfinite(last_members()).all()


def test_a_config_that_failed_at_once_may_be_mended():
    with pytest.raises(dacycler.RunError):
        dacycler.run(twin(), overrides={"ensemble.initial.covariance.0.std": 1e6})
    assert Path("out.zarr").exists()
    assert dacycler.run(twin(), overrides={"model.size": 20}).cycles_done == 10


def test_a_diverging_filter_is_reported_once_in_the_log_and_in_the_status(caplog):
    assert not dacycler.run(twin(150, "sound.zarr")).warnings
    archive = dacycler.run(twin(150, analysis={"type": "etkf"}), overrides={"ensemble.size": 3})
    assert "obs: the filter is diverging" in archive.status()["warnings"][0]
    assert caplog.text.count("understated (cycle ") == 1
