from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dacycler
from kit import FIRST, assert_close, feedback, last_members, offline, prior

MEMBERS = prior(site=np.arange(10))


def flags(reports, *filters, members=MEMBERS):
    dacycler.run(offline(members, reports, filters=list(filters)))
    return feedback().sort_values("value").flag.tolist()


def test_no_filter_runs_unless_listed():
    assert flags({"site": 1, "value": [1, 1, 1e6]}) == ["assimilated"] * 3


def test_range_includes_its_limits():
    found = flags({"site": 1, "value": [-1.1, -1, 2, 2.1]}, {"type": "range", "min": -1, "max": 2})
    assert found == ["out_of_range", "assimilated", "assimilated", "out_of_range"]


def test_duplicates_keeps_the_median_of_the_usable_reports():
    reports = {"station": list("AAAAB"), "site": [1, 1, 1.01, 1, 1], "value": [3, np.nan, 1, 2, 4]}
    found = flags(reports, {"type": "duplicates"})
    assert found == ["duplicate", "assimilated", "duplicate", "assimilated", "no_value"]


def test_duplicates_tells_apart_levels_times_and_unnamed_places():
    reports = {
        "time": [FIRST] * 5 + ["2000-01-01T05:00:00"],
        "station": ["A", "A", "", "", "", "A"],
        "depth": [0, 5, 0, 0, 0, 0],
        "site": [1, 1, 2, 3, 3, 1],
        "value": range(6),
    }
    found = flags(reports, {"type": "duplicates"}, members=prior(depth=[0, 5], site=np.arange(10)))
    assert [n for n, flag in enumerate(found) if flag != "assimilated"] == [4]


def test_background_check_uses_both_variances():
    x = MEMBERS.x[:, 4].to_numpy()
    values = x.mean() + 3 * np.sqrt(x.var(ddof=1) + 1) * np.array([-1.01, -0.99, 0.99, 1.01])
    found = flags({"site": 4, "value": values}, {"type": "background", "threshold": 3})
    assert found == ["background_check", "assimilated", "assimilated", "background_check"]


def test_withholding_is_by_station_and_leaves_the_analysis_blind_to_them():
    times = pd.date_range(FIRST, periods=3, freq="6h")
    reports = pd.DataFrame(
        [(time, f"s{n}", n % 10, 0.5) for time in times for n in range(400)],
        columns=["time", "station", "site", "value"],
    )
    filters = [{"type": "withhold", "fraction": 0.25, "stations": ["s1", "s2"]}]
    dacycler.run(offline(MEMBERS, reports, filters=filters), overrides={"cycle.count": 3})
    table = feedback()
    withheld = (table.flag == "withheld").groupby(table.station).mean()
    assert set(withheld) == {0, 1}
    assert withheld[["s1", "s2"]].all()
    assert abs(withheld.mean() - 0.25) < 4 * np.sqrt(0.25 * 0.75 / 400)

    reports.loc[reports.station.map(withheld) == 1, "value"] = 99
    config = offline(MEMBERS, reports, path="other.zarr", filters=filters)
    dacycler.run(config, overrides={"cycle.count": 3})
    assert feedback(path="other.zarr").analysis.equals(table.analysis)


def test_incoming_flags_block_lists_and_monitoring_in_the_listed_order():
    Path("blocked.txt").write_text("# since the storm\n3772 # Heathrow\n", "utf-16")
    reports = {"station": ["03772", "03772", "B", "C", "D"], "qc": [0, 2, 1, 0, 0]}
    filters = [
        {"type": "incoming", "accept": [0, 1]},
        {"type": "blocklist", "path": "blocked.txt"},
        {"type": "blocklist", "stations": ["B"], "start": "2000-01-02"},
        {"type": "monitor", "region": {"site": [2.5, 3.5]}},
    ]
    found = flags(reports | {"site": range(5), "value": range(5)}, *filters)
    assert found == ["blocked", "incoming_flag", "assimilated", "monitored", "assimilated"]
    assert np.isfinite(feedback().analysis).all()


def test_a_stuck_sensor_is_followed_across_cycles_and_restarts():
    values = {"A": [1, 2, 2, 2, 2, 2, 2, 3], "B": range(8), "C": [0] * 8}
    times = pd.date_range(FIRST, periods=8, freq="6h")
    reports = pd.concat(
        pd.DataFrame({"time": times, "station": k, "value": v}) for k, v in values.items()
    )
    config = offline(MEMBERS, reports.assign(site=1), filters=[{"type": "stuck", "ignore": [0]}])
    for count in (3, 8):
        dacycler.run(config, overrides={"cycle.count": count})
    assert feedback().query("flag == 'stuck'")[["station", "cycle"]].values.tolist() == [
        ["A", n] for n in (5, 6, 7)
    ]


