"""Each kind of localization against dense formulas."""

import numpy as np
import pandas as pd
import pytest

import dacycler
import dense
from dacycler_plugins.schemes.ensemble import schur
from kit import START, last_members, letkf, offline, prior, ring_case, stream

SITES = np.arange(30)


def localized(name, method=None, **options):
    return {"type": name, "localization": {"half_width": 4, "method": method}} | options


def taper(places, others, half_width=4):
    return dense.gaspari_cohn(dense.ring_gaps(places, others, len(SITES)) / half_width)


def analysed(analysis, size=8):
    members, reports, h = ring_case(size, 25, 1, len(SITES))
    dacycler.run(offline(members, reports, analysis, error=None))
    return members.x.to_numpy(), pd.DataFrame(reports), h


@pytest.mark.parametrize("name", ["denkf", "enkf", "enoi"])
@pytest.mark.parametrize("solver", ["domain", "direct", "iterative"])
def test_a_localized_gain(name, solver, monkeypatch):
    monkeypatch.setattr(schur, "DIRECT_UP_TO", 100 * (solver == "direct"))
    x, reports, h = analysed(localized(name, "domain" if solver == "domain" else "covariance"))
    site, r, p = reports.site.to_numpy(), np.diag(reports.error**2), np.cov(x.T)
    if solver == "domain":
        weights = [np.diag(tapers) @ np.linalg.inv(r) for tapers in taper(SITES, site)]
        gains = [p @ np.linalg.solve(np.eye(30) + h.T @ w @ h @ p, h.T @ w) for w in weights]
        gain = np.array([local_gain[n] for n, local_gain in enumerate(gains)])
    else:
        among = taper(site, site) * (h @ p @ h.T) + r
        gain = taper(SITES, site) * (p @ h.T) @ np.linalg.inv(among)
    mean, anomalies = x.mean(0) + gain @ (reports.value - h @ x.mean(0)), x - x.mean(0)
    assert np.abs(last_members().mean(0) - mean).max() < 1e-9
    if name != "enkf":
        expected = mean + anomalies - (name == "denkf") * anomalies @ (gain @ h).T / 2
        assert np.abs(last_members() - expected).max() < 1e-9


def test_eakf_equals_andersons_two_steps():
    x, reports, h = analysed(localized("eakf", order="sorted"))
    joint, places = np.hstack([x, x @ h.T]), np.concatenate([SITES, reports.site])
    for n, (site, value, error) in reports.sort_values("site").iterrows():
        y = joint[:, len(SITES) + n]
        after = 1 / (1 / y.var(ddof=1) + 1 / error**2)
        mean = after * (y.mean() / y.var(ddof=1) + value / error**2)
        change = mean + np.sqrt(after / y.var(ddof=1)) * (y - y.mean()) - y
        slopes = (y - y.mean()) @ joint / np.sum((y - y.mean()) ** 2)
        joint = joint + np.outer(change, slopes * taper(places, site))
    assert np.abs(last_members() - joint[:, : len(SITES)]).max() < 1e-9


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("gaspari_cohn_squared", lambda z: dense.gaspari_cohn(z) ** 2),
        ("gaussian", lambda z: np.exp(-5 / 3 * z**2)),
        ("linear", lambda z: 1 - z / 2),
        ("boxcar", np.ones_like),
    ],
)
def test_tapers(name, formula):
    x, reports, h = analysed(letkf(4, taper=name))
    z = dense.ring_gaps(SITES, reports.site.to_numpy(), len(SITES)) / 4
    value, error = reports.value.to_numpy(), reports.error.to_numpy()
    expected = dense.letkf(x, x @ h.T, value, error, formula(z) * (z < 2))
    assert np.abs(last_members() - expected).max() < 1e-9


def test_tapers_in_time_between_variables_and_by_stream_multiply():
    members = prior(site=SITES).assign(v=prior(seed=1, site=SITES).x)
    site, hour, value = np.array([3, 9, 11, 28]), np.array([1, 6, 4, 2]), np.array([1, -1, 2, 0.5])
    time = pd.Timestamp(START) + pd.to_timedelta(hour, "h")
    analysis = letkf(
        4,
        time_half_width="3h",
        variables={"x": {"v": 0.5}},
        streams={"wide": {"half_width": 7, "time_half_width": "2h", "variables": {"x": 0.2}}},
    )
    config = offline(members, {"time": time, "site": site, "value": value}, analysis)
    config["observations"].append(stream({"type": "csv", "path": "obs.csv"}, "v", "wide"))
    dacycler.run(config)
    equivalents = np.hstack([members.x[:, site], members.v[:, site]])
    first = taper(SITES, site) * dense.gaspari_cohn((6 - hour) / 3)
    second = taper(SITES, site, 7) * dense.gaspari_cohn((6 - hour) / 2)
    for name, weights in {"x": (1, 0.2), "v": (0.5, 1)}.items():
        tapers = np.hstack([weights[0] * first, weights[1] * second])
        x = members[name].to_numpy()
        expected = dense.letkf(x, equivalents, np.tile(value, 2), np.ones(8), tapers)
        assert np.abs(last_members(name) - expected).max() < 1e-9


@pytest.mark.parametrize("name", ["eakf", "denkf"])
def test_a_vertical_schur_product_on_a_logarithmic_scale(name):
    levels = np.array([1000.0, 700, 300, 50])
    members = prior(level=levels, site=SITES)
    analysis = localized(name, "covariance")
    analysis["localization"] |= {"vertical_half_width": 0.9, "vertical_scale": "log"}
    dacycler.run(offline(members, {"site": [5], "level": [700], "value": [2]}, analysis))
    x = members.x.to_numpy()
    y = x[:, 1, 5] - x[:, 1, 5].mean()
    gain = np.tensordot(y, x, 1) / (len(y) - 1) / (y.var(ddof=1) + 1)
    gain *= np.outer(dense.gaspari_cohn(np.log(levels / 700) / 0.9), taper(SITES, 5))
    expected = x.mean(0) + gain * (2 - x[:, 1, 5].mean())
    assert np.abs(last_members().mean(0) - expected).max() < 1e-9


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("letkf", {"method": "covariance"}, "letkf has only domain"),
        ("eakf", {"method": "domain"}, "eakf has only covariance"),
        ("eakf", {"stride": 2}, "for domain localization only"),
        ("denkf", {"method": "covariance", "taper": "boxcar"}, "not a covariance. Use gaspari"),
        ("letkf", {"streams": {"ob": {"half_width": 1}}}, "no stream ob. Did you mean obs"),
        ("letkf", {"variables": {"x": {"y": 0}}}, "no variable y"),
        ("letkf", {"time_half_width": "0h"}, "must be positive"),
    ],
)
def test_refusals(name, options, message):
    analysis = {"type": name, "localization": {"half_width": 2} | options}
    with pytest.raises(dacycler.InputError, match=message):
        dacycler.check(offline(prior(site=SITES), {"site": [1], "value": [1]}, analysis))
