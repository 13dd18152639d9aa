"""All the quantities that can be had on one variable's levels, each by its shortest way."""

import contextlib
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.quantities import (
    ALONG_THE_GRID,
    AT_THE_SEA_SURFACE,
    is_of_the_surface,
)
from dacycler._grid.facts import Recipe
from dacycler._grid.grid import Variable
from dacycler._grid.vertical import measure_of
from dacycler._interfaces.derivation import ColumnFormula, Formula
from dacycler._physics.coordinates import Coordinate, coordinate_of, is_in_the_sea, term_of
from dacycler._physics.fields import (
    Computed,
    Field,
    Given,
    Turned,
    computed,
    constant,
    converted,
    labelled,
    mixed_levels,
    scaled,
)
from dacycler._physics.sources import Sources

LAST_RESORT = 100.0
"""The cost of an assumption, or of a changing field that is not in the state. A formula costs 1."""

NO_STATION = np.inf
"""The elevation of observations whose files give none. They are at the model's surface."""

FREE_SURFACE, FLOOR = "sea_surface_height_above_geoid", "sea_floor_depth_below_geoid"
_SURFACE = ("surface", 0.0)
_INTERFACES = re.compile(r"(.+)_stag")


class Offer(NamedTuple):
    """A way to a quantity, and what it costs."""

    cost: float
    field: Field


