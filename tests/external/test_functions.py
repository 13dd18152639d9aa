from pathlib import Path

import numpy as np
import pytest

import dacycler
from dacycler import InputError, RunError
from kit import assert_close, covariance, last_members, offline, prior, twin

CODE = """
import numpy as np

def lorenz(x, forcing):
    def slope(x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + forcing
    a = slope(x)
    b = slope(x + 0.025 * a)
    c = slope(x + 0.025 * b)
    return x + 0.05 / 6 * (a + 2 * b + 2 * c + slope(x + 0.05 * c))

def speed(x, y, gain):
    return gain * np.hypot(x, y)

def broken(x):
    return x[99]

def forgetful(x):
    x += 1
"""


def wrapped(function, **options):
    Path("mine.py").write_text(CODE)
    return {"type": "python", "path": "mine.py", "function": function} | options


def test_a_function_is_the_built_in_model_and_its_options_can_be_estimated():
    config = twin(4, estimate={"f": {"parameter": "forcing", "std": 1}})
    config["ensemble"]["initial"]["mean"], config["cycle"]["interval"] = 3, "12h"
    dacycler.run(config, overrides={"archive.path": "own.zarr"})
    grid = {"grid": {"type": "ring", "size": 12}, "variables": {"x": {}}}
    dacycler.run(config | {"model": wrapped("lorenz", step="6h", options={"forcing": 8}, **grid)})
    assert_close(last_members(), last_members(path="own.zarr"), 1e-9)


@pytest.mark.parametrize("analysis", [{"type": "etkf"}, {"type": "3dvar", "static": covariance()}])
def test_a_function_is_the_built_in_operator(analysis):
    members = (3 + prior(site=np.arange(4))).assign(y=3 + prior(seed=1, site=np.arange(4)).x)
    reports = {"site": [0.5, 2], "value": [3, 6], "gain": 1}
    operator = {"type": "wind_speed", "velocity": ["x", "y"]}
    dacycler.run(offline(members, reports, analysis, "own.zarr", operator=operator))
    operator = wrapped("speed", samples=["x", "y"], columns=["gain"])
    dacycler.run(offline(members, reports, analysis, operator=operator))
    assert_close(last_members(), last_members(path="own.zarr"), 1e-7)


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        ("lorentz", InputError, "Did you mean lorenz"),
        ("lorenz", InputError, "nothing gives its argument forcing"),
        ("broken", RunError, "mine.py:16: IndexError"),
        ("forgetful", RunError, "forgetful gave nothing for x"),
    ],
)
def test_a_mistake_is_located(function, error, message):
    with pytest.raises(error, match=message):
        dacycler.run(
            offline(prior(site=np.arange(4))) | {"model": wrapped(function), "observations": []}
        )
