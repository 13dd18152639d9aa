"""Reading an archive."""

import os
from typing import TYPE_CHECKING, Any

from dacycler._archive.layout import CYCLES, FILES
from dacycler._archive.provenance import Provenance
from dacycler._archive.record import Record, require_record
from dacycler._archive.store import open_store
from dacycler._config.sections import Kept
from dacycler._core.calendar import Calendar
from dacycler._core.errors import InputError, suggest
from dacycler._core.scores import spinup_of, summarise, summarise_leads
from dacycler._options.values import SECOND

if TYPE_CHECKING:
    import xarray as xr


class Archive:
    """An archive. It may be read during a run: each call sees the cycles committed by then."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._store = open_store(path)
        self._record()

    def __repr__(self) -> str:
        return f"<Archive {self.path}: {self.cycles_done} cycles of {', '.join(self.groups)}>"

    def __getitem__(self, group: str) -> "xr.Dataset":
        """Open a group, such as `analysis/mean`, as a lazy xarray Dataset."""
        import xarray as xr

        if group not in (*self.groups, CYCLES, FILES):
            raise InputError(f"{self.path} has no group {group}. {suggest(group, self.groups)}")
        # Nanoseconds span five centuries only, and NumPy's dates know no Julian years.
        cycle = self.config["cycle"]
        julian = cycle["calendar"] == "standard" and cycle["start"] < "1583"
        times = xr.coders.CFDatetimeCoder(julian or None, time_unit="us")
        dataset: xr.Dataset = xr.open_zarr(
            self.path, group=group, consolidated=True, decode_times=times
        )
        return dataset

    @property
    def path(self) -> str:
        """The archive's path or URL."""
        return str(self._store)

    @property
    def cycles_done(self) -> int:
        """The number of committed cycles."""
        return self._record().cycles_done

    @property
    def config(self) -> dict[str, Any]:
        """The config of the latest run, with the defaults filled in."""
        return dict(self._record().attrs["config"])

    @property
    def groups(self) -> list[str]:
        """The groups that hold results."""
        record = self._record()
        found = [group for group in sorted(record.groups) if record.within(group)]
        return [group for group in found if not group.startswith("provenance")]

    @property
    def history(self) -> list[dict[str, Any]]:
        """The archive's events: the start, and each change, rewind or branch.

        Each has its `event`, the first `cycle` that it applies to, the time `at` which it happened,
        its `details`, and its `setup`.
        """
        return list(self._record().attrs["history"])

    @property
    def restarts(self) -> list[int]:
        """The cycles, besides 0, at which the archive can be rewound, branched or recomputed."""
        return Provenance(self._store, self._record()).kept(Kept.RESTART)

    @property
    def warnings(self) -> list[str]:
        """Signs that the run is not doing what was meant."""
        return list(self._record().attrs.get("warnings", []))

    def status(self, skip: int | None = None) -> dict[str, Any]:
        """Return the progress, scores and warnings, as JSON values.

        Scores leave out the first `skip` cycles as spin-up: by default, a sixth of those done.
        """
        record = self._record()
        done = record.cycles_done
        skip = spinup_of(done, skip, self.path)
        series = {name: a.read(self._store) for name, a in record.within("diagnostics").items()}
        calendar = Calendar(record.arrays["diagnostics/time"].attrs["calendar"])
        labels = [series[dim].tolist() for dim in ("variable", "stream", "flag")]
        files = Provenance(self._store, record).files()
        return {
            "archive": self.path,
            "cycles_done": done,
            "cycles_total": record.attrs["cycles_total"],
            "time": calendar.text(series["time"][-1] * SECOND) if done else None,
            "scored_cycles": [skip + 1, done] if done else None,
            **summarise(series, labels[0], labels[1], labels[2], skip),
            "forecasts": summarise_leads(series, labels[0], labels[1], skip)
            if "lead" in series
            else {},
            "seconds": dict(zip(series["step"], series["seconds"].sum(0).tolist(), strict=True)),
            "files": {
                "read": len(files),
                "set_aside": [note.fault for note in files if note.fault],
                "resent_reports": sum(note.resent for note in files),
            },
            "history": record.attrs["history"],
            "warnings": record.attrs.get("warnings", []),
        }

    def _record(self) -> Record:
        return require_record(self._store)


def open(path: str | os.PathLike[str]) -> Archive:
    """Open an archive to read."""
    return Archive(path)
