"""Covariances from a sample of states, which relate the variables to each other."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from dacycler.api import Array, Climate, Covariance, Distance, Duration, Grid, Location, moments
from dacycler_plugins.covariances.lattice import GaussianRoot, lattice_scales
from dacycler_plugins.covariances.localized import Correlation, Localized, positions_of
from dacycler_plugins.state_files.files import read_series

_STATES, _VALUES = (20, 2000), 2**26


@dataclass(frozen=True)
class Sample:
    """The covariance of a sample of states, as an operator."""

    mean: Array
    anomalies: Array
    """(state, point), scaled so that their products sum to the covariance."""
    local: tuple[Localized, GaussianRoot] | None

    def sample(self, generator: np.random.Generator) -> Array:
        if self.local is None:
            return generator.standard_normal(len(self.anomalies)) @ self.anomalies
        (product, root), state = self.local, np.zeros(len(self.mean))
        for n in range(len(self.anomalies)):
            product.modulate(n, root.apply(generator.standard_normal((1, root.nodes))), state)
        return state

    def multiply(self, state: Array) -> Array:
        state = np.where(np.isnan(self.mean), 0.0, state)
        if self.local is None:
            return np.asarray(self.anomalies @ state @ self.anomalies)
        return self.local[0].multiply(state[None, None]).ravel()


class Climatological(Covariance, name="climatology"):
    """The covariance of a free run of the model, or of the states in files."""

    scale: PositiveFloat = 1.0
    """The factor on the covariance. A forecast's errors are far smaller than the climate's."""
    path: Location | None = None
    """A netCDF file, Zarr store or glob with states along time or member. Without it, the states
    come from a free run of the model."""
    count: int | None = Field(default=None, ge=2)
    """How many states the free run gives. By default 2000, or fewer if they pass 512 MB."""
    interval: Duration | None = None
    """The time between the states of the free run. By default, it is the time between cycles."""
    length: Distance | None = None
    """A localization length L, for a small sample: correlations are multiplied by exp(-r²/2L²)."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.path and (self.count or self.interval):
            raise ValueError("count and interval are for a free run, so they cannot go with path")
        return self

    def build(self, grid: Grid, climate: Climate | None = None) -> Sample:
        if self.path:
            states = read_series(self, "path", self.path, grid)
            if len(states) < 2:
                raise self.fault(f"{self.path} holds one state, and several are needed.", "path")
        elif climate:
            count = self.count or int(np.clip(_VALUES // grid.size, *_STATES))
            states = climate(count, self.interval)
        else:
            raise self.fault("here it needs a path.")
        states[:, grid.masked()] = np.nan
        mean, local = moments(states)[0], None
        states -= mean
        states[:, grid.masked()] = 0
        states *= math.sqrt(self.scale / (len(states) - 1))
        if self.length:
            root = GaussianRoot(*lattice_scales(self, grid.geometry, positions_of(grid)))
            local = Localized(states[None], Correlation.on(grid, partial(_smooth, root))), root
        return Sample(mean, states, local)


def _smooth(root: GaussianRoot, fields: Array) -> Array:
    return root.apply(root.transpose(fields))
