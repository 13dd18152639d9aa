"""States in each of netCDF's encodings, against the netCDF4 library's reading of them."""

import gzip
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import dacycler
from dacycler import InputError
from dacycler.api import GridHints
from dacycler_plugins.external.restart import write_state
from dacycler_plugins.state_files.files import MemberFiles
from dacycler_plugins.state_files.timed import times_in
from grid_metadata.states import read, settings
from kit import offline, prior

HALF, SINGLE = {"scale_factor": 0.5, "add_offset": 7.0}, {"scale_factor": np.float32(0.5)}


def save(dtype, members, attrs, path="state.nc", form="NETCDF4"):
    """Stored numbers (member, site). Those that are None are never written."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("member", len(members))
        file.createDimension("site", len(members[0]))
        variable = file.createVariable(
            "t", dtype, ("member", "site"), fill_value=attrs.get("_FillValue")
        )
        variable.setncatts({key: value for key, value in attrs.items() if key != "_FillValue"})
        variable.set_auto_maskandscale(False)
        for at, value in np.ndenumerate(np.array(members, object)):
            if value is not None:
                variable[at] = value


def as_the_library_reads(path="state.nc"):
    with netCDF4.Dataset(path) as file:
        return file["t"][:].astype(float).filled(np.nan)


@pytest.mark.parametrize(
    ("dtype", "land", "attrs"),
    [
        ("f4", None, {}),
        ("f8", -999, {"valid_min": -200.0}),
        ("i4", None, {}),
        ("i2", None, HALF),
        ("i2", -999, SINGLE | {"valid_range": np.array([-200, 200], "i2")}),
        ("i2", -1, {"missing_value": np.int16(-1)}),
        ("i1", -1, HALF | {"_Unsigned": "true", "_FillValue": -1}),
    ],
)
def test_a_state_is_decoded_as_the_library_does_and_written_back_likewise(dtype, land, attrs):
    save(dtype, [[land, -100, 3], [land, 4, 5]], attrs)
    wanted = as_the_library_reads()
    assert np.isnan(wanted).sum() == 2
    Path("state.nc.gz").write_bytes(gzip.compress(Path("state.nc").read_bytes()))
    grid, members, _ = read(None, path="state.nc.gz")
    np.testing.assert_array_equal(members, wanted)
    single = xr.load_dataset("state.nc").t.dtype == np.float32
    assert grid.variables["t"].dtype == ("float32" if single else "float64")
    MemberFiles.of([Path("state.nc.gz")], GridHints()).copy_member(1, Path("input.nc"))
    write_state(Path("input.nc"), grid, members[0], GridHints())
    np.testing.assert_array_equal(as_the_library_reads("input.nc"), wanted[0])


def test_a_gzipped_member_is_handed_to_a_program_unzipped():
    prior(1, site=range(3)).isel(member=0).to_netcdf("m.nc")
    Path("m.nc.gz").write_bytes(gzip.compress(Path("m.nc").read_bytes()))
    MemberFiles.of([Path("m.nc.gz")], GridHints()).copy_member(0, Path("input.nc"))
    assert Path("input.nc").read_bytes() == Path("m.nc").read_bytes()
    write_state(Path("m.nc.gz"), read(None, ["x"], "m.nc")[0], np.ones(3), GridHints())
    assert (xr.load_dataset("m.nc.gz", engine="netcdf4").x == 1).all()


@pytest.mark.parametrize(
    ("dtype", "odd", "attrs"), [("f4", -9, {"valid_range": [0.0, 6]}), ("i2", -32767, HALF)]
)
def test_what_is_invalid_in_only_some_members_is_kept_with_a_warning(dtype, odd, attrs):
    save(dtype, [[odd, odd, 3, 1], [odd, 4, odd, 1]], attrs)
    _, members, said = read(None)
    assert np.isnan(members).tolist() == [[True, False, False, False]] * 2
    assert "t has no value at the 1 points" in said
    assert "is used as it is" in said
    for hints in settings(said):
        _, members, silence = read(None, **hints)
        assert np.isfinite(members).all()
        assert not silence


def test_the_remedy_for_huge_values_masks_them_and_keeps_the_files_own_marks():
    save("f4", [[1.2345678e35, -9, 3]] * 2, {"missing_value": np.float32(-9)})
    with pytest.raises(InputError, match="which no state can be") as refusal:
        read(None)
    members = read(None, **settings(str(refusal.value))[0])[1]
    np.testing.assert_array_equal(members, [[np.nan, np.nan, 3]] * 2)


def test_land_that_is_zero_is_warned_of_and_a_packed_mask_masks_it():
    salt = ("site", np.tile([0.0, 35], 20), {"standard_name": "sea_water_salinity"})
    dataset = xr.Dataset({"t": salt, "tmask": ("site", np.tile([0.0, 1], 20))})
    dataset.tmask.encoding = {
        "dtype": "i2",
        "scale_factor": 1.7e-5,
        "add_offset": 0.5,
        "_FillValue": 9,
    }
    for hints in settings(read(dataset)[2]):
        np.testing.assert_array_equal(read(None, **hints)[1][0], np.tile([np.nan, 35], 20))


def test_a_classic_file_that_lacks_its_last_value_is_refused():
    save("f4", [[1, 2, 3]], {}, form="NETCDF3_CLASSIC")
    Path("state.nc").write_bytes(Path("state.nc").read_bytes()[:-4])
    with pytest.raises(InputError, match="truncated"):
        read(None)


@pytest.mark.parametrize(
    ("units", "count"), [("hrs after 2000-1-1 0:0 -6", 6), ("day as %Y%m%d.%f", 20000101.5)]
)
def test_the_time_of_a_state_is_read_in_any_spelling(units, count):
    xr.Dataset(coords={"time": ("time", [count], {"units": units})}).to_netcdf("timed.nc")
    assert times_in(Path("timed.nc")).values == np.datetime64("2000-01-01T12", "us").astype(int)


def test_an_archive_that_holds_a_default_fill_as_a_coordinate_resumes():
    members = prior(site=range(3)).assign_coords(area=("site", [1, 2, 1e36]))
    config = offline(members, analysis={"type": "none"}) | {"observations": []}
    dacycler.run(config, workers=1)
    members.assign_coords(area=("site", [1, 2, np.nan])).to_netcdf("prior.nc")
    assert dacycler.run(config, overrides={"cycle.count": 2}, workers=1).cycles_done == 2
