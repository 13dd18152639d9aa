import gzip
import re
from pathlib import Path

import numpy as np
import pytest

from dacycler import InputError
from dacycler_plugins.readers.csv.reader import Csv
from kit import read_all

CLEAN = (
    "station,time,lat,lon,value\n"
    "Liège,2017-04-03T06:00:00Z,50.5,5.25,1013.5\n"
    "007,2017-04-23T18:30:00Z,48.125,2,-0.25\n"
)
EXPECTED = [
    ("Liège", "2017-04-03T06:00:00", 50.5, 5.25, 1013.5),
    ("007", "2017-04-23T18:30:00", 48.125, 2, -0.25),
]


def read(content, select=None, needs_error=False, **options):
    Path("a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    found = read_all(Csv(**{"path": "a.csv"} | options), select, needs_error=needs_error)
    times = found.time.astype("datetime64[us]").astype("datetime64[s]").astype(str)
    return list(zip(found.station, times, *found.position.values(), found.value, strict=True))


def timed(first, second):
    return CLEAN.replace("2017-04-03T06:00:00Z", first).replace("2017-04-23T18:30:00Z", second)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        gzip.compress(CLEAN.encode()),
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n,,,,\n", ",\n")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", "|", " , ", "   ")),
        CLEAN.rstrip(),
        ("# ééé\n" + CLEAN).encode() + b"# \xff\0\n",
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("1013.5", '"1,013.5"').replace("-0.25", "\N{MINUS SIGN}2.5E-1"),
        *(CLEAN.replace("-0.25", negative) for negative in ("(0.25)", "0.25-")),
        re.sub(r"([^,\n]+)", r'"\1"', CLEAN),
        "Observed values, by time\n\n# a comment\n" + CLEAN + "# the end\n",
        "# " + CLEAN,
        CLEAN.replace("station,time,lat,lon,value", "Station ID,Time (UTC),LATITUDE, Long ,t [K]"),
        CLEAN.replace("time", "date,time").replace("T06", ",06").replace("T18", ",18"),
        CLEAN.replace("value", "value,note")
        .replace("13.5", '13.5,"two\nlines"')
        .replace("0.25", "0.25,"),
        CLEAN.replace("007", "station,time,lat,lon,value\n007"),
        timed("2017-04-03 08:00+02:00", "2017-04-23 13:00:00 -0530"),
        timed("03/04/2017 06:00", "23/04/2017 18:30"),
        timed("4/3/2017 6:00 AM", "4/23/2017 6:30 PM"),
        timed("3-Apr-2017 06:00", "23 April 2017 18:30"),
        timed("2017-04-03,6,0", "2017-04-23,18,30").replace("time", "date,hour,minute"),
        timed("2017040306", "201704231830"),
        timed("1491199200", "1492972200"),
    ],
)
def test_other_ways_of_saving_give_the_same_reports(content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (CLEAN.replace("value", "p_hPa"), {"columns": {"value": "p_hPa"}}),
        (CLEAN.replace("value", "p_hPa"), {"select": "p_hPa"}),
        (CLEAN.replace("\n", ",p\n").replace(",p", ",type", 1) + "x,y,z,1,1,q\n", {"select": "p"}),
        (timed("6", "498.5"), {"time_format": "hours since 2017-04-03"}),
        (timed("42828.25", "42848.7708333333"), {"time_format": "days since 1899-12-30"}),
        (timed("03.04.17 06h00", "23.04.17 18h30"), {"time_format": "%d.%m.%y %Hh%M"}),
        (timed("2017-04-03 08:00", "2017-04-23 18:30Z"), {"timezone": "Europe/Paris"}),
        (CLEAN.encode("mac_roman"), {"encoding": "mac_roman"}),
    ],
)
def test_options_cover_what_cannot_be_detected(content, options):
    assert read(content, **options) == EXPECTED


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (
            CLEAN.replace("lat,", "y,"),
            {},
            "a.csv:1: there is no column for lat.*reader.columns.lat",
        ),
        (CLEAN, {"columns": {"value": "valeu"}}, 'no column "valeu".*Did you mean value'),
        (CLEAN, {"columns": {"vlaue": "value"}}, "vlaue is not read here. Did you mean value"),
        (CLEAN, {"needs_error": True}, "no column for error"),
        (CLEAN, {"path": "b*.csv"}, "there is no file"),
        (CLEAN, {"select": "wind"}, 'no column "wind" to select'),
        (CLEAN.replace("station", "Value"), {}, "could each be the value"),
        (CLEAN.replace("station", "variable"), {}, "holds 007, Liège. Set the stream's select"),
        (
            timed("03/04/2017", "05/04/2017"),
            {},
            "a.csv:2: 03/04/2017.*3 April or 4 March.*time_format",
        ),
        (CLEAN.replace("time", "time (CET)"), {}, "may not be UTC. Set reader.timezone"),
        (timed("6", "498.5"), {}, "cannot be read as a time.*time_format"),
        ('time,lat,lon,value\n2017-04-03,1,1,"1,013"\n', {}, "a.csv:2: 1,013.*reader.decimal"),
        (CLEAN.replace(".", ","), {}, "do not have the header's 5 columns"),
        (CLEAN, {"columns": {"lat": "time", "time": "time"}}, "is not a number, nor are most"),
        (
            "time,lat,lon,value,error\n2017-04-03,1,1,1,-2\n",
            {"needs_error": True},
            "a.csv:2: -2.*negative",
        ),
        (gzip.compress(CLEAN.encode())[:-12], {}, "truncated"),
        (b"\x89HDF\r\n", {}, "netCDF or HDF5, not CSV"),
        pytest.param("x" * 2_000_000, {}, "a line has over", id="one long line"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    "row", ["x,never,1,1,1\n", "x,,1,1,1\n", "x,2017-04-03,1,1,1,1\n", '"x,2017-04-03,1,1,1\n']
)
def test_an_unreadable_row_is_located_and_spoils_no_other(row, caplog):
    assert read(CLEAN.replace("007", row + "007")) == EXPECTED
    assert re.search(r"a\.csv: skipped.* 1 row\(s\), at line 3", caplog.text)


