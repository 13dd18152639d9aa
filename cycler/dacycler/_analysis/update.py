"""Applying an analysis and its inflations, tile by tile."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dacycler._analysis.anamorphosis import WarpedTile
from dacycler._archive.layout import SMOOTHED, SUMMARIES
from dacycler._core.arrays import Array, Integers
from dacycler._core.moments import moments
from dacycler._core.scores import CORRECTIONS
from dacycler._ensemble.members import Ensemble
from dacycler._forecast.augmentation import Estimate
from dacycler._forecast.dynamics import round_to_single
from dacycler._grid.grid import Grid
from dacycler._grid.tiles import Span
from dacycler._interfaces.anamorphosis import Transform
from dacycler._interfaces.inflation import Adjust, Inflating
from dacycler._interfaces.problem import Tile, Update
from dacycler._options.limits import Limits

MEMORY = "memory."
"""Starts the names of the fields that inflations carry from cycle to cycle."""


@dataclass(frozen=True)
class Inflater:
    """An inflation, made ready for one analysis."""

    key: str
    """The name of its memory."""
    adjust: Adjust | None
    learn: Adjust | None
    before: bool
    mixes_members: bool
    memory: Array | None
    noise: Ensemble | None

    def inflate(self, members: Array, tile: Tile, span: Span, learnt: Array | None = None) -> Array:
        if self.adjust is None:
            return members
        memory = self.recall(span) if learnt is None else learnt
        noise = self.noise.read_tile(span) if self.noise else None
        return self.adjust(Inflating(members, tile, memory, noise))

    def recall(self, span: Span) -> Array | None:
        return None if self.memory is None else span.of(self.memory).astype(float)


@dataclass(frozen=True)
class Updating:
    """All that an analysis does to the members."""

    update: Update
    inflaters: Sequence[Inflater]
    estimates: Mapping[str, Estimate]
    anchors: Mapping[str, Array]
    """For each estimate that is one number, the positions at which it is analysed."""
    transforms: Mapping[str, Transform]
    bounds: Mapping[str, Limits]
    by_span: bool = False

    def __call__(
        self, span: Span, ensembles: Sequence[Array], times: Sequence[int]
    ) -> tuple[list[Array], dict[str, Array]]:
        """The analyses of a tile of the background and of earlier ensembles; and the memories,
        with the number of members that were out of bounds."""
        tiles = [WarpedTile(self.transforms, span, own) for own in ensembles]
        analyses, fields = self._analyse(span, [own.values for own in tiles], times)
        analyses = list(map(WarpedTile.restore, tiles, analyses))
        if self.bounds.keys() & span.rows.keys():
            plain, analyses = analyses[0], [self.bounded(span, own) for own in analyses]
            fields[CORRECTIONS] = (np.abs(analyses[0] - plain) > 0).sum(axis=0)
        return analyses, fields

    def bounded(self, span: Span, values: Array) -> Array:
        """A copy of a tile, within the bounds."""
        values = values.copy()
        for name, rows in span.rows.items():
            own = self.estimates[name].options if name in self.estimates else self.bounds.get(name)
            if own:
                values[:, rows] = values[:, rows].clip(*own.limits)
        return values

    def _analyse(
        self, span: Span, ensembles: Sequence[Array], times: Sequence[int]
    ) -> tuple[list[Array], dict[str, Array]]:
        estimate = self.estimates.get(next(iter(span.rows)))
        inflaters = [own for own in self.inflaters if own.mixes_members or not estimate]
        forecast = tile = tile_of(span, ensembles[:1], times[:1])
        for own in inflaters:
            if own.before:
                tile = replace(tile, values=own.inflate(tile.values, forecast, span))
        if len(times) == 1:
            members, earlier = self.apply(tile), []
        else:
            together = self.apply(tile_of(span, [tile.values, *ensembles[1:]], times))
            members, *earlier = map(np.ascontiguousarray, np.split(together, len(times), axis=1))
        learnt = {
            own.key: own.learn(Inflating(members, tile, own.recall(span), None))
            for own in inflaters
            if own.learn
        }
        for own in inflaters:
            if not own.before:
                members = own.inflate(members, tile, span, learnt.get(own.key))
                if own.mixes_members:
                    earlier = [own.inflate(values, tile, span) for values in earlier]
        return [estimate.restrain(members) if estimate else members, *earlier], learnt

    def apply(self, tile: Tile) -> Array:
        """The update alone. A number that has no place gets the mean of its local analyses."""
        if tile.span is None or tile.span.mesh.axes or self.by_span:
            return self.update(tile)
        positions = self.anchors[next(iter(tile.span.rows))]
        if not len(positions):
            return tile.values
        copies = np.repeat(tile.values, len(positions), axis=2)
        local = self.update(replace(tile, values=copies, positions=positions, span=None))
        analysis: Array = tile.values + (local - copies).mean(axis=2, keepdims=True)
        return analysis


def tile_of(span: Span, ensembles: Sequence[Array], times: Sequence[int]) -> Tile:
    """The values of a span at one or more times, as one tile."""
    values, levels, variables = ensembles[0], span.levels, span.variables
    if len(times) > 1:
        values = np.concatenate(ensembles, axis=1)
        levels, variables = np.tile(levels, (len(times), 1)), np.tile(variables, len(times))
    return Tile(
        values,
        span.positions_in(ensembles[0]),
        levels,
        variables,
        np.repeat(times, len(span.levels)),
        span,
    )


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
    """Where it goes. None if this is its last update, after which only its mean is kept."""


@dataclass(frozen=True)
class TileUpdate:
    """A task that is safe to repeat: from a tile of `background` to that of `analysis`."""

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
    """Of the background's members, and of the analysis's."""
    resampled: tuple[Update, Ensemble] | None = None
    """What makes the next start from the analysis, and where that goes."""

    def __call__(self, span: Span) -> dict[str, Array]:
        """The tile's (row, column) part of the means, the spreads and the inflations' memory."""
        background = self.background.read_tile(span)
        ensembles = [self.rerun.read_tile(span) if self.rerun else background]
        ensembles += [own.members.read_tile(span) for own in self.earlier]
        fields: dict[str, Array] = {}
        if self.updating:
            times = [self.time, *(own.time for own in self.earlier)]
            ensembles, fields = self.updating(span, ensembles, times)
        analysis = write_rounded(self.analysis, self.grid, span, ensembles[0])
        for own, values in zip(self.earlier, ensembles[1:], strict=True):
            if own.updated:
                write_rounded(own.updated, self.grid, span, values)
            else:
                fields[SMOOTHED] = moments(values)[0]
        if self.increments:
            write_rounded(self.increments, self.grid, span, analysis - background)
        if self.resampled and self.updating:
            resample, start = self.resampled
            values = self.updating.bounded(span, resample(tile_of(span, [analysis], [self.time])))
            write_rounded(start, self.grid, span, values)
        summaries = *moments(background, self.weights[0]), *moments(analysis, self.weights[1])
        fields |= zip(SUMMARIES, summaries, strict=True)
        return {name: part.astype(self.grid.dtype, copy=False) for name, part in fields.items()}


@dataclass(frozen=True)
class DriftUpdate:
    """How an ensemble transform changes the drift of equivalents away from the analysis time.

    With it, an observation's `analysis` is valid at its own time, as its `background` is.
    """

    update: Update

    def __call__(self, part: tuple[Integers, Tile]) -> Array:
        tile = part[1]
        change: Array = (moments(self.update(tile))[0] - moments(tile.values)[0])[0]
        return change
