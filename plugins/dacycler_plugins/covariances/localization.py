"""A localization as a correlation between all the points of a grid, with the exact taper.

Where the meshes' last axes are evenly spaced, the taper between two of their rows is a
convolution, and is applied by Fourier transforms. Elsewhere neighbours are summed one by one.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dacycler.api import (
    Array,
    Grid,
    Integers,
    Localization,
    Mesh,
    SearchTree,
    Setting,
    find_near,
    kernel,
)
from dacycler_plugins.covariances.localized import Correlation, Layering, positions_of

DENSE_UP_TO = 300
"""The largest number of columns for which the horizontal taper is held as a dense matrix."""
_UNEVEN = 1e-3
"""The share of a step by which even coordinates may be off, as those in float32 are."""


def correlation_of(setting: Setting, options: Localization | None) -> Correlation:
    """Build the localization's correlation on the grid. Without a localization, it is all ones."""
    grid = setting.grid
    if options is None:
        return Correlation.on(grid, None)
    positions, index = positions_of(grid), partial(_index, grid, options)
    horizontal: Callable[[Array], Array]
    if (step := _common_step(grid.meshes)) and len(positions) > DENSE_UP_TO:
        horizontal = _Spectral(grid.meshes, step, index)
    else:
        horizontal = partial(_by_neighbours, index(positions), positions)
    if len(positions) <= DENSE_UP_TO:
        horizontal = horizontal(np.eye(len(positions))).__rmatmul__
    return Correlation.on(grid, horizontal, _layering(setting, options))


def tapers_between(options: Localization, places: Array, half_width: float) -> Array:
    """Return the matrix of tapers between places along a line."""
    return options.taper_at(np.abs(np.subtract.outer(places, places)) / half_width)


def _layering(setting: Setting, options: Localization) -> Layering:
    variables, weights = list(setting.level_grid.variables.values()), options.between(setting)
    heights = options.heights(np.concatenate([variable.levels for variable in variables]))
    if options.vertical_half_width is None:
        heights = np.zeros(len(heights))
    alike = (weights[:, None] == weights).all(axis=2).argmax(axis=1)
    kinds = np.repeat(alike, [variable.rows for variable in variables])
    keys, layers = np.unique(np.column_stack([kinds, heights]), axis=0, return_inverse=True)
    vertical = tapers_between(options, keys[:, 1], options.vertical_half_width or 1)
    kinds = keys[:, 0].astype(int)
    return Layering(layers.ravel(), vertical * weights[np.ix_(kinds, kinds)])


def _index(grid: Grid, options: Localization, positions: Array) -> SearchTree:
    """Build a search tree of the positions that are not NaN."""
    known = np.flatnonzero(np.isfinite(positions).all(axis=1))
    tree = options.search_tree(positions[known], grid.geometry)
    return tree._replace(order=known[tree.order])


def _by_neighbours(tree: SearchTree, positions: Array, fields: Array) -> Array:
    return _sum_near(tree, positions, np.ascontiguousarray(fields.T[tree.order])).T


@kernel
def _sum_near(tree: SearchTree, positions: Array, fields: Array) -> Array:
    found, tapers = np.empty(len(fields) + 1, np.int64), np.empty(len(fields) + 1)
    sums = np.zeros((len(positions), fields.shape[1]))
    for column in tree.order:
        for n in range(find_near(tree, positions[column], found, tapers)):
            for k in range(fields.shape[1]):
                sums[column, k] += tapers[n] * fields[found[n], k]
    return sums


def _common_step(meshes: Sequence[Mesh]) -> float:
    """Return the spacing of the meshes' last axes, or 0 if convolutions along them would not do."""
    if not all(mesh.rectilinear for mesh in meshes):
        return 0.0
    lasts = [mesh.axes[-1] for mesh in meshes]
    first = lasts[0]
    step = float(first.values[-1] - first.values[0]) / max(len(first) - 1, 1)
    for mesh, last in zip(meshes, lasts, strict=True):
        gaps = np.abs(last.values - last.values[0] - step * np.arange(len(last))).max()
        unclosed = abs(abs(step) * len(last) - last.period) if last.period else 0
        alike = (last.name, last.period) == (first.name, first.period) and last.name != "lat"
        known = np.isfinite(mesh.axes[0].values).all()
        if not (alike and known and gaps + unclosed < _UNEVEN * abs(step)):
            return 0.0
    return step


