import numpy as np
from scipy.integrate import solve_ivp

import dacycler
import dense
from kit import last_members, offline, prior


def forecast(members, model, interval):
    config = offline(members, analysis={"type": "none"}) | {"model": model, "observations": []}
    dacycler.run(config, overrides={"cycle.interval": interval})
    return last_members()


def test_lorenz96_takes_a_runge_kutta_step_every_six_hours():
    members = 3 * prior(site=np.arange(9))
    result = forecast(members, {"type": "lorenz96", "size": 9, "forcing": 7}, "2d")
    assert np.allclose(result, dense.lorenz96(members.x.to_numpy(), 8, 7), atol=1e-11)


def test_lorenz63_agrees_with_scipy():
    def slope(_, s):
        return [10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 / 3 * s[2]]

    members = prior(2, site=np.arange(3)) + 2
    expected = [
        solve_ivp(slope, (0, 0.25), x, rtol=1e-10, atol=1e-10).y[:, -1]
        for x in members.x.to_numpy()
    ]
    assert np.allclose(forecast(members, {"type": "lorenz63"}, "25h"), expected, atol=1e-3)


def test_persistence_relaxes_each_member_and_level_toward_its_own_mean():
    members = prior(depth=[0, 5], y=np.arange(4), x=np.arange(5), name="t").rename(x="X", t="x")
    members.x[:, :, 0, 0] = np.nan
    model = {"type": "persistence", "relaxation": {"toward": "domain_mean", "timescale": "20h"}}
    mean = members.x.mean(["y", "X"])
    expected = mean + (members.x - mean) * np.exp(-6 / 20)
    assert np.allclose(forecast(members, model, "6h"), expected, equal_nan=True)
