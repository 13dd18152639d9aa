"""The kernel's ways to one answer, and the options of localisation."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import dacycler
import dense
from dacycler._localization.etkf_kernel import scratch_space, transform
from kit import last_members, letkf, offline, prior


@pytest.mark.parametrize("size", [2, 10, 40, 100])
@pytest.mark.parametrize("count", [1, 7, 75, 300])
def test_every_method_agrees_with_an_svd(size, count):
    generator = np.random.default_rng(0)
    for rows in (1, 10, 200):
        for error in (1e4, 30, 3, 1, 0.3, 0.05, 0.01, 1e-5):
            x, s = generator.standard_normal((rows, size)), generator.standard_normal((count, size))
            s *= 0.8 ** np.arange(size) / (error * np.sqrt(size))
            d = s @ generator.standard_normal(size) + generator.standard_normal(count) / np.sqrt(
                size
            )
            u, singular, vt = np.linalg.svd(s, full_matrices=False)
            shift = vt.T @ (singular / (1 + singular**2) * (u.T @ d))
            weights = np.eye(size) + (vt.T * ((1 + singular**2) ** -0.5 - 1)) @ vt + shift[:, None]
            expected = x @ weights
            transform(x, s, d, scratch_space(size))
            assert np.abs(x - expected).max() < 1e-9, (rows, error)


def plane_case(count=60, **levels):
    members = prior(9, **levels, y=np.arange(11), X=np.arange(14))
    generator = np.random.default_rng(3)
    at = {name: generator.integers(0, len(members[name]), count) for name in members.x.dims[1:]}
    equivalents = members.x.to_numpy()[:, *at.values()]
    reports = {name: members[name].to_numpy()[index] for name, index in at.items()}
    y, x = np.divmod(np.arange(11 * 14)[:, None], 14)
    tapers = dense.gaspari_cohn(np.hypot(y - reports["y"], x - reports["X"]) / 2.5)
    return members, reports | {"value": generator.standard_normal(count)}, equivalents, tapers


@pytest.mark.parametrize(
    ("scale", "width", "height"), [("linear", 200, np.asarray), ("log", 0.4, np.log)]
)
def test_vertical_localisation_multiplies_the_taper(scale, width, height):
    levels = [1000.0, 850, 500, 100]
    members, reports, equivalents, tapers = plane_case(level=levels)
    members["ground"] = prior(9, 7, y=np.arange(11), X=np.arange(14)).x
    dacycler.run(
        offline(members, reports, letkf(2.5, vertical_half_width=width, vertical_scale=scale))
    )
    for n, level in enumerate(levels):
        vertical = dense.gaspari_cohn((height(level) - height(reports["level"])) / width)
        before = members.x.to_numpy()[:, n].reshape(9, -1)
        expected = dense.letkf(before, equivalents, reports["value"], 1, tapers * vertical)
        assert np.abs(last_members()[:, n].reshape(9, -1) - expected).max() < 1e-9
    expected = dense.letkf(
        members.ground.to_numpy().reshape(9, -1), equivalents, reports["value"], 1, tapers
    )
    assert np.abs(last_members("ground").reshape(9, -1) - expected).max() < 1e-9


def test_a_cap_keeps_the_nearest_observations():
    members, generator = prior(site=np.arange(30)), np.random.default_rng(0)
    site, value = generator.uniform(0, 29, 80), generator.standard_normal(80)
    dacycler.run(offline(members, {"site": site, "value": value}, letkf(4, max_observations=5)))
    x, gaps = members.x.to_numpy(), np.abs(np.arange(30)[:, None] - site)
    tapers = dense.gaspari_cohn(np.minimum(gaps, 30 - gaps) / 4)
    tapers[tapers < np.sort(tapers)[:, -5:-4]] = 0
    equivalents = np.array([np.interp(site, range(30), member) for member in x])
    assert np.abs(last_members() - dense.letkf(x, equivalents, value, 1, tapers)).max() < 1e-9


def test_a_cap_holds_among_equally_near_observations():
    members = prior(site=np.arange(9))
    dacycler.run(offline(members, {"site": 4, "value": [1] * 9}, letkf(2, max_observations=4)))
    dacycler.run(offline(members, {"site": 4, "value": [1] * 4}, letkf(2), "four.zarr"))
    assert np.allclose(last_members(), last_members(path="four.zarr"), atol=1e-12)


def test_a_stride_interpolates_the_weights():
    members, reports, equivalents, tapers = plane_case()
    dacycler.run(offline(members, reports, letkf(2.5, stride=3)))
    exact = np.array([dense.etkf_weights(equivalents, reports["value"], taper) for taper in tapers])
    rows, columns = [0, 3, 6, 9, 10], [0, 3, 6, 9, 12, 13]
    between = RegularGridInterpolator(
        (rows, columns), exact.reshape(11, 14, 9, 9)[np.ix_(rows, columns)]
    )
    for y, x in np.ndindex(11, 14):
        expected = dense.apply_weights(members.x.to_numpy()[:, y, x], between([y, x])[0])
        assert np.abs(last_members()[:, y, x] - expected).max() < 1e-9


def test_a_stride_closes_a_ring():
    members = prior(site=np.arange(10))
    dacycler.run(offline(members, {"site": [0], "value": [2]}, letkf(0.9, stride=4)))
    x = members.x.to_numpy()
    whole = dense.apply_weights(x, dense.etkf_weights(x[:, :1], 2, 1)) - x
    assert np.allclose(
        last_members() - x, whole * [1, 0.75, 0.5, 0.25, 0, 0, 0, 0, 0, 0.5], atol=1e-9
    )
