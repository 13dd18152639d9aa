"""What a file's numbers, times, positions and units mean, in each way that makers write them."""

import bz2
import gzip
from pathlib import Path

import cftime
import numpy as np
import pyproj
import pytest
import xarray as xr

import dacycler
from dacycler import InputError
from dacycler.api import conversion, decode_times
from files import DEPTHS, HOURS, config, cycle, netcdf, obs_seq, points, table
from kit import feedback

AT = " / 2020-01-01T03:00,50,10"
PRESSURES = {"p": ("p", [1000.0, 500, 200], {"units": "hPa"})}


def listed(path="obs.nc", variable="t", **options):
    return dacycler.obs(path, options=options).query("variable == @variable")


@pytest.mark.parametrize(
    ("stored", "attrs", "meant"),
    [
        (np.uint8([100, 200]).view("i1"), {"valid_range": np.int16([0, 250])}, [100, 200]),
        (np.int16([-1, -2]), {"_Unsigned": "true", "_FillValue": np.int16(-1)}, [65534]),
        (np.int16([-32767, 5]), {"scale_factor": np.float32(0.01), "add_offset": 1.0}, [1.05]),
        (np.float32([9.96921e36, 2]), {}, [2]),
        (np.int16([100, 900]), {"scale_factor": 0.1, "valid_range": [0.0, 50.0]}, [10]),
        (np.int16([100, 900]), {"scale_factor": 0.1, "valid_max": np.int16(500)}, [10]),
        ([-9.0, -8, 1], {"missing_value": [-9.0, -8]}, [1]),
        ([-9.0, 1], {"MissingValue": -9.0, "ScaleFactor": 2.0}, [2]),
    ],
)
def test_stored_numbers(stored, attrs, meant):
    points(stored, attrs)
    assert listed().value.tolist() == pytest.approx(meant)


@pytest.mark.parametrize("zipper", [gzip, bz2])
def test_a_compressed_file(zipper):
    Path("zipped").write_bytes(zipper.compress(Path(points([1.0, 2])["path"]).read_bytes()))
    assert listed("zipped").value.tolist() == [1, 2]


@pytest.mark.parametrize("form", ["CLASSIC", "64BIT", "64BIT_DATA"])
@pytest.mark.parametrize("unlimited", [[], ["n"]])
def test_a_classic_file_that_lacks_one_byte_is_refused(form, unlimited):
    points([1.0, 2])
    whole = xr.load_dataset("obs.nc", decode_cf=False)
    whole.to_netcdf("a.nc", format=f"NETCDF3_{form}", engine="netcdf4", unlimited_dims=unlimited)
    assert len(listed("a.nc")) == 2
    Path("a.nc").write_bytes(Path("a.nc").read_bytes()[:-1])
    with pytest.raises(InputError, match="truncated"):
        listed("a.nc")


@pytest.mark.parametrize(
    ("count", "units", "calendar"),
    [
        (3, "hours since 2020-01-01", "utc"),
        (3, "hours since 20200101T000000Z", "standard"),
        (3, "hrs after 2020-1-1 0:0:0.0", "Gregorian"),
        (1, "h since 2020-01-01 04:00:00 +02:00", "standard"),
        (0, "s since 2019-12-31 21:00 -6", "standard"),
        (180, "minutes @ 2020", "proleptic_gregorian"),
        (37 + 3 * 3600, "seconds since 2020-01-01", "tai"),
        (9861 * 86400 + 3 * 3600 + 10, "seconds since 1993-01-01", "utc"),
        (2458850.125, "days since -4713-01-01T00:00:00Z", "julian"),
        (20200101.125, "day as %Y%m%d.%f", "proleptic_gregorian"),
    ],
)
def test_each_spelling_of_three_in_the_morning(count, units, calendar):
    times, found = decode_times(np.array([count]), {"units": units, "calendar": calendar})
    assert found.text(times[0]) == "2020-01-01T03:00:00Z"


