"""The real samples give the check values that are published beside them."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dacycler
from dacycler import InputError
from dacycler_plugins.readers.argo import Argo
from dacycler_plugins.readers.bufr import Bufr
from dacycler_plugins.readers.cf import Cf
from dacycler_plugins.readers.csv.reader import Csv
from dacycler_plugins.readers.dart import Dart
from dacycler_plugins.readers.ioda import Ioda
from kit import command, read_all

HPA, DEPTH = {"values": [1000, 10], "units": "hPa"}, {"values": [0, 9], "name": "depth"}
FORMATS = {"stations": "csv", "medwind": None, "dart": "dart", "ioda": "ioda"}
FORMATS |= {"bufr": "bufr", "argo": "argo", "cf": "cf"}
CHECK = re.compile(r"([\w/]+)(?:\[[\d, ]*\] \([^;]*?\))? n=(\d+) mean=([-\d.e]+)")
IN_PROSE = {
    "obs_seq.final.lorenz_63": [("IDENTITY", 600, 10.2791)],
    "global-slp-2011.csv.gz": [("slp_hPa", 19657, None)],
    "perf_aircraft.bufr": [("airTemperature", 6693, None)],
    "temp_hires.bufr": [("airTemperature", 448, 265.132)],
    "syn_new.bufr": [("airTemperature", 3, None)],
    "1900857_prof.nc": [("TEMP", 21127, 6.73944)],
    "4901079_prof.nc": [("TEMP", 12787, 11.0599)],
    "5900446_prof.nc": [("TEMP", 11759, 9.14397)],
}
"""The check values that the list of files gives in sentences."""
UNLIMITED = {"4901079_prof.nc": {"attributes": {"TEMP": {"valid_max": "none"}}}}
"""This file's check values alone count a value outside the valid range, 48.54 °C."""
SPAN = re.compile(r"(\d{4}-\d\d-\d\d)[T ]([\d:]+)Z?\.\.(\d{4}-\d\d-\d\d)[T ]([\d:]+)")


@pytest.mark.parametrize("folder", FORMATS)
def test_every_file_gives_its_check_values(shared, folder):
    section = (shared / "data/README.md").read_text().split(f"## {folder}/")[1].split("\n## ")[0]
    bullets = re.findall(r"^- (\*\*.*?)(?=\n- \*\*|\Z)", section, re.DOTALL | re.M)
    entries = {name: text for text in bullets for name in re.findall(r"\*\*(.+?)\*\*", text)}
    assert entries.keys() == {path.name for path in (shared / "data" / folder).iterdir()}
    entries.pop("vlinder-stations.csv", None)  # It holds positions only, and is used below.
    for name, text in entries.items():
        table = dacycler.obs(shared / "data" / folder / name, options=UNLIMITED.get(name))
        assert table.attrs["format"] == (FORMATS[folder] or table.attrs["format"])
        checks = IN_PROSE.get(name) or CHECK.findall(text)
        checks = [check for check in checks if not re.match("Gsi|ObsError|L..+itude", check[0])]
        assert checks
        for variable, count, mean in checks:
            values = table.value[table.variable == variable.removeprefix("ObsValue/")]
            assert len(values) == int(count), name
            assert mean is None or values.mean() == pytest.approx(float(mean), rel=1e-5), name
        if span := SPAN.search(text):
            times = table.time[table.variable == checks[0][0]] if folder == "bufr" else table.time
            assert times.min().startswith(f"{span[1]}T{span[2]}"), name
            assert times.max().startswith(f"{span[3]}T{span[4]}"), name


@pytest.mark.parametrize(
    ("name", "variable", "count", "mean"),
    [("Pstorm", "p", 61696, 101594), ("Tstorm", "t", 60732, 275.25)],
)
def test_the_storm_needs_only_the_origin_of_its_time(shared, name, variable, count, mean):
    options = {"attributes": {"timestep": {"units": "hours since 1996-01-05"}}}
    rows = dacycler.obs(shared / f"data/storm-1996/{name}.cdf", options=options)
    values = rows.value[rows.variable == variable]
    assert (len(values), values.mean()) == (count, pytest.approx(mean, rel=1e-5))
    assert rows.time.max() == "1996-01-20T18:00:00Z"


