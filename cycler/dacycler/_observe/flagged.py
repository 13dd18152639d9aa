"""Observations with their quality control flags, and the flags that the engine itself gives."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dacycler._core.arrays import HUGE, Array, Integers, Mask, kernel
from dacycler._core.observations import (
    MONITORED,
    NO_EQUIVALENT,
    NO_ERROR,
    NO_VALUE,
    WITHHELD,
    Observations,
)
from dacycler._core.units import Conversion

TREATMENT, ORIGINAL_ERROR = "treatment", "original_error"


class FlaggedReports(NamedTuple):
    """Observations with their quality control flags."""

    reports: Observations
    qc: Integers
    background: Array
    background_spread: Array
    conversion: Conversion
    aside: "tuple[FlaggedReports, ...]" = ()
    """Reports that are archived with these, but get no place in the observation operator."""

    @property
    def unrejected(self) -> Mask:
        """Mask of the reports that have passed so far, or are withheld or monitored."""
        return np.isin(self.qc, (0, WITHHELD, MONITORED))

    def part(self, rows: Integers | Mask) -> "FlaggedReports":
        selected = (
            self.reports[rows],
            self.qc[rows],
            self.background[rows],
            self.background_spread[rows],
        )
        return FlaggedReports(*selected, self.conversion)

    def columns(
        self, cycle: int, analysis: Array, extras: Sequence[str]
    ) -> dict[str, NDArray[Any]]:
        """Return the columns as the archive stores them, sorted by time."""
        parts = [self._columns(cycle, analysis, extras)]
        if not self.aside:
            return parts[0]
        parts += [flagged._columns(cycle, np.nan, extras) for flagged in self.aside]
        order = np.argsort(np.concatenate([part["time"] for part in parts]), kind="stable")
        return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}

    def _columns(
        self, cycle: int, analysis: Array | float, extras: Sequence[str]
    ) -> dict[str, NDArray[Any]]:
        reports = self.reports
        return reports.position | {
            "time": reports.time,
            "cycle": np.full(len(reports), cycle),
            "station": reports.station,
            "value": reports.value,
            "error": reports.error,
            "background": self.background,
            "background_spread": self.background_spread,
            "analysis": np.where(np.isnan(self.background), np.nan, analysis),
            "qc": self.qc,
            **{name: reports.extra.get(name, np.full(len(reports), np.nan)) for name in extras},
        }


@kernel
def flag_unusable(
    value: Array, error: Array, misplaced: Integers, earlier: Integers, mean: Array, spread: Array
) -> Integers:
    """Return the engine's own flags, or else the earlier ones.

    Where there is no equivalent, `mean` and `spread` are set to NaN.
    """
    qc = misplaced.copy()
    for n in range(len(qc)):
        if not qc[n] and (earlier[n] == NO_EQUIVALENT or not abs(mean[n]) < HUGE):
            qc[n] = NO_EQUIVALENT
        if qc[n]:
            mean[n] = spread[n] = np.nan
        elif not abs(value[n]) < HUGE:
            qc[n] = NO_VALUE
        elif not 1 / HUGE < error[n] < HUGE:
            qc[n] = NO_ERROR
        else:
            qc[n] = earlier[n]
    return qc
