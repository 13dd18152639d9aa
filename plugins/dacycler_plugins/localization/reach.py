"""The weight of each observation at each point of a tile.

A kernel takes a tile as columns (column, row, member). For each column it calls `find_near`, and
for each layer of the column `weigh`.
"""

from typing import NamedTuple

import numpy as np

from dacycler.api import Array, Integers, Problem, Tile, kernel
from dacycler_plugins.localization.options import Localization
from dacycler_plugins.localization.search import Tree, build_tree
from dacycler_plugins.localization.tapers import TAPERS, taper


class Reach(NamedTuple):
    """All the observations, in the order of the tree."""

    tree: Tree
    stream: Integers
    heights: Array
    times: Array
    """Since the analysis time."""
    widths: Array
    """(stream, 2): the half-widths in height and in time."""
    weights: Array
    """(variable, stream)."""
    horizontal_only: bool
    limit: int


class Layers(NamedTuple):
    """A tile's rows, grouped so that those of a layer weigh each observation alike."""

    rows: Integers
    starts: Integers
    heights: Array
    """(layer, 1 or column)."""
    variables: Integers
    times: Array


class Localizer:
    """A localization, applied to the observations of one problem."""

    def __init__(self, problem: Problem, options: Localization) -> None:
        given, self.options, self.time = problem.observations, options, problem.window.time
        keys = "half_width", "vertical_half_width", "time_half_width"
        geometry = problem.grid.geometry
        widths = np.array(
            [[options.of_stream(name, key, geometry) for key in keys] for name in problem.streams]
        )
        shape, weights = TAPERS.index(options.taper), options.weights(problem)
        tree = build_tree(given.positions, widths[given.stream, 0], shape, geometry)
        self.order = tree.order
        self._vertical, self._timed = np.isfinite(widths[:, 1:]).any(axis=0).tolist()
        self.reach = Reach(
            tree,
            given.stream[tree.order],
            options.heights(given.levels[tree.order]),
            (given.time[tree.order] - self.time).astype(float),
            widths[:, 1:].copy(),
            weights,
            not (self._vertical or self._timed or (weights != 1).any()),
            options.max_observations or len(tree.order),
        )

    def layers(self, tile: Tile) -> Layers:
        count = len(tile.levels)
        if self.reach.horizontal_only:
            starts, zero = np.array([0, count]), np.zeros(1, np.int64)
            return Layers(np.arange(count), starts, np.zeros((1, 1)), zero, np.zeros(1))
        heights = self.options.heights(tile.levels) if self._vertical else np.zeros((count, 1))
        times = (tile.times - self.time) * float(self._timed)
        weights = self.reach.weights[tile.variables]
        keys = np.column_stack([np.nan_to_num(heights, nan=np.inf), weights, times])
        rows = np.lexsort([heights[:, 0], *weights.T, times])
        differs = (keys[rows[1:]] != keys[rows[:-1]]).any(axis=1)
        starts = np.flatnonzero(np.concatenate([[True], differs, [True]]))
        first = rows[starts[:-1]]
        return Layers(rows, starts, heights[first], tile.variables[first], times[first])


@kernel
def search_space(reach: Reach) -> tuple[Integers, Array, Array]:
    """Room for the observations that are found, their horizontal tapers, and their whole ones."""
    room = len(reach.stream) + 1
    return np.empty(room, np.int64), np.empty(room), np.empty(room)


@kernel
def target(layers: Layers, layer: int, column: int) -> tuple[float, int, float]:
    """The height, variable and time of a layer of a column."""
    height = layers.heights[layer, min(column, layers.heights.shape[1] - 1)]
    return height, layers.variables[layer], layers.times[layer]


@kernel
def weigh(
    reach: Reach, found: Integers, tapers: Array, at: tuple[float, int, float], whole: Array
) -> None:
    """Put in `whole` the weights of the observations found, at a height, variable and time."""
    count, (height, variable, time), shape = len(found), at, reach.tree.shape
    for n in range(count):
        whole[n] = tapers[n]
    if not reach.horizontal_only:
        for n, own in enumerate(found):
            stream = reach.stream[own]
            rise = abs(height - reach.heights[own]) / reach.widths[stream, 0]
            delay = abs(time - reach.times[own]) / reach.widths[stream, 1]
            whole[n] *= reach.weights[variable, stream]
            whole[n] *= taper(shape, rise) if rise > 0 else 1.0
            whole[n] *= taper(shape, delay) if delay > 0 else 1.0
    if count > reach.limit:
        _keep_largest(whole[:count], reach.limit)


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