@pytest.mark.parametrize("calendar", ["standard", "julian", "noleap", "366_day", "360_day"])
def test_times_agree_with_cftime(calendar):
    counts, units = np.array([0, 59.5, 737000.25]), "days since 0001-01-01 06:00"
    times, found = decode_times(counts, {"units": units, "calendar": calendar})
    theirs = [f"{time.isoformat()}Z" for time in cftime.num2date(counts, units, calendar)]
    assert found.texts(times).tolist() == theirs


def test_a_time_in_several_variables_or_for_each_pixel():
    parts = {"year": 2020, "month": 1, "day": 2, "hour": 3, "minute": 4, "second": 5.5}
    points([1.0], time=None, **{name: ("n", [value]) for name, value in parts.items()})
    assert listed().time[0] == "2020-01-02T03:04:05.500000Z"
    start = "one", [0.0], HOURS | {"standard_name": "time"}
    points([1.0, 2], time=start, delta_time=("n", [1.0, 2], HOURS))
    assert listed().time.str[11:13].tolist() == ["01", "02"]
    points([1.0, 2], time=start, sst_dtime=("n", [60.0, 120], {"units": "minutes"}))
    assert listed().time.str[11:13].tolist() == ["01", "02"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("#YY MM DD hh mm t / #yr mo dy hr mn degC / 2020 02 01 12 30 7", {}),
        ("year,month,day,hour,minute,second,t / 2020.0,2,1,12,30,0,7", {}),
        ("year,doy,hour,t / 2020,32,12.5,7", {}),
        ("Date,HrMn,t / 20200201,1230,7", {}),
        ("date,UTC,t / 2020-02-01,12:30,7", {}),
        ("year,doy,t / 2020,32.520833,7", {}),
        ("date,hour,t / 2020-02-01T12:30,12,7", {}),
        ("date,hour,min,t / 2020-02-01,12,30,7", {}),
        ("time,t / UTC,degree_C / 2020-02-01T12:30:00Z,7", {}),
        ("time,t / hours since 2020-02-01,K / 12.5,7", {}),
        ("time,t / 13.5,7", {"time_format": "hours since 2020-02-01", "timezone": "CET"}),
        (
            "a,b,c,d,e,t / 30,12,1,2,2020,7",
            {
                "columns": dict(
                    zip(("minute", "hour", "day", "month", "year"), "abcde", strict=True)
                )
            },
        ),
    ],
)
def test_a_tables_time_in_any_layout(text, options):
    table(text)
    rows = dacycler.obs("obs.csv", options=options)
    assert (rows.time.tolist(), rows.value.tolist()) == (["2020-02-01T12:30:00Z"], [7])


@pytest.mark.parametrize("options", [{}, {"time_format": "%Y%m%d %H%M"}])
def test_a_time_of_day_without_its_leading_zeros(options):
    table("date,time,t / 20200201,330,7 / 20200201,30,7 / 20200201,105,7")
    assert listed("obs.csv", **options).time.str[11:16].tolist() == ["03:30", "00:30", "01:05"]


def test_a_minimum_is_no_minute_and_an_hour_has_the_date_in_the_name():
    table("hour,t,min / 3,7,5", "day-20200201.csv")
    rows = dacycler.obs("day-%Y%m%d.csv")
    assert (set(rows.time), rows.value.tolist()) == ({"2020-02-01T03:00:00Z"}, [7, 5])


def test_a_limit_includes_the_float32_that_stands_for_it():
    points([1.0, 2, 3], share=("n", np.float32([0.3, 0.7, 0.8])))
    assert listed(where={"share": {"max": 0.3}}).value.tolist() == [1]
    assert listed(where={"share": {"min": 0.7}}).value.tolist() == [2, 3]


