"""BUFR messages that ecCodes builds from known values, and real ones that pdbufr reads too."""

import bz2
import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dacycler
from bufr_messages import encode
from dacycler import InputError
from dacycler_plugins.readers.bufr import Bufr, messages
from kit import read_all

NAN = np.nan
HEAD, PLACE = [301011, 301012, 301021], [2020, 1, 1, 12, 0, 50, 10]
NOON = np.datetime64("2020-01-01T12:00", "us").astype(np.int64)
T, SPEED, DIRECTION, SENSOR, PRESSURE, HEIGHT = 12101, 11002, 11001, 7032, 7004, 10009
HECTOPASCALS = {"values": [1000, 10], "units": "hPa"}
METRES = {"name": "height", "units": "m", "values": [0, 20000]}


def write(descriptors, values, counts=(), **header):
    """A report from 50N 10E at noon."""
    Path("a.bufr").write_bytes(encode([*HEAD, *descriptors], [*PLACE, *values], counts, **header))


def flat(*pairs):
    write(list(pairs[::2]), pairs[1::2])


def write_template(sequence, values, counts=(), **header):
    names = ("year", "month", "day", "hour", "minute", "latitude", "longitude")
    place = {f"#1#{name}": value for name, value in zip(names, PLACE, strict=True)}
    Path("a.bufr").write_bytes(encode([sequence], place | values, counts, **header))


def read(select="airTemperature", levels=None, extras=(), **options):
    return read_all(Bufr(path="a.bufr", **options), select, levels, extras=extras)


def listed(key="airTemperature", **options):
    table = dacycler.obs("a.bufr", options=options)
    return table[table.variable == key]


def minutes(reports):
    return ((reports.time - NOON) / 60e6).tolist()


@pytest.mark.parametrize(
    "qualifier",
    [(8023, 9), (8023, 4), (8024, 11), (8021, 4), (8021, 27), (8021, 2), (8021, 3), (8092, 0)],
)
def test_a_statistic_is_no_value_until_it_is_cancelled(qualifier):
    flat(T, 290, *qualifier, T, 1, qualifier[0], None, T, 280)
    assert_allclose(read().value, [290, 280])


def test_a_statistic_can_be_chosen(caplog):
    flat(8023, 4, T, 285, 8023, 9, T, 1)
    assert not len(read())
    assert "none of its airTemperature is an observation" in caplog.text
    assert_allclose(read(where={"firstOrderStatistics": 4}).value, [285])


@pytest.mark.parametrize(
    ("period", "count"),
    [((4025, -10), 1), ((4024, -1), 1), ((4024, -24), 0), ((4024, -7, 4024, -6), 1)],
)
def test_only_a_short_mean_stands_for_the_instant(period, count):
    flat(8021, 2, *period, SPEED, 5)
    assert len(read("windSpeed")) == count


def test_a_sum_is_kept_for_what_is_summed():
    flat(8021, 3, 4024, -6, 13011, 2.5)
    assert_allclose(read("totalPrecipitationOrTotalWaterEquivalent").value, [2.5])


@pytest.mark.parametrize("operator", [222000, 223000, 224000, 225000, 232000])
def test_what_follows_a_quality_operator_is_no_value(operator):
    more = [T, operator, 101001, 31031, 8023, T, 235000, 12103]
    keys = {"#1#airTemperature": 290, "#2#airTemperature": 1, "dewpointTemperature": 280}
    values = dict(zip(("year", "month", "day", "hour", "minute"), PLACE, strict=False))
    values |= keys | {"firstOrderStatistics": 9}
    Path("a.bufr").write_bytes(encode([*HEAD, *more], values, inputDataPresentIndicator=[1]))
    assert_allclose(dacycler.obs("a.bufr").value, [290, 280])


def test_operators_that_take_up_numbers_shift_nothing():
    descriptors = [204002, 31021, T, 204000, 205004, 201130, 12103, 201000, 1015, SPEED]
    values = {"airTemperature": 290, "dewpointTemperature": 280, "windSpeed": 4}
    Path("a.bufr").write_bytes(encode(descriptors, values | {"stationOrSiteName": "Here"}))
    table = dacycler.obs("a.bufr")
    assert_allclose(table.value, [290, 280, 4])
    assert set(table.station) == {"Here"}


def test_uncompressed_subsets_do_not_leak():
    descriptors = [*HEAD, 103000, 31001, 1011, SENSOR, 8021, T, 8023]
    values = [*PLACE, "ONE", 2, None, 290, 9, *PLACE[:5], 51, 11, 280, None]
    Path("a.bufr").write_bytes(encode(descriptors, values, [1, 0], numberOfSubsets=2))
    table = listed()
    assert table.station.tolist() == ["ONE", ""]
    assert_allclose(table[["value", "lat", "sensor_height"]], [[290, 50, 2], [280, 51, NAN]])


