"""Bringing the model's surface value to a station's height."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from dacycler.api import (
    Annotate,
    Array,
    GridHints,
    Location,
    Observations,
    Request,
    Window,
    conversion,
    interpolate,
    usual_unit,
)
from dacycler_plugins.operators.point import Sampling
from dacycler_plugins.state_files.files import MemberFiles

_GRAVITY_OVER_R = 9.80665 / 287.05
_Heights = Callable[[Mapping[str, Array]], Array]


class HeightCorrection(Sampling, name="height_correction"):
    """A temperature or a pressure, brought from the model's surface to a station's `elevation`."""

    orography: float | Location
    """The height of the model's surface: metres, or a file with a height or a geopotential."""
    field: str | None = None
    """The name of the orography in its file, if the file has other variables."""
    grid: GridHints = Field(default_factory=GridHints)
    """Hints about the grid, for what the orography file's metadata lack."""
    quantity: Literal["temperature", "pressure"] | None = None
    """The quantity to correct. By default, pressure if the variable has units of pressure."""
    lapse_rate: float = 6.5
    """The fall of temperature with height, in K/km."""
    temperature: PositiveFloat = 288.15
    """The temperature of the air between the two heights, in K. It is used for a pressure."""
    max_difference: PositiveFloat | None = None
    """A station further than this many metres from the model's surface gets no H(x)."""

    def extras(self) -> tuple[str, ...]:
        return ("elevation",)

    def prepare(self, request: Request) -> Annotate:
        units = usual_unit(str(request.variable.attrs.get("units", "")))
        pressure = self.quantity == "pressure" or (not self.quantity and units in ("Pa", "hPa"))
        return partial(self._corrections, self._heights(request), pressure, units == "degF")

    def apply(self, samples: Mapping[str, Array], observations: Observations) -> Array:
        (sample,) = samples.values()
        return np.asarray(observations.extra["factor"] * sample + observations.extra["shift"])

    def derivatives(
        self, samples: Mapping[str, Array], observations: Observations
    ) -> dict[str, Array]:
        return dict.fromkeys(samples, observations.extra["factor"])

    def _heights(self, request: Request) -> _Heights:
        if isinstance(height := self.orography, float):
            if self.field:
                raise self.fault("it is for an orography that is a file.", "field")
            return lambda position: np.array(height)
        files = MemberFiles.find(self, "orography", height, self.grid, single=True)
        grid = files.grid([self.field] if self.field else None)
        (name, variable), *others = grid.variables.items()
        if others or variable.rows > 1 or grid.geometry != request.variable.mesh.geometry:
            raise self.fault(
                f"name the surface's height among {', '.join(grid.variables)}.", "field"
            )
        units = str(variable.attrs.get("units") or "m")
        for target, metres in (("m", 1.0), ("m2 s-2", 1 / 9.80665)):
            try:
                scale = metres * conversion(units, target).scale
            except ValueError:
                continue
            return partial(interpolate, grid, name, scale * files.read(grid, 0))
        raise self.fault(f"{name} is in {units}, which is no height or geopotential.", "orography")

    def _corrections(
        self,
        heights: _Heights,
        pressure: bool,
        fahrenheit: bool,
        observations: Observations,
        window: Window,
    ) -> dict[str, Array]:
        above = observations.extra["elevation"] - heights(observations.position)
        above[~(np.abs(above) <= (self.max_difference or 2e4))] = np.nan
        if pressure:
            return {
                "factor": np.exp(-_GRAVITY_OVER_R * above / self.temperature),
                "shift": 0 * above,
            }
        rate = self.lapse_rate / 1000 * (1.8 if fahrenheit else 1)
        return {"factor": np.ones(len(above)), "shift": -rate * above}
