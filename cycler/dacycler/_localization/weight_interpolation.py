"""Weight interpolation: weights found at every n-th column are interpolated to a tile's columns."""

from typing import NamedTuple

import numpy as np

from dacycler._core.arrays import Array, Integers
from dacycler._grid.axis import Axis
from dacycler._grid.tiles import Span


class Nodes(NamedTuple):
    """The coarse columns that a tile draws on, in the mesh's order."""

    indices: Integers
    """Their places among the mesh's columns."""
    positions: Array
    starts: Integers
    """Node k serves `columns[starts[k]:starts[k + 1]]` of the tile, with these `shares`."""
    columns: Integers
    shares: Array


def coarse_nodes(span: Span, stride: int) -> Nodes:
    """Find the coarse columns that a tile draws on, and their interpolation weights.

    Interpolation is linear in the index. An axis keeps its last point unless it is periodic.
    """
    mesh, stride = span.mesh, stride if span.mesh.structured else 1
    indices = np.unravel_index(np.arange(span.columns.start, span.columns.stop), mesh.shape)
    nodes: Integers = np.zeros((len(indices[0]), 1), np.int64)
    shares: Array = np.ones(nodes.shape)
    for axis, index in zip(mesh.axes, indices, strict=True):
        pairs, parts = _between(axis, index, stride)
        nodes = (nodes[:, :, None] * len(axis) + pairs[:, None]).reshape(len(index), -1)
        shares = (shares[:, :, None] * parts[:, None]).reshape(len(index), -1)
    columns, corners = np.nonzero(shares)
    order = np.argsort(nodes[columns, corners], kind="stable")
    columns, corners = columns[order], corners[order]
    used, starts = np.unique(nodes[columns, corners], return_index=True)
    return Nodes(
        used,
        mesh.positions(used),
        np.append(starts, len(columns)),
        columns,
        shares[columns, corners],
    )


def _between(axis: Axis, index: Integers, stride: int) -> tuple[Integers, Array]:
    low = index // stride * stride
    high = np.minimum(low + stride, len(axis) if axis.period else len(axis) - 1)
    share = (index - low) / np.maximum(high - low, 1)
    return np.column_stack([low, high % len(axis)]), np.column_stack([1 - share, share])