def test_where_sees_the_files_levels_and_a_constant_replaces_them():
    reader = points([8.0, 9], depth=("n", [5.0, 50], {"units": "m"}))
    reader |= {"where": {"depth_m": {"max": 10}}, "constants": {"depth": 0}}
    assert cycle(reader, [10, 8, 6], DEPTHS)[["value", "depth"]].to_numpy().tolist() == [[8, 0]]
    reader |= {"constants": {"pressure": 10.09}, "column_units": {"pressure": "dbar"}}
    assert cycle(reader, [10, 8, 6], DEPTHS).depth.tolist() == [pytest.approx(10, abs=0.01)]


def test_a_multiple_of_a_degree_keeps_its_zero():
    assert conversion("0.1 degC", "degC") == (0.1, 0)
    assert conversion("0.01 deg. C", "K") == (0.01, 273.15)


@pytest.mark.parametrize(
    ("value", "error", "meant"),
    [
        *[("ppm", "ppm^2", 2), ("g/kg", "g2 kg-2", 2), ("kg/kg", "kg2/kg2", 2)],
        *[("1e-6", "1e-12", 2), ("m s-1", "cm2 s-2", 0.02), ("m2", "cm2", 4e-4)],
        *[("1", "m2 m-2", 4), ("K", "1", 4)],
    ],
)
def test_a_variance_is_told_by_its_unit(value, error, meant):
    points([9.0], {"units": value}, t_error=("n", [4.0], {"units": error}))
    assert listed().error[0] == pytest.approx(meant)


@pytest.mark.parametrize("units", ["1", "ppt"])
def test_a_salinitys_error_is_one_too(units):
    salty = {"units": "g/kg", "standard_name": "sea_water_salinity"}
    points([35.0], salty, t_error=("n", [0.1], {"units": units}))
    assert listed().error[0] == pytest.approx(0.1)


def test_positions_in_radians_or_towards_the_west():
    points(
        [1.0],
        lat=("n", [np.pi / 4], {"units": "radians"}),
        lon=("n", [89.4], {"units": "degree_west"}),
    )
    assert listed()[["lat", "lon"]].to_numpy()[0] == pytest.approx([45, -89.4])


def test_a_projected_product_and_a_projected_model():
    crs = {"grid_mapping_name": "lambert_conformal_conic", "standard_parallel": 50.0}
    crs |= {"longitude_of_central_meridian": 10.0, "latitude_of_projection_origin": 50.0}
    crs |= {"earth_radius": 6371e3}
    theirs = pyproj.Proj(proj="lcc", lat_1=50, lat_0=50, lon_0=10, R=6371e3)
    km = np.array([-50.0, 50])
    axes = {
        n: (n, km, {"standard_name": f"projection_{n}_coordinate", "units": "km"}) for n in "xy"
    }
    field = "y x", np.array([km, km]), {"grid_mapping": "crs"}
    netcdf(**axes, crs=("", 0, crs), t=field, time=("", 3.0, HOURS))
    lon, lat = theirs(*np.meshgrid(1e3 * km, 1e3 * km), inverse=True)
    np.testing.assert_allclose(listed()[["lat", "lon"]], np.c_[lat.ravel(), lon.ravel()])
    settings = config(table("time,lat,lon,value / 2020-01-01T03:00,50.2,10.4,30"))
    members = "member y x", np.add.outer([-1, 1], field[1]), field[2]
    netcdf("model.nc", **axes, crs=("", 0, crs), t=members)
    dacycler.run(settings, workers=1)
    assert feedback().background[0] == pytest.approx(theirs(10.4, 50.2)[0] / 1e3)
    table("time,x_m,y_m,value / 2020-01-01T03:00,20000,0,30")
    dacycler.run(settings, overrides={"archive.path": "plane.zarr"}, workers=1)
    assert feedback(path="plane.zarr").background[0] == pytest.approx(20)