def test_each_compressed_subset_has_its_qualifiers_and_names():
    values = ["SAME", ["A", "B", "C"], [None, 9, None], [290, 1, 280]]
    write([1019, 1011, 8023, T], values, numberOfSubsets=3, compressedData=1)
    assert read().station.tolist() == ["A", "C"]
    assert_allclose(read().value, [290, 280])
    assert read(columns={"station": "longStationName"}).station.tolist() == ["SAME"] * 2


def test_a_long_replication_inside_another():
    write([104000, 31001, PRESSURE, 101000, 31001, T], [9e4, 8e4, 270, 271], [2, 0, 2])
    assert_allclose(listed()[["pressure_Pa", "value"]], [[8e4, 270], [8e4, 271]])
    values = {"#1#airTemperature": 280, "#2#airTemperature": 290}
    Path("a.bufr").write_bytes(encode([101000, 31001, 307080], values, [2, 0, 0, 0, 0]))
    assert_allclose(listed().value, [280, 290])


@pytest.mark.parametrize(
    ("elements", "eastward"),
    [
        ((SPEED, 5, DIRECTION, 270, SPEED, 8, DIRECTION, 90), [5, -8]),
        ((DIRECTION, 270, SPEED, 5, DIRECTION, 90, SPEED, 8), [5, -8]),
        ((DIRECTION, 270, DIRECTION, 90, SPEED, 5, SPEED, 8), [5, -8]),
        ((SENSOR, 10, DIRECTION, 270, SPEED, 5, SENSOR, 30, SPEED, 8, DIRECTION, 90), [5, -8]),
        ((SENSOR, 10, DIRECTION, 270, SPEED, 5, SENSOR, 30, SPEED, 8), [5, NAN]),
        ((SENSOR, 10, DIRECTION, 270, SENSOR, 30, SPEED, 8), [NAN]),
        ((SENSOR, 10, DIRECTION, 270, SENSOR, 10, SPEED, 8), [8]),
        ((DIRECTION, 270, SPEED, 5, DIRECTION, None, SPEED, 8), [5, NAN]),
        ((DIRECTION, 270, SPEED, 5, 4025, 0, SPEED, 8), [5, NAN]),
        ((4025, -2, DIRECTION, 270, 4025, -10, SPEED, 5), [5]),
        ((SPEED, 5, 8023, 9, DIRECTION, 20), [NAN]),
        ((DIRECTION, 0, SPEED, 3), [NAN]),
        ((DIRECTION, 0, SPEED, 0), [0]),
        ((DIRECTION, None, SPEED, 0), [0]),
        ((DIRECTION, 360, SPEED, 3), [0]),
        ((DIRECTION, 500, SPEED, 3), [NAN]),
        ((11011, 0, 11012, 3, 11011, 270, 11012, 4), [NAN, 4]),
        ((DIRECTION, 270, 11084, 36), [18.52]),
        ((7007, 500, 11003, 2.5, 11004, 1), [2.5]),
        ((DIRECTION, 270, SPEED, 5, 11003, 5.1), [5]),
    ],
)
def test_a_wind_has_the_direction_of_its_group(elements, eastward):
    flat(*elements)
    assert_allclose(read("eastwardWind").value, eastward, atol=1e-9)


def test_codes_are_no_values(caplog):
    flat(7030, 9999, DIRECTION, 0, SPEED, 3, 11043, 505, 13011, -0.1, 13013, -0.02, 20010, 113)
    table = dacycler.obs("a.bufr")
    assert table.variable.tolist() == ["windSpeed"]
    assert "elevation" not in table
    assert "1 windDirection" in caplog.text
    assert "elevations are codes" in caplog.text


def test_a_satellite_gives_one_wind():
    flat(2023, 1, DIRECTION, 270, SPEED, 9, 8021, 29, DIRECTION, 1, SPEED, 300)
    assert_allclose(read("eastwardWind").value, [9])


def test_a_scatterometer_gives_its_selected_wind():
    values = [[2, 1, None], [5, 6, 7], 270, [8, 9, 10], 90]
    write([21102, 102002, 11012, 11011], values, numberOfSubsets=3, compressedData=1)
    assert_allclose(read("eastwardWind").value, [-8, 6])


