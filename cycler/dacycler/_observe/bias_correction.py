"""Bias correction (VarBC) of a stream, as a linear function of predictors (Dee, 2005)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._config.extras import BiasCorrectionOptions
from dacycler._core.arrays import Array, Integers
from dacycler._core.observations import ASSIMILATED, MONITORED, NO_EQUIVALENT
from dacycler._observe.flagged import FlaggedReports

BIAS = "bias"
_Learnt = Mapping[str, NDArray[Any]]
"""`groups`, sorted; their `coefficients` (group, predictor); and the `information` on those."""


def bias_columns(options: BiasCorrectionOptions) -> list[str]:
    """Name the columns that the archive gets: the bias, and each predictor's coefficient."""
    return [BIAS, *(f"coefficient_{predictor.label}" for predictor in options.predictors)]


def corrected(
    options: BiasCorrectionOptions, flagged: FlaggedReports, memory: _Learnt
) -> FlaggedReports:
    """Add the bias to the background. A report that lacks a predictor gets no equivalent."""
    known, group = _grouped(options, flagged, memory)
    coefficients = known["coefficients"][group]
    bias = (_predictors(options, flagged, flagged.background) * coefficients).sum(axis=1)
    flagged.qc[~np.isfinite(bias) & (flagged.qc <= 1)] = NO_EQUIVALENT
    columns = dict(zip(bias_columns(options), [bias, *coefficients.T], strict=True))
    return flagged._replace(
        reports=flagged.reports.with_extra(columns), background=flagged.background + bias
    )


def learnt(
    options: BiasCorrectionOptions, flagged: FlaggedReports, analysis: Array, memory: _Learnt
) -> _Learnt:
    """Minimise the cost over the coefficients β, with the state at its analysis.

    The cost is |y - H(x) - Pβ|² weighted by R⁻¹, plus the change in β weighted by what earlier
    cycles have shown, which fades. `analysis` is H(x) + Pβ for the old β.
    """
    used = np.isin(flagged.qc, (ASSIMILATED, MONITORED)) & np.isfinite(analysis)
    if not used.any():
        return memory
    flagged = flagged.part(used)
    reports, (known, group) = flagged.reports, _grouped(options, flagged, memory)
    rows = _predictors(options, flagged, flagged.background - reports.extra[BIAS])
    rows /= reports.error[:, None]
    information, gradient = known["information"].copy(), np.zeros_like(known["coefficients"])
    seen = np.unique(group)
    information[seen] *= 1 - 1 / options.memory
    for n, column in enumerate(rows.T):
        np.add.at(information[:, n], group, column[:, None] * rows)
    np.add.at(gradient, group, rows * ((reports.value - analysis[used]) / reports.error)[:, None])
    # So many more observations that agree with the old β keep a few from deciding it.
    inertia = options.inertia * np.diag((rows**2).mean(axis=0))
    hessian = information[seen] + inertia
    size = np.sqrt(np.einsum("gnn->gn", hessian)).clip(1e-150)
    inverse = np.linalg.pinv(hessian / size[:, None] / size[:, :, None], 1e-10, hermitian=True)
    coefficients = known["coefficients"].copy()
    coefficients[seen] += np.einsum("gnm,gm->gn", inverse, gradient[seen] / size) / size
    return {"groups": known["groups"], "coefficients": coefficients, "information": information}


def _predictors(
    options: BiasCorrectionOptions, flagged: FlaggedReports, background: Array
) -> Array:
    """Evaluate the predictors, as (observation, predictor)."""
    reports = flagged.reports
    given = reports.extra | reports.position
    given |= {"constant": np.ones(len(reports)), "background": background}
    return np.column_stack([(given[p.name] - p.center) ** p.power for p in options.predictors])


def _grouped(
    options: BiasCorrectionOptions, flagged: FlaggedReports, memory: _Learnt
) -> tuple[_Learnt, Integers]:
    """Return the memory with any new groups added, and each observation's group."""
    reports, count = flagged.reports, len(options.predictors)
    labels = (reports.extra | reports.position | {"station": reports.station}).get(options.by or "")
    present, codes = np.unique(
        np.zeros(len(reports)) if labels is None else labels, return_inverse=True
    )
    old = memory.get("groups", np.empty(0, str))
    groups = np.union1d(old, present.astype(str))
    known = {"coefficients": np.zeros((len(groups), count))}
    known["information"] = np.zeros((len(groups), count, count))
    for name, values in known.items():
        values[groups.searchsorted(old)] = memory.get(name, 0)
    return known | {"groups": groups}, groups.searchsorted(present.astype(str))[codes]