def test_gathered_points_detached_positions_and_ragged_levels():
    grid = {"lat": ("lat", [49.0, 50]), "lon": ("lon", [9.0, 10]), "time": ("", 3.0, HOURS)}
    netcdf(**grid, land=("land", [1, 2], {"compress": "lat lon"}), t=("land", [1.0, 2]))
    assert listed()[["lat", "lon"]].to_numpy().tolist() == [[49, 10], [50, 9]]
    netcdf(**grid | {"time": ("time", [3.0, 4], HOURS)}, t=("time", [1.0, 2]))
    assert listed()[["lat", "lon"]].to_numpy().tolist() == [[49, 9], [50, 10]]
    netcdf(
        **{name: ("cast", [50.0] * 3, HOURS if name == "time" else {}) for name in grid},
        z=("z_obs", [1.0, 2, 3, 4, 5], {"positive": "down", "units": "m"}),
        z_size=("cast", [2, 1, 2], {"sample_dimension": "z_obs"}),
        t=("t_obs", [10.0, 20, 40, 50]),
        t_size=("cast", [2, 0, 2], {"sample_dimension": "t_obs"}),
    )
    assert listed().depth_m.tolist() == [1, 2, 4, 5]


@pytest.mark.parametrize(
    ("given", "wanted", "scale"),
    [
        *[
            ("ppb", "mol mol-1", 1e-9),
            ("ppt", "1", 1e-12),
            ("ppmv", "ppb", 1e3),
            ("1e-3", "1", 1e-3),
        ],
        *[
            ("nmol/mol", "ppm", 1e-3),
            ("ppt", "psu", 1),
            ("nmi", "m", 1852),
            ("Sv", "m3/s", 1e6),
            ("mph", "m/s", 0.44704),
            ("mb", "Pa", 100),
        ],
        *[
            ("kg.m-2.s-1", "g/m^2/h", 3.6e6),
            ("micromole/kg", "mol kg-1", 1e-6),
            ("kt", "km/h", 1.852),
        ],
    ],
)
def test_units(given, wanted, scale):
    assert conversion(given, wanted) == (pytest.approx(scale), 0)


@pytest.mark.parametrize(("given", "modelled"), [("g/kg", "1"), ("1", "1e-3"), ("ppt", "g kg-1")])
def test_a_salinity_of_35_stays_35(given, modelled):
    attrs = {"units": modelled, "standard_name": "sea_water_salinity"}
    assert cycle(points([35.0], {"units": given}), 35, attrs=attrs).value[0] == 35


def test_a_mole_fraction_is_not_taken_for_a_mass_fraction_in_silence():
    rows = cycle(points([10e6], {"units": "ppm"}), attrs={"units": "kg kg-1"})
    assert "molar masses" in rows.attrs["warnings"]


@pytest.mark.parametrize(
    ("number", "attrs"),
    [
        (2.0, {"units": "hPa"}),
        (4.0, {"units": "hPa2"}),
        (4e4, {"units": "Pa^2"}),
        (4e4, {"long_name": "error variance"}),
        (0.2, {"units": "%"}),
    ],
)
def test_an_error_has_units_of_its_own(number, attrs):
    reader = points([1e5], {"units": "Pa"}, t_error=("n", [number], attrs))
    assert cycle(reader, 1e5, attrs={"units": "hPa"}, error=None).error[0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("heading", "cell"), [("error (hPa)", 2), ("error_variance", 4e4), ("error (hPa2)", 4)]
)
def test_so_it_has_in_a_table(heading, cell):
    reader = table(f"time,lat,lon,value_Pa,{heading}{AT},1e5,{cell}")
    assert cycle(reader, 1e5, error=None).error[0] == pytest.approx(200)


def test_a_column_of_units_is_heeded():
    reader = table(f"time,lat,lon,value,units{AT},10,degC{AT},284.15,K")
    assert cycle(reader, attrs={"units": "degC"}).value.tolist() == pytest.approx([10, 11])
    reader = table(f"time,lat,lon,value,unit{AT},10,A{AT},11,B")  # These are instruments.
    assert cycle(reader, attrs={"units": "degC"}).value.tolist() == [10, 11]