class Reachable:
    """The quantities on the mesh and the levels of `variable`, and those of its surface."""

    def __init__(
        self,
        sources: Sources,
        formulas: Sequence[tuple[float, Formula]],
        variable: Variable,
        preferred: str = "",
        avoided: str = "",
    ) -> None:
        """No variable takes the place of the `preferred` one, or gives the `avoided` quantity."""
        self.sources, self.variable, self._formulas = sources, variable, formulas
        self.sea = is_in_the_sea(sources, variable)
        self.has_levels = variable.has_levels
        self.coordinate: Coordinate | None = None
        self.offers: dict[str, Offer] = {}
        self.rivals: dict[str, list[str]] = {}
        """For a variable that is used, the others that have its quantity and would do as well."""
        for name in sorted(sources.variables, key=lambda name: name != preferred):
            if sources.quantity(name) not in ("", avoided) and not sources.misfit(name):
                self._offer_variable(name, name == preferred)
        self._offer_places()
        if self.has_levels:
            self._offer_levels()
        self._close()

    def get(self, quantity: str, units: str) -> Field | None:
        """Return a quantity in some units, if it can be had without the observations' help."""
        offer = self.offers.get(quantity)
        if offer is None or needs_observation(offer.field):
            return None
        return converted(offer.field, units)

    def _offer(self, quantity: str, cost: float, field: Field) -> bool:
        if better := quantity not in self.offers or cost < self.offers[quantity].cost:
            self.offers[quantity] = Offer(cost, field)
        return better

    def _offer_variable(self, name: str, preferred: bool) -> None:
        sources, other = self.sources, self.sources.variables[name]
        quantity, in_state = sources.quantity(name), name in sources.grid.variables
        alike = _levels_key(sources, other) == _levels_key(sources, self.variable)
        if not other.axes or not (alike or (other.rows == 1 and is_of_the_surface(quantity))):
            return
        if other.layers and other.rows != len(other.layers[-1]) and other is not self.variable:
            return
        cost = 0.0 if in_state or not sources.changes(name) else LAST_RESORT
        cost += 0 if preferred else 0.01 + 2 * (other.mesh is not self.variable.mesh)
        field = sources.field(name, self.variable.mesh)
        plain = other.mesh.rectilinear and other.mesh.geometry.radius
        turned = ALONG_THE_GRID.get(quantity) if other.vector or plain else None
        if in_state and (turned or quantity in ALONG_THE_GRID.values()):
            quantity, cost = turned or quantity, 0.01 * (not preferred)
            field = Turned(quantity, field.units, field.rows, name)
        held = self.offers.get(quantity)
        if not self._offer(quantity, cost, field) and held and held.cost == cost:
            first = next(part for part in held.field.tree() if getattr(part, "name", ""))
            self.rivals.setdefault(getattr(first, "name", ""), []).append(name)
        for surface, equals in AT_THE_SEA_SURFACE.items() if alike and other.rows == 1 else ():
            for equal in equals if quantity == surface else (surface,) * (quantity in equals):
                self._offer(equal, cost + 0.5, field)

    def _offer_places(self) -> None:
        """Offer the latitude and the longitude, and the level of a variable that has only one."""
        variable, mesh = self.variable, self.variable.mesh
        if mesh.geometry.radius or mesh.projection:
            places = mesh.coordinates()
            if mesh.projection:
                lat, lon = mesh.projection.to_sphere(places["x"], places["y"])
                places = {"lat": lat, "lon": lon}
            for quantity, key in (("latitude", "lat"), ("longitude", "lon")):
                self._offer(quantity, 0, constant(places[key], quantity, "degree"))
        if self.has_levels:
            return
        kind, level = _levels_key(self.sources, variable)
        if kind == "pressure":
            self._offer("air_pressure", 0, constant(level, "air_pressure", "Pa"))
        elif kind == "depth":
            self._offer("depth", 0, constant(level, "depth", "m"))
        elif kind == "surface" and (surface := self.offers.get("surface_air_pressure")):
            self._offer("air_pressure", surface.cost + 1, surface.field)

    def _offer_levels(self) -> None:
        sources, variable = self.sources, self.variable
        self.coordinate = coordinate_of(sources, variable)
        field = self.coordinate.field
        for cost, levels in ((0.02, field), (1.0, self._staggered())):
            if levels is not None and levels.quantity:
                self._offer(levels.quantity, cost, levels)
                if levels.quantity == "altitude" and not self.sea:  # Models take g as constant.
                    self._offer("geopotential_height", cost, levels)
        if gappy := self.coordinate.with_gaps:
            self._offer("wet_depth", 0, labelled(gappy, "wet_depth", "m"))
        if not self.sea or field.quantity not in ("depth", "altitude"):
            return
        quantity = "depth" if field.quantity == "altitude" else "altitude"
        surface = self.free_surface() or constant(0.0)
        self._offer(
            quantity, 0, computed(np.subtract, surface, field, quantity=quantity, units="m")
        )

    def free_surface(self) -> Field | None:
        """Return the height in metres of the sea's surface, if the levels follow that."""
        variable, recipe = self.variable, self.sources.facts.levels.get(self.variable.name)
        if isinstance(recipe, Recipe) and "depth" in recipe.terms:
            return self._term(recipe, "eta") if "eta" in recipe.terms else None
        if variable.varying is None and recipe is None:
            return None
        found = (
            self.get(name, "m")
            for name in (FREE_SURFACE, "sea_surface_height_above_mean_sea_level")
        )
        return next(filter(None, found), None)

    def sea_floor(self) -> Field | None:
        """Return the depth in metres of the sea floor below the geoid, if the model gives it."""
        recipe = self.sources.facts.levels.get(self.variable.name)
        if isinstance(recipe, Recipe) and "depth" in recipe.terms:
            return self._term(recipe, "depth")
        if (floor := self.get(FLOOR, "m")) is None:
            return None
        first = (self.sources.facts.first.get(getattr(part, "name", "")) for part in floor.tree())
        values = next((values for values in first if values is not None), np.ones(1))
        return scaled(floor, -1.0 if np.nansum(values) < 0 else 1.0)

    def floor_of_mask(self) -> Field | None:
        """Return the depth in metres at which each column's last wet cell ends, on fixed levels.

        A cell ends at its CF bounds, or else halfway to the next level.
        """
        variable, axis = self.variable, self.variable.vertical
        if variable.mask is None or variable.varying is not None or not variable.is_below_sea_level:
            return None
        assert axis
        assert axis.measure
        down = axis.measure.scale * (1 if axis.measure.kind == "depth" else -1)
        depths = np.sort(down * axis.values)
        edges = (depths[1:] + depths[:-1]) / 2
        if (bounds := self.sources.facts.bounds.get(axis.dim)) is not None:
            stated = np.append(np.sort(down * bounds.ravel()), np.inf)
            stated = stated[stated.searchsorted(depths[:-1], "right")]
            edges = np.where(stated <= depths[1:], stated, edges)
        wet = ~np.asarray(variable.mask.reshape(-1, len(axis), variable.mesh.size).all(axis=0))
        wet = wet[np.argsort(down * axis.values)]
        if (wet[-1] | ~wet.any(axis=0)).all():
            return None
        floor = np.append(edges, np.inf)[::-1][wet[::-1].argmax(axis=0)]
        return constant(np.where(wet.any(axis=0), floor, np.nan))

    def _term(self, recipe: Recipe, argument: str) -> Field:
        assert self.coordinate
        term = term_of(self.sources, self.variable, recipe, argument)
        return scaled(term, abs(self.coordinate.factor))

    def _staggered(self) -> Field | None:
        """Give the coordinate of the levels between these, or around them, as WRF has both."""
        sources, variable = self.sources, self.variable
        dim, count = variable.layers[-1].dim, len(variable.layers[-1])
        between = _INTERFACES.fullmatch(dim)
        wanted = (between[1], count - 1) if between else (f"{dim}_stag", count + 1)
        partners = [
            other
            for other in sources.variables.values()
            if other.has_levels and (other.layers[-1].dim, len(other.layers[-1])) == wanted
            if other.vertical and other.vertical.measure
        ]
        if not partners:
            return None
        partner = min(partners, key=lambda other: other.mesh is not variable.mesh)
        on_edges = variable if between else partner
        edges = on_edges.levels[: len(on_edges.layers[-1])]
        if not (on_edges.vertical and on_edges.vertical.measure):
            edges = np.arange(len(edges), dtype=float)
        field = _restaggered(coordinate_of(sources, partner).field, edges, bool(between))
        return sources.regridded(field, partner.mesh, variable.mesh)

    def _close(self) -> None:
        """Apply the formulas until no way gets shorter."""
        growing = True
        while growing:
            growing = self._offer_station()
            for cost, formula in self._formulas:
                with contextlib.suppress(ValueError):  # Its inputs have unsuitable units.
                    growing |= self._apply(cost, formula)

    def _offer_station(self) -> bool:
        if (ground := self.offers.get("surface_altitude")) is None:
            return False
        inputs = Given("", "m", 1, "elevation"), converted(ground.field, "m")
        field = computed(_station_or_ground, *inputs, quantity="station_altitude", units="m")
        return self._offer(field.quantity, ground.cost, field)

    def _apply(self, cost: float, formula: Formula) -> bool:
        if not formula.needs.keys() <= self.offers.keys():
            return False
        cost += sum(self.offers[quantity].cost for quantity in formula.needs)
        cost += LAST_RESORT * bool(formula.assumption)
        if formula.gives in self.offers and self.offers[formula.gives].cost <= cost:
            return False
        inputs = tuple(converted(self.offers[q].field, units) for q, units in formula.needs.items())
        rows = max((source.rows for source in inputs), default=1)
        if isinstance(formula, ColumnFormula):
            if rows == 1 or any(map(needs_observation, inputs)):
                return False
            rows = rows if formula.keeps_levels else 1
        if rows > 1 and is_of_the_surface(formula.gives):
            return False
        field = Computed(formula.gives, formula.units, rows, formula, inputs=inputs)
        return self._offer(formula.gives, cost, field)


