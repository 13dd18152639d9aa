"""Scoring one cycle."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._core.arrays import Array, Integers, kernel
from dacycler._core.observations import ASSIMILATED, WITHHELD
from dacycler._core.scores import EVIDENCE, FIELD_SCORES, STREAM_SCORES
from dacycler._grid.grid import Grid
from dacycler._scoring.averages import FieldAverage


def score_fields(average: FieldAverage, fields: Mapping[str, Array]) -> dict[str, NDArray[Any]]:
    """Compute each of `FIELD_SCORES`, by variable."""
    values = [fields["background/spread"], fields["analysis/spread"]]
    if "truth" in fields:
        values += [fields[mean] - fields["truth"] for mean in ("background/mean", "analysis/mean")]
    return dict(zip(FIELD_SCORES, map(average.rms, values), strict=False))


def score_streams(
    streams: Sequence[Mapping[str, NDArray[Any]]], flags: int
) -> dict[str, NDArray[Any]]:
    """Compute `STREAM_SCORES` (O-B and O-A) and count the flags, from each stream's columns."""
    scores = np.empty((len(streams), len(STREAM_SCORES)))
    counts = np.zeros((len(streams), flags), np.int64)
    for score, count, stream in zip(scores, counts, streams, strict=True):
        _departures(
            stream["value"], stream["background"], stream["analysis"], stream["qc"], score, count
        )
    return dict(zip(STREAM_SCORES, scores.T, strict=True)) | {"count": counts}


def score_evidence(
    streams: Sequence[Mapping[str, NDArray[Any]]], joint: float | None
) -> dict[str, NDArray[Any]]:
    """Compute each of `EVIDENCE`, from the archive's columns and what the scheme gave."""
    names = "value", "background", "error", "background_spread", "qc"
    marginal = sum((_log_density(*(stream[name] for name in names)) for stream in streams), 0.0)
    values = marginal if joint is None else joint, marginal
    return {name: np.array(value) for name, value in zip(EVIDENCE, values, strict=True)}


def sum_by_variable(grid: Grid, counts: Array) -> Integers:
    """Sum counts (point,) over each variable."""
    return np.array([np.nansum(counts[part], dtype=float) for part in grid.slices.values()], int)


@kernel
def _log_density(
    value: Array, background: Array, error: Array, spread: Array, qc: Integers
) -> float:
    total = 0.0
    for n, flag in enumerate(qc):
        if flag == ASSIMILATED:
            variance = error[n] ** 2 + spread[n] ** 2
            total -= ((value[n] - background[n]) ** 2 / variance + np.log(2 * np.pi * variance)) / 2
    return total


@kernel
def _departures(
    value: Array, background: Array, analysis: Array, qc: Integers, scores: Array, counts: Integers
) -> None:
    sums = np.zeros((2, 2, 2))  # flag, state, moment: the order of STREAM_SCORES
    for n, flag in enumerate(qc):
        counts[flag] += 1
        if flag <= WITHHELD:
            for state, departure in enumerate((value[n] - background[n], value[n] - analysis[n])):
                sums[flag, state, 0] += departure
                sums[flag, state, 1] += departure**2
    for flag in range(2):
        for state in range(2):
            scores[4 * flag + 2 * state] = sums[flag, state, 0] / counts[flag]
            scores[4 * flag + 2 * state + 1] = np.sqrt(sums[flag, state, 1] / counts[flag])
