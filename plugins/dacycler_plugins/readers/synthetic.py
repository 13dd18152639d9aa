"""Observations of the truth in a twin experiment."""

from functools import partial
from typing import ClassVar, Self

import numpy as np
from pydantic import PositiveInt, model_validator

from dacycler.api import Array, Duration, Observations, Reader, Request, Source, Window


class Synthetic(Reader, name="synthetic"):
    """A fixed network that observes a truth run, with Gaussian noise of the stream's error."""

    every: PositiveInt = 1
    """Observe every n-th point along each horizontal dimension."""
    count: PositiveInt | None = None
    """In place of every: this many stations, at random places."""
    levels: list[float] | None = None
    """The levels that are observed. By default, all of them."""
    interval: Duration | None = None
    """The time between reports, counted from cycle.start. By default, that of the cycles."""
    bias: float = 0.0
    """Added to every observation."""
    simulated: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.count and self.every > 1:
            raise ValueError("give every or count, not both")
        if self.interval == 0 or self.levels == []:
            raise ValueError("its interval must be positive, and its levels not empty")
        return self

    def open(self, request: Request) -> Source:
        variable = request.variable
        if self.levels and not variable.layers:
            raise self.fault(f"{variable.name} has no levels.", "levels")
        position = self._stations(request)
        station = np.arange(len(position[variable.mesh.axes[0].name])).astype(str)
        station = station.astype(f"U{len(station[-1])}")
        for axis in variable.layers:
            own = (
                np.array(self.levels)
                if self.levels and axis is variable.layers[-1]
                else axis.values
            )
            position = {name: np.repeat(values, len(own)) for name, values in position.items()}
            position[axis.name] = np.tile(own, len(station))
            station = np.repeat(station, len(own))
        position = {name: position[name] for name in request.coordinates}
        bias, unknown = np.full(len(station), self.bias), np.full(len(station), np.nan)
        network = Observations(np.zeros(len(station), np.int64), station, position, bias, unknown)
        return Source(partial(self._read, network))

    def _stations(self, request: Request) -> dict[str, Array]:
        axes = request.variable.mesh.axes
        if self.count is None:
            grids = np.meshgrid(*(axis.values[:: self.every] for axis in axes), indexing="ij")
            return {axis.name: values.ravel() for axis, values in zip(axes, grids, strict=True)}
        position = {}
        for axis in axes:
            low = np.nanmin(axis.values)
            high = low + axis.period if axis.period else np.nanmax(axis.values)
            own = request.random.generator(axis.name).uniform(low, high, self.count)
            position[axis.name] = (own + 180) % 360 - 180 if axis.name == "lon" else own
        return position

    def _read(self, network: Observations, window: Window) -> Observations:
        length = window.end - window.start
        step, origin = self.interval or length, window.time - window.cycle * length
        first = origin + ((window.start - origin) // step + 1) * step
        parts = [
            Observations(
                network.time + time, network.station, network.position, network.value, network.error
            )
            for time in range(first, window.end + 1, step)
        ]
        return parts[0] if len(parts) == 1 else Observations.join([network[:0], *parts])
