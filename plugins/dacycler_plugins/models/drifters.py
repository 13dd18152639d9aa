"""Floats that a flow carries, as part of its state (Kuznetsov, Ide and Jones, 2003)."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import PositiveInt, model_validator

from dacycler.api import (
    SECOND,
    Array,
    Axis,
    Drifting,
    Geometry,
    Grid,
    Leg,
    Mesh,
    Model,
    Time,
    Variable,
)
from dacycler_plugins.models.coupled import own_grid

_METRES = {"m": 1.0, "km": 1e3}


class Drifters(Model, name="drifters"):
    """Adds Lagrangian floats to a model, as drifter_x and drifter_y or the like for lon and lat.

    These variables lie along `drifter`, by which observations name a float. A position is not
    wrapped round a periodic domain. Beyond the edge of any other domain, a float has the velocity
    at the edge.
    """

    flow: Model
    """The model that carries the floats, on the first level of a regular plane or map."""
    velocity: tuple[str, str] | None = None
    """The flow's variables for the eastward and northward velocity."""
    streamfunction: str | None = None
    """The flow's streamfunction ψ, in place of `velocity`: u = -∂ψ/∂y and v = ∂ψ/∂x."""
    scale: float = 1.0
    """The factor that converts the velocity to m/s, or the streamfunction to m²/s."""
    mean_flow: tuple[float, float] = (0.0, 0.0)
    """A velocity to add, in m/s."""
    count: PositiveInt | None = None
    """The number of floats, which are released evenly over the domain."""
    places: dict[str, list[float]] | None = None
    """The release positions, in place of `count`: a list for each coordinate."""
    release: Time | None = None
    """The floats stay in place until this time, which lets the flow spin up."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for first, second in (("velocity", "streamfunction"), ("count", "places")):
            if (getattr(self, first) is None) == (getattr(self, second) is None):
                raise ValueError(f"give {first} or {second}, but not both")
        return self

    def make_grid(self) -> Grid:
        grid, key = self._grid, "velocity" if self.velocity else "streamfunction"
        for name in self._names:
            mesh = grid.find(name, self, key).mesh
            if not mesh.rectilinear or len(mesh.axes) != 2:
                raise self.fault("drifters need a regular plane or map.", key)
        if not self.flow.time_step():
            raise self.flow.fault("drifters need a flow that has a step.")
        places = {axis.name: f"drifter_{axis.name}" for axis in self._mesh.axes}
        axis = Axis("drifter", "drifter", np.arange(self._released().shape[1], dtype=float))
        mesh = Drifting(Geometry(("drifter",)), (axis,), grid.geometry, places)
        attrs = [{k: v for k, v in axis.attrs.items() if k == "units"} for axis in self._mesh.axes]
        added = [
            Variable(name, mesh, attrs=units)
            for name, units in zip(places.values(), attrs, strict=True)
        ]
        coordinates = Grid(added).coordinates
        return Grid([*grid.variables.values(), *added], {**grid.coordinates, **coordinates})

    def time_step(self) -> int | None:
        return self.flow.time_step()

    def parameters(self) -> dict[str, float]:
        return self.flow.parameters()

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        return self.model_copy(update={"flow": self.flow.with_parameters(values)})

    def first_state(self, grid: Grid, generator: np.random.Generator) -> Array | None:
        first = self.flow.first_state(self._grid, generator)
        return None if first is None else np.append(first, self._released())

    def advance(self, state: Array, leg: Leg) -> Array:
        """Advance the flow, and the floats by Runge-Kutta with a velocity linear over each step."""
        size, step = self._grid.size, self.flow.time_step() or 1
        release = self.release.on(leg.calendar) if self.release else leg.start
        flow, places = state[:, :size].copy(), state[:, size:].reshape(len(state), 2, -1)
        for time in range(leg.start, leg.end, step):
            old = self._velocities(flow) if time >= release else None
            flow = self.flow.advance(
                flow, replace(leg, grid=self._grid, start=time, end=time + step)
            )
            if old:
                new, seconds = self._velocities(flow), step / SECOND
                middle = [(a + b) / 2 for a, b in zip(old, new, strict=True)]
                first = seconds * self._rates(old, places)
                second = seconds * self._rates(middle, places + first / 2)
                third = seconds * self._rates(middle, places + second / 2)
                places = (
                    places
                    + (first + 2 * (second + third) + seconds * self._rates(new, places + third))
                    / 6
                )
        return np.hstack([flow, places.reshape(len(state), -1)])

    @cached_property
    def _grid(self) -> Grid:
        return own_grid(self, self.flow)

    @property
    def _names(self) -> tuple[str, ...]:
        """The variables that give the velocity along y, and along x."""
        return self.velocity[::-1] if self.velocity else (self.streamfunction or "",) * 2

    @property
    def _mesh(self) -> Mesh:
        return self._grid.variables[self._names[0]].mesh

    def _released(self) -> Array:
        """Return the release positions (coordinate, float).

        A golden-ratio lattice spreads any number of floats evenly.
        """
        axes = self._mesh.axes
        if self.places is not None:
            lengths = {len(self.places.get(axis.name, ())) for axis in axes}
            if len(self.places) != 2 or len(lengths) > 1 or 0 in lengths:
                raise self.fault(
                    f"it needs lists of one length for {axes[0].name} and {axes[1].name}.", "places"
                )
            return np.array([self.places[axis.name] for axis in axes])
        numbers = np.arange(self.count or 0) + 0.5
        shares = numbers / len(numbers), numbers * (math.sqrt(5) - 1) / 2 % 1
        return np.array(
            [
                axis.values.min() + share * (axis.period or np.ptp(axis.values))
                for axis, share in zip(axes, shares, strict=True)
            ]
        )

    def _metres(self, y: Array) -> tuple[float, Array]:
        """Return the metres in a unit of y, and in a unit of x at the given y."""
        if radius := self._grid.geometry.radius:
            return (degree := 1e3 * math.radians(radius)), degree * np.cos(
                np.radians(y.clip(-89.9, 89.9))
            )
        unit = _METRES.get(self._mesh.axes[0].attrs.get("units", "km"), 1e3)
        return unit, np.full(y.shape, unit)

    def _velocities(self, flow: Array) -> list[Array]:
        """Return the northward and eastward velocity (member, column) in m/s, 0 where masked."""
        fields = self._grid.fields(flow)
        v, u = (
            self.scale
            * fields[name].reshape(len(flow), -1, *self._grid.variables[name].mesh.shape)[:, 0]
            for name in self._names
        )
        if self.streamfunction:
            y, x = self._mesh.axes
            along_y, along_x = self._metres(y.values[:, None])
            v, u = _slope(v, x, 2) / along_x, -_slope(u, y, 1) / along_y
        return [
            np.nan_to_num(velocity + mean).reshape(len(flow), -1)
            for velocity, mean in zip((v, u), self.mean_flow[::-1], strict=True)
        ]

    def _rates(self, velocities: list[Array], places: Array) -> Array:
        """Compute the change per second of the positions (member, coordinate, float)."""
        rates, members = np.empty(places.shape), np.arange(len(places))[:, None, None]
        where = {axis.name: places[:, n].ravel() for n, axis in enumerate(self._mesh.axes)}
        for n, metres in enumerate(self._metres(places[:, 0])):
            stencil = self._grid.variables[self._names[n]].mesh.interpolation(where)
            columns, weights = (array.reshape(*places[:, 0].shape, -1) for array in stencil)
            rates[:, n] = (velocities[n][members, columns] * weights).sum(axis=2) / metres
        return rates


def _slope(field: Array, axis: Axis, along: int) -> Array:
    if not axis.period:
        return np.asarray(np.gradient(field, axis.values, axis=along))
    spacing = axis.values[1] - axis.values[0]
    return np.asarray((np.roll(field, -1, along) - np.roll(field, 1, along)) / (2 * spacing))
