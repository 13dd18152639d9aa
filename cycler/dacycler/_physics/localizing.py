"""One vertical coordinate in which all variables and observations are localized."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.quantities import OF_THE_WHOLE_COLUMN
from dacycler._core.remarks import understood, warn
from dacycler._grid.axis import Axis
from dacycler._grid.grid import Grid, Variable
from dacycler._physics.evaluation import Evaluation
from dacycler._physics.fields import Field, constant, mixed_levels, scaled
from dacycler._physics.reachable import Reachable
from dacycler._physics.ways import Physics

_CHOICES = {
    "pressure": ("air_pressure", "sea_water_pressure"),
    "altitude": ("geopotential_height", "altitude"),
    "depth": ("depth",),
}


class CommonLevels:
    """Measures the state's variables in the coordinate of one of them, or in a chosen one."""

    def __init__(
        self, physics: Physics, main: Reachable, quantity: str, factor: float, surface: str
    ) -> None:
        """`surface` is `none` if variables without levels get none, and otherwise the scale."""
        self._physics, self._main, self._surface = physics, main, surface
        self.quantity, self.factor = quantity, factor
        self._units = "Pa" if quantity.endswith("pressure") else "m"
        self._fields: dict[Variable, Field | None] = {}

    @classmethod
    def of(
        cls, physics: Physics, chosen: str | None, surface: str, needed: bool
    ) -> "CommonLevels | None":
        """Return None if the levels are fixed and all of one kind, unless they are `needed`.

        Raise LookupError if the model cannot give the `chosen` coordinate.
        """
        variables = [v for v in physics.sources.grid.variables.values() if v.vertical]
        layered = [physics.on(v) for v in variables if v.has_levels]
        if chosen:
            for among in layered:
                for quantity in _CHOICES[chosen]:
                    if (offer := among.offers.get(quantity)) and offer.field.rows > 1:
                        return cls(physics, among, quantity, 1.0, surface)
            raise LookupError(physics.lacking(_CHOICES[chosen][0]))
        physical = [(among, c) for among in layered if (c := among.coordinate) and c.field.quantity]
        moves = any(physics.sources.settled(c.field).varies or c.floor for _, c in physical)
        if not physical or not (
            needed or moves or len({v.vertical and v.vertical.measure for v in variables}) > 1
        ):
            return None
        among, coordinate = min(physical, key=lambda pair: pair[1].field.quantity != "air_pressure")
        return cls(physics, among, coordinate.field.quantity, coordinate.factor, surface)

    def explain(self) -> None:
        """Say which coordinate it is, and which variables cannot be measured in it."""
        place = self._physics.sources.facts.place or "localization"
        units = {1.0: self._units, 100.0: "hPa", 1e4: "dbar", 1e3: "km"}.get(abs(self.factor))
        text = f"{self.quantity}, in {units or f'{abs(self.factor):g} {self._units}'}"
        understood(place, f"vertical localization measures every variable in {text}")
        for variable in self._physics.sources.grid.variables.values():
            axis = variable.vertical
            if axis and len(axis) > 1 and axis.measure and self.field(variable) is None:
                warn(
                    "localization",
                    f"nothing gives the {self.quantity} of {variable.name}, so it is localized in "
                    f"its own {axis.measure.kind}. Keep other streams from it with "
                    "localization.variables, and give its own streams their own half-widths.",
                    lasting=True,
                )

    def field(self, variable: Variable, quantity: str = "") -> Field | None:
        """Give a variable's levels in the common coordinate, or None if they stay as they are."""
        sources = self._physics.sources
        if (
            quantity or sources.quantity(variable.name)
        ) in OF_THE_WHOLE_COLUMN or not variable.axes:
            return None
        if variable not in self._fields:
            among = self._physics.on(variable)
            found = among.get(self.quantity, self._units)
            if not among.has_levels:
                at_surface = found is None or found.varies or bool(getattr(found, "name", ""))
                found = self._of_the_surface(among, found) if at_surface else found
            elif found is None or found.rows == 1:
                physical = among.coordinate and among.coordinate.field.quantity
                found = None if physical else self._of_the_surface(among, None)
            self._fields[variable] = found and sources.settled(scaled(found, 1 / self.factor))
        return self._fields[variable]

    def grid(self, grid: Grid, state: Array) -> Grid:
        """Return a grid whose variables have their levels in a state (point,) as `varying`."""
        model, axes = self._physics.sources.grid.variables, dict[object, Axis]()
        variables = []
        for variable in grid.variables.values():
            alike = model.get(variable.name) or _like(variable, model)
            if alike is None or (field := self.field(alike)) is None:
                variables.append(variable)
                continue
            dim = alike.layers[-1].dim if field.rows > 1 else ""
            if (key := (alike.mesh, dim, id(alike.varying) if dim else field)) not in axes:
                levels = Evaluation([field], np.arange(alike.mesh.size))(state)[0]
                axes[key] = Axis(dim, self.quantity, _filled(levels, alike.mesh.size))
            variables.append(replace(variable, varying=axes[key]))
        return Grid(variables, grid.coordinates)

    def _of_the_surface(self, among: Reachable, found: Field | None) -> Field | None:
        """Place a variable that has no levels: at the surface, or else at the nearest level."""
        if self._surface == "none":
            return None
        main, positive = self._main, self._surface == "log"
        if self.quantity == "air_pressure":
            found = found or among.get("surface_air_pressure", "Pa")
        elif not positive:
            above_sea = not main.sea and self.quantity != "height"
            found = among.get("surface_altitude", "m") if above_sea else constant(0.0)
        if found is not None:
            return found
        levels, usual = main.get(self.quantity, self._units), main.variable.levels
        assert levels is not None
        measure = main.variable.vertical and main.variable.vertical.measure
        sinks = bool(measure and measure.kind != "height")
        nearest = np.nanargmax(usual if sinks != main.sea else -usual) % levels.rows
        level = mixed_levels(levels, np.eye(levels.rows)[[nearest]])
        return self._physics.sources.regridded(level, main.variable.mesh, among.variable.mesh)


def first_state(grid: Grid) -> Array | None:
    """Give the first member's state, as far as its file was kept. The rest is 0."""
    if not (first := grid.facts.first):
        return None
    state = np.where(grid.masked(), np.nan, 0.0)
    for name in first.keys() & grid.variables.keys():
        state[grid.slices[name]] = first[name].ravel()
    return state


def _like(estimate: Variable, model: Mapping[str, Variable]) -> Variable | None:
    """Find the variable whose bias an estimated field is."""
    alike = (
        v
        for v in model.values()
        if v.layers == estimate.layers and v.mesh.axes == estimate.mesh.axes
    )
    return next(alike, None) if estimate.axes else None


def _filled(levels: Array, size: int) -> Array:
    """Give the points that have no level the mean of their row, so that every column is whole."""
    known = np.isfinite(levels)
    with np.errstate(invalid="ignore"):
        means = np.where(known, levels, 0).sum(axis=1) / known.sum(axis=1)
    return np.broadcast_to(np.where(known, levels, means[:, None]), (len(levels), size))
