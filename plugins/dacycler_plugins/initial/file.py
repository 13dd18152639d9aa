"""An initial ensemble from files."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

from pydantic import Field

from dacycler.api import Array, Grid, GridHints, Initial, Location, Outset
from dacycler_plugins.state_files.files import MemberFiles

_SMALL = 2**20
"""Up to this many values, the members are read once and kept."""


class File(Initial, name="file"):
    """Reads the members from netCDF or Zarr. A point that is NaN in every member is masked."""

    path: Location
    """One file with a member dimension, or a glob that matches one file for each member."""
    variables: list[str] | None = None
    """The variables of the state. By default, all fields that have members."""
    mean: Location | None = None
    """A file of one state. The members are shifted to have it as their mean."""
    grid: GridHints = Field(default_factory=GridHints)
    """Hints about the grid, for what the files' metadata lack."""
    from_files: ClassVar[bool] = True
    matches_coordinates: ClassVar[bool] = True

    def files(self) -> MemberFiles:
        """Return the files of the members."""
        return MemberFiles.find(self, "path", self.path, self.grid)

    def make_grid(self) -> Grid:
        return self.files().grid(self.variables)

    def open(self, outset: Outset) -> Callable[[int], Array]:
        files = self.files()
        if files.size != outset.size:
            raise self.fault(
                f"{self.path} holds {files.size} members, but {outset.size} are needed. "
                "ensemble.size must be the number of files, or the length of a dimension called "
                "member, ens or realization.",
                "path",
            )
        read: Callable[[int], Array] = partial(files.read, outset.grid)
        if files.size * outset.grid.size <= _SMALL:
            read = files.read_many(outset.grid, range(files.size)).__getitem__
        if self.mean is None:
            return read
        wanted = MemberFiles.find(self, "mean", self.mean, self.grid, single=True).read(
            outset.grid, 0
        )
        return partial(_shifted, read, wanted - sum(map(read, range(files.size))) / files.size)


def _shifted(read: Callable[[int], Array], shift: Array, member: int) -> Array:
    return read(member) + shift