def test_a_significand_is_scaled():
    flat(8090, -3, 22104, 25, 8090, None, T, 280)
    assert_allclose(dacycler.obs("a.bufr").value, [0.025, 280])


def test_a_sonde_rises_and_drifts():
    values = {"height": 100, "#1#second": 0, "timeSignificance": 18}
    keys = "timePeriod", "pressure", "nonCoordinateGeopotentialHeight", "latitudeDisplacement"
    levels = [(60, 95000, None, 0.01), (600, 70000, 3000, 0.1), (1200, None, 5500, None)]
    for rank, level in enumerate(levels, 1):
        values |= {f"#{rank}#{key}": value for key, value in zip(keys, level, strict=True)}
        values[f"#{rank}#airTemperature"] = 280 - rank
    write_template(309052, values, [0], inputExtendedDelayedDescriptorReplicationFactor=[3])
    reports = read(levels=METRES, extras=("pressure_Pa",))
    assert minutes(reports) == [1, 10, 20]
    assert_allclose(reports.position["height"], [NAN, 3000, 5500])
    assert_allclose(reports.position["lat"], [50.01, 50.1, 50])
    assert_allclose(reports.extra["pressure_Pa"], [95000, 70000, NAN])


@pytest.mark.parametrize(
    ("descriptors", "values", "heights"),
    [
        ([7007, 103002, PRESSURE, T, HEIGHT], [9, 9e4, 280, 900, 8e4, 270, 1900], [900, 1900]),
        ([7007, 103002, HEIGHT, PRESSURE, T], [9, 900, 9e4, 280, 1900, 8e4, 270], [900, 1900]),
        ([7007, 102002, HEIGHT, T], [9, None, 280, 1900, 270], [NAN, 1900]),
        ([7007, 102002, PRESSURE, T], [9, 9e4, 280, None, 270], [NAN, NAN]),
        ([7007, *[PRESSURE, T] * 2], [9, 9e4, 280, 8e4, 270], [NAN, NAN]),
        ([7007, 102002, 7009, T], [9, 900, 280, 1900, 270], [900, 1900]),
        ([103002, 7007, PRESSURE, T], [900, 9e4, 280, 1900, 8e4, 270], [900, 1900]),
        ([PRESSURE, 10003, T], [9e4, 9810, 280], [9810 / 9.80665]),
        ([7001, 102002, 7006, T], [100, 500, 280, 750, 270], [600, 850]),
        ([7007, 7005, 101002, T], [100, 50, 280, 270], [150, 200]),
        ([7001, 7005, 101002, T], [100, 50, 280, 270], [150, 200]),
        ([7007, 7007, T], [100, 300, 280], [200]),
        ([7002, T], [3000, 270], [3000]),
    ],
)
def test_each_level_has_its_height(descriptors, values, heights):
    write(descriptors, values)
    assert_allclose(read(extras=("height_m",)).extra["height_m"], heights)


def test_a_standard_level_holds_only_for_its_geopotential():
    flat(10004, 84000, PRESSURE, 85000, 10003, 14000, 12004, 280)
    table = dacycler.obs("a.bufr")
    assert_allclose(table.pressure_Pa, [NAN, 85000, NAN])
    assert "height_m" not in table


@pytest.mark.parametrize(("sequence", "key"), [(311001, "height"), (311005, "flightLevel")])
def test_a_pressure_altitude_is_a_pressure(sequence, key, caplog):
    """The pressures are those of the standard atmosphere's table."""
    for metres, pressure in ((-300, 1049.8), (5000, 540.2), (11000, 226.32), (25000, 25.11)):
        write_template(sequence, {key: metres, "airTemperature": 220})
        assert_allclose([*read(levels=HECTOPASCALS).position.values()][-1], pressure, 2e-4)
    assert not caplog.text
    assert_allclose(read(levels=METRES).position["height"], 25000)
    assert "Assumed: an aircraft's pressure altitude" in caplog.text


def test_an_aircraft_keeps_what_it_measured():
    flat(1008, "A", 7010, 5000, 10053, 5200, T, 250, 7010, 5000, PRESSURE, 54100, T, 251)
    assert_allclose(listed()[["pressure_Pa", "height_m"]], [[54020, 5200], [54100, 5000]], 1e-4)


def test_the_sea_has_depths_and_the_air_above_it_has_none():
    write([102002, 7062, 22043, 10051, T], [0, 290, 100, 285, 101000, 288])
    assert_allclose(dacycler.obs("a.bufr").depth_m, [0, 100, NAN, NAN])