def test_a_kernels_levels_and_priors_have_units_of_their_own():
    reader = points(
        [250.0],
        {"units": "K"},
        kernel=("n k", [[25.0, 75]], {"units": "%"}),
        levels=("n k", [[100e3, 50e3]], {"units": "Pa"}),
        prior=("n k", [[0.0, 0]], {"units": "degC"}),
    )
    operator = {"type": "averaging_kernel", "levels": "levels", "prior_profile": "prior"}
    rows = cycle(reader, [290, 250, 220], PRESSURES, {"units": "K"}, operator=operator)
    assert rows.background[0] == pytest.approx(0.25 * 290 + 0.75 * 250 - 273.15)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("depth (ft)", 10 / 0.3048), ("height_m", -10), ("level_number", 2), ("pressure_dbar", 10.09)],
)
def test_each_way_to_the_models_levels(heading, cell):
    rows = cycle(table(f"time,lat,lon,{heading},value{AT},{cell},8"), [10, 8, 6], DEPTHS)
    assert (rows.depth[0], rows.attrs["warnings"]) == (pytest.approx(10, abs=0.01), "")


def test_darts_levels_count_from_one_and_are_exported_so_with_their_type():
    reader = obs_seq("obs_seq", [((20, 0), 50, 2, 1, "2020-01-01T03")], kind="GOOD_OBS_TYPE")
    assert cycle(reader, [10, 20, 30], {"k": [0.9, 0.5, 0.1]}).background[0] == 20
    dacycler.export("out.zarr", "final", format="obs_seq")
    assert dacycler.obs("final")[["variable", "level"]].to_numpy().tolist() == [
        ["GOOD_OBS_TYPE", 2]
    ]


@pytest.mark.parametrize(
    ("depths", "background"), [([100.0, 10, 0], [6, 8, 10]), ([0.0, 10, 100], [np.nan, 8, 6])]
)
def test_a_roms_level_number_holds_only_on_levels_like_the_files(depths, background):
    columns = {"type": [6] * 3, "value": [1.0, 2, 3], "depth": [1.0, -10, 3], "error": [4.0] * 3}
    columns |= {"lat": [49.0, 50, 51], "lon": [10.0] * 3}
    columns = {f"obs_{name}": ("datum", values) for name, values in columns.items()}
    netcdf(attrs={"grid_Lm_Mm_N": [9, 9, 3]}, **columns, obs_time=("datum", [3.0] * 3, HOURS))
    levels = {"depth": ("depth", depths, DEPTHS["depth"][2])}
    rows = cycle({"type": "roms", "path": "obs.nc"}, [6, 8, 10], levels, error=None)
    np.testing.assert_equal(rows.background.tolist(), background)
    assert rows.error.tolist() == [2] * 3


def test_a_models_longitudes_may_run_towards_the_west_too():
    settings = config(table("time,lat,lon,value / 2020-01-01T03:00,50,-9.5,9"))
    model = xr.load_dataset("model.nc")
    model.lon.attrs["units"] = "degrees_west"
    model.assign(t=model.t - 10 + model.lon).to_netcdf("model.nc")
    dacycler.run(settings, workers=1)
    assert feedback().background[0] == pytest.approx(9.5)


@pytest.mark.parametrize("units", ["degrees", "Degrees", "degree", "deg", "degs", "degrees_N"])
def test_plain_degrees_keep_their_sign_everywhere(units):
    points([9.0], lat=("n", [50.0], {"units": units}))
    assert listed().lat[0] == 50
    settings = config(table(f"time,lat ({units}),lon,value{AT},9"))
    model = xr.load_dataset("model.nc")
    model.lat.attrs["units"] = units
    model.to_netcdf("model.nc")
    dacycler.run(settings, workers=1)
    assert feedback()[["lat", "flag"]].to_numpy().tolist() == [[50, "assimilated"]]
