"""Each remedy that a reader names is followed, and gives the right number without a warning."""

from pathlib import Path

import numpy as np
import pytest

import dacycler
from dacycler import InputError
from files import DEPTHS, HOURS, config, cycle, points, table
from kit import command, feedback, saved

AT = " / 2020-01-01T03:00,50,10"
PROFILE = {"field": [10, 8, 6], "levels": DEPTHS}
CENTIMETRES = {"z_t": ("z_t", [0.0, 1e3, 1e4], {"units": "centimeters", "positive": "down"})}
DECIBARS = {"pressure": ("pressure", [0.0, 10, 100], {"units": "dbar"})}
KELVIN = {"field": 8, "attrs": {"units": "K"}, "error": None}


def daily_map():
    Path(points([8.0], time=None)["path"]).rename("map-20200102.nc")
    return {"type": "cf", "path": "map-%Y%m%d.nc"}


def listed_stations(text):
    Path("stations.csv").write_text(text)
    return table("station,time,value / A,2020-01-01T03:00,8") | {"stations": "stations.csv"}


CASES = {
    "a bare depth": (
        lambda: table(f"time,lat,lon,depth,value{AT},10,8"),
        PROFILE | {"levels": CENTIMETRES},
        "z_t has no units, and is in centimeters. reader.column_units.z_t decides",
        {"column_units": {"z_t": "m"}},
    ),
    "a bare pressure": (
        lambda: points([8.0], pressure=("n", [10.0])),
        PROFILE | {"levels": DECIBARS},
        "reader.column_units.pressure decides",
        {"column_units": {"pressure": "dbar"}},
    ),
    "a z without a direction": (
        lambda: points([8.0], z=("n", [10.0], {"units": "m"})),
        PROFILE,
        "positive decides, in reader.attributes",
        {"attributes": {"z": {"positive": "down"}}},
    ),
    "two depths": (
        lambda: points(
            [8.0],
            {"coordinates": "nominal"},
            nominal=("", 100.0, {"units": "m", "positive": "down"}),
            true=("n", [10.0], {"units": "m", "positive": "down"}),
        ),
        PROFILE,
        "reader.columns.depth decides",
        {"columns": {"depth": "true"}},
    ),
    "a level with a strange unit": (
        lambda: points([8.0], down=("n", [10.0], {"units": "meter (sounded)"})),
        PROFILE,
        "set reader.columns.depth",
        {"columns": {"depth": "down"}, "column_units": {"depth": "m"}},
    ),
    "no level": (
        lambda: points([8.0]),
        PROFILE,
        "set reader.constants",
        {"constants": {"depth": 10}},
    ),
    "no level in a table": (
        lambda: table(f"time,lat,lon,value{AT},8"),
        PROFILE | {"levels": CENTIMETRES},
        "set reader.constants.z_t",
        {"constants": {"z_t": 1000}},
    ),
    "no position": (
        lambda: points([8.0], lat=None, lon=None),
        {"field": 8},
        "give them in reader.constants",
        {"constants": {"lat": 50, "lon": 10}},
    ),
    "a position with other names": (
        lambda: points([8.0], lat=None, lon=None, a=("n", [50.0]), b=("n", [10.0])),
        {"field": 8},
        "Name lat and lon in reader.columns",
        {"columns": {"lat": "a", "lon": "b"}},
    ),
    "a position beyond a wrong valid range": (
        lambda: points([8.0], lat=("n", [50.0], {"valid_range": [-90.0, 0]})),
        {"field": 8},
        "set reader.attributes to {lat: {valid_range: none}}",
        {"attributes": {"lat": {"valid_range": "none"}}},
    ),
    "values beyond a wrong valid range": (
        lambda: points([8.0], {"valid_max": 1.0}),
        {"field": 8},
        "set reader.attributes to {t: {valid_max: none}}",
        {"attributes": {"t": {"valid_max": "none"}}},
    ),
    "radians": (
        lambda: table(
            "time,lat,lon,value" + "".join(f" / 2020-01-01T03:00,0.87{n},0.17,8" for n in range(5))
        ),
        {"field": 8},
        "set reader.column_units to {lat: radian, lon: radian}",
        {"column_units": {"lat": "radian", "lon": "radian"}},
    ),
    "no time": (
        lambda: points([8.0], time=None),
        {"field": 8},
        "give it in reader.constants.time",
        {"constants": {"time": "2020-01-01T03:00"}},
    ),
    "no time in a table": (
        lambda: table("lat,lon,value / 50,10,8"),
        {"field": 8},
        "set reader.constants.time",
        {"constants": {"time": "2020-01-01T03:00"}},
    ),
    "a time in the name": (
        daily_map,
        {"field": 8},
        "set reader.constants.time to name",
        {"constants": {"time": "name"}},
    ),
    "a time without an origin": (
        lambda: points([8.0], time=("n", [3.0], {"units": "hours"})),
        {"field": 8},
        "Say what it counts in reader.attributes",
        {"attributes": {"time": HOURS}},
    ),
    "a date and a time of day": (
        lambda: points([8.0], date=("n", [20200101]), time=("n", [30000])),
        {"field": 8},
        "Set reader.column_units.time to hhmmss",
        {"column_units": {"time": "hhmmss"}},
    ),
    "a zone in a column": (
        lambda: table("time,tz,lat,lon,value / 2020-01-01 03:00,EST,50,10,8"),
        {"field": 8},
        "reader.timezone decides, as in America/New_York or Etc/GMT+5",
        {"timezone": "Etc/GMT+5"},
    ),
    "the sea's pressure in a table": (
        lambda: table(f"time,lat,lon,pressure,value{AT},5,8"),
        PROFILE | {"field": [8, 8, 6]},
        "set reader.column_units.pressure to dbar",
        {"column_units": {"pressure": "dbar"}},
    ),
    "two times": (
        lambda: points([8.0], time=None, one=("n", [99.0], HOURS), two=("n", [3.0], HOURS)),
        {"field": 8},
        "reader.columns.time decides",
        {"columns": {"time": "two"}},
    ),
    "an error of another quantity": (
        lambda: points([8.0], {"units": "K"}, t_error=("n", [1.0], {"units": "m"})),
        KELVIN,
        "set reader.column_units.error",
        {"column_units": {"error": "K"}},
    ),
    "stations whose position has other names": (
        lambda: listed_stations("name,code,north,east\nThe pier,A,50,10\n"),
        {"field": 8},
        "Set reader.columns.lat",
        {"columns": {"lat": "north", "lon": "east"}},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_remedy_works(case):
    make, model, remedy, settings = CASES[case]
    reader = make()
    try:
        said = cycle(reader, **model).attrs["warnings"]
    except InputError as error:
        said = str(error)
    assert remedy in said
    rows = cycle(reader | settings, **model)
    assert (set(rows.flag), rows.attrs["warnings"]) == ({"assimilated"}, "")
    np.testing.assert_allclose(rows[["value", "background"]], 8)


@pytest.mark.parametrize(
    "make", [lambda: points([8.0]), lambda: table(f"time,lat,lon,value{AT},8")]
)
def test_a_dimension_that_the_state_should_not_have(make):
    settings = config(make(), [8, 9], {"step": [0, 6]})
    with pytest.raises(InputError, match=r"set ensemble.initial.grid.index to \{step: 0\}"):
        dacycler.run(settings)
    dacycler.run(settings, overrides={"ensemble.initial.grid.index": {"step": 0}}, workers=1)
    assert feedback().background[0] == 8


def test_a_stream_that_loses_most_of_its_reports():
    rows = "".join(f"{AT},{'10' if n < 2 else ''},8" for n in range(10))
    reader = table(f"time,lat,lon,depth_m,value{rows}")
    said = "obs: most of its reports are lost, 8 of 10: 8 no_position."
    assert said in cycle(reader, **PROFILE).attrs["warnings"]
    assert said in dacycler.check(config(reader, **PROFILE))["warnings"][0]
    assert cycle(reader | {"constants": {"depth": 10}}, **PROFILE).attrs["warnings"] == ""


@pytest.mark.parametrize(("blank", "warned"), [(8, False), (30, True)])
def test_rows_without_a_value_are_a_loss_only_if_nearly_all_are(blank, warned):
    reader = table(f"time,lat,lon,depth_m,value{f'{AT},10,8' * 2}{f'{AT},,' * blank}")
    assert ("are lost" in cycle(reader, **PROFILE).attrs["warnings"]) == warned


@pytest.mark.parametrize(("value", "units"), [(0.005, "m"), (5000, "um")])
def test_values_of_another_order_of_magnitude(value, units):
    """One report a cycle, and an ensemble so wide that no departure looks large."""
    rows = "".join(f" / 2020-01-0{day}T03:00,50,10,{value}" for day in (1, 2, 3))
    model = {"field": 5, "attrs": {"units": "mm"}, "count": 3, "filters": [{"type": "monitor"}]}
    reader = table(f"time,lat,lon,value{rows}")
    assert "set the stream's units" in cycle(reader, **model).attrs["warnings"]
    assert "units" not in cycle(reader, **model, units=units).attrs["warnings"]


def test_what_was_assumed_stays_in_the_archive_and_a_files_fault_names_its_cycle():
    for day, more in ((1, ""), (2, "\n2020-01-02T04:00,50,10,10,ten")):
        table(f"time,lat,lon,depth,value / 2020-01-0{day}T03:00,50,10,10,8{more}", f"2020010{day}")
    settings = config({"type": "csv", "path": "%Y%m%d"}, **PROFILE, count=3)
    dacycler.run(settings, overrides={"cycle.count": 2}, workers=1)
    said = " ".join(dacycler.run(settings, workers=1).warnings)
    assert "obs: 20200101: Assumed: depth has no units" in said
    assert "is not a number, and counts as missing: 1 row(s), at line 3 (cycle " in said


def test_check_explains_what_it_understood():
    rows = f"{AT},10,8,0{AT},10,9,1{AT},500,8,0{AT},10,,0"
    reader = table(f"valid,latitude,lon,depth,t_degC,qc{rows}")
    settings = config(reader, **PROFILE, attrs={"units": "K"}, filters=[{"type": "incoming"}])
    found = dacycler.check(settings)
    lost = found["streams"]["obs"]["lost"]
    assert lost == dict.fromkeys(("incoming_flag", "off_grid", "no_value"), 0.25)
    text = " ".join(command("check", saved(settings)).stdout.split())
    for phrase in (
        "grid latitude-longitude, 3 lat x 3 lon, lat 49 to 51",
        "levels 3 along depth, depth 0 to 100 m mask none units K",
        'time is "valid", lat is "latitude"',
        "values are converted from degC to K: plus 273.15",
        "ASSUMED depth has no units",
        "ASSUMED the flag 1 is bad",
        "25% off_grid",
    ):
        assert phrase in text