def test_a_float_has_depths_and_the_flag_of_each_value():
    level = [7065, 8080, 33050, 22045, 8080, 33050]
    write([106002, *level], [1e6, 10, 1, 285, 11, 4, 1e7, 10, 2, 277, 11, 1])
    flag = "globalGtsppQualityFlag"
    reports = read("oceanographicWaterTemperature", extras=("depth_m", flag))
    assert_allclose(reports.extra["depth_m"], [99.1, 989.1], atol=0.2)
    assert reports.extra[flag].tolist() == [4, 1]


@pytest.mark.parametrize(
    ("descriptors", "values", "expected"),
    [
        ([8021, 301011, 301012, 8021, T], [26, 2019, 12, 31, 6, 0, None, 280], [0]),
        ([26021, 26022, 26023, T], [2015, 3, 4, 280], [0]),
        ([4005, T, 4004, T], [30, 280, 13, 281], [30, 60]),
        ([4015, 4065, 101003, T, 12103], [-30, 10, 280, 281, 282, 270], [-20, -10, 0]),
        ([102002, 4025, T], [-20, 280, -10, 281], [-20, -10]),
        ([4024, 13011, T], [-12, 1, 280], [0]),
        ([8021, 4024, T], [1, -3, 280], [-180]),
        ([4025, 5015, 6015, T], [5, 0.1, 0.1, 280], [5]),
        ([4002, 4003, T], [2, 30, 280], []),
    ],
)
def test_each_value_has_its_time(descriptors, values, expected):
    write(descriptors, values)
    assert minutes(read()) == expected


def test_a_file_without_times():
    header = {"typicalYear": 2020, "typicalMonth": 1, "typicalDay": 1, "typicalHour": 13}
    Path("a.bufr").write_bytes(encode([301021, T], [50, 10, 280], typicalMinute=0, **header))
    assert Bufr(path="a.bufr").read(Path("a.bufr"), None).timeless
    assert minutes(read(columns={"time": "typicalTime"})) == [60]
    with pytest.raises(InputError, match="can only be typicalTime"):
        read(columns={"time": "hour"})


@pytest.mark.parametrize(
    ("descriptors", "values", "name"),
    [
        ([301150, 301001], [0, 20000, 0, "06260", 6, 260], "06260"),
        ([301150, 301001], [0, 276, 0, "77", None, None], "0-276-0-77"),
        ([301150, 1015], [0, 276, 0, "77", "Town"], "Town"),
        ([301001, 1011], [None, None, "DBLK"], "DBLK"),
        ([1006, 1008], ["LH400", "EU0123"], "EU0123"),
        ([1110], ["D-ABCD"], "D-ABCD"),
        ([1087, 1019], [6200082, "Buoy"], "6200082"),
        ([1003, 1020, 1005], [6, 2, 82], "62082"),
        ([1003, 1020, 1005], [0, 1, 501], "71501"),
        ([1003, 1020, 1005], [6, 2, 62082], "62082"),
        ([1005], [44613], "44613"),
        ([1063], ["EDDF"], "EDDF"),
        ([1101, 1102], [616, 44], "616-44"),
        ([1011], [None], ""),
    ],
)
def test_a_report_has_a_name_before_or_after_its_values(descriptors, values, name):
    write([T, *descriptors, T], [280, *values, 281])
    assert read().station.tolist() == [name] * 2


def test_any_key_can_name_the_station():
    flat(1001, 10, 1002, 384, 1015, "Berlin", T, 280)
    assert read(columns={"station": "stationOrSiteName"}).station.tolist() == ["Berlin"]
    assert read(columns={"station": "stationNumber"}).station.tolist() == ["384"]
    with pytest.raises(InputError, match="stationOrSiteName"):
        read(columns={"station": "stationOrSitName"})


def test_a_further_column_is_of_the_same_level():
    level = [PRESSURE, T, 101000, 31001, 13003]
    write([10051, *level, *level, 12103], [101000, 9e4, 280, 8e4, 270, 260], [0, 0])
    keys = ("dewpointTemperature", "pressure", "pressureReducedToMeanSeaLevel")
    reports = read(extras=keys)
    assert_allclose([reports.extra[key] for key in keys], [[NAN, 260], [9e4, 8e4], [101000] * 2])
    contents = Bufr(path="a.bufr", where={"pressure": 9e4}).read(Path("a.bufr"), None)
    assert contents.units["airTemperature"] == {"pressure": "Pa"}
    assert_allclose(read(where={"pressure": 9e4}).value, [280])
    assert_allclose(read(None, columns={"value": "dewpointTemperature"}).value, [260])


