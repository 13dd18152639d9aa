"""Errors by level, channel and value, and the representation error."""

import numpy as np
import pytest

import dacycler
from atmosphere import config_of, observed, sigma_file

ROWS = {
    "pressure_hPa": [900, np.sqrt(800 * 400), 300],
    "value": [30.0, -20, 1],
    "channel": [5, 6, 7],
    "error": [3.0, 3, 0],
}


def errors(**stream):
    return observed(
        config_of(sigma_file(), ROWS, quantity="air_temperature", units="degC", **stream)
    )


@pytest.mark.parametrize(
    ("error", "expected"),
    [
        ({"by": "pressure_hPa", "table": {800: 1, 400: 2}}, [1, 1.5, 2]),
        ({"table": {80000: 1, 40000: 2}}, [1, 1.5, 2]),
        ({"share": 0.1, "floor": 0.5}, [3, 2, 0.5]),
        ({"by": "pressure_hPa", "share": {800: 0.1, 400: 0.2}, "floor": 0.5}, [3, 3, 0.5]),
        ({"by": "channel", "table": {5: 0.3, 7: 0.2}}, [0.3, np.nan, 0.2]),
    ],
)
def test_the_forms_of_an_error(error, expected):
    table = errors(error=error)
    np.testing.assert_allclose(table.error, expected)
    assert ((table.flag == "no_error") == np.isnan(expected)).all()
    assert dacycler.verify("out.zarr")["identical"]


def test_the_representation_error_adds_to_the_files_own_and_hides_no_bad_one():
    table = errors(error=None, representation_error=4)
    assert table.error[:2].tolist() == [5, 5]
    assert table.flag[2] == "no_error"
    assert dacycler.verify("out.zarr")["identical"]


def test_keys_in_other_units_than_the_levels_get_a_warning():
    warnings = errors(error={"table": {800: 1, 400: 2}}).attrs["warnings"]
    assert any("Check the units of its keys" in text for text in warnings)


@pytest.mark.parametrize(
    ("error", "words"),
    [({"share": 0.1}, "floor"), ({"by": "presure", "table": {1: 1}}, "presure")],
)
def test_faulty_errors_are_refused(error, words):
    with pytest.raises(dacycler.InputError, match=words):
        errors(error=error)
