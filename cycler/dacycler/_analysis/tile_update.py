"""The task that reads a tile, has it analysed, and writes all that comes of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from dacycler._analysis.update import Updating
from dacycler._archive.layout import SMOOTHED, SUMMARIES
from dacycler._core.arrays import Array
from dacycler._core.moments import moments
from dacycler._ensemble.members import Ensemble
from dacycler._forecast.dynamics import round_to_single
from dacycler._grid.grid import Grid
from dacycler._grid.tiles import Span
from dacycler._interfaces.problem import Update


def write_rounded(ensemble: Ensemble, grid: Grid, span: Span, values: Array) -> Array:
    """Write a tile at the stored precision, wherever the ensemble is, and return it so."""
    values, width = np.require(values, float, ["C", "W"]), values.shape[2]
    for name, rows in span.rows.items():
        if grid.variables[name].dtype == "float32":
            round_to_single(values.reshape(len(values), -1), rows.start * width, rows.stop * width)
    ensemble.write_tile(span, values)
    return values


@dataclass(frozen=True)
class Earlier:
    """An earlier analysis that a smoother still updates."""

    time: int
    members: Ensemble
    updated: Ensemble | None
    """Where the updated members go. It is None at the last update, when only the mean is kept."""


@dataclass(frozen=True)
class TileUpdate:
    """Updates a tile of `background` into `analysis`. The task is safe to repeat."""

    grid: Grid
    time: int
    updating: Updating | None
    background: Ensemble
    analysis: Ensemble
    rerun: Ensemble | None = None
    """A later forecast, which is updated in place of the background."""
    earlier: Sequence[Earlier] = field(default_factory=list)
    increments: Ensemble | None = None
    weights: tuple[Array | None, Array | None] = (None, None)
    """The weights of the background's members, and those of the analysis's."""
    resampled: tuple[Update, Ensemble] | None = None
    """The resampling that makes the next start from the analysis, and where that start goes."""

    def __call__(self, span: Span) -> dict[str, Array]:
        """Return the tile's (row, column) part of the means, spreads and inflations' memory."""
        background = self.background.read_tile(span)
        ensembles = [self.rerun.read_tile(span) if self.rerun else background]
        ensembles += [lagged.members.read_tile(span) for lagged in self.earlier]
        fields: dict[str, Array] = {}
        if self.updating:
            times = [self.time, *(lagged.time for lagged in self.earlier)]
            ensembles, fields = self.updating(
                list(map(partial(self.updating.tile_of, span), ensembles, times))
            )
        analysis = write_rounded(self.analysis, self.grid, span, ensembles[0])
        for lagged, values in zip(self.earlier, ensembles[1:], strict=True):
            if lagged.updated:
                write_rounded(lagged.updated, self.grid, span, values)
            else:
                fields[SMOOTHED] = moments(values)[0]
        if self.increments:
            write_rounded(self.increments, self.grid, span, analysis - background)
        if self.resampled and self.updating:
            resample, start = self.resampled
            tile = self.updating.tile_of(span, analysis, self.time)
            values = self.updating.bounded(tile, resample(tile))
            write_rounded(start, self.grid, span, values)
        summaries = *moments(background, self.weights[0]), *moments(analysis, self.weights[1])
        fields |= zip(SUMMARIES, summaries, strict=True)
        return {name: part.astype(self.grid.dtype, copy=False) for name, part in fields.items()}
