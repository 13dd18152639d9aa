"""Models that run side by side, and pass each other tendencies."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field

from dacycler.api import (
    Array,
    Drifting,
    Duration,
    Grid,
    Leg,
    Mesh,
    Model,
    Options,
    ProgramModel,
    Variable,
)


class Exchange(Options):
    """A coupling term: the target changes by gain * (source - offset) per timescale."""

    source: str
    """The source variable, such as ocean_x. It is interpolated to the target's points."""
    target: str
    timescale: Duration
    gain: float = 1.0
    offset: float = 0.0
    relax: bool = False
    """If true, the target instead relaxes toward gain * (source - offset) over the timescale."""


def own_grid(whole: Model, part: Model) -> Grid:
    """Return the grid of a model (`part`) that runs inside another model (`whole`)."""
    if isinstance(part, ProgramModel) or part.replays or (grid := part.make_grid()) is None:
        raise part.fault(f"{whole.plugin_name} needs a model with a grid of its own, and no files.")
    return grid


class Coupled(Model, name="coupled"):
    """A coupled model. Its components keep their grids and steps; x of ocean is called ocean_x."""

    components: dict[str, Model] = Field(min_length=2)
    """The models, by name. All must be on rings, on planes of the same extent, or on the sphere."""
    exchanges: list[Exchange] = Field(default=[])
    """The coupling terms, applied together after each step to their variables' first level."""
    step: Duration | None = None
    """The time between exchanges. By default, the shortest that all components can take."""

    def make_grid(self) -> Grid:
        grid = Grid(list(self._variables()))
        for exchange in self.exchanges:
            for key in ("source", "target"):
                if isinstance(grid.find(getattr(exchange, key), exchange, key).mesh, Drifting):
                    raise exchange.fault("it is not a field.", key)
            if not exchange.timescale:
                raise exchange.fault("it must be positive.", "timescale")
        if self.step is not None and (not self.step or self.step % self._least_step()):
            least = Duration(self._least_step())
            raise self.fault(f"it must be a multiple of {least}, to suit every component.", "step")
        if self.exchanges and not self.time_step():
            raise self.fault("it is needed, as no component has a step of its own.", "step")
        return grid

    def time_step(self) -> int | None:
        stepping = any(model.time_step() for model in self.components.values())
        return self.step or (self._least_step() if stepping else None)

    def parameters(self) -> dict[str, float]:
        parts = self.components.items()
        return {
            f"{name}.{k}": value for name, model in parts for k, value in model.parameters().items()
        }

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        components = dict(self.components)
        for key, value in values.items():
            name, _, option = key.partition(".")
            components[name] = components[name].with_parameters({option: value})
        return self.model_copy(update={"components": components})

    def first_state(self, grid: Grid, generator: np.random.Generator) -> Array | None:
        parts = [
            model.first_state(self._grids[n], generator) for n, model in self.components.items()
        ]
        known = [part for part in parts if part is not None]
        return np.concatenate(known) if len(known) == len(parts) else None

    def advance(self, state: Array, leg: Leg) -> Array:
        step = self.time_step() or leg.end - leg.start
        stencils = [_stencil(leg.grid, exchange) for exchange in self.exchanges]
        for time in range(leg.start, leg.end, step):
            first = 0
            for name, model in self.components.items():
                grid, random = self._grids[name], leg.random.at(name)
                component_leg = replace(leg, grid=grid, start=time, end=time + step, random=random)
                part = state[:, first : (first := first + grid.size)]
                part[...] = model.advance(part.copy(), component_leg)
            changes = [
                _change(exchange, step, state, *stencil)
                for exchange, stencil in zip(self.exchanges, stencils, strict=True)
            ]
            for (target, _, _), change in zip(stencils, changes, strict=True):
                state[:, target] += change
        return state

    @cached_property
    def _grids(self) -> dict[str, Grid]:
        return {name: own_grid(self, model) for name, model in self.components.items()}

    def _least_step(self) -> int:
        return math.lcm(*(model.time_step() or 1 for model in self.components.values()))

    def _variables(self) -> Iterator[Variable]:
        """Yield the components' variables, with a prefix on the dimensions whose names clash.

        Rings are stretched to the length of the first.
        """
        space = next(iter(self._grids.values())).geometry
        dims = Counter(dim for grid in self._grids.values() for dim in grid.coordinates)
        for name, grid in self._grids.items():
            rings = space.coordinates == grid.geometry.coordinates == ("site",)
            scale = space.periods[0] / grid.geometry.periods[0] if rings else 1
            if (grid.geometry != space and not rings) or any(
                type(m) is not Mesh for m in grid.meshes
            ):
                raise self.components[name].fault("its grid must be regular, and like the first's.")
            axes = {
                axis: replace(axis, dim=f"{name}_{axis.dim}" if dims[axis.dim] > 1 else axis.dim)
                for variable in grid.variables.values()
                for axis in variable.axes
            }
            for axis in (axis for axis in axes if rings and axis.name == "site"):
                axes[axis] = replace(
                    axes[axis], values=scale * axis.values, period=space.periods[0]
                )
            meshes = {mesh: Mesh(space, tuple(axes[a] for a in mesh.axes)) for mesh in grid.meshes}
            for variable in grid.variables.values():
                layers, attrs = (
                    tuple(axes[a] for a in variable.layers),
                    {**variable.attrs, "component": name},
                )
                yield Variable(
                    f"{name}_{variable.name}",
                    meshes[variable.mesh],
                    layers,
                    variable.dtype,
                    attrs,
                    variable.mask,
                )


def _stencil(grid: Grid, exchange: Exchange) -> tuple[slice, Array, Array]:
    """Return the target's points, and for each the source's points and interpolation weights."""
    source, target = grid.variables[exchange.source], grid.variables[exchange.target]
    columns, weights = source.mesh.locate(target.mesh.coordinates())
    first = grid.slices[target.name].start
    return slice(first, first + target.mesh.size), grid.slices[source.name].start + columns, weights


def _change(
    exchange: Exchange, step: int, state: Array, target: slice, points: Array, weights: Array
) -> Array:
    """Compute the target's change in a step: 0 where the source is masked, or beyond its grid."""
    values = state[:, points]
    weights = weights * ~np.isnan(values[0])
    with np.errstate(invalid="ignore"):
        source = (np.nan_to_num(values) * weights).sum(axis=2) / weights.sum(axis=1)
    value, share = exchange.gain * (source - exchange.offset), step / exchange.timescale
    change = -math.expm1(-share) * (value - state[:, target]) if exchange.relax else share * value
    return np.asarray(np.nan_to_num(change))
