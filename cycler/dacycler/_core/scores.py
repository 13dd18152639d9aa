"""The scores of a cycle, and how those of many cycles combine."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._core.errors import InputError
from dacycler._core.observations import ASSIMILATED, WITHHELD

STEPS = ("forecast", "observe", "analyse", "archive")
FIELD_SCORES = ("background_spread", "analysis_spread", "background_rmse", "analysis_rmse")
"""These scores are root mean squares over a variable's points. Errors are against the truth of a
twin experiment.
"""
SCORED_FLAGS = {"assimilated": ASSIMILATED, "withheld": WITHHELD}
STREAM_SCORES = tuple(
    f"{flag}_{state}_{moment}"
    for flag in SCORED_FLAGS
    for state in ("background", "analysis")
    for moment in ("bias", "rms")
)
"""These scores are the mean and root mean square of O-B and O-A."""
EVIDENCE = ("log_evidence", "marginal_log_evidence")
"""The log density of a cycle's assimilated observations under its background: jointly where the
scheme gives that, and taken one by one."""
RANK_BINS = 10
CALIBRATION = {"ranks": ("stream", "rank"), "crps": ("stream",)}
"""These scores test the background members, with observation error added, at the observations that
passed quality control: the rank histogram in ten bins, and the mean CRPS.
"""
SENSITIVITY = {"impact": ("lead", "stream", "variable"), "error_change": ("lead", "variable")}
"""These scores say what an analysis did to the mean squared error of a forecast valid at this
cycle: as the ensemble ascribes it to each stream (EFSO), and as measured.
"""
CORRECTIONS = "corrections"
"""How many values of the analysis members were brought within bounds."""
LEAD_SCORES: dict[str, tuple[str, ...]] = {
    "forecast_rmse": ("lead", "variable"),
    "forecast_rms": ("lead", "stream"),
    "forecast_count": ("lead", "stream"),
}
"""These scores verify the longer forecasts valid at a cycle: against the truth, or else the
analysis; and against the observations that passed quality control.
"""


def spinup_of(done: int, skip: int | None, place: str) -> int:
    """Return how many cycles the scores leave out as spin-up: by default, a sixth of those done."""
    skip = done // 6 if skip is None else skip
    if skip < 0 or (skip and skip >= done):
        raise InputError(f"{place}: cannot skip {skip} cycles of the {done} that are done.")
    return skip


def summarise(
    diagnostics: Mapping[str, NDArray[Any]],
    variables: Sequence[str],
    streams: Sequence[str],
    flags: Sequence[str],
    skip: int = 0,
) -> dict[str, Any]:
    """Return the scores over all but the first `skip` cycles, and the counts over all cycles.

    A variable's score is the mean of its cycles' scores. A stream's is over its observations.
    """
    by_variable = {
        name: {
            score: _number(diagnostics[score][skip:, n].mean())
            for score in FIELD_SCORES
            if score in diagnostics and len(diagnostics[score]) > skip
        }
        for n, name in enumerate(variables)
    }
    by_stream = {}
    for n, name in enumerate(streams):
        counts = diagnostics["count"][:, n]
        totals = dict(zip(flags, counts.sum(axis=0).tolist(), strict=True))
        scores: dict[str, Any] = {
            "counts": {flag: count for flag, count in totals.items() if count}
        }
        for score in STREAM_SCORES:
            weights = counts[skip:, SCORED_FLAGS[score.split("_")[0]]]
            if weights.any():
                power = 2 if score.endswith("rms") else 1
                values = diagnostics[score][skip:, n][weights > 0] ** power
                scores[score] = _number(
                    np.average(values, weights=weights[weights > 0]) ** (1 / power)
                )
        by_stream[name] = scores
    for n, name in enumerate(variables if CORRECTIONS in diagnostics else ()):
        by_variable[name][CORRECTIONS] = int(diagnostics[CORRECTIONS][:, n].sum())
    return {"variables": by_variable, "streams": by_stream, **_evidence(diagnostics, skip)}


def _evidence(diagnostics: Mapping[str, NDArray[Any]], skip: int) -> dict[str, float | None]:
    """Return the log evidence per observation, over the cycles that have a value for it."""
    counts, found = diagnostics["count"][skip:, :, ASSIMILATED].sum(axis=1), {}
    for name in EVIDENCE:
        values = diagnostics.get(name, np.full(len(diagnostics["count"]), np.nan))[skip:]
        total = counts[known := ~np.isnan(values)].sum()
        found[name] = _number(values[known].sum() / total) if total else None
    return found


def summarise_leads(
    diagnostics: Mapping[str, NDArray[Any]],
    variables: Sequence[str],
    streams: Sequence[str],
    skip: int,
) -> dict[str, Any]:
    """Return each variable's and stream's forecast score by lead, combined as in `summarise`."""
    found = {}
    for n, lead in enumerate(diagnostics["lead_time"]):
        errors, misses, counts = (diagnostics[name][skip:, n] for name in LEAD_SCORES)
        with np.errstate(invalid="ignore"):
            means = np.nansum(errors, axis=0) / np.isfinite(errors).sum(axis=0)
            pooled = np.sqrt(np.nansum(counts * misses**2, axis=0) / counts.sum(axis=0))
        found[lead] = {
            "variables": dict(zip(variables, map(_number, means), strict=True)),
            "streams": dict(zip(streams, map(_number, pooled), strict=True)),
        }
    return found


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
