"""Products for others to fetch."""

import contextlib
from pathlib import Path
from typing import Self

from pydantic import model_validator

from dacycler.api import Commit, Location, Observer, export, hookimpl


class Netcdf(Observer, name="netcdf"):
    """Publishes each cycle's means and spreads as a CF netCDF file, written atomically."""

    path: Location
    """The file's path, with %Y, %m, %d, %j, %H or %M for the analysis time, or with {cycle}."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.path.time_codes and "{cycle}" not in self.path.written:
            raise ValueError("path must name its cycle, as in products/analysis-%Y%m%d%H.nc")
        return self

    @hookimpl
    def dacycler_run_started(self, commit: Commit) -> None:
        self._publish(commit, len(commit.cycles))

    @hookimpl
    def dacycler_cycles_committed(self, commit: Commit) -> None:
        self._publish(commit, commit.cycles.start - 1)

    def _publish(self, commit: Commit, after: int) -> None:
        """Publish the cycles after `after`, and earlier ones that a crash or full disk left out."""
        marker = self._marker()
        with contextlib.suppress(FileNotFoundError, ValueError):
            after = min(after, int(marker.read_text()))
        _mark(marker, after)
        for cycle in range(after + 1, commit.cycles.stop):
            if (path := self._path(commit, cycle)) == self._path(commit, cycle - 1) and cycle > 1:
                raise self.fault(f"cycle {cycle} would overwrite {path}. Add a time code.", "path")
            path.parent.mkdir(parents=True, exist_ok=True)
            export(commit.archive, path, format="netcdf", cycle=cycle)
            _mark(marker, cycle)

    def _path(self, commit: Commit, cycle: int) -> Path:
        dated = self.path.at(commit.schedule.time_of(cycle), commit.schedule.calendar)
        return Location(dated.written.replace("{cycle}", f"{cycle:06}"), dated.folder).path

    def _marker(self) -> Path:
        """Name the hidden file that holds the last cycle published, in the deepest fixed folder."""
        path, written = self.path.path, Path(self.path.written).parts
        varying = next(n for n, part in enumerate(written) if "%" in part or "{cycle}" in part)
        return path.parents[len(written) - varying - 1] / f".{path.name}.published"


def _mark(marker: Path, cycle: int) -> None:
    marker.parent.mkdir(parents=True, exist_ok=True)
    (aside := marker.with_suffix(".new")).write_text(str(cycle))
    aside.replace(marker)
