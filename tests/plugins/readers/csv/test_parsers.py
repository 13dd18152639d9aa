import contextlib
import csv
import io
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from dacycler import InputError
from dacycler_plugins.readers.csv.header import Header
from dacycler_plugins.readers.csv.numbers import parse_column, parse_number
from dacycler_plugins.readers.csv.table import Column
from dacycler_plugins.readers.csv.text import read_table
from dacycler_plugins.readers.csv.times import Clock, parse_time

MOMENTS = st.datetimes(datetime(1001, 1, 1), datetime(9998, 1, 1))
HEADER = Header(["time", "value"], {}, None, "x")


def microseconds(moment):
    return (moment - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)


@given(st.lists(st.text("0123456789.,-+eE ", max_size=8), min_size=1), st.sampled_from(".,"))
def test_whole_columns_agree_with_single_numbers(texts, decimal):
    values, _ = parse_column(Column("x", pa.array(texts)), decimal, [])
    np.testing.assert_equal(values, np.array([parse_number(t, decimal) for t in texts], float))


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_keep_every_bit(number):
    assert parse_number(repr(number), ".") == number
    assert parse_number(repr(number).replace(".", ","), ",") == number


@given(MOMENTS, st.integers(-12 * 60, 14 * 60))
def test_iso_times_with_any_offset(moment, minutes):
    moment = moment.replace(tzinfo=timezone(timedelta(minutes=minutes)))
    assert parse_time(moment.isoformat(), True, Clock()) == microseconds(moment)


@given(
    MOMENTS,
    st.sampled_from(["%d.%m.%Y %H:%M", "%b %d, %Y %I:%M %p", "%Y%m%dT%H%M", "%Y/%m/%d %H:%M"]),
)
def test_times_agree_with_strftime(moment, form):
    expected = microseconds(moment.replace(second=0, microsecond=0, tzinfo=UTC))
    assert parse_time(moment.strftime(form), True, Clock()) == expected


@given(st.lists(st.text('ab ,;"é', max_size=6), min_size=1, max_size=5), st.sampled_from(",;\t"))
def test_cells_agree_with_the_csv_module(names, delimiter):
    text = io.StringIO()
    rows = [["station", "time", "value"], *([name, "t", 1] for name in names)]
    csv.writer(text, delimiter=delimiter).writerows(rows)
    Path("a.csv").write_bytes(text.getvalue().encode())
    column = read_table(Path("a.csv"), HEADER, None, None).columns["station"]
    assert [column.texts[code] for code in column.codes] == [name.strip() for name in names]


@given(st.binary(max_size=200))
def test_any_bytes_give_a_table_or_a_message(junk):
    Path("a.csv").write_bytes(b"time,value\n" + junk)
    with contextlib.suppress(InputError):
        table = read_table(Path("a.csv"), HEADER, None, None)
        assert len(table.columns["value"].codes) == len(table.lines)
