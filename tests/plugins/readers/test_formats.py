"""Layouts that the real samples lack, written here from the formats' descriptions."""

import contextlib
import struct
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import dacycler
from dacycler import InputError
from dacycler_plugins.readers.bufr import Bufr
from dacycler_plugins.readers.cf import Cf
from dacycler_plugins.readers.csv.reader import Parquet
from dacycler_plugins.readers.ioda import Ioda
from kit import read_all

HOURS = {"units": "hours since 2000-01-01"}
EXPECTED = [("A", 1, 10, 20, 5), ("A", 2, 10, 20, 6), ("B", 3, 11, 21, 7)]
STATIONS = {
    "name": ("station", np.array(["A", "B"], "S3"), {"cf_role": "timeseries_id"}),
    "lat": ("station", [10.0, 11]),
    "lon": ("station", [20.0, 21]),
}
FLAT = {"t": ("obs", [5.0, 6, 7]), "time": ("obs", [1, 2, 3], HOURS)}


def rows(reports):
    hours = (reports.time - pd.Timestamp("2000").value // 1000) / 3.6e9
    return list(zip(reports.station, hours, *reports.position.values(), reports.value, strict=True))


@pytest.mark.parametrize(
    "variables",
    [
        {
            "t": (("station", "time"), [[5, 6, np.nan], [np.nan, np.nan, 7]]),
            "time": ("time", [1, 2, 3], HOURS),
        },
        {
            "t": (("obs", "station"), [[5, 7], [6, np.nan]]),
            "when": (("station", "obs"), [[1, 2], [3, np.nan]], HOURS),
        },
        FLAT | {"size": ("station", [2, 1], {"sample_dimension": "obs"})},
        FLAT | {"which": ("obs", [0, 0, 1], {"instance_dimension": "station"})},
        FLAT
        | {key: ("obs", np.array(spec[1])[[0, 0, 1]], *spec[2:]) for key, spec in STATIONS.items()},
        {
            "t": FLAT["t"],
            "time": ("profile", [1, 2, 3], HOURS),
            "size": ("profile", [1, 1, 1], {"sample_dimension": "obs"}),
            "which": ("profile", [0, 0, 1], {"instance_dimension": "station"}),
        },
    ],
    ids=["orthogonal", "incomplete", "contiguous", "indexed", "points", "series of profiles"],
)
def test_every_cf_representation_gives_the_same_reports(variables):
    xr.Dataset(STATIONS | variables).to_netcdf("a.nc")
    assert rows(read_all(Cf(path="a.nc"))) == EXPECTED


def test_cf_ancillaries_scalar_positions_and_profiles_of_kernels():
    flags = {"flag_values": [1, 4], "flag_meanings": "good_data bad_data"}
    variables = FLAT | {
        "t": (*FLAT["t"], {"ancillary_variables": "e q"}),
        "e": ("obs", [0.1, 0.2, 0.3], {"standard_name": "air_temperature standard_error"}),
        "q": ("obs", [1, 4, 1], flags),
        "k": (("level", "obs"), np.arange(6.0).reshape(2, 3)),
        "alt": ((), 0.2, {"units": "km", "positive": "up"}),
    }
    xr.Dataset(variables | {"lat": 10.0, "lon": 20.0}).to_netcdf("a.nc")
    found = read_all(Cf(path="a.nc"), levels={"name": "height", "values": [0, 900]}, extras=("k*",))
    np.testing.assert_equal(found.position, {"lat": 10, "lon": 20, "height": 200})
    np.testing.assert_equal([found.error, found.extra["suspect"]], [[0.1, 0.2, 0.3], [0, 1, 0]])
    assert found.extra["k*"].tolist() == [[0, 3], [1, 4], [2, 5]]


def test_a_noleap_count_is_not_read_as_gregorian():
    time = ("obs", [365 * 8 + 59] * 3, {"units": "days since 2000-01-01", "calendar": "noleap"})
    xr.Dataset(FLAT | {"time": time, "lat": 1.0, "lon": 1.0}).to_netcdf("a.nc")
    assert str(read_all(Cf(path="a.nc")).time.astype("datetime64[us]")[0]).startswith("2008-03-01")


@pytest.mark.parametrize("kind", ["text", "naive", "zoned"])
def test_parquet(kind):
    table = pd.DataFrame(EXPECTED, columns=["Station", "time", "lat", "lon", "t_degC"])
    times = pd.Timestamp("2000", tz="UTC") + pd.to_timedelta(table.time, "h")
    forms = {
        "text": times.astype(str),
        "naive": times.dt.tz_localize(None),
        "zoned": times.dt.tz_convert("Asia/Tokyo"),
    }
    table.assign(time=forms[kind]).astype({"Station": "category"}).to_parquet("a.parquet")
    found = read_all(Parquet(path="a.parquet"))
    assert (rows(found), found.units) == (EXPECTED, "degC")
    assert dacycler.obs("a.parquet").value.tolist() == [5, 6, 7]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_ioda_channels(version):
    values = np.array([[250, 260], [251, -3.3688e38]], "f4")
    with netCDF4.Dataset("a.nc", "w") as file:
        places, channels = ("Location", "Channel") if version == 3 else ("nlocs", "nchans")
        file.createDimension(places, 2)
        file.createDimension(channels, 2)

        def put(group, name, data, dims=(places,), **attrs):
            data = np.asarray(data)
            path = f"{name}@{group}" if version == 1 else f"{group}/{name}"
            variable = file.createVariable(path, data.dtype, dims)
            variable.setncatts(attrs)
            variable[:] = data

        put("MetaData", "latitude", [10.0, 11])
        put("MetaData", "longitude", [20.0, 21])
        if version == 3:
            put("MetaData", "dateTime", [0, 3600], units="seconds since 2000-01-01T01:00:00Z")
        else:
            file.date_time = np.int32(2000010103)
            put("MetaData", "time", np.array([-2, -1], "f4"))
        for group, data in (("ObsValue", values), ("ObsError", values / 100)):
            if version == 1:
                put(group, "brightness_temperature_5", data[:, 0])
                put(group, "brightness_temperature_9", data[:, 1])
            else:
                put(group, "brightnessTemperature", data, (places, channels))
        if version > 1:
            file.createVariable(channels, "i4", (channels,))[:] = [5, 9]
    found = read_all(Ioda(path="a.nc"), "brightnessTemperature")
    assert rows(found) == [("", 1, 10, 20, 250), ("", 1, 10, 20, 260), ("", 2, 11, 21, 251)]
    assert found.extra["channel"].tolist() == [5, 9, 5]
    np.testing.assert_allclose(found.error, found.value / 100, 1e-6)
    assert len(read_all(Ioda(path="a.nc", where={"channel": 9}))) == 1


def test_compressed_bufr_and_flight_levels():
    import eccodes

    message = eccodes.codes_bufr_new_from_samples("BUFR4")
    eccodes.codes_set(message, "numberOfSubsets", 3)
    eccodes.codes_set(message, "compressedData", 1)
    eccodes.codes_set_array(message, "unexpandedDescriptors", [301011, 301012, 301021, 7010, 12101])
    given = {"year": [2000], "month": [1], "day": [1], "hour": [1, 2, 3], "minute": [0]}
    given |= {"latitude": [10.0, 10, 11], "longitude": [20.0], "flightLevel": [5574, 0, 11784]}
    for key, values in (
        given | {"airTemperature": [250, eccodes.CODES_MISSING_DOUBLE, 210.0]}
    ).items():
        eccodes.codes_set_array(message, key, np.array(values))
    eccodes.codes_set(message, "pack", 1)
    Path("a.bufr").write_bytes(b"IUAX01 EGRR\r\n" + eccodes.codes_get_message(message))
    eccodes.codes_release(message)
    found = read_all(Bufr(path="a.bufr"), "airTemperature", {"values": [900, 100], "units": "hPa"})
    wanted = [[1, 10, 20, 500, 250], [3, 11, 20, 200, 210]]
    np.testing.assert_allclose([row[1:] for row in rows(found)], wanted, 1e-3)


def dart_binary(values, order="<", more=()):
    def pack(form, *numbers):
        return struct.pack(order + form, *numbers)

    records = [
        b"obs_sequence",
        b"obs_type_definitions",
        pack("i", 1),
        pack("i", 7) + b"GPS".ljust(31),
    ]
    records += [pack("4i", 1, 0, len(values), 99), b"observation".ljust(64), pack("2i", 1, 2)]
    for n, value in enumerate(values):
        records += [
            pack("d", value),
            pack("3i", n, n + 2, -1),
            pack("3di", 1, 0.5, 900, 3),
            pack("i", 7),
        ]
        records += [*more, pack("2i", 3600, 134774), pack("d", 4)]
    return b"".join(pack("i", len(record)) + record + pack("i", len(record)) for record in records)


@given(
    st.lists(st.floats(-1e5, 1e5), max_size=4),
    st.sampled_from("<>"),
    st.lists(st.sampled_from([bytes(4), bytes(8), bytes(54)]), max_size=3),
)
def test_dart_binary_of_either_byte_order_and_with_any_metadata(values, order, more):
    Path("obs_seq").write_bytes(dart_binary(values, order, more))
    table = dacycler.obs("obs_seq")
    assert table.value.tolist() == values
    assert set(zip(table.time, table.error, strict=True)) <= {("1970-01-01T01:00:00Z", 2)}


DART_TEXT = (
    b" obs_sequence\nobs_kind_definitions\n1\n4 GPS\nnum_copies: 1 num_qc: 0\n"
    b"num_obs: 1 max_num_obs: 1\nobservations\nfirst: 1 last: 1\n OBS 1\n1.5D+01\n-1 -1 -1\nobdef\n"
    b"loc3d\n1 .5 900 3\nkind\n4\nexternal_FO 2 1\n3 4\n3600 134774\n0.4-299\n"
)


def test_dart_text_in_fortran_notation():
    Path("obs_seq").write_bytes(DART_TEXT)
    assert dacycler.obs("obs_seq")[["value", "error"]].values.tolist() == [[15, 2e-150]]


@given(
    st.sampled_from([DART_TEXT, dart_binary([1, 2])]), st.integers(13, 400), st.binary(max_size=6)
)
def test_a_damaged_dart_file_gives_reports_or_a_message(data, at, junk):
    at %= len(data)
    Path("obs_seq").write_bytes(data[:at] + junk + data[at + 3 :])
    with contextlib.suppress(InputError):
        assert len(dacycler.obs("obs_seq", options={"type": "dart"})) <= 2
