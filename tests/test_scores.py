"""A quick part of `make scores`: some of the experiments, with one seed."""

import numpy as np
import pytest

import dacycler
from kit import group
from published import ROWS, errors, run_example, score

pytestmark = pytest.mark.slow

SCHEMES = ["enkf", "denkf", "eakf", "enkf_n", "enks", "3dvar", "ekf", "4dvar", "ienks"]
QUICK = {row.example: row for row in reversed(ROWS) if not row.changes}


@pytest.mark.parametrize("example", SCHEMES)
def test_a_published_score(example):
    # From seed to seed, a score has a standard deviation of about 4%.
    expected = [score for score in (QUICK[example].analysis, QUICK[example].smoothed) if score]
    assert score(QUICK[example], seed=1, cycles=1200) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("forcing", [7, 8])
def test_adaptive_inflation_matches_spread_to_error(forcing):
    path = run_example("adaptive", {"model.forcing": forcing, "cycle.count": 800})
    scores = dacycler.open(path).status(400)["variables"]["x"]
    assert 0.8 < scores["analysis_spread"] / scores["analysis_rmse"] < 1.25
    assert scores["analysis_rmse"] < 0.5


@pytest.mark.parametrize("example", ["envar", "4denvar", "eda"])
def test_ten_members_in_a_hybrid_beat_3dvar_by_far(example):
    assert errors(run_example(example, {"cycle.count": 500}), "analysis/mean")[100:].mean() < 0.3


def test_augmentation_recovers_the_forcing():
    forcing = group("analysis/mean", run_example("parameter", {"cycle.count": 500})).forcing
    assert np.sqrt(np.mean((forcing[300:] - 8) ** 2)) < 0.1
