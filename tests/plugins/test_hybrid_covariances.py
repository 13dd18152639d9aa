"""The parts of B on awkward grids, through whole runs, against dense matrices."""

import numpy as np
import pytest
import xarray as xr

import dacycler
import dense
from dacycler.api import GridOptions, VariableOptions
from dacycler_plugins.covariances.sampled import Climatological
from kit import assert_close, covariance, group, offline, prior, ring_case, twin

GLOBE = {"lat": np.arange(-90, 91, 10.0), "lon": np.arange(0, 360, 15.0)}
REGION = {"lat": np.arange(70, 20, -3.0), "lon": np.arange(150, 210, 3.0)}
UNEVEN = {"lat": REGION["lat"], "lon": np.arange(20) ** 1.4}
SMALL = {"lat": np.arange(30, 70, 5.0), "lon": np.arange(-20, 20, 5.0)}


def points(dataset):
    """A table of all the points, in the order of `flat`."""
    tables = [dataset[name].isel(member=0).to_dataframe("value").reset_index() for name in dataset]
    return {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}


def flat(dataset):
    return np.hstack([array.to_numpy().reshape(len(array), -1) for array in dataset.values()])


def assert_solves(members, analysis, b, count=30):
    """Observe some points of x, and compare the analysis with that of a dense B."""
    mean, generator = flat(members).mean(0), np.random.default_rng(1)
    seen = generator.choice(np.flatnonzero(np.isfinite(mean[: members.x[0].size])), count, False)
    reports = {key: column[seen] for key, column in points(members[["x"]]).items()}
    reports["value"] = generator.standard_normal(count)
    dacycler.run(offline(members, reports, analysis | {"tolerance": 1e-9}))
    h = np.equal.outer(seen, np.arange(len(mean)))
    known = map(np.nan_to_num, (mean, b))
    expected = dense.kalman(*known, h, reports["value"], np.ones(count))[0]
    found = flat(group("analysis/mean")[list(members)])[0]
    assert (np.isnan(found) == np.isnan(mean)).all()
    assert_close(np.nan_to_num(found), expected, 1e-7)


@pytest.mark.parametrize("stagger", [0, 1.5])
@pytest.mark.parametrize("mesh", [GLOBE, REGION, UNEVEN, SMALL])
def test_localization_on_the_sphere_with_levels_masks_and_staggering(mesh, stagger):
    members = prior(level=[0, 1], **mesh)
    other = prior(seed=1, name="u", level=[0, 1], lat=mesh["lat"], lon=mesh["lon"] + stagger)
    members.x[:, 1, 2:5, 3:6] = np.nan
    at = {k: np.concatenate([v, points(other)[k]]) for k, v in points(members).items()}
    members = members.merge(other.rename(lon="lon_u") if stagger else other)
    if stagger:
        members.lon_u.attrs["units"] = "degrees_east"
    gaps = dense.great_circle(at["lat"][:, None], at["lon"][:, None], at["lat"], at["lon"])
    taper = dense.gaspari_cohn(gaps / 1500)
    taper *= dense.gaspari_cohn(np.subtract.outer(at["level"], at["level"]) / 1.5)
    is_u = np.arange(len(taper)) >= len(taper) // 2
    taper *= np.where(np.equal.outer(is_u, is_u), 1, 0.5)
    localization = {"half_width": "1500 km", "vertical_half_width": 1.5}
    analysis = {"type": "envar", "localization": localization | {"variables": {"x": {"u": 0.5}}}}
    assert_solves(members, analysis, taper * np.cov(flat(members).T))


def test_a_sample_from_files_relates_the_variables():
    members, states = (
        prior(size, size, site=range(200)).merge(prior(size, 2, "u", site=range(200)))
        for size in (3, 8)
    )
    members.x[:, 7:20] = np.nan
    states[["u", "x"]].isel(member=slice(5)).rename(member="time").to_netcdf("past1.nc")
    states.isel(member=slice(5, None)).to_netcdf("past2.nc")
    b = 0.3 * np.cov(flat(states).T) * np.isfinite(flat(members)[0])[:, None]
    static = {"type": "climatology", "path": "past*.nc", "scale": 0.3}
    assert_solves(members, {"type": "3dvar", "static": static}, b * np.isfinite(flat(members)[0]))


def test_a_localized_sample_multiplies_and_draws_as_its_matrix():
    states = prior(site=range(30))
    states.to_netcdf("past.nc")
    grid = GridOptions(type="ring", size=30).build({"x": VariableOptions()})
    operator = Climatological(path="past.nc", length=2).build(grid)
    chords = 30 / np.pi * np.sin(np.pi * dense.ring_gaps(range(30), range(30), 30) / 30)
    expected = np.cov(flat(states).T) * np.exp(-(chords**2) / 8)
    assert_close(np.array([operator.multiply(unit) for unit in np.eye(30)]), expected, 0.01)
    generator = np.random.default_rng(0)
    assert_close(
        np.cov(np.transpose([operator.sample(generator) for _ in range(4000)])), expected, 0.2
    )


def test_variances_may_vary_in_space():
    members, std = prior(site=range(40)), np.linspace(0, 2, 40)
    xr.Dataset({"x": ("site", std)}, members.coords).to_netcdf("std.nc")
    assert_solves(members, {"type": "3dvar", "static": covariance(std="std.nc")}, np.diag(std**2))


def test_a_free_run_gives_the_climate_of_lorenz96():
    config = twin(1, analysis={"type": "oi", "static": {"type": "climatology"}})
    dacycler.run(config, overrides={"model.size": 40, "observations.0.error": 1e6})
    assert group("analysis/mean").x.mean() == pytest.approx(2.34, abs=0.1)  # Lorenz and Emanuel.


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"analysis": {"type": "3dvar"}}, "static"),
        ({"analysis": {"type": "4dvar"}}, "needs a covariance"),
        ({"analysis": {"type": "envar", "static_weight": 0.5}}, "needs a static covariance"),
        ({"analysis": {"type": "oi", "static": covariance()}}, "climatology first"),
        ({"analysis": {"type": "ienks", "lag": 2, "shift": 3}}, "cannot exceed lag"),
        ({"analysis": {"type": "eda", "member": {"type": "etkf"}}}, "must be 3dvar"),
        (
            {"analysis": {"type": "4dvar", "static": covariance(), "constraint": "weak"}},
            "model_error",
        ),
        ({"analysis": {"type": "3dvar", "static": covariance(std="absent.nc")}}, "no file"),
        ({"analysis": {"type": "3dvar", "static": covariance(std="prior.nc")}}, "one state"),
        ({"analysis": {"type": "3dvar", "static": {"type": "climatology"}}}, "a path"),
        ({"analysis": {"type": "ienks"}, "incremental_update": {}}, "rerunning"),
        (
            {"analysis": {"type": "4denvar", "advection": {"velocity": {"site": 1}}}},
            "no localization",
        ),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(dacycler.InputError, match=message):
        dacycler.check(offline(*ring_case(4, 3, 1)[:2]) | changes)


def test_the_kalman_filter_refuses_a_large_state():
    with pytest.raises(dacycler.InputError, match=r"at most 2,000 points.*has 2,001"):
        dacycler.check(twin(analysis={"type": "kf"}), overrides={"model.size": 2001})
