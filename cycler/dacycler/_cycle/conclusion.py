"""Sorting out what a cycle archives and what it hands over, and scoring it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._analysis.update import MEMORY
from dacycler._archive.layout import INFLATION
from dacycler._archive.rows import CycleResult
from dacycler._core.scores import CORRECTIONS
from dacycler._cycle.experiment import Experiment
from dacycler._cycle.handover import ERROR, PARENTS, STATE, WEIGHTS, remember
from dacycler._interfaces.scheme import Analysis
from dacycler._scoring.scores import (
    score_evidence,
    score_fields,
    score_streams,
    sum_by_variable,
)


def conclude(
    experiment: Experiment,
    result: CycleResult,
    analysis: Analysis | None,
    arrays: dict[str, NDArray[Any]],
) -> None:
    """Complete a result whose fields and observations are in, and the arrays to hand over."""
    fields, grid, streams = result.fields, experiment.grid, list(result.observations.values())
    arrays |= {key: fields.pop(key) for key in list(fields) if key.startswith(MEMORY)}
    if analysis:
        remember(arrays, STATE, analysis.memory)
        result.concerns |= {"scheme": analysis.concern} if analysis.concern else {}
        if analysis.spreads:
            masked, arrays[ERROR] = experiment.dynamics.masked, analysis.spreads[0]
            for name, spread in zip(("background", "analysis"), analysis.spreads, strict=True):
                fields[f"{name}/spread"] = np.where(masked, np.nan, spread)
    if experiment.twin:
        fields["truth"] = experiment.twin.seen(arrays["truth"])
    if experiment.archived_inflation is not None:
        factor = arrays.get(f"{MEMORY}{experiment.archived_inflation}")
        fields[INFLATION] = np.full(grid.size, np.nan) if factor is None else factor
    given = analysis.diagnostics if analysis else {}
    result.diagnostics = {
        **{name: np.array(given.get(name, np.nan), float) for name in experiment.needs.diagnostics},
        **score_fields(grid, fields),
        **score_streams(streams, len(experiment.flags)),
        **score_evidence(streams, analysis.log_evidence if analysis else None),
    }
    if experiment.config.bounds:
        result.diagnostics[CORRECTIONS] = sum_by_variable(
            grid, fields.pop(CORRECTIONS, np.zeros(0))
        )
    arrays.pop(PARENTS, None)
    if experiment.needs.weighted:
        result.diagnostics[WEIGHTS] = _pass_weights(experiment.size, analysis, arrays)


def _pass_weights(
    size: int, analysis: Analysis | None, arrays: dict[str, NDArray[Any]]
) -> NDArray[Any]:
    """Those of the analysis. They are handed over, unless the members have been resampled."""
    weights = arrays.pop(WEIGHTS, None)
    weights = analysis.weights if analysis else weights
    if analysis and analysis.resampling:
        arrays[PARENTS] = analysis.resampling.parents
    elif weights is not None:
        arrays[WEIGHTS] = weights
    return np.full(size, 1 / size) if weights is None else weights
