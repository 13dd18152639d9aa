"""How recomputed values differ from stored ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass
class Difference:
    """How one array differs, over the cycles compared."""

    array: str
    first_cycle: int
    at_first: float | None
    """The largest difference in `first_cycle`, or None if the arrays cannot be subtracted."""
    largest: float | None
    largest_cycle: int
    typical: float | None
    """The RMS of the stored values in `largest_cycle`."""
    cycles: int = 1


def same(ours: NDArray[Any], theirs: NDArray[Any]) -> bool:
    """Say whether two arrays are equal in every element, NaN included."""
    if ours.dtype.kind in "OU":
        return bool(ours.tolist() == theirs.tolist())
    return np.array_equal(ours, theirs, equal_nan=True)


class Comparison:
    """Collects the differences between recomputed and stored arrays."""

    def __init__(self) -> None:
        self.found: dict[str, Difference] = {}
        self._last: dict[str, int] = {}

    def add(self, name: str, cycle: int, ours: NDArray[Any], theirs: NDArray[Any]) -> bool:
        """Compare one cycle's values, or a part of them, and say whether they differ."""
        if same(ours, theirs):
            return False
        gap = typical = None
        if ours.shape == theirs.shape and ours.dtype.kind in "fiub":
            gaps = np.abs(ours.astype(float) - theirs)
            if (np.isfinite(ours) == np.isfinite(theirs)).all():
                finite = np.isfinite(gaps)
                gap = float(gaps[finite].max(initial=0))
                typical = float(np.sqrt(np.mean(theirs[finite].astype(float) ** 2)))
        difference = self.found.setdefault(
            name, Difference(name, cycle, gap, gap, cycle, typical, 0)
        )
        difference.cycles += self._last.get(name) != cycle
        self._last[name] = cycle
        if gap is not None and gap > (difference.largest or 0):
            difference.largest, difference.largest_cycle, difference.typical = gap, cycle, typical
            difference.at_first = gap if cycle == difference.first_cycle else difference.at_first
        return True
