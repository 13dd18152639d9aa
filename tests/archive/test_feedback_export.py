import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dacycler
from dacycler import InputError
from kit import command, feedback, offline, prior, twin

NAMES = ["=HYPERLINK(1)", "+1", "-a", "@b", "x;=1", "plain"]


@pytest.fixture
def table():
    members = prior(level=[850.0, 500], lat=[40.0, 42], lon=[-11.0, -9])
    members.level.attrs, members.x.attrs = {"units": "hPa"}, {"units": "K"}
    reports = {"time": pd.date_range("2000-01-01T01:00", periods=6, freq="30min"), "station": NAMES}
    reports |= {"lat": [41, 41.5, 41, 41, 60, 41], "lon": -10, "level": 700}
    reports |= {"value": [1, 2, 99, 0, 1, np.nan]}
    filters = [{"type": "withhold", "stations": ["@b"]}, {"type": "background"}]
    dacycler.run(offline(members, reports, error=0.5, filters=filters))
    return feedback()[:5]


@pytest.mark.filterwarnings("ignore::pandas.errors.PandasChangeWarning")
def test_pydartdiags_reads_obs_seq_and_agrees_on_the_scores(table):
    from pydartdiags.obs_sequence.obs_sequence import ObsSequence
    from pydartdiags.stats import stats

    sequence = ObsSequence(str(dacycler.export("out.zarr", "obs_seq.final")))
    theirs = sequence.df.replace(-888888.0, np.nan)
    pairs = {"observation": table.value, "obs_err_var": 0.25, "vertical": 70000, "longitude": 350}
    pairs |= {"prior_ensemble_mean": table.background, "posterior_ensemble_mean": table.analysis}
    pairs |= {"prior_ensemble_spread": table.background_spread, "latitude": table.lat}
    for name, ours in pairs.items():
        np.testing.assert_allclose(theirs[name], ours)
    assert (theirs.time == table.time).all()
    assert theirs.DART_quality_control.tolist() == [0, 0, 7, 1, 4]
    used = sequence.select_used_qcs().copy()
    stats.diag_stats(used)
    scores = dacycler.open("out.zarr").status()["streams"]["obs"]
    assert stats.grand_statistics(used).prior_rmse[0] == pytest.approx(
        scores["assimilated_background_rms"]
    )


def test_ioda_has_the_groups_of_jedis_output(table):
    path = dacycler.export("out.zarr", "a.nc", format="ioda")
    with xr.open_datatree(path) as tree:
        np.testing.assert_allclose(tree["hofx0"].obs, table.background, 1e-6)
        np.testing.assert_allclose(tree["oman"].obs, table.value - table.analysis, 1e-6)
        assert tree["EffectiveQC0"].obs.values.tolist() == [0, 0, 19, 1, 13]
        assert (tree["MetaData"].dateTime == table.time).all()
    again = dacycler.obs(path)
    assert again.station.tolist() == NAMES[:5]
    assert again[["pressure_Pa", "error", "units"]].drop_duplicates().values.tolist() == [
        [7e4, 0.5, "K"]
    ]


def test_no_text_in_csv_can_become_a_formula(table):
    assert command("export", "out.zarr", "-o", "a.csv").returncode == 0
    with open("a.csv") as file:
        rows = list(csv.DictReader(file))
    assert [row["station"] for row in rows] == [
        "'=HYPERLINK(1)",
        "'+1",
        "'-a",
        "'@b",
        "x;'=1",
        "plain",
    ]
    assert [row["flag"] for row in rows] == [*table.flag, "no_value"]
    assert [float(row["lon"]) for row in rows] == [-10] * 6


def test_a_twins_reports_repeat_its_analysis_through_obs_seq():
    config = twin(3, truth_model={"type": "lorenz96", "size": 12})
    dacycler.export(dacycler.run(config), "obs_seq.out")
    config["observations"][0] |= {"reader": {"type": "dart", "path": "obs_seq.out"}, "error": None}
    dacycler.run(config, overrides={"archive.path": "again.zarr"})
    assert feedback(path="again.zarr").analysis.equals(feedback().analysis)
    assert len(pd.read_csv(dacycler.export("out.zarr", "a.csv", group="obs", cycle=2))) == 12
    with pytest.raises(InputError, match="obs has no lat and lon for IODA"):
        dacycler.export("out.zarr", "a.nc", format="ioda")