def test_roms_agrees_with_netcdf4_and_with_darts_conversion_of_it(shared):
    import netCDF4

    rows = dacycler.obs(path := shared / "data/ocean/wc13_obs.nc")
    assert rows.variable.value_counts().to_dict() == {
        "temperature": 5120,
        "zeta": 1570,
        "salinity": 125,
    }
    with netCDF4.Dataset(path) as file:
        warm = file["obs_type"][:] == 6
        value, variance, depth = (file[f"obs_{n}"][:][warm] for n in ("value", "error", "depth"))
    ours = rows.query("variable == 'temperature'")
    np.testing.assert_allclose([ours.value, ours.error**2], [value, variance])
    np.testing.assert_allclose(ours.level_number.fillna(-ours.depth_m), depth)
    theirs = dacycler.obs(shared / "data/dart/obs_seq.out.roms_ucla")
    theirs = theirs.query("variable == 'ARGO_TEMPERATURE'")
    assert (ours.time.min(), ours.time.max()) == (theirs.time.min(), theirs.time.max())
    assert ours.error.mean() == pytest.approx(theirs.error.mean())


def test_dart_heights_may_be_declared_level_numbers(shared):
    path = shared / "data/dart/obs_seq.out.roms_ucla"
    levels = {"values": list(range(290, -1, -10)), "name": "depth", "units": "m"}
    reader = Dart(path=path, columns={"level_number": "height_m"})
    assert read_all(reader, "ARGO_TEMPERATURE", levels).position["depth"][0] == 0


def test_the_command_prints_a_row_for_each_value(shared):
    text = command("obs", shared / "data/dart/obs_seq.final.binary.small", "--csv").stdout
    table = pd.read_csv(io.StringIO(text)).set_index("value")
    first = table.loc[table.index[np.isclose(table.index, 230.16)][0]]
    assert (first.time, first.variable) == ("2019-12-01T21:00:03Z", "ACARS_TEMPERATURE")
    assert [first.lat, first.lon, first.error] == pytest.approx([40.01, 274.46, 1])
    assert (len(table), first.pressure_Pa) == (10, 23950)


@pytest.mark.parametrize("name", ["final.ascii.medium", "final.binary.small"])
@pytest.mark.filterwarnings("ignore::pandas.errors.PandasChangeWarning")
def test_dart_agrees_with_pydartdiags(shared, name):
    from pydartdiags.obs_sequence.obs_sequence import ObsSequence

    path = shared / f"data/dart/obs_seq.{name}"
    theirs = (
        ObsSequence(str(path))
        .df.query("type == 'ACARS_TEMPERATURE'")
        .sort_values("time", kind="stable")
    )
    ours = read_all(Dart(path=path), "ACARS_TEMPERATURE", HPA, extras=("quality",))
    found = [*ours.position.values(), ours.value, ours.error**2, ours.extra["quality"]]
    wanted = theirs.assign(vertical=theirs.vertical / 100)
    wanted = wanted[["latitude", "longitude", "vertical", "observation", "obs_err_var", "Data_QC"]]
    np.testing.assert_allclose(np.transpose(found), wanted)
    assert (ours.time.astype("datetime64[us]") == theirs.time).all()


def test_dart_heights_are_depths_in_the_sea(shared):
    reader = Dart(path=shared / "data/dart/obs_seq.out.roms_ucla")
    assert read_all(reader, "ARGO_TEMPERATURE", DEPTH).position["depth"][0] == 30
    below = {"values": [-100, -1], "name": "height"}
    assert read_all(reader, "ARGO_TEMPERATURE", below).position["height"][0] == -30


def test_both_ioda_namings_give_the_same_under_either_name(shared):
    files = (shared / f"data/ioda/sfc_tv_obs_2018041500_{letter}.nc4" for letter in "ab")
    names = "virtual_temperature", "virtualTemperature"
    one, other = (read_all(Ioda(path=p), name, HPA) for p, name in zip(files, names, strict=True))
    np.testing.assert_equal(vars(one), vars(other))
    assert (one.error == 2.5).all()


