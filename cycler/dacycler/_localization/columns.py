"""A tile as columns (column, row, member), which is how the local kernels take it."""

import numpy as np

from dacycler._core.arrays import Array, Integers, kernel
from dacycler._localization.localizer import TileLayers


@kernel
def column_space(columns: Array) -> tuple[Array, Array, Integers]:
    """Room for the arguments that `layer_anomalies` fills."""
    _, rows, size = columns.shape
    return np.empty((rows, size)), np.empty(rows), np.empty(rows, np.int64)


@kernel
def layer_anomalies(
    column: Array, layers: TileLayers, layer: int, x: Array, means: Array, live: Integers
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


def reverse_axes(values: Array) -> Array:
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
