"""Finding the cell that holds a place on the sphere. Points are unit vectors (point, 3)."""

from typing import Any

import numpy as np

from dacycler._core.arrays import Array, Integers, kernel

_SLACK = 2e-3
"""The share of a cell by which a place may lie outside, since coordinates are often float32."""
_LONGEST = 3.0
"""A triangle with a side of more local spacings than this spans a gap in the mesh."""
_BLOCK = 100_000


class Quadrilaterals:
    """Bilinear interpolation in cells (cell, 4), whose corners are in the order 00, 01, 10, 11."""

    def __init__(self, points: Array, cells: Integers) -> None:
        from scipy.spatial import KDTree

        centres = points[cells].mean(axis=1)
        radii = np.max([np.linalg.norm(points[c] - centres, axis=1) for c in cells.T], axis=0)
        # Where a model has no processor for the land, it writes one made-up position.
        real = radii > 0
        real &= radii < 50 * np.median(radii[real]) if real.any() else False
        self._points, self._cells = points, cells[real]
        self._tree, self._reach = KDTree(centres[real]), 1.1 * radii[real].max(initial=0)

    def locate(self, places: Array) -> tuple[Integers, Array]:
        """Return corners and weights (place, 4). The weights are 0 outside all cells."""
        columns, weights = np.zeros((len(places), 4), np.int64), np.zeros((len(places), 4))
        for first in range(0, len(places), _BLOCK):
            rows = first + np.flatnonzero(np.isfinite(places[first : first + _BLOCK, 0]))
            for count in (1, 6, 64):
                ranks = range(1, count + 1)
                near = self._tree.query(places[rows], ranks, distance_upper_bound=self._reach)[1]
                _search(self._points, self._cells, places, rows, near, columns, weights)
                rows = rows[~weights[rows].any(axis=1) & (near[:, -1] < len(self._cells))]
        return columns, weights


