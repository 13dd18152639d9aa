"""Persistence: the forecast is the last analysis, relaxed if wanted."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dacycler.api import (
    Array,
    DifferentiableModel,
    Duration,
    Grid,
    GridOptions,
    Leg,
    Options,
    VariableOptions,
)


class Relaxation(Options):
    """Exponential decay of each member's departures."""

    toward: Literal["domain_mean"] | float = "domain_mean"
    """The value to relax toward, or domain_mean: the member's mean over each level's points."""
    timescale: Duration
    """The time in which departures shrink by a factor e."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.timescale <= 0:
            raise ValueError("its timescale must be positive")
        return self


class Persistence(DifferentiableModel, name="persistence"):
    """The state stays as it is. With no options, one cycle is an offline analysis of a file."""

    grid: GridOptions | None = None
    """The model's grid. By default, that of the initial ensemble's file."""
    variables: dict[str, VariableOptions] = Field(default={})
    """The variables on `grid`, by name, each with its units, levels and dtype."""
    relaxation: Relaxation | None = None
    """A relaxation, to damp the sampling noise that cycling accumulates between stations."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.grid is None) != (not self.variables):
            raise ValueError("give both grid and variables, or neither to take them from a file")
        return self

    def make_grid(self) -> Grid | None:
        return self.grid.build(self.variables) if self.grid else None

    def advance(self, state: Array, leg: Leg) -> Array:
        return self._relax(state, leg, constant=True)

    def tangent(self, state: Array, changes: Array, leg: Leg) -> Array:
        masked = np.isnan(state)
        changes[:, masked] = np.nan
        return np.where(masked, 0, self._relax(changes, leg, constant=False))

    def adjoint(self, state: Array, gradients: Array, leg: Leg) -> Array:
        return self.tangent(state, gradients, leg)  # The tangent linear is symmetric.

    def _relax(self, state: Array, leg: Leg, *, constant: bool) -> Array:
        """Relax each level of a state. Without `constant`, apply only the linear part."""
        if self.relaxation is None:
            return state
        lost = -math.expm1(-(leg.end - leg.start) / self.relaxation.timescale)
        toward = self.relaxation.toward
        toward = toward if constant or isinstance(toward, str) else 0.0
        for name, variable in leg.grid.variables.items():
            for member in state[:, leg.grid.slices[name]]:
                for level in member.reshape(variable.rows, -1):
                    level -= lost * (level - self._target(level, toward))
        return state

    @staticmethod
    def _target(level: Array, toward: str | float) -> float:
        if isinstance(toward, float):
            return toward
        values = level[~np.isnan(level)]
        return float(values.mean()) if len(values) else math.nan
