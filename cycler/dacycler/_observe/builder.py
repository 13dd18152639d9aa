"""Places a stream's observations on the grid, and builds their observation operator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dacycler._core.arrays import Array, Integers
from dacycler._core.observations import BY_DEPTH, BY_LEVEL, DATUMS, Observations
from dacycler._grid.grid import Grid, Variable
from dacycler._grid.mesh import Drifting
from dacycler._grid.stencil import Stencil, make_stencil, nearest_level_stencil
from dacycler._grid.vectors import Component, components
from dacycler._grid.vertical import depth_of
from dacycler._interfaces.operator import Operator
from dacycler._observe.observed import Observed
from dacycler._observe.operator import ObservationOperator, Places
from dacycler._physics.datums import BY_POSITION, Datums
from dacycler._physics.fields import Computed, Field, Given, Stated, Turned
from dacycler._physics.localizing import CommonLevels
from dacycler._physics.reachable import NO_STATION
from dacycler._physics.sampler import (
    Sampler,
    Where,
    is_placed_otherwise,
    make_grounds,
    make_sampler,
)
from dacycler._physics.splitting import Split
from dacycler._physics.ways import Physics, Way

_BLOCK = 2**17


class _Sampled(NamedTuple):
    """A variable that an operator samples."""

    variable: Variable
    way: Way | None


class OperatorBuilder:
    """Makes the observation operator for each of a stream's windows."""

    def __init__(
        self,
        grid: Grid,
        physics: Physics,
        observed: Observed,
        operator: Operator | None,
        others: Mapping[str, Way],
        biases: Sequence[str],
    ) -> None:
        """`others` are the ways to any further quantities that the operator samples."""
        self.grid, self.variable, self.operator, self.biases = (
            grid,
            observed.variable,
            operator,
            (*biases,),
        )
        self._physics, self._observed = physics, observed
        self.sampled = operator.variables(self.variable.name) if operator else (self.variable.name,)
        self._sampled = {
            name: _Sampled(self.variable, observed.way)
            if name == self.variable.name
            else _Sampled(others[name].variable, others[name])
            if name in others
            else _Sampled(grid.variables[name], None)
            for name in self.sampled
        }
        self.sums = operator is not None and operator.sums_levels
        self.turn = 0.0
        """If the stream's values are angles, the size of a whole turn."""
        parts = observed.way.field.tree() if observed.way else ()
        if operator and operator.circular:
            units = operator.units(str(self.variable.attrs.get("units") or "") or None)
            self.turn = 2 * np.pi if units in ("rad", "radian", "radians") else 360.0
        elif any(isinstance(part, Computed) and part.formula.circular for part in parts):
            self.turn = 360.0
        self._datums: dict[Variable, Datums] = {}
        self.datums = self._datums_of(*self._level_set(_Sampled(self.variable, observed.way)))
        """The datums of the stream's own levels, if it has levels."""
        self._flat: Variable | None = None
        self._last: tuple[dict[str, Array], Places] | None = None

    def __call__(self, reports: Observations) -> ObservationOperator:
        """Build the operator. The last weights are reused if the network has not changed."""
        extra = reports.extra
        now = reports.position | {k: extra[k] for k in (*DATUMS, "elevation") if k in extra}
        last = self._last
        same = last and last[0].keys() == now.keys()
        if (
            self.sums
            or not (last and same)
            or any(last[0][k].tobytes() != now[k].tobytes() for k in now)
        ):
            last = self._last = now, self._place(reports)
        return ObservationOperator(reports, last[1], self.operator, self.biases, self.turn)

    def coordinates(self) -> tuple[str, ...]:
        """Name the coordinates that an observation needs for its position."""
        variables = [sampled.variable for sampled in self._sampled.values()]
        summed = {field.vertical.name for field in variables if field.vertical and self.sums}
        keys = (key for field in variables for key in field.coordinates if key not in summed)
        return tuple(dict.fromkeys(keys))

    def units(self) -> str | None:
        """Give the units of the first variable that is sampled."""
        variable, way = next(iter(self._sampled.values()))
        is_other = way is not None and variable is not self.variable
        return (
            way.field.units if way and is_other else str(variable.attrs.get("units") or "")
        ) or None

    def first_sampled(self) -> Variable:
        """Return the first variable that is sampled."""
        return next(iter(self._sampled.values())).variable

    def wants_elevation(self) -> bool:
        """Tell whether a station's height is used, if the observations have one."""
        trees = (part for _, way in self._sampled.values() if way for part in way.field.tree())
        return any(isinstance(part, Given) and part.key == "elevation" for part in trees)

    def flags(self, reports: Observations, state: Array | None = None) -> Integers:
        """Compute `Places.flags` without holding the weights of very many observations.

        With a state (point,), what lies outside its own levels or below its ground is flagged too.
        """
        found = []
        for first in range(0, max(len(reports), 1), _BLOCK):
            block = reports[first : first + _BLOCK]
            places = self(reports).places if len(block) == len(reports) else self._place(block)
            found.append(places.flags if state is None else places.flags_in(state))
        return np.concatenate(found)

    def common_levels(self, common: CommonLevels) -> Field | None:
        """Give the levels of what the stream observes, in the localization's coordinate."""
        variable = self._level_set(_Sampled(self.variable, self._observed.way))[0]
        if self._observed.way and variable is self.variable:
            variable = replace(variable, name=self._observed.way.among.variable.name)
            self._flat = variable = self._flat or variable
        return common.field(variable, self._observed.quantity)

    def levels_in(self, field: Field, operator: ObservationOperator, state: Array) -> Array:
        """Sample a vertical coordinate at the observations, in one state (point,)."""
        reports, vertical = operator.observations, self.variable.vertical
        position = self._on_earth(reports) | reports.position
        datums = self.datums if field.rows > 1 else None
        if datums and vertical:
            position[vertical.name] = operator.places.levels
        where = Where(reports, position, "linear", True, None)
        variable = datums.among.variable if datums else self.variable
        sampler = make_sampler([(field, Component(variable), datums)], where)
        levels, flags = np.zeros((1, len(reports))), np.zeros(len(reports), np.int8)
        sampler.add(levels, state[None], slice(None), None, None, flags)
        return np.where(sampler.flags == 0, levels[0], np.nan)

    def _on_earth(self, reports: Observations) -> dict[str, Array]:
        """Return the latitudes and longitudes of reports that were projected onto a plane."""
        keys = ("lat", "lon") if self.variable.mesh.projection else ()
        return {key: reports.extra[key] for key in keys if key in reports.extra}

    def _level_set(self, sampled: _Sampled) -> tuple[Variable, Way | None]:
        """Return the model's variable that has the levels of a sampled one, and any way on them."""
        variable, way = sampled
        if way is not None and isinstance(way.field, Stated | Turned):
            return self.grid.variables[way.field.name], None
        return (variable, None) if way is None or way.field.rows == 1 else (way.among.variable, way)

    def _datums_of(self, variable: Variable, way: Way | None = None) -> Datums | None:
        if not variable.has_levels:
            return None
        if variable not in self._datums:
            among = way.among if way else self._physics.on(variable)
            self._datums[variable] = Datums(among, self._observed.quantity)
        return self._datums[variable]

    def _place(self, reports: Observations) -> Places:
        grid, operator, position = self.grid, self.operator, reports.position
        method = operator.interpolation() if operator else "linear"
        summing = operator if self.sums else None
        where = Where(reports, self._on_earth(reports) | position, method, False, summing)
        stencils: dict[str, Stencil | Sampler] = {}
        derived: dict[str, Field] = {}
        for name, (_, way) in self._sampled.items():
            if way is None:
                stencils[name] = self._of_variable(name, where)
                continue
            by_level = (reports.datums() == DATUMS.index(BY_LEVEL) + 1).any()
            split = Split(way.field, name, self.sums, not by_level and self._is_by_pressure())
            derived[name] = split.given(self._columns(reports, where), len(reports))
            stencils |= {
                key: self._of_field(leaf, way, where) for key, leaf in split.leaves.items()
            }
        first = next(iter(stencils.values()))
        levels, vertical = first.levels, self.variable.vertical
        if levels is None:
            levels = np.full(len(reports), self.variable.levels[0])
            levels = position.get(vertical.name, levels) if vertical else levels
        whole = position | ({vertical.name: levels} if vertical else {})
        stencils |= {name: make_stencil(grid, name, whole) for name in self.biases}
        flags = np.max([stencil.flags for stencil in stencils.values()], axis=0)
        positions = np.zeros((len(reports), 3))  # If they drift, the background will tell.
        if not isinstance(self.variable.mesh, Drifting):
            with np.errstate(invalid="ignore"):
                positions = grid.geometry.positions(position)
        placed = self.datums and vertical and vertical.name in position and not self.sums
        grounds = make_grounds(self.datums, where) if self.datums and placed else []
        anchor = partial(nearest_level_stencil, grid, self._observed.anchor, where.position, levels)
        places = Places(position, self.sampled, stencils, flags, positions, levels, derived, anchor)
        return places.with_grounds(grounds)

    def _of_variable(self, name: str, where: Where) -> Stencil | Sampler:
        """Use fixed weights for a variable of the state, unless its levels or a datum forbid."""
        variable, summing = self.grid.variables[name], where.summing
        datums = self._datums_of(variable)
        if datums is None or not (datums.move or is_placed_otherwise(where.reports)):
            weigh = partial(summing.weights, observations=where.reports) if summing else None
            by_pressure = where.logarithmic and datums and datums[BY_POSITION].is_air_pressure
            method = "log" if by_pressure and where.method == "linear" else where.method
            return make_stencil(self.grid, name, where.position, method, weigh)
        field = self._physics.sources.field
        parts = components(self.grid, variable, where.position)
        return make_sampler(
            [(field(c.variable.name), c, self._datums_of(c.variable)) for c in parts], where
        )

    def _of_field(self, leaf: Field, way: Way, where: Where) -> Stencil | Sampler:
        """Sample a part of a derived quantity. In the air it is interpolated in log pressure."""
        if isinstance(leaf, Stated | Turned):
            return self._of_variable(
                leaf.name, where._replace(logarithmic="geopotential" in leaf.quantity)
            )
        variable = way.among.variable
        datums = self._datums_of(variable, way) if leaf.rows > 1 else None
        return make_sampler([(leaf, Component(variable), datums)], where._replace(logarithmic=True))

    def _is_by_pressure(self) -> bool:
        """Tell whether the observations' pressures place them, as they must for a height."""
        return self.datums is not None and self.datums[BY_POSITION].is_air_pressure

    def _columns(self, reports: Observations, where: Where) -> dict[str, Array]:
        """Give the observations' own columns that a derivation may use."""
        columns, axis = dict(where.position), self.variable.vertical
        if (projection := self.variable.mesh.projection) and "lat" not in columns:
            columns["lat"], columns["lon"] = projection.to_sphere(columns["x"], columns["y"])
        columns["elevation"] = reports.extra.get("elevation", np.full(len(reports), NO_STATION))
        unknown = np.full(len(reports), np.nan)
        level, measure = columns.get(axis.name, unknown) if axis else unknown, axis and axis.measure
        level = level * measure.scale if measure else unknown
        kind = measure.kind if measure else ""
        columns["pressure"] = level
        depth = depth_of(level, columns.get("lat", unknown)) if kind == "pressure" else level
        depth = -depth if kind == "height" else depth
        given = reports.extra.get(BY_DEPTH, unknown)
        return columns | {"depth": np.where(np.isnan(given), depth, given).clip(0)}