@kernel
def _search(
    points: Array,
    cells: Integers,
    places: Array,
    rows: Integers,
    near: Integers,
    columns: Integers,
    weights: Array,
) -> None:
    """Invert the bilinear map by Newton's method, in the plane that touches at the place."""
    flat = np.empty((4, 2))
    for n, row in enumerate(rows):
        x, y, z = places[row, 0], places[row, 1], places[row, 2]
        ring = np.hypot(x, y)
        cos, sin = (x / ring, y / ring) if ring > 0 else (1.0, 0.0)
        for cell in near[n]:
            if cell == len(cells):
                break
            for k in range(4):
                p = points[cells[cell, k]]
                height = p[0] * x + p[1] * y + p[2] * z
                flat[k, 0] = (p[1] * cos - p[0] * sin) / height
                flat[k, 1] = (p[2] * ring - z * (p[0] * cos + p[1] * sin)) / height
            s, t = _invert(flat)
            if abs(s - 0.5) <= 0.5 + _SLACK and abs(t - 0.5) <= 0.5 + _SLACK:
                s, t = min(max(s, 0.0), 1.0), min(max(t, 0.0), 1.0)
                for k in range(4):
                    share = (s if k % 2 else 1 - s) * (t if k // 2 else 1 - t)
                    columns[row, k], weights[row, k] = cells[cell, k], share * (share > 1e-9)
                break


@kernel
def _invert(flat: Array) -> tuple[float, float]:
    """Return the fractions along a quadrilateral's two directions at which the origin lies."""
    ax, bx, cx = flat[0, 0], flat[1, 0] - flat[0, 0], flat[2, 0] - flat[0, 0]
    ay, by, cy = flat[0, 1], flat[1, 1] - flat[0, 1], flat[2, 1] - flat[0, 1]
    dx, dy = flat[3, 0] - ax - bx - cx, flat[3, 1] - ay - by - cy
    size = abs(bx) + abs(by) + abs(cx) + abs(cy)
    s = t = 0.5
    for _ in range(30):
        fx, fy = ax + bx * s + cx * t + dx * s * t, ay + by * s + cy * t + dy * s * t
        if abs(fx) + abs(fy) < 1e-11 * size:
            return s, t
        xs, xt, ys, yt = bx + dx * t, cx + dx * s, by + dy * t, cy + dy * s
        determinant = xs * yt - xt * ys
        s, t = s - (fx * yt - fy * xt) / determinant, t - (fy * xs - fx * ys) / determinant
    return np.nan, np.nan


class Triangles:
    """Linear interpolation in the Delaunay triangles of some columns.

    A stereographic projection keeps circles, and so that triangulation. Each half of the sphere
    has its own.
    """

    def __init__(self, points: Array, columns: Integers, spacing: Array | None = None) -> None:
        """`spacing` is the mesh spacing at each column. By default, neighbours give it."""
        from scipy.spatial import KDTree

        known = np.isfinite(points[columns, 0])
        self._columns, self._points = columns[known], points[columns[known]]
        if spacing is None:
            distinct = np.unique(self._points, axis=0)
            self._spacing = KDTree(distinct).query(self._points, [min(7, len(distinct))])[0][:, 0]
        else:
            self._spacing = np.nan_to_num(spacing[known])
        self._frame = np.linalg.svd(self._points.mean(axis=0, keepdims=True))[2]
        self._charts: dict[int, Any] = {}

    def locate(self, places: Array) -> tuple[Integers, Array]:
        """Return corners and weights (place, 3). The weights are 0 outside all triangles."""
        columns, weights = np.zeros((len(places), 3), np.int64), np.zeros((len(places), 3))
        height = places @ self._frame[0]
        for side, within in ((1, height >= 0), (-1, height < 0)):
            rows = np.flatnonzero(within)
            if not len(rows) or not (chart := self._chart(side)):
                continue
            vertices, triangulation, short = chart
            flat = self._project(places[rows], side)
            # The search walks from the last triangle found.
            strip = np.ptp(triangulation.points[:, 0]) / np.sqrt(len(vertices))
            order = np.lexsort([flat[:, 1], flat[:, 0] // strip])
            rows, flat = rows[order], flat[order]
            found = triangulation.find_simplex(flat, tol=1e-7)
            maps = triangulation.transform[found]
            two = np.einsum("nij,nj->ni", maps[:, :2], flat - maps[:, 2])
            shares = np.column_stack([two, 1 - two.sum(axis=1)])
            # A place on the mesh's edge may be found in the gap beside it, and has no share across.
            usable = (found >= 0) & np.where(shares[:, _PAIRS].min(-1) > 1e-6, short[found], 1).all(
                1
            )
            columns[rows] = self._columns[vertices[triangulation.simplices[found]]]
            weights[rows] = np.where(usable[:, None] & (shares > 1e-6), shares, 0)
        return columns, weights

    def areas(self, size: int) -> Array | None:
        """Give each of a mesh's columns a third of the area of the triangles that meet there.

        A surface has about two triangles for each point. With far fewer, most points lie on its
        edge, as along a section, and the result is None.
        """
        areas, count = np.zeros(size), 0
        for side in (1, -1):
            if chart := self._chart(side):
                vertices, triangulation, short = chart
                corners = vertices[triangulation.simplices]
                a, b, c = self._points[corners.T]
                kept = short.all(axis=1) & (((a + b + c) @ self._frame[0] >= 0) == (side > 0))
                thirds = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 6
                np.add.at(areas, self._columns[corners[kept]], thirds[kept, None])
                count += int(kept.sum())
        return areas if count > 1.25 * np.count_nonzero(areas) else None

    def _project(self, points: Array, side: int) -> Array:
        local = points @ self._frame.T
        flat: Array = local[:, 1:] / (1 + side * local[:, :1])
        return flat

    def _chart(self, side: int) -> Any:
        """Triangulate the points within 120° of a half's centre, and mark the short sides."""
        from scipy.spatial import Delaunay, QhullError

        if side not in self._charts:
            vertices = np.flatnonzero(side * (self._points @ self._frame[0]) > -0.5)
            try:
                triangulation = Delaunay(self._project(self._points[vertices], side))
            except (QhullError, ValueError):  # They are too few, or in a line.
                return self._charts.setdefault(side, None)
            ends = vertices[triangulation.simplices][:, _PAIRS]
            sides = np.linalg.norm(self._points[ends[..., 0]] - self._points[ends[..., 1]], axis=-1)
            self._charts[side] = (
                vertices,
                triangulation,
                sides <= _LONGEST * self._spacing[ends].max(-1),
            )
        return self._charts[side]


_PAIRS = np.array([[0, 1], [1, 2], [2, 0]])
