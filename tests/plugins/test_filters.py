import numpy as np
import pandas as pd

import dacycler
from kit import FIRST, feedback, offline, prior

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
