"""The calls that give a run's diagnostics, and compare runs."""

import os
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from dacycler._archive.reader import Archive
from dacycler._diagnosis.intervals import mean_and_margin
from dacycler._diagnosis.study import Study
from dacycler._diagnosis.verdict import judge
from dacycler._errors import InputError

ArchiveSource: TypeAlias = Archive | str | os.PathLike[str]


def diagnose(archive: ArchiveSource, *, skip: int | None = None) -> xr.Dataset:
    """By stream, how well a run's errors and spread agree with its departures.

    The first `skip` cycles are left out: by default, a sixth. The attribute `verdict` is healthy,
    doubtful, diverged or unjudged; `warnings` and `notes` say why.
    """
    study = Study(archive, skip)
    verdict = judge(study)
    warnings = [" ".join(own).strip() for own in verdict.warnings]
    return study.summary.assign_attrs(verdict=verdict.state, warnings=warnings, notes=verdict.notes)


def compare(archives: Sequence[ArchiveSource], *, skip: int | None = None) -> xr.Dataset:
    """By archive and score: the `mean` over the times that all have scored, and its `difference`
    from the first archive's. Each has the `margin` of a 95% interval, which allows for correlation
    in time."""
    return comparison([Study(own, skip) for own in archives])


def comparison(studies: Sequence[Study]) -> xr.Dataset:
    """Likewise."""
    tables = [
        pd.DataFrame(dict(cycle_scores(own)), own.series.time.to_numpy())[own.skip :]
        for own in studies
    ]
    tables = [own.dropna(axis=1, how="all") for own in tables]
    names = [name for name in tables[0] if all(name in own for own in tables)] if tables else []
    joined = (
        pd.concat([own[names] for own in tables], axis=1, join="inner") if names else pd.DataFrame()
    )
    if joined.empty:
        raise InputError("The archives have no score at a time in common, after their spin-up.")
    values = joined.to_numpy().T.reshape(len(tables), len(names), -1)
    values = np.where(np.isfinite(values).all(axis=0), values, np.nan)
    plain, paired = (
        np.apply_along_axis(mean_and_margin, 2, own) for own in (values, values - values[0])
    )
    columns = {"mean": plain[..., 0], "margin": plain[..., 1]}
    columns |= {"difference": paired[..., 0], "difference_margin": paired[..., 1]}
    labels = {"archive": [own.archive.path for own in studies], "score": names}
    return xr.Dataset(
        {k: (("archive", "score"), own) for k, own in columns.items()},
        labels,
        {"cycles": len(joined)},
    )


def cycle_scores(study: Study) -> Iterator[tuple[str, xr.DataArray]]:
    """Those that runs are compared by. Lower is better."""
    series = study.series
    for name in study.variables if study.is_twin else ():
        yield f"{name}: analysis error", series.analysis_rmse.sel(variable=name)
    for name in study.streams:
        yield (
            f"{name}: withheld, RMS from the analysis",
            series.withheld_analysis_rms.sel(stream=name),
        )
        yield (
            f"{name}: assimilated, RMS from the background",
            series.assimilated_background_rms.sel(stream=name),
        )
        if "crps" in series:
            yield f"{name}: CRPS of the background", series.crps.sel(stream=name)