def needs_observation(field: Field) -> bool:
    """Tell whether a field can be had only at observations, and not on the model's columns."""
    return any(isinstance(part, Given | Turned) for part in field.tree())


def level_sets(sources: Sources) -> list[Variable]:
    """Choose one variable for each mesh and set of levels, from the state if it has one."""
    found: dict[object, Variable] = {}
    for variable in sources.variables.values():
        if variable.axes and (not variable.layers or variable.rows == len(variable.layers[-1])):
            found.setdefault((variable.mesh, _levels_key(sources, variable)), variable)
    return list(found.values())


def is_on_interfaces(variable: Variable) -> bool:
    """Tell whether a variable's levels lie between those of the model's mass."""
    return bool(variable.layers and _INTERFACES.fullmatch(variable.layers[-1].dim))


def _levels_key(sources: Sources, variable: Variable) -> tuple[str, float]:
    """Tell levels apart: by their dimension, or for a single level by where it is."""
    if variable.has_levels:
        return variable.layers[-1].dim, np.inf
    listed = str(variable.attrs.get("coordinates", "")).split()
    single = [(axis.name, axis.attrs, axis.values) for axis in variable.layers]
    single += [
        (name, coordinate.attrs, np.ravel(coordinate.values))
        for name, coordinate in sources.grid.coordinates.items()
        if name in listed and not coordinate.dims and coordinate.values.dtype.kind in "fiu"
    ]
    for name, attrs, values in single:
        if (measure := measure_of(name, attrs, values)) is not None:
            level = float(values[0] * measure.scale)
            if measure.kind == "height" and level < 0:
                return "depth", -level
            return _SURFACE if measure.kind == "height" and level <= 10 else (measure.kind, level)
    return _SURFACE


def _restaggered(field: Field, edges: Array, to_edges: bool) -> Field:
    """Interpolate between layers' middles and their edges, and a pressure in its logarithm."""
    middles = (edges[1:] + edges[:-1]) / 2
    old, new = (middles, edges) if to_edges else (edges, middles)
    low = (np.arange(len(new)) - to_edges).clip(0, len(old) - 2)
    shares = (new - old[low]) / (old[low + 1] - old[low])
    matrix = np.zeros((len(new), len(old)))
    matrix[np.arange(len(new)), low], matrix[np.arange(len(new)), low + 1] = 1 - shares, shares
    if field.quantity != "air_pressure":
        return labelled(mixed_levels(field, matrix), field.quantity, field.units)
    mixed = mixed_levels(computed(np.log, field), matrix)
    return computed(np.exp, mixed, quantity=field.quantity, units=field.units)


def _station_or_ground(elevation: Array, ground: Array) -> Array:
    return np.where(elevation == NO_STATION, ground, elevation)
