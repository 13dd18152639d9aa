"""The calls that give a run's diagnostics, and compare runs."""

import os
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from dacycler._archive.reader import Archive
from dacycler._core.errors import InputError
from dacycler._core.units import usual_unit
from dacycler._diagnosis.intervals import mean_and_margin
from dacycler._diagnosis.study import Study
from dacycler._diagnosis.verdict import judge

ArchiveSource: TypeAlias = Archive | str | os.PathLike[str]
_STREAM_SCORES = {
    "withheld_analysis_rms": "withheld, RMS from the analysis",
    "assimilated_background_rms": "assimilated, RMS from the background",
    "crps": "CRPS of the background",
}


def diagnose(archive: ArchiveSource, *, skip: int | None = None) -> xr.Dataset:
    """Measure, by stream, how well a run's errors and spread agree with its O-B and O-A.

    The first `skip` cycles are left out: by default, a sixth. The attribute `verdict` is healthy,
    doubtful, diverged or unjudged; `warnings` and `notes` say why.
    """
    study = Study(archive, skip)
    verdict = judge(study)
    warnings = [" ".join(finding).strip() for finding in verdict.warnings]
    return study.summary.assign_attrs(verdict=verdict.state, warnings=warnings, notes=verdict.notes)


def compare(archives: Sequence[ArchiveSource], *, skip: int | None = None) -> xr.Dataset:
    """Compare the scores of several runs, over the times that all have scored.

    The result has, by archive and score, the `mean` and its `difference` from the first archive's.
    Each has the `margin` of a 95% interval, which allows for correlation in time.
    """
    return comparison([Study(archive, skip) for archive in archives])


def comparison(studies: Sequence[Study]) -> xr.Dataset:
    """Build the result of `compare` from archives that are already open."""
    scores = [dict(cycle_scores(study)) for study in studies]
    tables = [
        pd.DataFrame(by_name, study.series.time.to_numpy())[study.skip :].dropna(axis=1, how="all")
        for by_name, study in zip(scores, studies, strict=True)
    ]
    names = [name for name in scores[0] if all(name in table for table in tables)] if tables else []
    _require_alike("calendars", studies, [study.calendar for study in studies])
    for name in names:
        _require_alike(f'units for "{name}"', studies, [by_name[name].units for by_name in scores])
    joined = (
        pd.concat([table[names] for table in tables], axis=1, join="inner")
        if names
        else pd.DataFrame()
    )
    if joined.empty:
        bare = [study.name for study, table in zip(studies, tables, strict=True) if table.empty]
        why = f" {bare[0]} has no truth and no observations to score by." if bare else ""
        raise InputError(
            f"The archives have no score at a time in common, after their spin-up.{why}"
        )
    values = joined.to_numpy().T.reshape(len(tables), len(names), -1)
    values = np.where(np.isfinite(values).all(axis=0), values, np.nan)
    plain, paired = (
        np.apply_along_axis(mean_and_margin, 2, series) for series in (values, values - values[0])
    )
    columns = {"mean": plain[..., 0], "margin": plain[..., 1]}
    columns |= {"difference": paired[..., 0], "difference_margin": paired[..., 1]}
    labels: dict[str, Any] = {"archive": [study.archive.path for study in studies], "score": names}
    labels["units"] = "score", [scores[0][name].units for name in names]
    return xr.Dataset(
        {k: (("archive", "score"), column) for k, column in columns.items()},
        labels,
        {"cycles": len(joined)},
    )


def _require_alike(what: str, studies: Sequence[Study], values: Sequence[str]) -> None:
    if len({usual_unit(value) or value for value in values if value}) > 1:
        listed = ", ".join(
            f"{s.name} has {value}" for s, value in zip(studies, values, strict=True)
        )
        raise InputError(f"The archives have different {what}, so cannot be compared: {listed}.")


def cycle_scores(study: Study) -> Iterator[tuple[str, xr.DataArray]]:
    """Yield the scores that runs are compared by, with their `units`. Lower is better."""
    series = study.series
    for name in study.variables if study.is_twin else ():
        error = series.analysis_rmse.sel(variable=name)
        yield f"{name}: analysis error", error.assign_attrs(units=study.units(name))
    for name in study.streams:
        units = study.units(name, of_stream=True)
        for key, label in _STREAM_SCORES.items():
            if key in series:
                yield f"{name}: {label}", series[key].sel(stream=name).assign_attrs(units=units)
