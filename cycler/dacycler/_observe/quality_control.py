"""Quality control: runs a window's observations through a stream's filters."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._core.arrays import Integers
from dacycler._core.memory import Memory, Owner
from dacycler._core.observations import (
    Observations,
)
from dacycler._core.random import Random
from dacycler._core.schedule import Window
from dacycler._interfaces.qc_filter import Filter, Screening, Verdict
from dacycler._interfaces.reader import Request
from dacycler._observe.flagged import ORIGINAL_ERROR, TREATMENT, FlaggedReports


class QualityControl:
    """Runs a stream's quality control filters."""

    def __init__(
        self,
        filters: Sequence[Filter],
        flags: tuple[str, ...],
        request: Request,
        random: Random,
        owners: Sequence[Owner],
        turn: float,
    ) -> None:
        """`owners` are the filters' places in the memory, and `turn` is as in `Screening`."""
        self._filters, self._flags, self._random, self._owners = filters, flags, random, owners
        self._geometry, self._turn = request.variable.mesh.geometry, turn
        self._prepared = [check.prepare(request) for check in filters]
        self._doubts = [flags.index(check.flag) for check in filters if check.judges_by_background]
        self.marks = list(dict.fromkeys(check.mark for check in filters if check.mark))

    def before_forecast(self) -> int:
        """Count the leading filters that can run before the forecast, and gain by doing so."""
        blind = takewhile(lambda check: not check.needs_background, self._filters)
        return max((n for n, check in enumerate(blind, 1) if check.reduces), default=0)

    def apply(
        self, which: Sequence[int], flagged: FlaggedReports, window: Window, memory: Memory
    ) -> FlaggedReports:
        """Run some of the filters in turn. The flags and the memory are changed."""
        for n in which:
            check, remembered, qc = self._filters[n], memory.of(self._owners[n]), flagged.qc
            rows = np.flatnonzero(np.isin(qc, [0, *self._doubts]) if check.reviews else qc == 0)
            if not len(rows):
                continue
            judged = flagged if len(rows) == len(qc) else flagged.part(rows)
            screening = Screening(
                judged.reports,
                judged.background,
                judged.background_spread,
                judged.qc != 0,
                self._geometry,
                window,
                flagged.conversion,
                self._random,
                self._prepared[n],
                remembered.read(),
                self._turn,
            )
            verdict = check.judge(screening)
            verdict = verdict if isinstance(verdict, Verdict) else Verdict(verdict)
            if verdict.memory is not None:
                remembered.replace(verdict.memory)
            if check.flag:
                qc[rows[verdict.flagged & (judged.qc == 0)]] = self._flags.index(check.flag)
            if check.mark:
                flagged = _treated(flagged, rows, verdict, 1 << self.marks.index(check.mark))
        return flagged


def _treated(flagged: FlaggedReports, rows: Integers, verdict: Verdict, bit: int) -> FlaggedReports:
    """Apply a verdict's changes to the reports, and mark them by a bit of `treatment`."""
    reports, marked = flagged.reports, np.zeros(len(flagged.qc), bool)
    if verdict.readmitted is not None:
        marked[rows[verdict.readmitted]], flagged.qc[rows[verdict.readmitted]] = True, 0
    if verdict.error is not None:
        marked[rows] |= verdict.error != reports.error[rows]
        reports = replace(reports, error=_put(reports.error, rows, verdict.error))
    if verdict.merged is not None:
        at, new = rows[verdict.merged[0]], verdict.merged[1]
        flagged = flagged._replace(aside=(*flagged.aside, flagged.part(at)))
        marked[at], flagged.qc[at] = True, 0
        extra = new.extra | {TREATMENT: reports.extra[TREATMENT][at], ORIGINAL_ERROR: new.error}
        reports = Observations(
            _put(reports.time, at, new.time),
            _put(reports.station, at, new.station),
            {
                name: _put(column, at, new.position[name])
                for name, column in reports.position.items()
            },
            _put(reports.value, at, new.value),
            _put(reports.error, at, new.error),
            {name: _put(column, at, extra[name]) for name, column in reports.extra.items()},
            reports.units,
        )
    treatment = reports.extra[TREATMENT].astype(np.int16) | bit * marked.astype(np.int16)
    return flagged._replace(reports=reports.with_extra({TREATMENT: treatment}))


def _put(values: NDArray[Any], rows: Integers, new: NDArray[Any]) -> NDArray[Any]:
    values = values.astype(np.result_type(values, new))
    values[rows] = new
    return values
