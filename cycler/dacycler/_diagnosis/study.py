"""The statistics that the diagnosis and the report gather from one archive."""

import os
from functools import cached_property
from pathlib import PurePosixPath

import numpy as np
import pandas as pd
import xarray as xr

from dacycler._archive.provenance import Provenance
from dacycler._archive.reader import Archive
from dacycler._archive.record import require_record
from dacycler._archive.store import open_store
from dacycler._core.errors import InputError
from dacycler._core.scores import spinup_of
from dacycler._diagnosis.departures import LAGS, Departures, departures_of

PLACES = ("lat", "lon", "y", "x", "site", "drifter")
_LABELS = {
    "count": "observations assimilated",
    "stated_error": "RMS observation error that the analysis assumed",
    "observation_error": "Desroziers estimate of the observation error",
    "background_spread": "RMS background spread of H(x)",
    "background_error": "Desroziers estimate of the background error of H(x)",
    "chi_square": "mean squared innovation, in units of what error and spread explain",
    "degrees_of_freedom": "degrees of freedom for signal, per cycle",
}


class Study:
    """An archive as of one commit. Scores leave out the first `skip` cycles."""

    def __init__(self, archive: Archive | str | os.PathLike[str], skip: int | None) -> None:
        self.archive = archive if isinstance(archive, Archive) else Archive(archive)
        self.name, store = PurePosixPath(self.archive.path).name, open_store(self.archive.path)
        self.record = require_record(store)
        self.done, self.provenance = self.record.cycles_done, Provenance(store, self.record)
        if not self.done:
            raise InputError(f"{store}: no cycle is committed yet.")
        self.skip, self.config = spinup_of(self.done, skip, str(store)), self.record.attrs["config"]
        arrays = self.record.within("diagnostics")
        self.series = xr.Dataset(
            {name: (array.dims, array.read(store)) for name, array in arrays.items()}
        )
        """The group `diagnostics`, with its times as numbers."""
        self.scored = self.series.isel(time=slice(self.skip, None))
        self.streams: list[str] = self.series.stream.to_numpy().tolist()
        self.variables: list[str] = self.series["variable"].to_numpy().tolist()
        self.calendar: str = arrays["time"].attrs["calendar"]
        self.is_twin = "analysis_rmse" in arrays

    @cached_property
    def departures(self) -> dict[str, Departures]:
        return {
            stream: departures_of(self.provenance, stream, self.skip, PLACES)
            for stream in self.streams
        }

    def units(self, name: str, of_stream: bool = False) -> str:
        """Return the units of a variable or a stream, or "" if it has none."""
        path = f"observations/{name}/value" if of_stream else f"analysis/mean/{name}"
        return str(self.record.arrays[path].attrs.get("units") or "")

    @cached_property
    def summary(self) -> xr.Dataset:
        """The dataset that `diagnose` returns, without the verdict."""
        rows = [_consistency(sums.assimilated[self.skip :]) for sums in self.departures.values()]
        found = xr.Dataset(
            {
                name: ("stream", np.array([row[name] for row in rows]), {"long_name": label})
                for name, label in _LABELS.items()
            },
            {"stream": self.streams, "lag": list(LAGS)},
        )
        correlations = np.reshape(
            [sums.autocorrelation for sums in self.departures.values()], (-1, len(LAGS))
        )
        found["autocorrelation"] = ("stream", "lag"), correlations
        scored = self.scored.drop_vars("stream")
        if "ranks" in scored:
            counts = scored.ranks.sum("rank")
            found["ranks"] = scored.ranks.sum("time")
            found["crps"] = (scored.crps * counts).sum("time") / counts.sum("time").where(
                counts.any("time")
            )
        for name in ("impact", "error_change") if "impact" in scored else ():
            found[name] = scored[name].sum("time") / (known := scored[name].count("time")).where(
                known
            )
        return found


def _consistency(cycles: pd.DataFrame) -> dict[str, float]:
    """Estimate the observation and background errors (Desroziers and others, 2005).

    The degrees of freedom for signal follow Lupu and others (2011).
    """
    total = cycles.sum()
    mean = total / (total["count"] or np.nan)
    if not total.signal:  # The analyses changed nothing, so there is no estimate.
        mean[["ab", "signal"]] = np.nan
    return {
        "count": int(total["count"]),
        "stated_error": mean.ee**0.5,
        "observation_error": (mean.ee * max(mean.ab, 0)) ** 0.5,
        "background_spread": mean.ss**0.5,
        "background_error": max(mean.signal, 0) ** 0.5,
        "chi_square": mean.zz,
        "degrees_of_freedom": total.freedom / len(cycles),
    }
