"""Finds the weight of each observation at each point of a tile.

`Localizer.weights` gives them as plain arrays. A compiled kernel gets the same without leaving
compiled code: it takes a tile as columns (column, row, member), and calls `find_near` for each
column and `weigh_near` for each layer of that column.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dacycler._core.arrays import Array, Integers, kernel
from dacycler._grid.tiles import levels_of
from dacycler._interfaces.problem import Problem, Tile
from dacycler._localization.options import Localization
from dacycler._localization.search import SearchTree, build_tree, find_near
from dacycler._localization.tapers import TAPERS, taper


class ObservationIndex(NamedTuple):
    """A problem's observations, arranged for the compiled localization kernels.

    Take it from `Localizer.index`. Its observations are in the order of the search tree, so index
    your own arrays by `Localizer.order` before using them with it.
    """

    tree: SearchTree
    """The search tree of the observations' positions, for `find_near`."""
    stream: Integers
    """The index of each observation's stream in `Setting.streams`."""
    heights: Array
    """Each observation's level on the localization's vertical scale. NaN is not tapered."""
    times: Array
    """Each observation's time, in microseconds since the analysis time."""
    widths: Array
    """The half-widths in height and in time, as (stream, 2). Infinity means no taper."""
    weights: Array
    """The weight with which each stream updates each variable, as (variable, stream)."""
    horizontal_only: bool
    """True if there is no localization in height, in time or between variables."""
    limit: int
    """The largest number of observations that one point may use."""


class TileLayers(NamedTuple):
    """A tile's rows, grouped into layers by `Localizer.layers`.

    All the rows of a layer give each observation the same localization weight, so one local
    analysis serves them all. There are `len(heights)` layers.
    """

    rows: Integers
    """The indices of the tile's rows, sorted by layer."""
    starts: Integers
    """The bounds of the layers: layer k has the rows `rows[starts[k]:starts[k + 1]]`."""
    heights: Array
    """Each layer's level on the localization's vertical scale, as (layer, 1 or column)."""
    variables: Integers
    """For each layer, the index of a variable whose localization weights apply to it."""
    times: Array
    """Each layer's time in microseconds since the analysis time, or 0 without a taper in time."""


class LocalWeights(NamedTuple):
    """The observations that reach one layer of one column, and how strongly they do."""

    column: int
    """The index of the column in the tile."""
    rows: Integers
    """The tile's rows that make up the layer. They all weigh each observation alike."""
    observations: Integers
    """Indices into `Problem.observations`. There may be none."""
    tapers: Array
    """Each observation's weight: its tapers in distance, height, time and variable, multiplied."""


