"""Tangent linear and adjoint code, and what happens without it."""

import pickle

import numpy as np
import pytest

import dacycler
from dacycler._interfaces.registry import registry
from dacycler.api import (
    DifferentiableModel,
    GridOptions,
    JaxModel,
    Model,
    Operator,
    VariableOptions,
)
from dacycler.testing import check_model, check_operator
from dacycler_plugins.models.advection import Advection
from dacycler_plugins.models.lorenz import Lorenz96
from dacycler_plugins.models.persistence import Persistence
from dacycler_plugins.operators.point import Linear, WindSpeed
from kit import assert_close, covariance, group, stream, twin

MODELS = [entry.plugin for entry in registry().entries if entry.kind == "model"]
MODELS = [model for model in MODELS if not model.replays and not model.runs_code]
MODELS = [model for model in MODELS if model.plugin_name not in ("coupled", "drifters")]
TRACER = {"grid": {"type": "latlon", "lat": [0, 4], "lon": [0, 3], "step": 1}, "wind": [40, -9]}
TRACER |= {"veering": 50, "diffusivity": 1e4, "lifetime": "9h"}
PLANE = GridOptions(type="plane", x=(0, 4), y=(0, 3), step=1).build({"x": VariableOptions()})


@pytest.mark.parametrize("model", MODELS)
def test_every_built_in_model_has_exact_derivatives(model):
    assert issubclass(model, DifferentiableModel)
    instance = model(**TRACER) if model.plugin_name == "tracer" else model()
    errors = check_model(instance, grid=instance.make_grid() or PLANE)
    assert errors["taylor"] < 1e-7
    assert errors["dot_product"] < 1e-13


@pytest.mark.parametrize("toward", [3.0, "domain_mean"])
def test_so_has_relaxation(toward):
    model = Persistence(relaxation={"toward": toward, "timescale": "5h"})
    assert check_model(model, grid=PLANE)["taylor"] < 1e-10


@pytest.mark.parametrize("operator", [Linear(scale=2, offset=3), WindSpeed()])
def test_so_have_the_operators(operator):
    generator = np.random.default_rng(0)
    samples = {name: generator.standard_normal(5) for name in operator.variables("x")}
    assert check_operator(operator, samples) < 1e-8


def test_the_checks_catch_mistakes():
    class Untransposed(Advection):
        def adjoint(self, state, gradients, leg):
            return self.tangent(state, gradients, leg)

    class Frozen(Lorenz96):
        def tangent(self, state, changes, leg):
            return super().tangent(0 * state, changes, leg)

    class Halved(WindSpeed):
        def derivatives(self, samples, observations):
            return {k: v / 2 for k, v in super().derivatives(samples, observations).items()}

    with pytest.raises(AssertionError, match="not the transpose"):
        check_model(Untransposed())
    with pytest.raises(AssertionError, match="not the derivative"):
        check_model(Frozen())
    with pytest.raises(AssertionError, match="derivative by u"):
        check_operator(Halved(), {"u": [1, 2], "v": [3, 4]})


class InJax(JaxModel, name="in_jax"):
    """Lorenz-96."""

    forcing: float = 8

    def make_grid(self):
        return Lorenz96(size=12).make_grid()

    def time_step(self):
        return Lorenz96().time_step()

    def first_state(self, grid, generator):
        return generator.standard_normal(grid.size)

    def step(self, state, time):
        import jax.numpy as jnp

        def slope(x):
            return (jnp.roll(x, -1) - jnp.roll(x, 2)) * jnp.roll(x, 1) - x + self.forcing

        a = slope(state)
        b = slope(state + 0.025 * a)
        c = slope(state + 0.025 * b)
        return state + 0.05 / 6 * (a + 2 * b + 2 * c + slope(state + 0.05 * c))


@pytest.mark.slow
def test_a_model_in_jax_gives_the_4dvar_of_the_built_in_one(install):
    install(InJax)
    model = InJax()
    assert check_model(model)["taylor"] < 1e-7
    assert pickle.loads(pickle.dumps(model)).forcing == 8
    drawn = {"type": "perturbed", "mean": 2, "covariance": covariance()}
    analysis = {"type": "4dvar", "static": covariance(std=0.5), "lag": 2}
    config = twin(5, analysis=analysis, ensemble={"size": 1, "initial": drawn})
    dacycler.run(config)
    dacycler.run(config, overrides={"model": {"type": "in_jax"}, "archive.path": "jax.zarr"})
    assert_close(*(group("analysis/mean", path).x.to_numpy() for path in ("out.zarr", "jax.zarr")))


class Opaque(Model, name="opaque"):
    """It has no derivatives."""

    def make_grid(self):
        return Lorenz96(size=12).make_grid()

    def advance(self, state, leg):
        return state


class Square(Operator, name="square"):
    """Nor has this."""

    def apply(self, samples, observations):
        return samples["x"] ** 2


@pytest.mark.parametrize(
    ("analysis", "lacking"),
    [
        ({"type": "4dvar", "static": covariance()}, "model opaque"),
        ({"type": "ekf"}, "model opaque"),
        ({"type": "eda", "member": {"type": "4dvar", "static": covariance()}}, "model opaque"),
        ({"type": "envar"}, "operator square"),
    ],
)
def test_check_refuses_a_missing_adjoint_and_names_schemes_that_work(install, analysis, lacking):
    install(Opaque, Square)
    config = twin(1, analysis=analysis)
    config["ensemble"]["initial"]["mean"] = 1
    if "model" in lacking:
        config["model"] = {"type": "opaque"}
    else:
        config["observations"] = [stream({"type": "synthetic"}, operator={"type": "square"})]
    with pytest.raises(dacycler.InputError, match=f"adjoint of the {lacking}") as caught:
        dacycler.check(config)
    named = str(caught.value).rpartition("without: ")[2].rstrip(".").split(", ")
    assert {"letkf", "ienks"} <= set(named)
    assert not {"4dvar", "ekf", "none"} & set(named)
    assert ("4denvar" in named) == ("model" in lacking)
    for name in {"ienks", "4denvar"} & set(named):
        dacycler.run(config | {"analysis": {"type": name}, "archive": {"path": f"{name}.zarr"}})
