"""All that an analysis does to one tile: the chain of links, the inflations and the update."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dacycler._analysis.inflation import Inflater
from dacycler._analysis.links import Chain
from dacycler._analysis.spaces import Bounded, StateSpace
from dacycler._core.arrays import Array
from dacycler._core.scores import CORRECTIONS
from dacycler._forecast.augmentation import Estimate
from dacycler._grid.grid import Grid
from dacycler._grid.tiles import Span, levels_of
from dacycler._interfaces.inflation import Inflating
from dacycler._interfaces.problem import Tile, Update


@dataclass(frozen=True)
class Updating:
    """All that an analysis does to the members."""

    update: Update
    inflaters: Sequence[Inflater]
    estimates: Mapping[str, Estimate]
    anchors: Mapping[str, Array]
    """For each estimate that is one number, the positions at which it is analysed."""
    space: StateSpace
    by_span: bool = False
    level_grid: Grid | None = None
    """The grid that has the background's levels, unless the spans' own serve."""

    def tile_of(self, span: Span, values: Array, time: int) -> Tile:
        """Make the tile of some values (member, row, column), at the background's levels."""
        return tile_of(span, values, time, self.level_grid)

    def __call__(self, tiles: Sequence[Tile]) -> tuple[list[Array], dict[str, Array]]:
        """Analyse a tile of the background, and the same tile of any earlier ensembles.

        The fields that come with the analyses are the inflations' memories, and the number of
        members that were out of bounds.
        """
        chains = [self.space.chain(tile) for tile in tiles]
        if not chains[0]:
            return self._analyse(tiles)
        pairs = zip(chains, tiles, strict=True)
        analyses, fields = self._analyse(
            [replace(tile, values=chain.forward(tile.values)) for chain, tile in pairs]
        )
        analyses = list(map(Chain.inverse, chains, analyses))
        for link in chains[0]:
            if isinstance(link, Bounded):
                fields[CORRECTIONS] = link.corrections
        return analyses, fields

    def bounded(self, tile: Tile, values: Array) -> Array:
        """Bring new values for a tile within the bounds, those of the estimates included."""
        estimated = {name: estimate.options for name, estimate in self.estimates.items()}
        return Bounded({**self.space.bounds, **estimated}, tile).inverse(values)

    def _analyse(self, tiles: Sequence[Tile]) -> tuple[list[Array], dict[str, Array]]:
        forecast = tile = tiles[0]
        assert forecast.span
        span = forecast.span
        estimate = self.estimates.get(next(iter(span.rows)))
        inflaters = [
            inflater for inflater in self.inflaters if inflater.mixes_members or not estimate
        ]
        for inflater in inflaters:
            if inflater.before:
                tile = replace(tile, values=inflater.inflate(tile.values, forecast, span))
        if len(tiles) == 1:
            members, earlier = self.apply(tile), []
        else:
            together = self.apply(_stacked([tile, *tiles[1:]]))
            members, *earlier = map(np.ascontiguousarray, np.split(together, len(tiles), axis=1))
        learnt = {
            inflater.key: inflater.learn(Inflating(members, tile, inflater.recall(span), None))
            for inflater in inflaters
            if inflater.learn
        }
        for inflater in inflaters:
            if not inflater.before:
                members = inflater.inflate(members, tile, span, learnt.get(inflater.key))
                if inflater.mixes_members:
                    earlier = [inflater.inflate(values, tile, span) for values in earlier]
        if estimate:
            return [estimate.restrain(members), *map(estimate.bounded, earlier)], learnt
        return [members, *earlier], learnt

    def apply(self, tile: Tile) -> Array:
        """Apply the update alone. A number with no place gets the mean of its local analyses."""
        if tile.span is None or tile.span.mesh.axes or self.by_span:
            return self.update(tile)
        positions = self.anchors[next(iter(tile.span.rows))]
        if not len(positions):
            return tile.values
        copies = np.repeat(tile.values, len(positions), axis=2)
        local = self.update(replace(tile, values=copies, positions=positions, span=None))
        analysis: Array = tile.values + (local - copies).mean(axis=2, keepdims=True)
        return analysis


def tile_of(span: Span, values: Array, time: int, level_grid: Grid | None) -> Tile:
    """Make the tile of some values (member, row, column). Every tile's levels come from here."""
    times, levels = np.full(len(span.levels), time), span.levels
    if level_grid is not None:
        levels = levels_of([level_grid.variables[name] for name in span.rows], span.columns)
    return Tile(values, span.positions_in(values), levels, span.variables, times, span)


def _stacked(tiles: Sequence[Tile]) -> Tile:
    """Join the tiles of one span at several times, for a smoother."""
    return replace(
        tiles[0],
        values=np.concatenate([tile.values for tile in tiles], axis=1),
        levels=np.concatenate([tile.levels for tile in tiles]),
        variables=np.concatenate([tile.variables for tile in tiles]),
        times=np.concatenate([tile.times for tile in tiles]),
    )
