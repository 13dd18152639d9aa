"""Synthetic observations of the truth in a twin experiment (OSSE)."""

from dataclasses import replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, PositiveInt, model_validator

from dacycler.api import Array, Duration, Observations, Reader, Request, Source, Window, suggest

_BY_LEVEL = "observed_level_number"


class Synthetic(Reader, name="synthetic"):
    """A fixed network that observes a truth run, with Gaussian noise of the stream's error."""

    every: PositiveInt = 1
    """Observe every n-th point along each horizontal dimension."""
    count: PositiveInt | None = None
    """The number of stations at random places, in place of `every`."""
    tracks: PositiveInt | None = None
    """The number of straight satellite passes in each window, in place of `every` or `count`. They
    are at random places and at even times."""
    levels: list[float] | None = None
    """The levels that are observed. By default, all of them, wherever they have moved."""
    at: dict[str, list[float]] = Field(default={})
    """Places, as in {lat: [-2, 2], lon: [165, 180]}, or channels. Each combination is observed."""
    interval: Duration | None = None
    """The time between reports, counted from cycle.start. By default, that of the cycles."""
    bias: float = 0.0
    """A bias that is added to every observation."""
    simulated: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.count) + bool(self.tracks) + (self.every > 1) > 1:
            raise ValueError("give only one of every, count and tracks")
        if self.interval == 0 or [] in (self.levels, *self.at.values()):
            raise ValueError("its interval must be positive, and its lists not empty")
        return self

    def open(self, request: Request) -> Source:
        variable = request.variable
        if self.levels and not variable.layers:
            raise self.fault(f"{variable.name} has no levels.", "levels")
        for name in set(request.extras) - set(self.at):
            raise self.fault(f"the stream needs each observation's {name.rstrip('*')}.", "at")
        known = (*request.coordinates, *request.extras, *request.optional, "channel")
        for name in self.at.keys() - set(() if self.tracks else known):
            raise self.fault(f"{name} is not read here. {suggest(name, known)}", "at")
        if self.tracks:
            mesh = variable.mesh
            if not mesh.rectilinear or len(mesh.axes) != 2 or len(request.coordinates) > 2:
                raise self.fault("they need one level of a regular plane or map.", "tracks")
            return Source(partial(self._passes, request))
        columns = self._stations(request)
        count = len(next(iter(columns.values())))
        columns["station"] = np.arange(count).astype(f"U{len(str(count))}")
        lists = {axis.name: axis.values for axis in variable.layers[:-1]}
        if vertical := variable.vertical:
            lists[vertical.name] = np.array(self.levels or variable.levels[: len(vertical)])
        lists = {name: values for name, values in lists.items() if name in request.coordinates}
        lists |= {name: np.array(values) for name, values in self.at.items() if name not in columns}
        for name, choices in lists.items():
            count = len(columns["station"])
            columns = {key: np.repeat(values, len(choices)) for key, values in columns.items()}
            columns[name] = np.tile(choices, count)
            on_levels = (
                vertical and name == vertical.name and not self.levels and name not in self.at
            )
            if on_levels and _BY_LEVEL in request.datums:
                columns[_BY_LEVEL] = np.tile(np.arange(1.0, len(choices) + 1), count)
        station, position = columns.pop("station"), {n: columns.pop(n) for n in request.coordinates}
        bias, unknown = np.full(len(station), self.bias), np.full(len(station), np.nan)
        time = np.zeros(len(station), np.int64)
        return Source(
            partial(self._read, Observations(time, station, position, bias, unknown, columns))
        )

    def offers(self) -> tuple[str, ...]:
        return tuple(self.at)

    def _stations(self, request: Request) -> dict[str, Array]:
        mesh = request.variable.mesh
        names = mesh.geometry.coordinates
        if given := [name for name in names if name in self.at]:
            if len(given) < len(names) or self.count or self.every > 1:
                raise self.fault(f"places need {' and '.join(names)}, and no every or count.", "at")
            grids = np.meshgrid(*(self.at[name] for name in names), indexing="ij")
            return {name: values.ravel() for name, values in zip(names, grids, strict=True)}
        if self.count is None:
            spaced = np.arange(mesh.size).reshape(mesh.shape)[
                *[slice(None, None, self.every)] * len(mesh.shape)
            ]
            return mesh.coordinates(spaced.ravel())
        if not mesh.rectilinear:
            return mesh.coordinates(request.random.generator().integers(mesh.size, size=self.count))
        position = {}
        for axis in mesh.axes:
            low = np.nanmin(axis.values)
            high = low + axis.period if axis.period else np.nanmax(axis.values)
            drawn = request.random.generator(axis.name).uniform(low, high, self.count)
            position[axis.name] = (drawn + 180) % 360 - 180 if axis.name == "lon" else drawn
        return position

    def _read(self, network: Observations, window: Window) -> Observations:
        times = range(window.time, window.time + 1)
        if step := self.interval:
            first = window.start + step - (window.start - window.schedule.start) % step
            times = range(first, window.end + 1, step)
        parts = [replace(network, time=network.time + time) for time in times]
        return Observations.join(parts or [network[:0]])

    def _passes(self, request: Request, window: Window) -> Observations:
        """Place a report on each row of the grid. The passes lean to either side in turn."""
        rows, across = request.variable.mesh.axes
        generator, parts, count = (
            request.random.generator("tracks", window.cycle),
            [],
            self.tracks or 1,
        )
        low, width = across.values.min(), across.period or np.ptp(across.values)
        for n in range(count):
            shares = generator.random() + (-1) ** n * 0.4 * np.linspace(0, 1, len(rows))
            position = {rows.name: rows.values, across.name: low + width * (shares % 1)}
            time = window.start + (window.end - window.start) * (n + 1) // count
            times, names, bias, error = (
                np.full(len(rows), constant) for constant in (time, "", self.bias, np.nan)
            )
            parts.append(Observations(times, names, position, bias, error))
        return Observations.join(parts)
