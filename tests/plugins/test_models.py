import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dacycler
import dense
from dacycler.api import HOUR, Leg
from dacycler_plugins.models.quasigeostrophic import QuasiGeostrophic
from kit import group, last_members, offline, prior, twin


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
    expected = solved(slope, members.x.to_numpy(), 0.25)
    assert np.allclose(forecast(members, {"type": "lorenz63"}, "25h"), expected, atol=1e-3)


def test_persistence_relaxes_each_member_and_level_toward_its_own_mean():
    members = prior(depth=[0, 5], y=np.arange(4), x=np.arange(5), name="t").rename(x="X", t="x")
    members.x[:, :, 0, 0] = np.nan
    model = {"type": "persistence", "relaxation": {"toward": "domain_mean", "timescale": "20h"}}
    mean = members.x.mean(["y", "X"])
    expected = mean + (members.x - mean) * np.exp(-6 / 20)
    assert np.allclose(forecast(members, model, "6h"), expected, equal_nan=True)


def solved(slope, members, time):
    runs = [
        solve_ivp(slope, (0, time), x, rtol=1e-10, atol=1e-10, method="DOP853") for x in members
    ]
    return np.array([run.y[:, -1] for run in runs])


def test_two_scale_lorenz96_agrees_with_scipy():
    def slope(_, state):
        x, y = state[:5], state[5:]
        slow = (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 10
        fast = -80 * np.roll(y, -1) * (np.roll(y, -2) - np.roll(y, 1)) - 8 * y
        return np.concatenate([slow - 0.8 * y.reshape(5, 3).sum(1), fast + 0.8 * x.repeat(3)])

    model = {"type": "lorenz96_two_scale", "size": 5, "subsites": 3, "speed_ratio": 8}
    noise = [{"type": "diagonal", "std": {"x": 3, "y": 0.3}}]
    ensemble = {"size": 2, "initial": {"type": "perturbed", "mean": 0, "covariance": noise}}
    config = twin(2, model=model, ensemble=ensemble, observations=[], analysis={"type": "none"})
    dacycler.run(config, overrides={"archive.members": "all"})
    members = group("analysis/members")
    before, after = np.concatenate([members.x, members.y], axis=2)
    assert np.allclose(after, solved(slope, before, 0.05), atol=1e-3)


def test_kuramoto_sivashinsky_agrees_with_scipy():
    k = 2 * np.pi * np.fft.fftfreq(32, 40 / 32)

    def slope(_, u):
        return np.fft.ifft((k**2 - k**4) * np.fft.fft(u) - 0.5j * k * np.fft.fft(u * u)).real

    members = prior(2, site=np.arange(32)).rolling(site=5, min_periods=1).mean()
    model = {"type": "kuramoto_sivashinsky", "size": 32, "length": 40, "dt": 0.05}
    expected = solved(slope, members.x.to_numpy(), 2)
    assert np.allclose(forecast(members, model, "40h"), expected, atol=1e-4)


def test_the_two_layers_keep_their_energy_without_forcing():
    model = QuasiGeostrophic(size=32, shear=0, drag=0, damping=0, step="1h")
    grid = model.make_grid()
    first = model.first_state(grid, np.random.default_rng(0))[None]
    last = model.advance(first.copy(), Leg(grid, 0, 480 * HOUR, range(1), None))

    def energy(state):
        layers = state.reshape(2, 32, 32)
        slopes = sum(((np.roll(layers, 1, axis) - layers) ** 2).sum((1, 2)) for axis in (1, 2))
        return slopes @ [0.2, 0.8] + 0.16 * (25 / 40) ** 2 * ((layers[0] - layers[1]) ** 2).sum()

    assert np.std(last - first) > 0.3 * np.std(first)
    assert energy(last) == pytest.approx(energy(first), rel=1e-7)


def test_a_small_wave_grows_at_the_rate_of_phillips():
    model = QuasiGeostrophic(size=32, spacing=12.5, depth_ratio=1, beta=0, drag=0, damping=0)
    grid, k, kd = model.make_grid(), 2 * np.pi / 400e3, 1 / 40e3
    state, sizes = np.zeros((1, 2, 32, 32)), []
    state[0, 0] = 1e-9 * np.sin(2 * np.pi * np.arange(32) / 32)
    for _ in range(2):
        state = model.advance(state.reshape(1, -1), Leg(grid, 0, 2400 * HOUR, range(1), None))
        sizes.append(state.std())
    rate = k * model.shear / 2 * np.sqrt((kd**2 - k**2) / (kd**2 + k**2))
    assert np.log(sizes[1] / sizes[0]) / 8.64e6 == pytest.approx(rate, rel=0.01)
