"""The local analysis of a tile: each column with the observations near it."""

from typing import Literal, NamedTuple

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from dacycler.api import Array, Distance, Grid, Integers, Options, Problem, Tile, kernel
from dacycler_plugins.schemes.coarse import Nodes, coarse_nodes
from dacycler_plugins.schemes.search import Tree, build_tree, find_near, gaspari_cohn
from dacycler_plugins.schemes.transform import scratch_space, standardise, transform, weights


class Localization(Options):
    """How far an observation reaches."""

    half_width: Distance
    """The c of Gaspari and Cohn's taper, which is zero beyond 2c."""
    vertical_half_width: PositiveFloat | None = None
    """The same between levels, in their units. What has no level is not tapered vertically."""
    vertical_scale: Literal["linear", "log"] = "linear"
    """With log, vertical distance is that between natural logarithms, as suits pressure."""
    max_observations: PositiveInt | None = None
    """An approximation: use only this many observations, those with the largest tapers."""
    stride: PositiveInt = 1
    """An approximation: find weights at every n-th column along each axis, and interpolate."""

    def check(self, grid: Grid) -> None:
        """Refuse what does not fit the grid."""
        grid.geometry.measure(self, "half_width")
        levels = np.concatenate([variable.levels for variable in grid.variables.values()])
        if self.vertical_half_width and np.isnan(levels).all():
            raise self.fault("no variable has levels.", "vertical_half_width")
        if self.vertical_scale == "log" and (levels <= 0).any():
            raise self.fault("log needs levels that are all positive.", "vertical_scale")

    def heights(self, levels: Array) -> Array:
        """Levels in vertical half-widths. NaN is not tapered."""
        if self.vertical_half_width is None:
            return np.full(levels.shape, np.nan)
        with np.errstate(all="ignore"):
            scaled: Array = np.log(levels) if self.vertical_scale == "log" else levels
        return scaled / self.vertical_half_width


class _Reports(NamedTuple):
    """All the observations, in the order of the tree."""

    tree: Tree
    s: Array
    d: Array
    heights: Array
    half_width: float
    limit: int


class _Layers(NamedTuple):
    """A tile's rows, grouped by height. The rows of a layer share their weights."""

    rows: Integers
    starts: Integers
    heights: Array
    """(layer, 1 or column)."""


class LocalAnalysis:
    """The update of a tile. It holds all the observations, indexed."""

    def __init__(self, problem: Problem, localization: Localization) -> None:
        given = problem.observations
        tree = build_tree(given.positions, problem.grid.geometry)
        s, d = standardise(given.equivalents, given.value, given.error, tree.order)
        heights, limit = (
            localization.heights(given.levels[tree.order]),
            localization.max_observations,
        )
        self.reports = _Reports(tree, s, d, heights, localization.half_width.value, limit or len(d))
        self.localization = localization

    def __call__(self, tile: Tile) -> Array:
        columns, layers = _reverse_axes(tile.values), self._layers(tile)
        scratch = scratch_space(len(tile.values))
        if self.localization.stride > 1 and tile.span:
            nodes = coarse_nodes(tile.span, self.localization.stride)
            columns = _analyse_coarsely(columns, nodes, layers, self.reports, scratch)
        else:
            _analyse(columns, tile.positions, layers, self.reports, scratch)
        return _reverse_axes(columns)

    def _layers(self, tile: Tile) -> _Layers:
        count = len(tile.levels)
        if self.localization.vertical_half_width is None:
            return _Layers(np.arange(count), np.array([0, count]), np.full((1, 1), np.nan))
        heights = self.localization.heights(tile.levels)
        rows = np.argsort(heights[:, 0], kind="stable")
        above, below = heights[rows[1:]], heights[rows[:-1]]
        same = ((above == below) | (np.isnan(above) & np.isnan(below))).all(axis=1)
        starts = np.flatnonzero(np.concatenate([[True], ~same, [True]]))
        return _Layers(rows, starts, heights[rows[starts[:-1]]])


