"""All that is gathered from one archive."""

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
    "stated_error": "RMS of their errors, as the analysis took them",
    "observation_error": "Desroziers estimate of that",
    "background_spread": "RMS spread of their equivalents",
    "background_error": "Desroziers estimate of the error of those",
    "chi_square": "mean squared innovation, in units of what error and spread explain",
    "degrees_of_freedom": "for signal, in a cycle",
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
            {name: (own.dims, own.read(store)) for name, own in arrays.items()}
        )
        """The group `diagnostics`, with its times as numbers."""
        self.scored = self.series.isel(time=slice(self.skip, None))
        self.streams: list[str] = self.series.stream.to_numpy().tolist()
        self.variables: list[str] = self.series["variable"].to_numpy().tolist()
        self.calendar: str = arrays["time"].attrs["calendar"]
        self.is_twin = "analysis_rmse" in arrays

    @cached_property
    def departures(self) -> dict[str, Departures]:
        return {own: departures_of(self.provenance, own, self.skip, PLACES) for own in self.streams}

    def units(self, name: str, of_stream: bool = False) -> str:
        """Of a variable or a stream, or nothing."""
        path = f"observations/{name}/value" if of_stream else f"analysis/mean/{name}"
        return str(self.record.arrays[path].attrs.get("units") or "")

    @cached_property
    def summary(self) -> xr.Dataset:
        """What `diagnose` returns, but for the verdict."""
        rows = [_consistency(own.assimilated[self.skip :]) for own in self.departures.values()]
        found = xr.Dataset(
            {
                name: ("stream", np.array([row[name] for row in rows]), {"long_name": label})
                for name, label in _LABELS.items()
            },
            {"stream": self.streams, "lag": list(LAGS)},
        )
        correlations = np.reshape(
            [own.autocorrelation for own in self.departures.values()], (-1, len(LAGS))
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
    """After Desroziers and others (2005), and for the degrees of freedom Lupu and others (2011)."""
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
