"""The ensemble's mean and spread, summed in one order whatever the array's size."""

import numpy as np

from dacycler._core.arrays import Array, kernel


def moments(members: Array, weights: Array | None = None) -> tuple[Array, Array]:
    """Return the ensemble mean and spread over the first axis.

    The spread divides by N - 1, and is 0 for one member.
    With weights that sum to 1, it divides by 1 less the sum of their squares.
    """
    flat = np.ascontiguousarray(members).reshape(len(members), -1)
    mean, spread = _moments(flat) if weights is None else _weighted(flat, weights)
    return mean.reshape(members.shape[1:]), spread.reshape(members.shape[1:])


@kernel
def _weighted(members: Array, weights: Array) -> tuple[Array, Array]:
    points, heaviest = members.shape[1], members[weights.argmax()]
    shift, squares, pairs, total = np.zeros(points), np.zeros(points), 0.0, 0.0
    for member, weight in enumerate(weights):
        pairs += 2 * weight * total  # 1 - Σw², without its cancellation.
        total += weight
        for n in range(points):
            shift[n] += weight * (members[member, n] - heaviest[n])
    for member, weight in enumerate(weights):
        for n in range(points):
            squares[n] += weight * (members[member, n] - heaviest[n] - shift[n]) ** 2
    return heaviest + shift, np.sqrt(squares / max(pairs, 1e-300))


@kernel
def _moments(members: Array) -> tuple[Array, Array]:
    size, points = members.shape
    mean, spread = np.zeros(points), np.zeros(points)
    for start in range(0, points, 1024):  # Both passes over a block find it in the cache.
        block = slice(start, start + 1024)
        first, total, squares = members[0, block], mean[block], spread[block]
        # Summing differences from the first member makes equal members' spread exactly 0.
        for member in range(1, size):
            values = members[member, block]
            for n in range(len(first)):
                total[n] += values[n] - first[n]
        for n in range(len(first)):
            total[n] = first[n] + total[n] / size
        for member in range(size):
            values = members[member, block]
            for n in range(len(first)):
                squares[n] += (values[n] - total[n]) ** 2
    return mean, np.sqrt(spread / max(size - 1, 1))