def test_sensors_at_the_ground_are_warned_of(caplog):
    flat(SENSOR, 2, T, 280, SENSOR, 0.05, T, 275)
    assert_allclose(read(where={"sensor_height": {"min": 1}}).value, [280])
    assert not caplog.text
    assert len(read()) == 2
    assert "sensors at the ground" in caplog.text


def test_a_select_is_matched_as_in_other_formats():
    flat(T, 280, SPEED, 3)
    assert_allclose(read("air_temperature").value, [280])
    with pytest.raises(InputError, match="airTemperature"):
        read("airTemperatur")


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress])
def test_a_zipped_file(compress):
    flat(T, 280)
    data = compress(Path("a.bufr").read_bytes() * 3)
    Path("a.bufr").write_bytes(data)
    assert_allclose(listed().value, [280] * 3)
    Path("a.bufr").write_bytes(data[:-20])
    with pytest.raises(InputError, match="truncated"):
        listed()


def test_a_message_without_tables_is_skipped_and_a_cut_one_refused(caplog):
    flat(T, 280)
    good = Path("a.bufr").read_bytes()
    local = good.replace(bytes([12, 101]), bytes([12, 250]))
    Path("a.bufr").write_bytes(local + good)
    assert len(read()) == 1
    assert "1 of 2 messages are skipped" in caplog.text
    for data, said in ((local, "lacks the tables"), (good + good[:-9], "at message 2")):
        Path("a.bufr").write_bytes(data)
        with pytest.raises(InputError, match=said):
            read()


def test_the_check_values(shared):
    def temperatures(name):
        return read_all(Bufr(path=shared / "data/bufr" / name), "airTemperature", METRES)

    sonde = temperatures("temp_hires.bufr")
    assert (len(sonde), round(sonde.value.mean(), 3)) == (448, 265.132)
    assert sonde.position["height"][[0, -1]].round().tolist() == [760, 5674]
    synop = read_all(Bufr(path=shared / "data/bufr/syn_new.bufr"), "airTemperature")
    assert len(synop) == 3
    assert synop.value.min() > 250
    path = shared / "data/bufr/perf_aircraft.bufr"
    aircraft = read_all(Bufr(path=path), "airTemperature", HECTOPASCALS)
    assert len(aircraft) == 6693
    assert np.isfinite([*aircraft.position.values()]).all()


def test_a_sonde_agrees_with_pdbufr(shared):
    import pdbufr

    path = shared / "data/bufr/temp_hires.bufr"
    keys = ["pressure", "nonCoordinateGeopotentialHeight", "airTemperature", "timePeriod"]
    theirs = pdbufr.read_bufr(path, columns=keys).dropna(subset="airTemperature")
    ours = read_all(Bufr(path=path), "airTemperature", extras=("pressure_Pa", "height_m"))
    seconds = (ours.time - ours.time[0]) / 1e6 + theirs.timePeriod.iloc[0]
    assert_allclose(np.transpose([*ours.extra.values(), ours.value, seconds]), theirs[keys])


def test_batches_change_nothing(shared, monkeypatch):
    whole = dacycler.obs(shared / "data/bufr/temp_small.bufr")
    monkeypatch.setattr(messages, "_BATCH", 1)
    parts = dacycler.obs(shared / "data/bufr/temp_small.bufr")
    pd.testing.assert_frame_equal(
        *(t.sort_values("variable", kind="stable", ignore_index=True) for t in (whole, parts)),
        check_like=True,
    )


@pytest.mark.parametrize(("significance", "bad"), [(8, [0, 1, 0]), (2, [0, 1, 1])])
@pytest.mark.parametrize("compressed", [0, 1])
def test_an_associated_field_is_a_flag(significance, bad, compressed):
    names = ("year", "month", "day", "hour", "minute", "latitude", "longitude")
    values = {name: [value] * 3 for name, value in zip(names, PLACE, strict=True)}
    values["airTemperature"] = [280, 281, 282]
    if compressed:
        values["airTemperature->associatedField"] = [0, 1, 3]
    else:
        values |= {f"#{n}#airTemperature->associatedField": f for n, f in enumerate([0, 1, 3], 1)}
    for n in range(1, 2 if compressed else 4):
        values[f"#{n}#airTemperature->associatedField->associatedFieldSignificance"] = significance
    descriptors = [*HEAD, 204002, 31021, T, 204000]
    data = encode(descriptors, values, numberOfSubsets=3, compressedData=compressed)
    Path("a.bufr").write_bytes(data)
    reports = read(extras=("quality",))
    assert reports.value.tolist() == [280, 281, 282]
    assert reports.extra["suspect"].tolist() == bad
