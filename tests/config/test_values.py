from datetime import UTC, timedelta
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dacycler.api import Distance, Duration, Time

HERE = Path()


@pytest.mark.parametrize("text", ["6h", "30min", "PT6H", "P1DT30M", "1d 12h", "1.5 hours", "0.25s"])
def test_durations_agree_with_pandas(text):
    assert Duration.parse(text, HERE) == pd.Timedelta(text.replace("1d", "1D")) // timedelta(
        microseconds=1
    )


@pytest.mark.parametrize("text", ["6", "30m", "P1M", "-1h", "", "P", "h"])
def test_doubtful_durations_are_refused(text):
    with pytest.raises(ValueError, match="not a duration"):
        Duration.parse(text, HERE)


@given(st.integers(0, 10**15), st.datetimes(timezones=st.just(UTC)))
def test_values_survive_being_written_and_read(microseconds, moment):
    assert Duration.parse(str(Duration(microseconds)), HERE) == microseconds
    assert str(Time.parse(moment, HERE)) == moment.isoformat().replace("+00:00", "Z")


def test_offsets_and_units_are_converted():
    assert str(Time.parse("2000-01-01 02:00+02:00", HERE)) == "2000-01-01T00:00:00Z"
    assert Distance.parse("500000 m", HERE) == Distance.parse("500km", HERE) == Distance(500, True)
