"""The states of real models, against the check values that were published with the files."""

import netCDF4
import numpy as np
import pytest

from dacycler._grid.explained import explain
from dacycler.api import GridHints
from dacycler_plugins.state_files.files import MemberFiles
from grid_metadata.states import read, settings

GYRE = "ocean/nemo-gyre/GYRE_1y_00010101_00011230_grid_T.nc"
CHECKS = [
    # The file, the dimension of its states, and by variable the count of values and their mean.
    ("grids/orca2_votemper.nc", None, {"votemper": (16431, 13.6001)}),
    ("grids/pop.nc", None, {"urot": (89381, -1.40178), "t": (86354, 16.8203)}),
    ("grids/camse_unstructured_grid.nc", None, {"T850": (48602, 277.94)}),
    ("grids/rotated_pole.nc", None, {"air_pressure_at_sea_level": (792, 101468)}),
    ("grids/eraint_uvz.nc", "month", {"z": (694080, 61179.4), "u": (694080, 6.94105)}),
    ("grids/wrf_mercator_sample.nc", "Time", {"U": (131712, 14.2385), "T2": (9216, 302.457)}),
    ("cf/oisst_reduced.nc", None, {"sst": (11752, 12.9941), "ice": (2934, 0.717812)}),
    ("ocean/levitus-4deg.nc", "month", {"thetao": (352824, 5.84962), "so": (352824, 34.7190)}),
    ("medwind/ecmwf_analysis.nc", "members", {"u": (32900, 0.348245), "p": (32900, 102422)}),
    ("storm-1996/Pstorm.cdf", "members", {"p": (61696, 101594)}),
]


def states_of(path, names, dim):
    """By variable, the values at all of a file's times."""
    with netCDF4.Dataset(path) as file:
        first = file[names[0]].dimensions[0]
        count = len(file.dimensions[first])
    if dim == "members":
        readings = [read(None, names, path, rename={first: "member"})]
    else:
        choices = [{dim: n} for n in range(count)] if dim else [{}]
        readings = [read(None, names, path, index=index) for index in choices]
    return {n: np.concatenate([grid.fields(m)[n] for grid, m, _ in readings]) for n in names}


@pytest.mark.parametrize(("file", "dim", "checks"), CHECKS)
def test_a_real_state_gives_its_check_values(shared, file, dim, checks):
    for name, values in states_of(shared / "data" / file, list(checks), dim).items():
        assert np.isfinite(values).sum() == checks[name][0]
        assert np.nanmean(values) == pytest.approx(checks[name][1], rel=1e-5)


def test_a_series_with_missing_times_gives_its_check_values(shared):
    path = shared / "data/storm-1996/Tstorm.cdf"
    grid = read(None, ["t"], path, index={"timestep": 0})[0]
    files = (MemberFiles([path], 1, GridHints(index={"timestep": n})) for n in range(64))
    values = np.array([each.read_output(grid) for each in files])
    assert np.isfinite(values).sum() == 60732
    assert np.nanmean(values) == pytest.approx(275.25, rel=1e-5)


@pytest.mark.parametrize(
    ("file", "name", "index"),
    [
        ("ocean/Arctic20_1to5Feb_2016.nc", "temperature", {"time": 0}),
        ("ocean/fice.nc", "fice", {"time": 0}),
        *((f"storm-1996/{n}storm.cdf", n[0].lower(), {"timestep": 0}) for n in ("U", "V500")),
        (GYRE, "toce", {"time_counter": 0}),
    ],
)
def test_a_real_state_without_check_values_is_what_the_library_reads(shared, file, name, index):
    with netCDF4.Dataset(shared / "data" / file) as source:
        wanted = source[name][0].filled(np.nan).ravel()
    np.testing.assert_allclose(
        read(None, [name], shared / "data" / file, index=index)[1][0], wanted
    )


def test_roms_masks_its_land_and_nemo_takes_its_mask_from_its_mesh_file(shared):
    grid = read(None, ["h"], shared / "data/grids/roms_wc13_grd.nc")[0]
    assert 1 - grid.masked().mean() == pytest.approx(0.660065, rel=1e-5)
    mesh = shared / "data/ocean/nemo-gyre/mesh_mask.nc"
    hints = {"file": mesh, "rename": {"nav_lev": "deptht"}, "masks": {"toce": "tmask"}}
    grid = read(None, ["toce"], shared / "data" / GYRE, **hints)[0]
    with netCDF4.Dataset(mesh) as source:
        np.testing.assert_array_equal(grid.variables["toce"].mask, source["tmask"][0] == 0)


def test_the_reference_pressure_that_a_hybrid_file_lacks_can_be_given(shared):
    path, index = shared / "data/grids/vinth2p.nc", {"time": 0}
    said = read(None, ["T"], path, index=index)[2]
    variable = read(None, ["T"], path, index=index, **settings(said)[0])[0].variables["T"]
    with netCDF4.Dataset(path) as source:
        a, b, surface = source["hyam"][:], source["hybm"][:], source["PS"][0].ravel()
    np.testing.assert_allclose(
        variable.varying.values, 1e5 * a[:, None] + np.outer(b, surface), 1e-6
    )
    assert "pressure" in explain(variable)["levels"]


def test_the_projection_of_an_arctic_grid_gives_the_files_own_latitudes(shared):
    path = shared / "data/ocean/Arctic20_1to5Feb_2016.nc"
    hidden = {name: {"standard_name": "", "units": "m"} for name in ("latitude", "longitude")}
    mesh = read(None, ["h"], path, index={"time": 0}, attributes=hidden)[0].meshes[0]
    with netCDF4.Dataset(path) as source:
        x, y = mesh.projection.to_plane(
            *(source[n][:].data.ravel() for n in ("latitude", "longitude"))
        )
    # The file's own x and y are off by about half of its 20 km cell, the same everywhere.
    for gaps in (x - mesh.coordinates()["x"], y - mesh.coordinates()["y"]):
        assert np.abs(gaps).max() < 15
        assert np.ptp(gaps) < 1.5