@kernel
def _analyse(
    columns: Array, positions: Array, layers: _Layers, reports: _Reports, scratch: Array
) -> None:
    """Update columns (column, row, member) in place."""
    found, tapers, local = _search_space(reports)
    x, means, live = _column_space(columns)
    for n, column in enumerate(columns):
        count = -1
        for layer in range(len(layers.heights)):
            rows = _anomalies(column, layers, layer, x, means, live)
            if rows and count < 0:
                count = find_near(reports.tree, positions[n], reports.half_width, found, tapers)
            if rows and count:
                height = layers.heights[layer, min(n, layers.heights.shape[1] - 1)]
                s, d, local = _taper(reports, found, tapers, count, height, local)
                if len(d):
                    transform(x[:rows], s, d, scratch)
                    for row in range(rows):
                        for member in range(x.shape[1]):
                            column[live[row], member] = means[row] + x[row, member]


@kernel
def _analyse_coarsely(
    columns: Array, nodes: Nodes, layers: _Layers, reports: _Reports, scratch: Array
) -> Array:
    """The analysis of columns (column, row, member), to which each node adds its share."""
    analysis = columns.copy()
    found, tapers, local = _search_space(reports)
    x, means, live = _column_space(columns)
    for node, position in enumerate(nodes.positions):
        count = find_near(reports.tree, position, reports.half_width, found, tapers)
        for layer in range(len(layers.heights)):
            s, d, local = _taper(reports, found, tapers, count, layers.heights[layer, 0], local)
            if not len(d):
                continue
            w = weights(s, d, scratch)
            for n in range(nodes.starts[node], nodes.starts[node + 1]):
                column, share = nodes.columns[n], nodes.shares[n]
                rows = _anomalies(columns[column], layers, layer, x, means, live)
                moved = np.dot(x[:rows], w)
                for row in range(rows):
                    for member in range(x.shape[1]):
                        analysis[column, live[row], member] += share * (
                            moved[row, member] - x[row, member]
                        )
    return analysis


@kernel
def _search_space(reports: _Reports) -> tuple[Integers, Array, Array]:
    room = len(reports.d) + 1
    return np.empty(room, np.int64), np.empty(room), np.empty(0)


@kernel
def _column_space(columns: Array) -> tuple[Array, Array, Integers]:
    _, rows, size = columns.shape
    return np.empty((rows, size)), np.empty(rows), np.empty(rows, np.int64)


@kernel
def _anomalies(
    column: Array, layers: _Layers, layer: int, x: Array, means: Array, live: Integers
) -> int:
    """Fill x, means and live from the layer's rows that have a spread. Return their number."""
    count, size = 0, column.shape[1]
    for n in range(layers.starts[layer], layers.starts[layer + 1]):
        row, total, differing = layers.rows[n], 0.0, 0
        for member in range(size):
            total += column[row, member]
            differing += column[row, member] != column[row, 0]
        if differing and total == total:
            mean = total / size
            for member in range(size):
                x[count, member] = column[row, member] - mean
            live[count], means[count] = row, mean
            count += 1
    return count


@kernel
def _taper(
    reports: _Reports, found: Integers, tapers: Array, count: int, height: float, space: Array
) -> tuple[Array, Array, Array]:
    """The local S and d, and the space that they lie in, which has grown if it had to."""
    size, every_s, every_d, heights = reports.s.shape[1], reports.s, reports.d, reports.heights
    if len(space) < count * (size + 1):
        space = np.empty(2 * count * (size + 1))
    s, d = space[: count * size].reshape(count, size), space[count * size : count * (size + 1)]
    for n in range(count):  # Until its place is taken, d holds the whole taper.
        gap = abs(height - heights[found[n]])
        d[n] = tapers[n] * (gaspari_cohn(gap) if gap == gap else 1.0)
    if count > reports.limit:
        _keep_largest(d, reports.limit)
    kept = 0
    for n in range(count):
        if d[n] > 0:
            root, own = np.sqrt(d[n]), found[n]
            for member in range(size):
                s[kept, member] = root * every_s[own, member]
            d[kept] = root * every_d[own]
            kept += 1
    return s[:kept], d[:kept], space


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


def _reverse_axes(values: Array) -> Array:
    """A copy of an array (a, b, c) as (c, b, a)."""
    result = np.empty(values.shape[::-1])  # NumPy asks for huge pages, and numba does not.
    _copy_reversed(values, result)
    return result


@kernel
def _copy_reversed(values: Array, result: Array) -> None:
    first, middle, last = values.shape
    for j in range(middle):
        for top in range(0, first, 128):  # Each block stays in the cache.
            for left in range(0, last, 128):
                for k in range(left, min(left + 128, last)):
                    target = result[k, j, top : top + 128]
                    for i in range(len(target)):
                        target[i] = values[top + i, j, k]
