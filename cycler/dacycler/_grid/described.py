"""Grids that are described in a config."""

from collections.abc import Mapping
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from dacycler._core.arrays import Array
from dacycler._grid.axis import Axis, longitude_axis
from dacycler._grid.geometry import SPHERE, Geometry
from dacycler._grid.grid import Grid, Variable
from dacycler._grid.mesh import Mesh
from dacycler._options.base import Options, refusal

_KEYS = {"ring": ("size",), "plane": ("x", "y", "step"), "latlon": ("lat", "lon", "step")}
_MAX_COLUMNS = 10**9


class LevelOptions(Options):
    """The vertical dimension."""

    values: list[float] = Field(min_length=1)
    """The vertical coordinate of each level. The values must rise or fall throughout."""
    name: str = "level"
    """The coordinate's name in the archive and in observations."""
    units: str | None = None
    """The units of the values."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        steps = np.diff(self.values)
        if not ((steps > 0).all() or (steps < 0).all()):
            raise refusal("values", "must rise or fall throughout.")
        if self.name in ("lat", "lon", "x", "y", "site"):
            raise refusal("name", "is that of a horizontal coordinate.")
        return self


class VariableOptions(Options):
    """A variable of the state."""

    units: str | None = None
    """The variable's units."""
    standard_name: str | None = None
    """The CF standard name of the variable's quantity, from which others can be derived."""
    levels: bool = True
    """Set to false for a variable with no vertical dimension on a grid that has one."""
    dtype: Literal["float64", "float32"] = "float64"
    """The precision that the variable is stored in."""

    @property
    def attrs(self) -> dict[str, str]:
        """The variable's CF attributes."""
        named = {"standard_name": self.standard_name} if self.standard_name else {}
        return _units(self.units) | named


class GridOptions(Options):
    """A regular grid."""

    type: Literal["ring", "plane", "latlon"]
    """The kind of grid: a periodic ring of sites, an x-y plane, or latitude and longitude."""
    size: PositiveInt | None = None
    """The number of sites of a ring."""
    x: tuple[float, float] | None = None
    """The first and last x of a plane."""
    y: tuple[float, float] | None = None
    """The first and last y of a plane."""
    lat: tuple[float, float] | None = None
    """The first and last latitude of a latlon grid."""
    lon: tuple[float, float] | None = None
    """The western and eastern longitude of a latlon grid. [170, -170] is 20 degrees wide."""
    step: PositiveFloat | None = None
    """The spacing of a plane or latlon grid."""
    levels: LevelOptions | None = None
    """The vertical levels, if the grid has any."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("size", "x", "y", "lat", "lon", "step"):
            if (getattr(self, key) is None) == (key in _KEYS[self.type]):
                fault = "is missing" if key in _KEYS[self.type] else "does not belong"
                needs = ", ".join(_KEYS[self.type])
                raise refusal(key, f"{fault}: a {self.type} grid takes {needs}.")
        if self.lat and max(map(abs, self.lat)) > 90:
            raise refusal("lat", "must lie between -90 and 90.")
        if self.lon and abs(self.lon[1] - self.lon[0]) > 360:
            raise refusal("lon", "spans more than 360 degrees.")
        return self

    def build(self, variables: Mapping[str, VariableOptions]) -> Grid:
        """Build the grid, with these variables."""
        mesh, layers = self._mesh(), self._layers()
        return Grid(
            [
                Variable(name, mesh, layers if spec.levels else (), spec.dtype, spec.attrs)
                for name, spec in variables.items()
            ]
        )

    def _layers(self) -> tuple[Axis, ...]:
        if self.levels is None:
            return ()
        name, attrs = self.levels.name, _units(self.levels.units) | {"axis": "Z"}
        return (Axis(name, name, np.array(self.levels.values), attrs=attrs),)

    def _mesh(self) -> Mesh:
        if self.lat and self.lon:
            west, east = self.lon
            lon = longitude_axis("lon", self._range("lon", west, east + 360 * (east < west)))
            return Mesh(SPHERE, (Axis("lat", "lat", self._range("lat", *self.lat)), lon))
        if self.x and self.y:
            y, x = self._range("y", *self.y), self._range("x", *self.x)
            return Mesh(Geometry(("y", "x")), (Axis("y", "y", y), Axis("x", "x", x)))
        return Mesh.ring(self.size or 0)

    def _range(self, key: str, first: float, last: float) -> Array:
        steps = abs(last - first) / (self.step or 1)
        if steps > _MAX_COLUMNS or abs(steps - round(steps)) > 1e-3:
            raise self.fault(
                f"{first:g} to {last:g} does not divide into steps of {self.step}.", key
            )
        return np.linspace(first, last, round(steps) + 1)


def _units(units: str | None) -> dict[str, str]:
    return {"units": units} if units else {}