def test_a_row_that_was_cut_off_is_not_read(caplog):
    assert read(CLEAN + "x,2017-04-23,48.1") == EXPECTED
    assert "at line 4" in caplog.text


def test_marks_for_missing_values(caplog):
    rows = "".join(
        f"x,2018-01-01,1,1,{mark}\n" for mark in ("", "NA", "M", "-999.0", "gone", "oops")
    )
    values = [row[-1] for row in read(CLEAN + rows, missing=[-999, "gone"])]
    assert np.isnan(values).tolist() == [False] * 2 + [True] * 6
    assert "1 row(s), at line 9" in caplog.text


@pytest.mark.parametrize("content", ["", "\n", "station,time,lat,lon,value\n"])
def test_an_empty_file_has_no_reports(content):
    assert read(content) == []


def test_year_month_and_day_may_have_columns_of_their_own():
    content = timed("2017,4,3,6,0", "2017,4,23,18,30").replace("time", "Year,Month,Day,Hour,Minute")
    assert read(content) == EXPECTED


@pytest.mark.parametrize("quote", ["", '"'])
def test_a_long_file_keeps_every_bit_and_its_faults_are_located(quote, caplog):
    generator = np.random.default_rng(0)
    numbers = generator.uniform(-90, 90, (40_000, 3)).tolist()
    rows = [
        f"{quote}s{n % 7}{quote},2017-04-03,{a!r},{b!r},{c!r}"
        for n, (a, b, c) in enumerate(numbers)
    ]
    found = read(
        "\n".join(
            ["station,time,lat,lon,value", *rows[:30_000], "cut,off,,,,short", *rows[30_000:]]
        )
    )
    assert [list(row[2:]) for row in found] == numbers
    assert [row[0] for row in found] == [f"s{n % 7}" for n in range(40_000)]
    assert "1 row(s), at line 30002" in caplog.text


def test_positions_may_be_in_a_second_file(caplog):
    Path("sites.csv").write_text("Station;Latitude;Longitude\n007;48,125;2\nliège;50,5;5,25\n")
    content = re.sub(r",(lat|50.5|48.125),[^,]+", "", CLEAN) + "other,2018-01-01,1\n"
    *known, unknown = read(content, stations="sites.csv")
    assert known == EXPECTED
    assert np.isnan(unknown[2])
    assert "lacks 1 station(s), such as other" in caplog.text
