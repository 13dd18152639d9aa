"""Rearranges a tile into columns (column, row, member), as the compiled local kernels take it."""

import numpy as np

from dacycler._core.arrays import Array, Integers, kernel
from dacycler._localization.localizer import TileLayers


@kernel
def column_space(columns: Array) -> tuple[Array, Array, Integers]:
    """Allocate the work arrays `x`, `means` and `live` that `layer_anomalies` fills.

    `columns` is a tile's values as (column, row, member), from `reverse_axes`. The arrays are (row,
    member), (row,) and (row,), and can be reused for every column.
    """
    _, rows, size = columns.shape
    return np.empty((rows, size)), np.empty(rows), np.empty(rows, np.int64)


@kernel
def layer_anomalies(
    column: Array, layers: TileLayers, layer: int, x: Array, means: Array, live: Integers
) -> int:
    """Compute the ensemble anomalies in one layer of a column, and return the number of rows.

    `column` is (row, member), and `layer` is an index into `layers`. Rows that are masked or have
    no spread are skipped. The others fill the first rows of the arrays from `column_space`: `x`
    gets the anomalies, `means` the ensemble means, and `live` each row's index in `column`.
    """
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
    """Copy an array (a, b, c) to (c, b, a), such as a tile's values to (column, row, member)."""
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
