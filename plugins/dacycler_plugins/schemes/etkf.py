"""The ensemble transform Kalman filter, global and local."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from pydantic import Field

from dacycler.api import Analysis, Array, Grid, Inflation, Problem, Scheme, Tile
from dacycler_plugins.inflation import Rotation
from dacycler_plugins.schemes.local import LocalAnalysis, Localization
from dacycler_plugins.schemes.recombine import recombine
from dacycler_plugins.schemes.transform import scratch_space, standardise, weights


class _EnsembleFilter(Scheme):
    inflation: list[Inflation] = Field(default=[])
    """Applied to the analysis, in order."""
    rotate: bool = False
    """Whether a random rotation that preserves the mean follows."""

    def check(self, grid: Grid, size: int) -> None:
        if size < 2:
            raise self.fault(f"{self.plugin_name} needs an ensemble.size of at least 2.", "type")

    def inflations(self) -> Sequence[Inflation]:
        return [*self.inflation, *[Rotation()] * self.rotate]


class Etkf(_EnsembleFilter, name="etkf"):
    """The ensemble transform Kalman filter, with the symmetric square root."""

    def analyse(self, problem: Problem) -> Analysis:
        reports = problem.observations
        order = np.arange(len(reports.value))
        s, d = standardise(reports.equivalents, reports.value, reports.error, order)
        w = weights(s, d, scratch_space(problem.size))
        return Analysis(partial(_apply, w), transforms_members=True)


def _apply(w: Array, tile: Tile) -> Array:
    return recombine(tile.values, w)


class Letkf(_EnsembleFilter, name="letkf"):
    """The local ETKF: each column is analysed with the observations near it."""

    localization: Localization
    """R⁻¹ is multiplied by the taper of Gaspari and Cohn."""

    def check(self, grid: Grid, size: int) -> None:
        super().check(grid, size)
        self.localization.check(grid)

    def analyse(self, problem: Problem) -> Analysis:
        return Analysis(LocalAnalysis(problem, self.localization), transforms_members=True)
