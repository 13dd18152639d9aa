"""Grouping observations that have equal keys."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler.api import Integers, Mask


def starts_of(keys: Sequence[NDArray[Any]], order: Integers) -> Mask:
    """Mark the first row of each group, in an order that sorts the keys."""
    starts = np.zeros(len(order), bool)
    starts[:1] = True
    for key in keys:
        ordered = key[order]
        starts[1:] |= ordered[1:] != ordered[:-1]
    return starts


def groups_of(keys: Sequence[NDArray[Any]], rank: NDArray[Any]) -> tuple[Integers, Integers]:
    """Return an order by group and then by rank, and where each group starts in that order."""
    order = np.lexsort([rank, *keys])
    return order, np.flatnonzero(starts_of(keys, order))
