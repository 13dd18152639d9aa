import json
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import dacycler
from kit import feedback, group, letkf, offline, prior, twin


def test_the_models_own_names_order_units_and_precision_are_kept():
    members = prior(name="t", longitude=np.float32([0, 1, 2]), latitude=[5.0, 4], z=[1, 2])
    members = members.astype("float32").transpose("longitude", "member", ...)
    members["salt"] = members.t.isel(z=0, drop=True).astype("float64")
    members.t.attrs = {"units": "K", "standard_name": "air_temperature", "scale": np.float32(2)}
    members.z.attrs = {"units": "m", "positive": "down"}
    members.coords["label"] = ("z", ["top", "bottom"])
    members.coords["height"] = 2.0
    reports = {"lat": [4.5], "lon": [1], "z": [1], "value": [1]}
    dacycler.run(offline(members, reports, letkf("100 km"), variable="t"))
    background = group("background/mean").isel(time=0, drop=True)
    xr.testing.assert_allclose(background, members.mean("member"), atol=1e-6)
    for name in ("background/mean", "analysis/spread", "analysis/members"):
        stored = group(name)
        assert (stored.t.dtype, stored.salt.dtype, stored.longitude.dtype) == ("f4", "f8", "f4")
        assert stored.t.dims[-3:] == ("longitude", "latitude", "z")
        assert (stored.t.units, stored.z.attrs) == ("K", members.z.attrs)
    assert background.t.attrs == members.t.attrs
    assert group("observations/obs").value.units == "K"


@pytest.mark.parametrize(
    ("members", "kept"), [("last", [7]), ("all", range(1, 8)), ({"every": 3}, [3, 6, 7])]
)
@pytest.mark.parametrize("interval", ["0s", "1h"])
def test_cycles_no_longer_kept_are_listed_and_read_as_nan(members, kept, interval):
    for count in (4, 7):
        dacycler.run(
            twin(count), overrides={"archive.members": members, "archive.commit_interval": interval}
        )
    x = group("analysis/members").x
    assert x.notnull().mean(["member", "site"]).to_numpy().tolist() == [
        n in kept for n in range(1, 8)
    ]
    assert np.allclose(x[-1].std("member", ddof=1), group("analysis/spread").x[-1])


def test_status_and_diagnostics_agree_with_the_stored_fields():
    filters = [{"type": "withhold", "stations": ["3"]}]
    archive = dacycler.run(twin(1100), overrides={"observations.obs.filters": filters})
    status = json.loads(json.dumps(archive.status(skip=100), allow_nan=False))
    errors = np.sqrt(((group("analysis/mean").x - group("truth").x) ** 2).mean("site"))
    assert np.allclose(group("diagnostics").analysis_rmse[:, 0], errors)
    assert status["variables"]["x"]["analysis_rmse"] == pytest.approx(errors[100:].mean())
    withheld = feedback().query("flag == 'withheld' and cycle > 100")
    departures, scores = withheld.value - withheld.analysis, status["streams"]["obs"]
    assert scores["withheld_analysis_rms"] == pytest.approx(np.sqrt((departures**2).mean()))
    assert scores["withheld_analysis_bias"] == pytest.approx(departures.mean())
    assert scores["counts"] == {"assimilated": 11 * 1100, "withheld": 1100}


def test_the_recorded_config_repeats_the_run():
    archive = dacycler.run(twin())
    again = dacycler.run(archive.config, overrides={"archive.path": "again.zarr"})
    xr.testing.assert_identical(archive["analysis/members"], again["analysis/members"])


def test_it_opens_as_a_tree_and_without_consolidated_metadata():
    dacycler.run(twin())
    with xr.open_datatree("out.zarr", engine="zarr") as tree:
        plain = xr.open_zarr("out.zarr", group="analysis/mean", consolidated=False)
        xr.testing.assert_identical(tree["analysis/mean"].to_dataset(), plain)


def test_export_writes_means_and_spreads_or_any_group():
    archive = dacycler.run(twin())
    with xr.open_dataset(dacycler.export("out.zarr", "out.nc")) as exported:
        assert exported.Conventions.startswith("CF-")
        for name, source in (("x", "analysis/mean"), ("x_background_spread", "background/spread")):
            xr.testing.assert_equal(exported[name], group(source).x)
    for name in archive.groups:
        with xr.open_dataset(dacycler.export(archive, "one.nc", group=name)) as exported:
            for key, array in group(name).variables.items():
                assert np.array_equal(exported[key], array, equal_nan=array.dtype.kind == "f")


def test_what_is_not_an_archive_of_ours_is_refused():
    dacycler.run(twin())
    record = Path("out.zarr/zarr.json")
    record.write_text(record.read_text().replace('"dacycler_format": 1', '"dacycler_format": 99'))
    prior(site=[0]).to_zarr("foreign.zarr", consolidated=False)
    for path, message in (
        ("out.zarr", "format 99"),
        ("foreign.zarr", "not a dacycler"),
        ("x", "no archive"),
    ):
        with pytest.raises(dacycler.InputError, match=message):
            dacycler.open(path)


def test_the_export_of_a_packed_prior_is_not_masked_by_its_old_limits():
    members = prior(lat=[0.0, 1], lon=[0.0, 1]).assign(crs=0) + 1010
    members.x.attrs = {"valid_range": [-300, 300], "grid_mapping": "crs"}
    members.x.encoding = {
        "dtype": "int16",
        "scale_factor": 0.1,
        "add_offset": 1010,
        "_FillValue": -999,
    }
    config = offline(members, {"lat": [0], "lon": [0], "value": [1010]})
    archive = dacycler.run(config, overrides={"cycle.start": "1500-01-01"})
    with netCDF4.Dataset(dacycler.export(archive, "out.nc")) as exported:
        assert exported["x"][:].count() == 4
        assert exported["x"].grid_mapping in exported.variables
        assert (
            netCDF4.num2date(
                exported["time"][0], exported["time"].units, exported["time"].calendar
            ).year
            == 1500
        )


def test_export_refuses_to_lose_anything():
    members = prior(site=np.arange(3))
    archive = dacycler.run(offline(members.assign(x_spread=members.x), {"site": [0], "value": [1]}))
    for output, message in (
        ("out.zarr/zarr.json", "inside the archive"),
        ("out.nc", "two variables"),
    ):
        with pytest.raises(dacycler.InputError, match=message):
            dacycler.export(archive, output)
