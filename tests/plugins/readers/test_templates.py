from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dacycler
from dacycler import InputError
from dacycler_plugins.readers.csv.reader import Csv
from kit import assert_same_archives, feedback, offline, prior

MEMBERS = prior(site=np.arange(4))
REPORTS = pd.DataFrame({"time": pd.date_range("1999-12-30", "2000-01-06", freq="1h"), "site": 1})
REPORTS["value"] = np.sin(np.arange(len(REPORTS)))


def split(template, stamps):
    for stamp, part in REPORTS.groupby(stamps):
        Path(stamp.strftime(template)).parent.mkdir(exist_ok=True)
        part.to_csv(stamp.strftime(template), index=False)
    return offline(MEMBERS, REPORTS, reader={"path": template})


@pytest.mark.parametrize(
    ("template", "stamps", "needed"),
    [
        ("%Y/%m%d.csv", REPORTS.time.dt.floor("1D"), 3),
        ("%y%j.csv", REPORTS.time.dt.floor("1D"), 3),
        ("%Y-%m.csv", REPORTS.time.dt.to_period("M").dt.start_time, 1),
        ("%Y%m%d%H.csv", REPORTS.time.dt.round("6h"), 10),
        ("%Y%m%d%H.csv", REPORTS.time.dt.ceil("6h"), 10),
    ],
)
def test_only_the_files_of_the_windows_are_read_and_each_once(template, stamps, needed, install):
    read = []

    class Counting(Csv, name="counting"):
        def read(self, path, request):
            read.append(path)
            return super().read(path, request)

    install(Counting)
    config, longer = split(template, stamps), {"cycle.count": 8}
    dacycler.run(config, overrides=longer | {"observations.0.reader.type": "counting"})
    assert len(read) == len(set(read)) == needed
    whole = {"observations.0.reader.path": "obs.csv", "archive.path": "whole.zarr"}
    dacycler.run(config, overrides=longer | whole)
    assert len(feedback()) == 48
    assert feedback().equals(feedback(path="whole.zarr"))


def test_a_resumed_run_finds_the_same_and_a_missing_file_is_an_empty_window():
    config = split("%Y%m%d.csv", REPORTS.time.dt.floor("1D"))
    Path("20000102.csv").unlink()
    for count, path in ((5, "out.zarr"), (12, "out.zarr"), (12, "whole.zarr")):
        dacycler.run(config, overrides={"cycle.count": count, "archive.path": path})
    assert_same_archives("out.zarr", "whole.zarr")
    assert len(feedback()) == 48


def test_reports_outside_their_file_are_warned_of_with_the_remedy(caplog):
    config = split("%Y%m%d.csv", (REPORTS.time + pd.Timedelta("3h")).dt.floor("1D"))
    dacycler.run(config, overrides={"cycle.count": 4})
    assert "Make reader.before 3h longer" in caplog.text
    changes = {"cycle.count": 8, "cycle.interval": "1h", "cycle.start": "2000-01-01T15:00"}
    dacycler.run(
        config, overrides=changes | {"observations.0.reader.before": "3h", "archive.path": "b"}
    )
    assert len(feedback(path="b")) == 8


def test_a_template_that_matches_nothing_is_refused():
    with pytest.raises(InputError, match=r"there is no file .*%Y.csv"):
        dacycler.check(offline(MEMBERS, reader={"path": "%Y.csv"}))
