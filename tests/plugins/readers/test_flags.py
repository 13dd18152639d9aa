"""Quality flags in all their forms, and codes that are no measurements."""

import numpy as np
import pytest

import dacycler
from dacycler_plugins.readers.meanings import judge
from files import cycle, netcdf, obs_seq, passed, points, table

INCOMING = [{"type": "incoming"}]
VALUES = [9.0, 10, 11, 12]
QARTOD = {"flag_values": [1, 2, 3, 4], "flag_meanings": "PASS NOT_EVALUATED SUSPECT FAIL"}


def flagged(**flags):
    variables = {name: ("n", *each) for name, each in flags.items()}
    return points(VALUES, {"ancillary_variables": " ".join(flags)}, **variables)


def suspect(reader, **options):
    rows = dacycler.obs(reader["path"], options=options).query("variable == 't'")
    return rows.suspect.tolist()


@pytest.mark.parametrize(
    ("judgement", "meanings"),
    [
        ("good", "good_data probably_good PASS no_error passed_spike_test 5_best_quality_data"),
        ("good", "useable_but_possible_error not_suspect nominal_value error_free"),
        ("bad", "bad_data_that_are_potentially_correctable sensor_nonfunctional no_data NotValid"),
        ("bad", "outside_valid_range passed_stage_1_but_failed_2 inversion_not_successful"),
        ("bad", "questionable do_not_use qcfailed worst_quality not_good missing_value"),
        ("neutral", "no_qc_performed NOT_EVALUATED unchecked value_changed interpolated_value"),
        ("good", "no_qc_tests_failed none_failed"),
        ("bad", "below_valid_min value_greater_than_valid_max valid_range_exceeded never_valid"),
        ("bad", "good_but_suspicious less_reliable"),
        ("bad", "failed_too_large bad_above_threshold rejected_less_than_3 suspect_above_normal"),
        ("bad", "too_many_missing invalid_too_cloudy invalidated missingvalue worstcase"),
        ("good", "not_invalidated no_missingvalue"),
        ("unknown", "above_normal small_error spike_removed wind_less_than_3"),
        ("unknown", "daytime rain_detected low_quality land"),
    ],
)
def test_meanings(judgement, meanings):
    assert {meaning: judge(meaning) for meaning in meanings.split()} == dict.fromkeys(
        meanings.split(), judgement
    )


@pytest.mark.parametrize(
    ("flags", "attrs", "bad"),
    [
        ([0, 1, 2, 3], {"flag_masks": [1, 2], "flag_meanings": "failed daytime"}, [0, 1, 0, 1]),
        (  # CF's example 3.7: two bits hold a number.
            [1, 4, 8, 13],
            {"flag_masks": [1, 12, 12, 12], "flag_values": [1, 4, 8, 12]}
            | {"flag_meanings": "sunny good_mode broken_mode usual_mode"},
            [0, 0, 1, 0],
        ),
        (
            np.int8([0, -128, 1, -127]),
            {"flag_masks": np.int8([1, -128]), "flag_meanings": "day bad"},
            [0, 1, 0, 1],
        ),
        ([1, 2, 3, 4], QARTOD, [0, 0, 1, 1]),
        ([1, 2, 3, 4], QARTOD | {"flag_values": "1.0, 2.0, 3.0, 4.0"}, [0, 0, 1, 1]),
        ([0, 16, 1, 17], {"flag_masks": "0x01 0x10", "flag_meanings": "day bad"}, [0, 1, 0, 1]),
        ([2**60, 2**60 + 1, 0, 1], {"flag_masks": [1], "flag_meanings": "bad"}, [0, 1, 0, 1]),
        ([b"G", b"B"] * 2, {"flag_values": "GB", "flag_meanings": "good bad"}, [0, 1, 0, 1]),
        ([b"1", b"4"] * 2, {"flag_values": [49, 52], "flag_meanings": "good bad"}, [0, 1, 0, 1]),
        ([1, 7, 1, 1], QARTOD | {"valid_range": [1, 4]}, [0, 1, 0, 0]),
        ([1, -1, 4, 1], QARTOD | {"_FillValue": -1}, [0, 0, 1, 0]),
        (
            [0, 1, 2, 1],
            {"flag_values": "0b, 1b, 2b", "flag_meanings": "no qc, good data, bad data"},
            [0, 0, 1, 0],
        ),
        (
            [b"V", b"X", b"V", b""],
            {"flag_values": "V X", "flag_meanings": "verified rejected"},
            [0, 1, 0, 0],
        ),
        (["A", "B", "A", "A"], {"flag_values": "A, B", "flag_meanings": "ok faulty"}, [0, 1, 0, 0]),
        ([b"1", b"4", b"2", b"3"], {"conventions": "Argo reference table 2"}, [0, 1, 0, 1]),
    ],
)
def test_each_form_of_a_flag(flags, attrs, bad):
    assert suspect(flagged(t_qc=(flags, attrs))) == bad


def test_the_worst_of_several_flags_holds_and_a_bad_position_counts():
    reader = flagged(a=([1, 4, 1, 1], QARTOD), b=([1, 1, 3, 1], QARTOD))
    assert passed(cycle(reader, filters=INCOMING)) == [9, 12]
    assert suspect(reader, columns={"quality": "b"}) == [0, 0, 1, 0]
    place = {"t_qc": ("n", [1] * 4, QARTOD), "position_qc": ("n", [4, 1, 1, 1], QARTOD)}
    assert suspect(points(VALUES, **place)) == [1, 0, 0, 0]