class _Pairs(NamedTuple):
    """Rows that are within reach of each other, numbered through all the meshes."""

    targets: Integers
    sources: Integers
    kinds: Integers
    """The index of each pair's spectrum. On a plane, pairs that are equally far apart share one."""
    spectra: Array
    """The spectra (kind, wavenumber). If real, each number comes twice, for a wave's two parts."""


class _Spectral:
    def __init__(
        self, meshes: Sequence[Mesh], step: float, index: Callable[[Array], SearchTree]
    ) -> None:
        from scipy.fft import next_fast_len, rfft

        self.shapes = [(mesh.size // mesh.shape[-1], mesh.shape[-1]) for mesh in meshes]
        width, periodic = max(shape[1] for shape in self.shapes), meshes[0].axes[-1].period
        offsets = np.arange(0 if periodic else 1 - width, width)
        tree = index(np.concatenate([_extended(mesh, step * offsets) for mesh in meshes]))
        found, tapers = np.empty(len(tree.order) + 1, np.int64), np.empty(len(tree.order) + 1)
        rows = []
        for place in np.concatenate([_extended(mesh, np.zeros(1)) for mesh in meshes]):
            count = find_near(tree, place, found, tapers)
            source, offset = np.divmod(tree.order[found[:count]], len(offsets))
            rows.append((source, offsets[offset], tapers[:count].copy()))
        reach = max(int(np.abs(offset).max()) for _, offset, _ in rows)
        self.length = width if periodic else next_fast_len(width + reach, real=True)
        pairs, seen = [], dict[bytes, int]()
        for target, (source, offset, weight) in enumerate(rows):
            near, which = np.unique(source, return_inverse=True)
            weights = np.zeros((len(near), self.length))
            weights[which, -offset % self.length] = weight
            kinds = [seen.setdefault(row.tobytes(), len(seen)) for row in weights]
            pairs += [(target, *pair) for pair in zip(near.tolist(), kinds, strict=True)]
        spectra = rfft(np.array([np.frombuffer(row_bytes) for row_bytes in seen]))
        if len(meshes) == 1:  # The weights are then symmetric.
            spectra = np.repeat(spectra.real, 2, axis=1)
        targets, sources, numbers = np.array(pairs).T.copy()
        self.pairs = _Pairs(targets, sources, numbers, spectra)

    def __call__(self, fields: Array) -> Array:
        from scipy.fft import irfft, rfft

        count, heights = len(fields), [height for height, _ in self.shapes]
        parts = np.split(fields, np.cumsum(np.prod(self.shapes, axis=1))[:-1], axis=1)
        waves = [
            rfft(part.reshape(count, *shape), self.length)
            for part, shape in zip(parts, self.shapes, strict=True)
        ]
        joined = np.concatenate(waves, axis=1).view(self.pairs.spectra.dtype)
        rows = irfft(_couple(self.pairs, joined).view(complex), self.length)
        ends = zip(np.split(rows, np.cumsum(heights)[:-1], axis=1), self.shapes, strict=True)
        return np.hstack([block[..., :width].reshape(count, -1) for block, (_, width) in ends])


def _extended(mesh: Mesh, offsets: Array) -> Array:
    """Return positions for each row of a mesh, at these offsets from its first column."""
    *leading, last = mesh.axes
    along = last.values[0] + offsets
    values = [*(axis.values for axis in leading), along % last.period if last.period else along]
    grids = zip(mesh.axes, np.meshgrid(*values, indexing="ij"), strict=True)
    return mesh.geometry.positions({axis.name: coordinate.ravel() for axis, coordinate in grids})


@kernel
def _couple(pairs: _Pairs, waves: Array) -> Array:
    product = np.zeros_like(waves)
    for n, kind in enumerate(pairs.kinds):
        spectrum = pairs.spectra[kind]
        for field in range(len(waves)):
            total, source = product[field, pairs.targets[n]], waves[field, pairs.sources[n]]
            for k in range(len(spectrum)):
                total[k] += spectrum[k] * source[k]
    return product
