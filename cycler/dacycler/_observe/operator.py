"""The observation operator H: where a window's observations are, and their equivalents H(x)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dacycler._core.angles import nearest_turn
from dacycler._core.arrays import Array, Integers
from dacycler._core.moments import moments
from dacycler._core.observations import Observations
from dacycler._grid.grid import Grid, Variable
from dacycler._grid.mesh import Drifting
from dacycler._grid.stencil import Stencil, make_stencil
from dacycler._interfaces.derivatives import DifferentiableOperator
from dacycler._interfaces.operator import Operator

_BLOCK = 2**17


@dataclass(frozen=True)
class Places:
    """Where the observations of a window are."""

    position: dict[str, Array]
    sampled: tuple[str, ...]
    """The variables that the operator samples."""
    stencils: dict[str, Stencil]
    """The stencils of the sampled variables, and then of the stream's estimated biases."""
    flags: Integers
    positions: Array
    levels: Array


@dataclass(frozen=True)
class ObservationOperator:
    """Holds what a forecast needs to compute each member's H(x) for a window's observations."""

    observations: Observations
    places: Places
    plugin: Operator | None
    biases: tuple[str, ...]
    """The estimates that are added to the equivalents."""
    turn: float = 0.0
    """If the values are angles, the size of a whole turn."""
    centre: Array | None = None
    """Once angles have been forecast: the direction that each equivalent is given nearest to."""

    def apply(self, samples: dict[str, Array]) -> Array:
        """Compute the equivalents (member, observation) from the samples of each variable."""
        equivalents = next(iter(samples.values()))
        if self.plugin:
            with np.errstate(all="ignore"):  # An equivalent that is not finite gets a flag.
                sampled = {name: samples[name] for name in self.places.sampled}
                equivalents = np.asarray(self.plugin.apply(sampled, self.observations), float)
        for name in self.biases:
            equivalents = equivalents + samples[name]
        return (
            equivalents
            if self.centre is None
            else nearest_turn(equivalents, self.centre, self.turn)
        )

    def centred(self, first: "Equivalents") -> tuple["ObservationOperator", "Equivalents"]:
        """Put angles on the members' side of the circle, in a forecast and from now on.

        A plugin sees one member at a time, so it may cut the circle between them. The members'
        mean direction is taken within half a turn of the observed one.
        """
        if not self.turn:
            return self, first
        with np.errstate(invalid="ignore"):
            radians = first.own_time * (2 * np.pi / self.turn)
            mean = np.arctan2(moments(np.sin(radians))[0], moments(np.cos(radians))[0])
        observed = np.nan_to_num(self.observations.value, posinf=0, neginf=0)
        centre = nearest_turn(np.nan_to_num(mean) * self.turn / (2 * np.pi), observed, self.turn)
        drift = None if first.drift is None else nearest_turn(first.drift, 0.0, self.turn)
        return replace(self, centre=centre), Equivalents(
            nearest_turn(first.own_time, centre, self.turn), drift
        )

    def part(self, rows: Integers, reports: Observations) -> "ObservationOperator":
        """Make the operator that applies to the samples of some rows. Its places stay whole."""
        centre = None if self.centre is None else self.centre[rows]
        return replace(self, observations=reports, centre=centre)

    def derivatives(self, samples: dict[str, Array]) -> dict[str, Array | float]:
        """Differentiate `apply` with respect to each variable's sample."""
        slopes: dict[str, Array | float] = dict.fromkeys(samples, 1.0)
        if self.plugin:
            assert isinstance(self.plugin, DifferentiableOperator)
            with np.errstate(all="ignore"):
                sampled = {name: samples[name] for name in self.places.sampled}
                slopes |= self.plugin.derivatives(sampled, self.observations)
        return slopes

    def observe(self, state: Array) -> Array:
        """Compute H(x) of a state (member, point), whatever the observations' times."""
        return self.apply({name: s.sample(state) for name, s in self.places.stencils.items()})


class OperatorBuilder:
    """Makes the observation operator for each of a stream's windows."""

    def __init__(
        self, grid: Grid, variable: Variable, operator: Operator | None, biases: Sequence[str]
    ) -> None:
        self.grid, self.variable, self.operator, self.biases = grid, variable, operator, (*biases,)
        self.sampled = operator.variables(variable.name) if operator else (variable.name,)
        self.sums = operator is not None and operator.sums_levels
        self.turn = 0.0
        """If the stream's values are angles, the size of a whole turn."""
        if operator and operator.circular:
            units = operator.units(str(variable.attrs.get("units") or "") or None)
            self.turn = 2 * np.pi if units in ("rad", "radian", "radians") else 360.0
        self._last: Places | None = None

    def __call__(self, reports: Observations) -> ObservationOperator:
        """Build the operator. The last weights are reused if the network has not changed."""
        last, now = self._last, reports.position
        if (
            self.sums
            or not last
            or any(last.position[k].tobytes() != now[k].tobytes() for k in now)
        ):
            last = self._last = self._place(reports)
        return ObservationOperator(reports, last, self.operator, self.biases, self.turn)

    def coordinates(self) -> tuple[str, ...]:
        """Name the coordinates that an observation needs for its position."""
        variables = [self.grid.variables[name] for name in self.sampled]
        summed = {field.vertical.name for field in variables if field.vertical and self.sums}
        keys = (key for field in variables for key in field.coordinates if key not in summed)
        return tuple(dict.fromkeys(keys))

    def flags(self, reports: Observations) -> Integers:
        """Compute `Places.flags` without holding the weights of very many observations."""
        if len(reports) <= _BLOCK:
            return self(reports).places.flags
        blocks = (reports[first : first + _BLOCK] for first in range(0, len(reports), _BLOCK))
        return np.concatenate([self._place(block).flags for block in blocks])

    def _on_earth(self, reports: Observations) -> dict[str, Array]:
        """Return the latitudes and longitudes of reports that were projected onto a plane."""
        keys = ("lat", "lon") if self.variable.mesh.projection else ()
        return {key: reports.extra[key] for key in keys if key in reports.extra}

    def _place(self, reports: Observations) -> Places:
        grid, operator, position = self.grid, self.operator, reports.position
        method = operator.interpolation() if operator else "linear"
        weigh = partial(operator.weights, observations=reports) if operator and self.sums else None
        places = self._on_earth(reports) | position
        stencils = {n: make_stencil(grid, n, places, method, weigh) for n in self.sampled}
        levels, vertical = stencils[self.sampled[0]].levels, self.variable.vertical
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
        return Places(position, self.sampled, stencils, flags, positions, levels)


@dataclass(frozen=True)
class Equivalents:
    """H(x) for one stream. Both arrays are (member, observation)."""

    own_time: Array
    drift: Array | None
    """`own_time` minus H(x) at the analysis time, or None if all observations are at that time."""

    @classmethod
    def join(cls, parts: "Sequence[Equivalents]") -> "Equivalents":
        """Join the equivalents of several batches of members."""
        if len(parts) == 1:
            return parts[0]
        drifts = [part.drift for part in parts if part.drift is not None]
        own_time = np.concatenate([part.own_time for part in parts])
        return cls(own_time, np.concatenate(drifts) if drifts else None)