def test_a_meaning_that_cannot_be_judged_is_listed_with_a_setting_that_decides_it():
    kinds = {"flag_values": [0, 1], "flag_meanings": "good windy"}
    bits = {"flag_masks": [1], "flag_meanings": "rain"}
    reader = flagged(a=([0, 1, 0, 0], kinds), b=([0, 0, 1, 0], bits))
    rows = cycle(reader, filters=INCOMING)
    assert passed(rows) == [9, 11, 12]
    assert "windy cannot be judged, and count as bad" in rows.attrs["warnings"]
    assert "reader.flags decides, as in {'rain': reject}" in rows.attrs["warnings"]
    rows = cycle(reader | {"flags": {"windy": "accept", "rain": "reject"}}, filters=INCOMING)
    assert (passed(rows), rows.attrs["warnings"]) == ([9, 10, 12], "")


def test_a_flag_that_nothing_ties_to_the_variable_is_named():
    reader = points(VALUES, status=("n", [1, 4, 1, 1], QARTOD))
    assert "name it in reader.columns.quality" in cycle(reader).attrs["warnings"]
    rows = cycle(reader | {"columns": {"quality": "status"}}, filters=INCOMING)
    assert (passed(rows), rows.attrs["warnings"]) == ([9, 11, 12], "")


def test_letters_in_a_table():
    rows = "".join(
        f" / 2020-01-01T03:00,50,10,{v},{f}"
        for v, f in zip(VALUES, ["", "K", "M", "ok"], strict=True)
    )
    reader = table(f"time,lat,lon,value,qc{rows}")
    found = cycle(reader, filters=INCOMING)
    assert passed(found) == [9, 12]
    assert "the flag K is bad" in found.attrs["warnings"]
    found = cycle(reader, filters=[{"type": "incoming", "accept": ["K", "ok"]}])
    assert (passed(found), found.attrs["warnings"]) == ([9, 10, 12], "")
    assert dacycler.obs("obs.csv", options={"where": {"qc": ["M", "ok"]}}).value.tolist() == [
        11,
        12,
    ]


def test_a_missing_preqc_is_rejected_as_jedi_does():
    meta = {"latitude": ("n", [50.0] * 2), "longitude": ("n", [10.0] * 2)}
    meta["dateTime"] = "n", [3600] * 2, {"units": "seconds since 2020-01-01T00:00:00Z"}
    values = {"ObsValue/t": ("n", [9.0, 10]), "PreQC/t": ("n", np.int32([0, -2147483643]))}
    netcdf(**{f"MetaData/{name}": each for name, each in meta.items()}, **values)
    assert passed(cycle({"type": "ioda", "path": "obs.nc"}, filters=INCOMING)) == [9]


def test_darts_flag_may_have_any_label():
    rows = [((v, *qc), 50, 0, -1, "2020-01-01T03") for v, qc in ((9, (0, 7)), (10, (9, 0)))]
    reader = obs_seq("obs_seq", rows, flags=("Provider flag", "DART quality control"))
    assert passed(cycle(reader, filters=INCOMING)) == [9]
    assert passed(cycle(reader | {"where": {"DART_quality_control": 0}})) == [10]


def test_ghrssts_bias_is_subtracted_unless_the_config_says_not():
    sst = {"sea_surface_temperature": ("n", [10.5, 11.5]), "t": None}
    reader = points([0, 0], **sst, sses_bias=("n", np.int8([50, -25]), {"scale_factor": 0.01}))
    assert passed(cycle(reader, select="sea_surface_temperature")) == [10, 11.75]
    reader["sses_bias"] = False
    assert passed(cycle(reader, select="sea_surface_temperature")) == [10.5, 11.5]


@pytest.mark.parametrize("merging", [[], [{"type": "superob", "size": "500 km"}]])
@pytest.mark.parametrize(
    ("usual", "odd", "kept"),
    [(10, -999, 0), (10, 9999, 0), (1.5, 99, 0), (280, -9999.9, 0), (1015, 999, 1), (60, 99, 1)],
)
def test_an_undeclared_mark_is_not_assimilated_but_a_value_that_equals_one_is(
    usual, odd, kept, merging
):
    rows = cycle(points([usual, usual + 0.1, odd]), usual, filters=merging)
    assert (rows.flag == "no_value").sum() == 1 - kept
    assert ("are codes" in rows.attrs["warnings"]) != kept
    assert kept or np.abs(np.array(passed(rows)) - usual).max() < 0.2


def test_codes_for_a_direction_or_an_elevation():
    start = " / 2020-01-01T03:00,50,10"
    reader = table(f"time,lat,lon,elev_m,value{start},9999,990{start},999,225{start},-999,360")
    rows = cycle(reader, operator={"type": "wind_direction", "velocity": ["t", "t"]})
    assert passed(rows) == [225, 360]
    rows = cycle(reader, 230, operator={"type": "height_correction", "orography": 0})
    assert passed(rows) == [225]
    assert "2 elevation(s), such as" in rows.attrs["warnings"]