def test_argo_follows_the_data_mode(shared):
    import xarray as xr

    path = shared / "data/argo/2902269_prof.nc"
    with xr.open_dataset(path) as file:
        adjusted = file.DATA_MODE != b"R"
        temp, pres = (
            xr.where(adjusted, file[f"{n}_ADJUSTED"], file[n]).values for n in ("TEMP", "PRES")
        )
        bad = xr.where(adjusted, file.TEMP_ADJUSTED_QC, file.TEMP_QC).isin([b"3", b"4"]).values
    ours, there = read_all(Argo(path=path), "TEMP", DEPTH), np.isfinite(temp)
    np.testing.assert_allclose(ours.value, temp[there])
    assert ours.extra["suspect"][bad[there]].all()
    assert ours.extra["suspect"][~bad[there]].mean() < 0.02
    deep = pres[there] > 100
    np.testing.assert_allclose(ours.position["depth"][deep], 0.992 * pres[there][deep], rtol=4e-3)


def test_cf_profiles_have_their_depths_and_names(shared):
    ours = read_all(Cf(path=shared / "data/cf/profile_om-1dy11.nc"), "pressure", DEPTH)
    np.testing.assert_allclose(ours.position["depth"], 0.99 * ours.value, rtol=0.02)
    assert len(set(ours.station)) == 35


def test_a_gridded_product_may_name_its_errors(shared):
    reader = Cf(path=shared / "data/cf/oisst_reduced.nc", columns={"error": "err"})
    assert read_all(reader, "sst").error.mean() == pytest.approx(0.262687, rel=1e-5)


@pytest.mark.parametrize("name", ["temp_small", "aircraft_small"])
def test_bufr_agrees_with_pdbufr(shared, name):
    import pdbufr

    path = shared / f"data/bufr/{name}.bufr"
    keys = ["latitude", "longitude", "pressure", "windSpeed", "windDirection", "data_datetime"]
    theirs = pdbufr.read_bufr(path, columns=keys).dropna().sort_values(keys[-1], kind="stable")
    ours = read_all(Bufr(path=path), "eastwardWind", HPA | {"units": "Pa"})
    np.testing.assert_allclose(np.transpose([*ours.position.values()]), theirs[keys[:3]])
    eastward = theirs.windSpeed * np.cos(np.radians(270 - theirs.windDirection))
    np.testing.assert_allclose(ours.value, eastward, atol=1e-9)
    assert (ours.time.astype("datetime64[us]") == theirs.data_datetime).all()


def test_one_select_serves_both_bufr_templates(shared):
    assert len(read_all(Bufr(path=shared / "data/bufr/obs_3day.bufr"), "airTemperature")) == 45


def test_vlinder_is_joined_to_its_stations(shared):
    folder = shared / "data/stations"
    options = {"stations": folder / "vlinder-stations.csv", "columns": {"station": "Vlinder"}}
    ours = read_all(Csv(path=folder / "vlinder.csv.gz", **options), "Temperatuur")
    first = np.unique(ours.station, return_index=True)[1]
    assert len(first) == 28
    assert [coordinate[first].mean() for coordinate in ours.position.values()] == pytest.approx(
        [51.1016, 4.2099], abs=1e-4
    )


@pytest.mark.parametrize(
    "name",
    [
        *(
            "dart/obs_seq.final.ascii.small",
            "dart/obs_seq.final.binary.small",
            "argo/13857_prof.nc",
        ),
        *("ioda/sfc_tv_obs_2018041500_a.nc4", "cf/oisst_reduced.nc", "bufr/temp_small.bufr"),
    ],
)
def test_a_truncated_file_is_named(shared, name):
    data = (shared / "data" / name).read_bytes()
    Path("cut").write_bytes(data[: 2 * len(data) // 3])
    with pytest.raises(InputError, match=r"^cut: |/cut: "):
        dacycler.obs("cut")


@pytest.mark.parametrize("kind", ["argo", "bufr", "cf", "dart", "ioda", "parquet"])
def test_so_is_one_of_another_format(shared, kind):
    with pytest.raises(InputError, match=r"asos_ORD.txt: it"):
        dacycler.obs(shared / "data/stations/asos_ORD.txt", options={"type": kind})
