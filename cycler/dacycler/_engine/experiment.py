"""From a config to opened inputs. All that can be refused is refused here, before any writing."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dacycler._archive.layout import Layout
from dacycler._arrays import Array
from dacycler._config.options import sections
from dacycler._config.sections import Config
from dacycler._config.values import Duration
from dacycler._engine.dynamics import TRUTH, Dynamics
from dacycler._engine.ensemble import InitialEnsemble
from dacycler._engine.plan import make_plan
from dacycler._engine.streams import Stream
from dacycler._engine.workers import start_threads
from dacycler._errors import suggest
from dacycler._grid.grid import Grid
from dacycler._observations import ENGINE_FLAGS
from dacycler._plugins.registry import registry
from dacycler._plugins.state import Initial, Outset
from dacycler._random import Random

_LIBRARIES = ("dacycler", "numpy", "scipy", "numba")


class Experiment:
    """A config with its grid built and its inputs opened."""

    def __init__(self, config: Config) -> None:
        self.config, self.size = config, config.ensemble.size
        self.random = Random(str(config.seed))
        self.grid = _choose_grid(config)
        config.analysis.check(self.grid, self.size)
        self.dynamics = Dynamics(
            config.model,
            self.grid,
            self.grid.masked(),
            _time_step(config),
            [covariance.build(self.grid) for covariance in config.model_error],
            self.random.at("model"),
        )
        filters = [check.flag for stream in config.observations for check in stream.filters]
        self.flags = tuple(dict.fromkeys((*ENGINE_FLAGS, *filters)))
        self.streams = [Stream(s, self.grid, self.flags, self.random) for s in config.observations]
        self.twin = (
            config.truth is not None
            or config.ensemble.initial.needs_truth()
            or any(stream.reader.simulated for stream in config.observations)
        )
        self.plan = make_plan(config.compute, self.grid, self.size)

    def layout(self) -> Layout:
        streams = tuple(stream.layout() for stream in self.streams)
        return Layout(self.grid, self.size, self.plan.chunk_columns, streams, self.flags, self.twin)

    def outset(self) -> tuple[InitialEnsemble, Array | None]:
        """The ensemble at cycle.start, checked if it comes from files, and a twin's truth."""
        initial = self.config.ensemble.initial
        truth = self._first_truth() if self.twin else None
        ensemble = self._open(initial, self.size, truth)
        each = [range(n, n + 1) for n in range(self.size if initial.from_files else 1)]
        with start_threads(self.plan.workers) as workers:
            workers.run(ensemble.read, each, lambda *_: None)
        return ensemble, truth

    def versions(self) -> dict[str, Any]:
        """Of the libraries that decide the bits, and the package of each plugin in use."""
        from importlib.metadata import version

        used = {type(section) for _, section in sections(self.config)}
        entries = [entry for entry in registry().entries if entry.plugin in used]
        return {
            "packages": {name: version(name) for name in _LIBRARIES},
            "plugins": {f"{e.kind}.{e.name}": f"{e.package} {e.version}" for e in entries},
        }

    def _first_truth(self) -> Array:
        """As the config says; else a draw like the members'; else a state of the model's own."""
        given, initial = self.config.truth, self.config.ensemble.initial
        if given and given.needs_truth():
            raise given.fault("the truth cannot be drawn around itself.")
        if given or not (initial.needs_truth() or initial.from_files):
            plugin = given or initial
            return (
                self._open(plugin, 1, None).read(range(1) if plugin.from_files else TRUTH).ravel()
            )
        draw = partial(self.dynamics.free_run, self.config.cycle.start, spinup=None)
        return InitialEnsemble(initial, draw, self.dynamics).read(TRUTH).ravel()

    def _open(self, plugin: Initial, size: int, truth: Array | None) -> InitialEnsemble:
        free_run = partial(self.dynamics.free_run, self.config.cycle.start)
        outset = Outset(self.grid, size, self.random.at("initial"), free_run, truth)
        return InitialEnsemble(plugin, plugin.open(outset), self.dynamics)


def _time_step(config: Config) -> int:
    step = config.model.time_step() or config.cycle.interval
    if config.cycle.interval % step:
        raise config.cycle.fault(
            f"{config.cycle.interval} is not a whole number of {config.model.plugin_name}'s "
            f"steps of {Duration(step)}.",
            "interval",
        )
    return int(step)


def _choose_grid(config: Config) -> Grid:
    """The model's grid with the masks of the initial files, or else the grid of those files."""
    initial = config.ensemble.initial
    own, filed = config.model.make_grid(), initial.make_grid()
    grid = _with_masks(own, filed, initial) if own and filed else own or filed
    if grid is None:
        raise config.model.fault(
            f"{config.model.plugin_name} has no grid. Give it one, or start from a file."
        )
    if config.truth and (of_truth := config.truth.make_grid()):
        _with_masks(grid, of_truth, config.truth)
    dims = {dim for variable in grid.variables.values() for dim in variable.dims}
    for name in (*grid.variables, *dims):
        clash = name in ("time", "member", "zarr.json") or name in dims & set(grid.variables)
        if clash or "/" in name or not name.strip("."):
            section = config.model if own else initial
            raise section.fault(f"the archive cannot hold a variable or dimension called {name!r}.")
    return grid


def _with_masks(own: Grid, filed: Grid, plugin: Initial) -> Grid:
    variables = []
    for name, variable in own.variables.items():
        if name not in filed.variables:
            hint = suggest(name, filed.variables)
            raise plugin.fault(f"the file lacks the model's variable {name}. {hint}")
        other = filed.variables[name]
        if (other.dims, other.shape) != (variable.dims, variable.shape):
            theirs, ours = (dict(zip(v.dims, v.shape, strict=True)) for v in (other, variable))
            raise plugin.fault(f"{name} has the dimensions {theirs}, but the model's are {ours}.")
        for axis, given in zip(variable.axes, other.axes, strict=True):
            gap = axis.values - given.values
            gap = (gap + 180) % 360 - 180 if axis.name == "lon" else gap
            if (
                axis.dim in filed.coordinates
                and (np.abs(gap) > 1e-5 * np.abs(axis.values).max()).any()
            ):
                raise plugin.fault(
                    f"{axis.dim} runs from {given.values[0]:g} to {given.values[-1]:g} in the "
                    f"file, and differs from the model's {axis.values[0]:g} to {axis.values[-1]:g}."
                )
        variables.append(variable if other.mask is None else replace(variable, mask=other.mask))
    return Grid(variables, own.coordinates)