def test_the_real_stuck_sensor_is_found(shared):
    folder = shared / "data/stations"
    reader = {
        "path": str(folder / "vlinder.csv.gz"),
        "stations": str(folder / "vlinder-stations.csv"),
    }
    reader |= {"columns": {"station": "Vlinder", "value": "Temperatuur"}}
    config = offline(
        prior(lat=[50, 52], lon=[2, 6]),
        None,
        {"type": "none"},
        reader=reader,
        filters=[{"type": "stuck"}],
    )
    dacycler.run(config | {"cycle": {"start": "2022-08-31", "interval": "8d", "count": 2}})
    table = feedback().sort_values(["station", "time"])
    runs = table.groupby(
        ((table.value.diff() != 0) | (table.station != table.station.shift())).cumsum()
    )
    lasted = runs.time.transform("max") - runs.time.transform("min") >= pd.Timedelta("12h")
    assert not (table.flag == "stuck")[~lasted].any()
    assert (table.flag == "stuck")[runs.time.transform("size") == 1731].mean() > 0.9


def test_buddies_reject_a_loner_and_let_back_in_those_that_agree():
    sites = np.arange(0, 10, 0.25)
    values = np.where(sites < 5, 30, 0) + 0.01 * sites
    values[[10, 30]] = -30, 5
    reports = {"site": sites, "value": values}
    filters = [{"type": "background"}, {"type": "buddy", "radius": 1}]
    dacycler.run(offline(0 * MEMBERS, reports, filters=filters, error=1.01))
    table = feedback()
    assert table.flag[[10, 30]].tolist() == ["background_check", "buddy_check"]
    assert (table.flag[2:18].drop(10) == "assimilated").all()
    assert (table.treatment[2:18].drop(10) == 1).all()
    assert (table.flag[22:38].drop(30) == "assimilated").all()


def test_thinning_keeps_the_most_central_of_each_box():
    reports = {"site": [0.1, 0.9, 1.2, 2.5, 3.9], "value": range(5)}
    found = flags(reports, {"type": "thin", "size": 2})
    assert found == ["thinned", "assimilated", "thinned", "assimilated", "thinned"]


def test_boxes_on_the_sphere_are_about_equal_in_area():
    generator = np.random.default_rng(0)
    lat = np.degrees(np.arcsin(generator.uniform(-1, 1, 30_000)))
    reports = {"lat": lat, "lon": generator.uniform(-180, 360, len(lat)), "value": 0}
    members = prior(lat=[-90, 0, 90], lon=[0, 120, 240])
    dacycler.run(offline(members, reports, filters=[{"type": "thin", "size": "1000 km"}]))
    kept = feedback().query("flag == 'assimilated'")
    assert len(kept) == pytest.approx(4 * np.pi * 6.371**2, rel=0.02)
    assert (kept.lat.abs() > 30).mean() == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize("earlier", [[], [{"type": "background", "threshold": 99}]])
def test_a_superob_weighs_as_its_reports_do_and_they_stay_in_the_archive(earlier):
    # The members differ by constants, so one observation can stand for several exactly.
    members = MEMBERS.isel(site=0, drop=True) + MEMBERS.site * 0.3
    reports = {"site": [1.1, 1.5, 1.8, 5], "value": [1, 2, 4, 3], "error": [1, 2, 0.5, 1]}
    dacycler.run(offline(members, reports, path="plain.zarr", error=None))
    dacycler.run(
        offline(members, reports, error=None, filters=[*earlier, {"type": "superob", "size": 1}])
    )
    assert_close(last_members(), last_members(path="plain.zarr"))
    table = feedback()
    assert sorted(table.value[table.flag == "superobbed"]) == [1, 2, 4]
    assert table.treatment[table.flag == "assimilated"].tolist() == [1, 0]


def test_moderation_bounds_the_increment_and_keeps_the_stated_error():
    x = MEMBERS.x[:, 4].to_numpy()
    reports = {"site": [4, 4], "value": x.mean() + np.array([0.1, 1e3])}
    dacycler.run(offline(MEMBERS, reports, filters=[{"type": "moderate"}]))
    table = feedback()
    assert table[["treatment", "original_error", "qc"]].values.tolist() == [[0, 1, 0], [1, 1, 0]]
    variance = x.var(ddof=1)
    alone = 1e3 * variance / (variance + table.error[1] ** 2)
    assert (alone, table.error[0]) == (pytest.approx(2 * variance**0.5, rel=1e-4), 1)
