"""A linear Gaussian case for any scheme, in which the right answer is roughly known.

The model stands still, the members are independent draws of variance 1 about a constant, and
there are three observations of error 1. They lie above the mean in one run, and below in another.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import PrivateAttr

from dacycler._config.load import load_config
from dacycler._config.sections import Config
from dacycler._core.arrays import Array
from dacycler._core.moments import moments
from dacycler._core.observations import Observations
from dacycler._cycle.cycle import first_cycle
from dacycler._cycle.experiment import Experiment
from dacycler._ensemble.workers import one_blas_thread
from dacycler._grid.facts import NO_FACTS
from dacycler._grid.grid import Grid
from dacycler._grid.stencil import make_stencil
from dacycler._interfaces.derivatives import DifferentiableModel
from dacycler._interfaces.model import Leg, Model
from dacycler._interfaces.reader import Reader, Request, Source
from dacycler._options.base import resolve

_MEAN, _INNOVATION, _COUNT = 10.0, 1.5, 3


class Response(NamedTuple):
    """What a scheme did at the observations. Each figure is an average over both runs."""

    keeps_background: bool
    """False if the update has written into the values of its tiles."""
    gain: float
    """How far the mean moved with the observed values, as a share of their change."""
    misfit: float
    """The RMS of O-A over that of O-B."""
    spread: float | None
    """The analysis's spread over the background's, or None if only the mean is forecast."""
    kalman_spread: float
    """What the Kalman filter would give for that ratio, at a lone observation."""


class _Still(DifferentiableModel, name="still"):
    """It is the real model until the run starts, so that a climatology can still be sampled."""

    _model: Model = PrivateAttr()
    _grid: Grid = PrivateAttr()
    _start: int = PrivateAttr()

    def make_grid(self) -> Grid:
        return self._grid

    def time_step(self) -> int | None:
        return self._model.time_step()

    def first_state(self, grid: Grid, generator: np.random.Generator) -> Array | None:
        return self._model.first_state(grid, generator)

    def advance(self, state: Array, leg: Leg) -> Array:
        return self._model.advance(state, leg) if leg.end <= self._start else state

    def tangent(self, state: Array, changes: Array, leg: Leg) -> Array:
        return changes

    def adjoint(self, state: Array, gradients: Array, leg: Leg) -> Array:
        return gradients


class _Given(Reader, name="given"):
    _reports: Observations = PrivateAttr()

    def open(self, request: Request) -> Source:
        return Source(lambda _: self._reports)


def respond(experiment: Experiment, size: int) -> Response | None:
    """Put an experiment's scheme in the case, on that experiment's grid and with so many members.

    Return None if its first stream gives no place to observe at, in the first cycle.
    """
    config, window = experiment.config, experiment.config.cycle.schedule.window_of(1)
    if not experiment.streams:
        return None
    stream = experiment.streams[0]
    reports = stream.read(window).reports
    grid, name = _without_physics(experiment.dynamics.model_grid), stream.observed.anchor
    if not {*grid.variables[name].coordinates} <= reports.position.keys():
        return None
    reports = reports[make_stencil(grid, name, reports.position).flags == 0]
    if not len(reports):
        return None
    reports = reports[np.unique(np.linspace(0, len(reports) - 1, _COUNT).astype(int))]
    reports = replace(reports, time=np.full(len(reports), window.time), extra={}, units=None)
    model = _Still()
    model._model, model._grid = config.model, grid
    model._start = config.cycle.schedule.start
    above, below = (
        _analyse(
            config,
            experiment.setting.streams,
            model,
            size,
            replace(reports, value=np.full(len(reports), _MEAN + innovation)),
        )
        for innovation in (_INNOVATION, -_INNOVATION)
    )
    both = {name: np.concatenate([above[name], below[name]]) for name in above}
    before, after = (_rms(both["value"] - both[name]) for name in ("background", "analysis"))
    prior = _rms(both["background_spread"])
    return Response(
        np.array_equal(above["field"], below["field"], equal_nan=True),
        float(np.mean(above["analysis"] - below["analysis"])) / (2 * _INNOVATION),
        after / before,
        None if experiment.cycling.static_scale else _rms(both["analysis_spread"]) / prior,
        (1 + prior**2) ** -0.5,
    )


def _without_physics(grid: Grid) -> Grid:
    """Keep the levels still and the ground unknown, as the case's states are mere numbers."""
    variables = [
        replace(variable, facts=NO_FACTS, attrs={**variable.attrs, "standard_name": ""})
        for variable in grid.variables.values()
    ]
    return Grid(variables, grid.coordinates)


def _analyse(
    config: Config, observed: Mapping[str, str], model: _Still, size: int, reports: Observations
) -> dict[str, Array]:
    """Run one cycle without inflation, and return the observations' columns with the spread."""
    streams = []
    for n, (name, variable) in enumerate(observed.items()):
        reader = _Given()
        reader._reports = reports[:0] if n else reports
        streams.append({"name": name, "variable": variable, "reader": reader, "error": 1.0})
    draws = {"type": "perturbed", "mean": _MEAN, "covariance": {"type": "diagonal", "std": 1.0}}
    case = {
        "cycle": resolve(config.cycle),
        "model": model,
        "model_error": config.model_error,
        "ensemble": {"size": size, "initial": draws},
        "observations": streams,
        "analysis": config.analysis,
        "archive": {"path": "unused"},
    }
    with one_blas_thread():
        experiment = Experiment(
            load_config(case, {"compute.storage": "memory", "compute.workers": 1})
        )
        experiment.scheme.inflations.clear()
        result, following = first_cycle(experiment)
    assert following.analysis
    seen = experiment.streams[0].locate(reports).observe(following.analysis.read(range(size)))
    spread = moments(seen, result.diagnostics.get("weights"))[1]
    return result.observations[config.observations[0].name] | {
        "analysis_spread": spread,
        "field": result.fields["background/mean"],
    }


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
