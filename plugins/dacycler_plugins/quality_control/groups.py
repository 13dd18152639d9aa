"""Grouping observations that have equal keys."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler.api import Integers, Mask


def starts_of(keys: Sequence[NDArray[Any]], order: Integers) -> Mask:
    """In an order that sorts the keys: which rows are the first of their group."""
    starts = np.zeros(len(order), bool)
    starts[:1] = True
    for key in keys:
        own = key[order]
        starts[1:] |= own[1:] != own[:-1]
    return starts


def groups_of(keys: Sequence[NDArray[Any]], rank: NDArray[Any]) -> tuple[Integers, Integers]:
    """An order by group, and within one by rank; and where each group starts in it."""
    order = np.lexsort([rank, *keys])
    return order, np.flatnonzero(starts_of(keys, order))
