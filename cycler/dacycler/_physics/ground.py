"""Flags observations below a member's ground or sea floor, whatever its file holds there."""

from dataclasses import dataclass

import numpy as np

from dacycler._core.arrays import Array, Integers, kernel
from dacycler._core.observations import OFF_GRID
from dacycler._physics.evaluation import Evaluation
from dacycler._physics.fields import Field
from dacycler._physics.sampling import Rows, Sample, used_columns

_ROUNDING = 1e-6


@dataclass(frozen=True)
class Ground:
    """The ground in one vertical coordinate, and the observations that are placed in that."""

    field: Field
    down: float
    """It is 1 if the coordinate grows downwards, and -1 otherwise."""
    is_stepped: bool
    """If true, the lowest ground around a place counts, and not the interpolated one."""
    columns: Integers
    weights: Array
    targets: Array

    def at(self, rows: Rows) -> Sample:
        """Get ready to flag some of the observations. The function leaves the samples alone."""
        columns, weights, depths = (
            self.columns[rows],
            self.weights[rows],
            self.down * self.targets[rows],
        )
        used, compact = used_columns(columns)
        evaluation = Evaluation([self.field], used)

        def flag(state: Array, member: int | None, samples: Array, flags: Integers) -> None:
            ground = self.down * np.broadcast_to(evaluation(state, member)[0][0], len(used))
            highest = float(np.fmin.reduce(ground, initial=np.inf))
            _flag(ground, highest, self.is_stepped, compact, columns, weights, depths, flags)

        return flag


@kernel
def _flag(
    ground: Array,
    highest: float,
    is_stepped: bool,
    compact: Integers,
    columns: Integers,
    weights: Array,
    depths: Array,
    flags: Integers,
) -> None:
    for n in range(len(depths)):
        if depths[n] > highest and not flags[n]:
            total, whole, lowest = 0.0, 0.0, -np.inf
            for corner in range(columns.shape[1]):
                level = ground[compact[columns[n, corner]]]
                if level == level and weights[n, corner] > 0:
                    lowest = max(lowest, level)
                    total += weights[n, corner] * level
                    whole += weights[n, corner]
            limit = lowest if is_stepped else total / whole
            if whole > 0 and depths[n] > limit + _ROUNDING * abs(limit):
                flags[n] = OFF_GRID
