import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import dacycler
import dense
from kit import feedback, group, last_members, letkf, offline, prior, ring_case


@pytest.mark.parametrize(
    ("size", "count", "error"), [(2, 1, 1), (6, 30, 1), (30, 5, 0.7), (40, 25, 2), (20, 40, 0.02)]
)
def test_etkf_equals_the_kalman_update(size, count, error):
    members, reports, operator = ring_case(size, count, error)
    dacycler.run(offline(members, reports, error=None))
    x = members.x.to_numpy()
    mean, covariance = dense.kalman(
        x.mean(0), np.cov(x.T), operator, reports["value"], reports["error"]
    )
    assert np.abs(last_members().mean(0) - mean).max() < 1e-9
    assert np.abs(np.cov(last_members().T) - covariance).max() < 1e-9
    assert np.abs(group("analysis/mean").x[0] - mean).max() < 1e-9
    assert np.abs(group("analysis/spread").x[0] ** 2 - np.diag(covariance)).max() < 1e-9
    table = feedback().sort_values("site")
    assert np.allclose(table.analysis, (operator @ mean)[np.argsort(reports["site"])], atol=1e-9)


@pytest.mark.parametrize("kilometres", [1500, 12000])
def test_letkf_equals_a_dense_reference_on_the_sphere(kilometres):
    lat, lon = np.arange(-90.0, 91, 20), np.arange(0.0, 360, 24)
    members = prior(12, depth=[0.0, 10.0, 30.0], lat=lat, lon=lon)
    members["surface"] = prior(12, 5, lat=lat, lon=lon).x
    generator = np.random.default_rng(2)
    places = generator.uniform([0, -90, -180], [30, 90, 180], (150, 3))
    value, error = generator.standard_normal(150), generator.uniform(0.3, 2, 150)
    reports = dict(zip(["depth", "lat", "lon"], places.T, strict=True), value=value, error=error)
    dacycler.run(offline(members, reports, letkf(f"{kilometres} km"), error=None))

    x = members.x.to_numpy()
    wrapped = np.moveaxis(np.concatenate([x, x[..., :1]], axis=-1), 0, -1)
    interpolate = RegularGridInterpolator((members.depth.to_numpy(), lat, [*lon, 360]), wrapped)
    equivalents = interpolate(np.column_stack([places[:, :2], places[:, 2] % 360])).T
    lats, lons = (coordinate.reshape(-1, 1) for coordinate in np.meshgrid(lat, lon, indexing="ij"))
    tapers = dense.gaspari_cohn(dense.great_circle(lats, lons, *places.T[1:]) / kilometres)
    for name in ("x", "surface"):
        before = members[name].to_numpy()
        flat = before.reshape(*before.shape[:-2], -1)
        expected = dense.letkf(flat, equivalents, value, error, tapers).reshape(before.shape)
        assert np.abs(last_members(name) - expected).max() < 1e-9


def test_letkf_measures_the_short_way_round_a_ring():
    members, reports, operator = ring_case(10, 90, 1, sites=60)
    dacycler.run(offline(members, reports, letkf(4), error=None))
    x = members.x.to_numpy()
    tapers = dense.gaspari_cohn(dense.ring_gaps(np.arange(60), reports["site"], 60) / 4)
    expected = dense.letkf(x, x @ operator.T, reports["value"], reports["error"], tapers)
    assert np.abs(last_members() - expected).max() < 1e-9


def test_columns_beyond_reach_keep_their_bits():
    members = prior(site=np.arange(30))
    dacycler.run(offline(members, {"site": [10], "value": [3]}, letkf(2)))
    changed = (last_members() != members.x.to_numpy()).any(axis=0)
    assert np.flatnonzero(changed).tolist() == list(range(7, 14))


def test_zero_spread_is_reported():
    members = prior(site=np.arange(8)) * 0 + 0.1
    archive = dacycler.run(offline(members, {"site": [1, 2], "value": [3, 4]}))
    assert "members are all equal" in archive.warnings[0]


def test_an_all_but_perfect_observation_is_fitted():
    members, reports, operator = ring_case(20, 5, 1e-9)
    dacycler.run(offline(members, reports, error=None))
    assert np.abs(last_members() @ operator.T - reports["value"]).max() < 1e-7


def test_none_scores_observations_and_changes_nothing():
    members = prior(site=np.arange(8))
    archive = dacycler.run(offline(members, {"site": [1], "value": [3]}, {"type": "none"}))
    assert np.array_equal(last_members(), members.x)
    assert feedback().analysis.equals(feedback().background)
    assert "free run" in archive.warnings[0]