class Localizer:
    """Applies a localization to the observations of one problem. It can be pickled."""

    def __init__(self, problem: Problem, options: Localization) -> None:
        observations, self.options, self.time = problem.observations, options, problem.window.time
        keys = "half_width", "vertical_half_width", "time_half_width"
        geometry = problem.grid.geometry
        widths = np.array(
            [[options.of_stream(name, key, geometry) for key in keys] for name in problem.streams]
        )
        shape, weights = TAPERS.index(options.taper), options.weights(problem)
        tree = build_tree(observations.positions, widths[observations.stream, 0], shape, geometry)
        self.order = tree.order
        """For each observation of `index`, its place in `Problem.observations`."""
        self._vertical, self._timed = np.isfinite(widths[:, 1:]).any(axis=0).tolist()
        variables = problem.level_grid.variables
        varying = self._vertical and any(variable.varying for variable in variables.values())
        self._usual = {name: variable.levels for name, variable in variables.items() if varying}
        self._variables = variables if varying and options.stride > 1 else {}
        self.index = ObservationIndex(
            tree,
            observations.stream[tree.order],
            options.heights(observations.levels[tree.order]),
            (observations.time[tree.order] - self.time).astype(float),
            widths[:, 1:].copy(),
            weights,
            not (self._vertical or self._timed or (weights != 1).any()),
            options.max_observations or len(tree.order),
        )

    def weights(self, tile: Tile) -> Iterator[LocalWeights]:
        """List the observations that reach each layer of each column of a tile, with their tapers.

        The weights are exact at every column, whatever the localization's `stride`.
        """
        layers, space = self.layers(tile), search_space(self.index)
        rows = np.split(layers.rows, layers.starts[1:-1])
        for column, position in enumerate(tile.positions):
            near, tapers = _column_weights(self.index, layers, column, position, *space)
            observations = self.order[near]
            for layer, weights in zip(rows, tapers, strict=True):
                reached = weights > 0
                yield LocalWeights(column, layer, observations[reached], weights[reached])

    def layers(self, tile: Tile) -> TileLayers:
        """Group a tile's rows into layers, for a compiled kernel."""
        count = len(tile.levels)
        if self.index.horizontal_only:
            starts, zero = np.array([0, count]), np.zeros(1, np.int64)
            return TileLayers(np.arange(count), starts, np.zeros((1, 1)), zero, np.zeros(1))
        heights = self.options.heights(tile.levels) if self._vertical else np.zeros((count, 1))
        times = (tile.times - self.time) * float(self._timed)
        weights = self.index.weights[tile.variables]
        usual = heights[:, 0]
        if self._usual and tile.span:  # Levels that meet in one tile alone must stay apart.
            usual = np.concatenate([self._usual[name] for name in tile.span.rows])
            usual = self.options.heights(np.resize(usual, count))
        keys = np.nan_to_num(np.column_stack([heights, usual, weights, times]), nan=np.inf)
        rows = np.lexsort([usual, *weights.T, times])
        differs = (keys[rows[1:]] != keys[rows[:-1]]).any(axis=1)
        starts = np.flatnonzero(np.concatenate([[True], differs, [True]]))
        first = rows[starts[:-1]]
        return TileLayers(rows, starts, heights[first], tile.variables[first], times[first])

    def layers_at(self, tile: Tile, columns: Integers) -> TileLayers:
        """Group a tile's rows as they lie at other columns of its mesh, for a `stride`."""
        if self._variables and tile.span:
            levels = levels_of([self._variables[name] for name in tile.span.rows], columns)
            tile = replace(tile, levels=np.tile(levels, (len(tile.levels) // len(levels), 1)))
        return self.layers(tile)


@kernel
def search_space(index: ObservationIndex) -> tuple[Integers, Array, Array]:
    """Allocate the work arrays `found`, `tapers` and `whole` for `find_near` and `weigh_near`.

    They hold the indices of the nearby observations, their horizontal tapers, and their full
    localization weights. Each has room for all observations, and can be reused for every column.
    """
    room = len(index.stream) + 1
    return np.empty(room, np.int64), np.empty(room), np.empty(room)


@kernel
def layer_point(layers: TileLayers, layer: int, column: int) -> tuple[float, int, float]:
    """Return the height, variable and time of one layer of one column, as `at` for `weigh_near`.

    `layer` is an index into `layers`, and `column` is the column's index in the tile.
    """
    height = layers.heights[layer, min(column, layers.heights.shape[1] - 1)]
    return height, layers.variables[layer], layers.times[layer]


@kernel
def weigh_near(
    index: ObservationIndex,
    found: Integers,
    tapers: Array,
    at: tuple[float, int, float],
    whole: Array,
) -> None:
    """Compute the full localization weight of each nearby observation, and put it in `whole`.

    `found` and `tapers` come from `find_near`, and `found` must be cut to the count that it
    returned. `at` is the height, variable and time of the analysed point, from `layer_point`.
    `whole[n]` becomes `tapers[n]` times the vertical taper, the time taper and the variable's
    weight for observation `found[n]`. All but the `index.limit` largest weights are set to 0.
    """
    count, (height, variable, time), shape = len(found), at, index.tree.shape
    for n in range(count):
        whole[n] = tapers[n]
    if not index.horizontal_only:
        for n, observation in enumerate(found):
            stream = index.stream[observation]
            vertical_distance = abs(height - index.heights[observation]) / index.widths[stream, 0]
            time_distance = abs(time - index.times[observation]) / index.widths[stream, 1]
            whole[n] *= index.weights[variable, stream]
            whole[n] *= taper(shape, vertical_distance) if vertical_distance > 0 else 1.0
            whole[n] *= taper(shape, time_distance) if time_distance > 0 else 1.0
    if count > index.limit:
        _keep_largest(whole[:count], index.limit)


@kernel
def _column_weights(
    index: ObservationIndex,
    layers: TileLayers,
    column: int,
    position: Array,
    found: Integers,
    tapers: Array,
    whole: Array,
) -> tuple[Integers, Array]:
    """Find the observations near a column, and their weights (layer, observation)."""
    near = found[: find_near(index.tree, position, found, tapers)]
    weights = np.empty((len(layers.heights), len(near)))
    for layer in range(len(layers.heights)):
        weigh_near(index, near, tapers, layer_point(layers, layer, column), whole)
        for n in range(len(near)):
            weights[layer, n] = whole[n]
    return near, weights


@kernel
def _keep_largest(values: Array, limit: int) -> None:
    """Zero all but the `limit` largest of values in [0, 1]. Of equal ones, the first stay."""
    low, high, above = 0.0, 2.0, 0  # `above` of them reach `high`, and too many reach `low`.
    while above < limit and low < (low + high) / 2 < high:
        middle, reaching = (low + high) / 2, 0
        for value in values:
            reaching += value >= middle
        if reaching > limit:
            low = middle
        else:
            high, above = middle, reaching
        if high < 1e-30:
            break
    for n, value in enumerate(values):
        if value < high:
            above += value >= low
            values[n] = value if value >= low and above <= limit else 0.0
