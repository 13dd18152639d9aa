"""Derived quantities on moving levels under every scheme, and the localization of such levels."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dacycler
from atmosphere import LON, Air, config_of, named, observed, sigma_file
from dacycler._interfaces.registry import registry
from dacycler.api import HOUR, DifferentiableModel
from dacycler.testing import check_plugin
from dacycler_plugins.schemes.ensemble.etkf import Etkf
from dense import gaspari_cohn
from kit import assert_same_archives, feedback, group

RANDOM = np.random.default_rng(0)
MANY = Air(*(usual * RANDOM.normal(1, 0.01, 12) for usual in (1e5, 290, 0.008)))
TRUTH = Air(1.004e5, 292.0, 0.0081)
LOCAL = {"localization": {"half_width": "900 km"}}
ERRORS = {"type": "diagonal", "std": {"theta": 2, "q": 1e-5, "ps": 500}}
OPTIONS = {
    **dict.fromkeys(("letkf", "enoi", "lpf", "pf_enkf", "envar", "4denvar"), LOCAL),
    **{name: {"static": ERRORS} for name in ("3dvar", "4dvar")},
    **{name: {"initial_covariance": ERRORS} for name in ("kf", "ekf")},
    "oi": {"static": {"type": "climatology", "path": "climate.nc"}},
    "enks": {"lag": 2},
    "eda": {"member": {"type": "envar"} | LOCAL},
    "ekf_aus": {"initial_covariance": ERRORS, "directions": 204},
    "4dvar_aus": {"directions": 204, "std": 3},
}
SCHEMES = sorted({entry.name for entry in registry().entries if entry.kind == "scheme"} - {"none"})


class Deepening(DifferentiableModel, name="deepening"):
    """The surface pressure falls by 1 hPa in an hour."""

    def time_step(self):
        return 2 * HOUR

    def advance(self, state, leg):
        leg.grid.fields(state)["ps"] -= 100 * (leg.end - leg.start) / HOUR
        return state

    def tangent(self, state, changes, leg):
        return changes

    def adjoint(self, state, gradients, leg):
        return gradients


def sondes(analysis, count=2):
    p = np.tile([85e3, 7e4, 5e4], 2)
    times = np.repeat(pd.to_datetime(["2000-01-01T05:00", "2000-01-01T12:00"]), 3)
    rows = {"time": times, "pressure_Pa": p, "t": TRUTH.t(p), "z": TRUTH.z(p)}
    members = sigma_file(MANY, 8).isel(lat=[1, 2, 3], lon=[1, 2, 3, 4])
    members.rename(member="time").to_netcdf("climate.nc")
    config = config_of(members, rows, analysis=analysis)
    stream = config["observations"][0]
    config["observations"] = [
        stream
        | {"name": name, "quantity": quantity, "error": error}
        | {"reader": stream["reader"] | {"columns": {"value": name}}}
        for name, quantity, error in (("t", "air_temperature", 1), ("z", "geopotential_height", 20))
    ]
    return config | {"model": {"type": "deepening"}, "cycle": config["cycle"] | {"count": count}}


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_draws_to_them_and_keeps_its_bits(scheme, install):
    install(Deepening)
    config = sondes({"type": scheme} | OPTIONS.get(scheme, {}))
    dacycler.run(config, workers=1)
    tables = pd.concat(feedback(name).query("cycle == 1") for name in "tz")
    assert (tables.flag == "assimilated").all()
    before, after = (
        np.linalg.norm((tables.value - tables[state]) / tables.error)
        for state in ("background", "analysis")
    )
    assert after < before
    assert dacycler.verify("out.zarr")["identical"]
    others = {"archive.path": "tiled.zarr", "compute": {"tile_columns": 5, "storage": "disk"}}
    for count in (1, 2):
        dacycler.run(config, overrides=others | {"cycle.count": count}, workers=2)
    assert_same_archives("tiled.zarr", "out.zarr")


def test_the_levels_are_those_of_the_observations_own_time(install):
    install(Deepening)
    config = sondes({"type": "none"})
    plain = {"name": "obs", "quantity": None, "variable": "theta"}
    config["observations"] = [config["observations"][0] | plain]
    table = observed(config)
    with xr.open_dataset("prior.nc") as file:
        column = file.interp(lat=42.3, lon=2.6)
    for hours, row in zip(np.repeat([5, 12], 3), table.itertuples(), strict=True):
        sigmas = row.pressure / (column.ps.values - 100 * hours)
        each = [np.interp(-s, -column.lev, t) for s, t in zip(sigmas, column.theta, strict=True)]
        assert row.background == pytest.approx(np.mean(each), abs=1e-3)


@pytest.mark.slow
def test_workers_in_other_processes_give_the_same_bits():
    vertical = {"vertical_half_width": 0.5, "vertical_scale": "log"}
    analysis = {"type": "letkf", "localization": LOCAL["localization"] | vertical}
    config = sondes(analysis) | {"model": {"type": "persistence"}}
    config["ensemble"]["initial"]["variables"] = ["theta", "q"]
    dacycler.run(config, workers=1)
    others = {"archive.path": "apart.zarr", "compute.cluster": "local", "compute.tile_columns": 5}
    dacycler.run(config, overrides=others, workers=2)
    assert_same_archives("apart.zarr", "out.zarr")


def test_a_scheme_can_be_checked_on_such_a_config(caplog):
    config = sondes(None) | {"model": {"type": "persistence"}}
    check_plugin(Etkf(), {key: config[key] for key in ("model", "ensemble", "observations")})
    assert "was not tried" not in caplog.text


@pytest.mark.parametrize("placed", ["pressure_Pa", "height_m"])
@pytest.mark.parametrize(
    ("scheme", "pressure"), [("letkf", 9e4), ("letkf", 3e4), ("eakf", 6e4), ("envar", 9e4)]
)
def test_staggered_and_surface_variables_are_tapered_in_log_pressure(scheme, placed, pressure):
    """A weak observation moves each point by its covariance times the taper."""
    members = sigma_file(MANY, 10).isel(lat=[1, 2, 3], lon=[1, 2, 3, 4])
    flat = members.ps.isel(lat=1, lon=1, drop=True) + 0 * members.orog
    members = members.assign(ps=flat.assign_attrs(members.ps.attrs))
    members["u"] = members.theta.rename(lon="lon_u").assign_attrs(named("eastward_wind", "m/s"))
    members = members.assign_coords(lon_u=("lon_u", LON[1:5] + 0.5, {"units": "degrees_east"}))
    localization = {"half_width": "1e6 km", "vertical_half_width": 0.4, "vertical_scale": "log"}
    level = pressure if placed == "pressure_Pa" else MANY.z(pressure).mean()
    rows = {placed: [level], "value": 1000.0}
    increments = []
    for local in ({"half_width": "1e6 km"}, localization):
        analysis = {"type": scheme, "localization": local}
        table = observed(config_of(members, rows, None, analysis, variable="theta", error=300))
        increments.append((group("analysis/mean") - group("background/mean")).isel(time=0, lat=1))
    plain, tapered = increments
    # EnVar tapers from the points that the observation is sampled at, and ps is one of them.
    surface, tolerance = float(flat.mean()), 0.05 if scheme == "envar" else 0.01
    for name, levels in (("theta", members.lev), ("u", members.lev), ("ps", np.ones(1))):
        expected = gaspari_cohn(
            np.abs(np.log(surface * np.array(levels) / table.pressure[0])) / 0.4
        )
        found = (tapered[name] / plain[name]).values[..., 1]
        np.testing.assert_allclose(found, expected.squeeze(), atol=tolerance, err_msg=name)
