"""A window's observations on their way through a stream's filters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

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
from dacycler._core.random import Random
from dacycler._core.schedule import Window
from dacycler._core.units import Conversion
from dacycler._cycle.handover import recall, remember
from dacycler._interfaces.qc_filter import Filter, Screening, Verdict
from dacycler._interfaces.reader import Request

TREATMENT, ORIGINAL_ERROR = "treatment", "original_error"


@dataclass(frozen=True)
class Batch:
    """Observations with their flags."""

    reports: Observations
    qc: Integers
    background: Array
    background_spread: Array
    conversion: Conversion
    aside: "tuple[Batch, ...]" = ()
    """Those that are archived with them, but have no place in their probe."""

    @property
    def unrejected(self) -> Mask:
        """Those that have passed so far, or are withheld or monitored."""
        return np.isin(self.qc, (0, WITHHELD, MONITORED))

    def part(self, rows: Integers | Mask) -> "Batch":
        own = self.reports[rows], self.qc[rows], self.background[rows], self.background_spread[rows]
        return Batch(*own, self.conversion)

    def columns(
        self, cycle: int, analysis: Array, extras: Sequence[str]
    ) -> dict[str, NDArray[Any]]:
        """As the archive stores them, by time."""
        parts = [self._columns(cycle, analysis, extras)]
        if not self.aside:
            return parts[0]
        parts += [own._columns(cycle, np.nan, extras) for own in self.aside]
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


class QualityControl:
    """A stream's filters, made ready."""

    def __init__(
        self,
        filters: Sequence[Filter],
        flags: tuple[str, ...],
        request: Request,
        random: Random,
        key: str,
    ) -> None:
        """Their memory goes under names that start with `key`."""
        self._filters, self._flags, self._random, self._key = filters, flags, random, key
        self._geometry = request.variable.mesh.geometry
        self._prepared = [check.prepare(request) for check in filters]
        self._doubts = [flags.index(own.flag) for own in filters if own.judges_by_background]
        self.marks = list(dict.fromkeys(check.mark for check in filters if check.mark))

    def before_forecast(self) -> int:
        """How many of the filters can run then, and gain by it."""
        blind = takewhile(lambda check: not check.needs_background, self._filters)
        return max((n for n, check in enumerate(blind, 1) if check.reduces), default=0)

    def apply(
        self, which: Sequence[int], batch: Batch, window: Window, arrays: dict[str, NDArray[Any]]
    ) -> Batch:
        """Run some of the filters in turn. The batch's flags and the arrays are changed."""
        for n in which:
            check, key, qc = self._filters[n], f"{self._key}{n}.", batch.qc
            rows = np.flatnonzero(np.isin(qc, [0, *self._doubts]) if check.reviews else qc == 0)
            if not len(rows):
                continue
            own = batch if len(rows) == len(qc) else batch.part(rows)
            screening = Screening(
                own.reports,
                own.background,
                own.background_spread,
                own.qc != 0,
                self._geometry,
                window,
                batch.conversion,
                self._random,
                self._prepared[n],
                recall(arrays, key),
            )
            verdict = check.judge(screening)
            verdict = verdict if isinstance(verdict, Verdict) else Verdict(verdict)
            if verdict.memory is not None:
                remember(arrays, key, verdict.memory)
            if check.flag:
                qc[rows[verdict.flagged & (own.qc == 0)]] = self._flags.index(check.flag)
            if check.mark:
                batch = _treated(batch, rows, verdict, 1 << self.marks.index(check.mark))
        return batch


def _treated(batch: Batch, rows: Integers, verdict: Verdict, bit: int) -> Batch:
    """With a verdict's changes, which are marked by a bit of `treatment`."""
    reports, marked = batch.reports, np.zeros(len(batch.qc), bool)
    if verdict.readmitted is not None:
        marked[rows[verdict.readmitted]], batch.qc[rows[verdict.readmitted]] = True, 0
    if verdict.error is not None:
        marked[rows] |= verdict.error != reports.error[rows]
        reports = replace(reports, error=_put(reports.error, rows, verdict.error))
    if verdict.merged is not None:
        at, new = rows[verdict.merged[0]], verdict.merged[1]
        batch = replace(batch, aside=(*batch.aside, batch.part(at)))
        marked[at], batch.qc[at] = True, 0
        extra = new.extra | {TREATMENT: reports.extra[TREATMENT][at], ORIGINAL_ERROR: new.error}
        reports = Observations(
            _put(reports.time, at, new.time),
            _put(reports.station, at, new.station),
            {name: _put(own, at, new.position[name]) for name, own in reports.position.items()},
            _put(reports.value, at, new.value),
            _put(reports.error, at, new.error),
            {name: _put(own, at, extra[name]) for name, own in reports.extra.items()},
            reports.units,
        )
    treatment = reports.extra[TREATMENT].astype(np.int16) | bit * marked.astype(np.int16)
    return replace(batch, reports=reports.with_extra({TREATMENT: treatment}))


def _put(values: NDArray[Any], rows: Integers, new: NDArray[Any]) -> NDArray[Any]:
    values = values.astype(np.result_type(values, new))
    values[rows] = new
    return values


@kernel
def flag_unusable(
    value: Array, error: Array, misplaced: Integers, earlier: Integers, mean: Array, spread: Array
) -> Integers:
    """The engine's own flags, or else the earlier ones. Without an equivalent, mean and spread
    become NaN."""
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
