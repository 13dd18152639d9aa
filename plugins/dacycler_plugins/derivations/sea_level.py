"""The sea-level anomaly that an altimeter gives, and the mean that it is a departure from."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from pydantic import Field

from dacycler.api import (
    Array,
    Derivation,
    Formula,
    Grid,
    GridHints,
    Location,
    assumed,
    conversion,
    interpolate,
)
from dacycler_plugins.state_files.files import MemberFiles

_HEIGHT, _MEAN = "sea_surface_height_above_geoid", "mean_dynamic_topography"
_ANOMALY = "sea_surface_height_above_mean_sea_level"


class SeaLevel(Derivation, name="sea_level"):
    """The sea-level anomaly, as the sea surface height less the mean dynamic topography."""

    def formulas(self) -> Iterator[Formula]:
        yield Formula(_ANOMALY, "m", {_HEIGHT: "m", _MEAN: "m"}, np.subtract, at_observation=True)
        yield Formula(_HEIGHT, "m", {_ANOMALY: "m", _MEAN: "m"}, np.add, at_observation=True)


class MeanDynamicTopography(Derivation, name="mean_dynamic_topography"):
    """The mean height of the sea, interpolated to each observation from a file on any grid."""

    path: Location
    """The netCDF file."""
    field: str | None = None
    """The name of the mean height in that file, if it has other variables."""
    offset: float = 0.0
    """Metres to add, so that it has the same zero as the model's sea surface height."""
    grid: GridHints = Field(default_factory=GridHints)
    """Hints about the grid, for what the file's metadata lack."""

    def formulas(self) -> Iterator[Formula]:
        files = MemberFiles.find(self, "path", self.path, self.grid, single=True)
        grid = files.grid([self.field] if self.field else None)
        (name, variable), *others = grid.variables.items()
        if others or variable.rows > 1:
            raise self.fault(f"name the mean height among {', '.join(grid.variables)}.", "field")
        if not (grid.geometry.radius or variable.mesh.projection):
            raise self.fault(f"{name} has no latitudes and longitudes.", "path")
        units = str(variable.attrs.get("units") or "")
        if not units:
            setting = f"grid: {{attributes: {{{name}: {{units: UNITS}}}}}}"
            assumed(
                self.path.path, f"{name} has no units, and is in m. If it is not, set {setting}."
            )
        try:
            metres = conversion(units or "m", "m").scale * files.read(grid, 0) + self.offset
        except ValueError:
            raise self.fault(f"{name} is in {units}, which is no height.", "path") from None
        needs = {"latitude": "degree", "longitude": "degree"}
        yield Formula(_MEAN, "m", needs, partial(_at, grid, name, metres), at_observation=True)


def _at(grid: Grid, name: str, heights: Array, lat: Array, lon: Array) -> Array:
    position = {"lat": lat.ravel(), "lon": lon.ravel()}
    if projection := grid.variables[name].mesh.projection:
        position["x"], position["y"] = projection.to_plane(position["lat"], position["lon"])
    return interpolate(grid, name, heights, position).reshape(lat.shape)
