"""Builds the samplers of fields that fixed weights cannot give, and the checks of the ground."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dacycler._core.arrays import Array, Integers
from dacycler._core.observations import (
    DATUMS,
    MASKED,
    NO_POSITION,
    OFF_GRID,
    Observations,
)
from dacycler._grid.axis import corners
from dacycler._grid.grid import Variable
from dacycler._grid.levels import levels_at
from dacycler._grid.stencil import Method, corners_of
from dacycler._grid.summing import level_weights
from dacycler._grid.vectors import Component
from dacycler._interfaces.operator import Operator
from dacycler._physics.datums import BY_POSITION, Datums
from dacycler._physics.fields import Field, computed, constant
from dacycler._physics.ground import Ground
from dacycler._physics.sampling import Between, LinearSample, Placing, Probe
from dacycler._physics.sums import Summed

_NOWHERE, _NO_FACTORS = constant(np.nan), np.empty((0, 0))


@dataclass(frozen=True)
class Sampler:
    """Does for a derived field, or for levels that move, what a `Stencil` does for a variable."""

    probes: Sequence[Probe]
    """The probes of a vector's components, whose samples add up."""
    flags: Integers
    """Why an observation cannot be sampled in any member, or 0."""
    levels: Array | None = None
    """The weighted mean of the first member's levels, if the sampler sums levels."""

    def add(
        self,
        samples: Array,
        state: Array,
        rows: slice,
        shares: Array | None,
        members: range | None,
        flags: Integers,
    ) -> None:
        """Add a share of the samples of some rows, and flag the rows that a member lacks."""
        for probe in self.probes:
            add_each_member(probe.at(rows), samples, state, rows, shares, members, flags)

    def linearised(self, rows: Integers, state: Array) -> list[LinearSample]:
        """Sample one state (point,) at some rows, in parts that add up."""
        return [probe.linearised(rows, state) for probe in self.probes]


def add_each_member(
    sample: Callable[[Array, int | None, Array, Integers], None],
    samples: Array | None,
    state: Array,
    rows: slice,
    shares: Array | None,
    members: range | None,
    flags: Integers,
) -> None:
    """Apply a bound probe to each member. A row whose share is 0 keeps its flag."""
    found = np.zeros(len(flags[rows]), np.int8)
    for n, member_state in enumerate(state):
        values = np.zeros(len(found))
        sample(member_state, None if members is None else members[n], values, found)
        if samples is not None:
            samples[n, rows] += values if shares is None else shares * values
    np.maximum(flags[rows], found if shares is None else found * (shares != 0), out=flags[rows])


class Where(NamedTuple):
    """The places of a window's observations, and how to interpolate to them."""

    reports: Observations
    position: Mapping[str, Array]
    """Their positions, with the latitudes and longitudes of any that were projected."""
    method: Method
    logarithmic: bool
    """Whether to interpolate in the logarithm of the air's pressure, whatever the method."""
    summing: Operator | None


def make_sampler(parts: Sequence[tuple[Field, Component, Datums | None]], where: Where) -> Sampler:
    """Sample the sum of some fields, each on the levels of its component's variable."""
    probes: list[Probe] = []
    flags, levels = np.zeros(len(where.reports), np.int8), None
    for field, (variable, turn, needed), datums in parts:
        columns, weights, misplaced = _horizontally(variable, where, datums is not None)
        if needed is not None:
            weights, misplaced = weights * needed[:, None], misplaced * needed
        factors = _NO_FACTORS if turn is None else turn(columns)
        if where.summing and datums:
            in_units = datums.levels_in_their_units()
            summed = variable, columns, weights, factors, where.summing, where.reports
            probes.append(Summed(field, in_units, *summed))
            levels = _mean_level(variable, columns, weights, where) if levels is None else levels
        else:
            placings = _placings(datums, where, np.asarray(weights.any(axis=1)))
            if datums and len(variable.layers) > 1:
                columns, weights, factors = _across_layers(
                    variable, where, columns, weights, factors
                )
                misplaced = np.where(weights.any(axis=1) | (misplaced > 0), misplaced, OFF_GRID)
            placed = ~np.all([np.isnan(placing.targets) for placing in placings], axis=0)
            misplaced = np.where(weights.any(axis=1) & ~placed, OFF_GRID, misplaced)
            probes.append(
                Between(field, columns, weights, factors, where.method == "nearest", placings)
            )
        flags = np.maximum(flags, misplaced.astype(np.int8))
    return Sampler(probes, flags, levels)


def make_grounds(datums: Datums, where: Where) -> list[Ground]:
    """Make the checks of the ground or the sea floor, for the datums that have one."""
    grounded = [
        (datums[key], at) for key, at in _targets(datums, where).items() if datums[key].ground
    ]
    if not grounded:
        return []
    columns, weights, _ = _horizontally(
        datums.among.variable, where._replace(method="linear"), True
    )
    return [
        Ground(d.ground, d.down, d.is_stepped, columns, weights, at)
        for d, at in grounded
        if d.ground
    ]


def is_placed_otherwise(reports: Observations) -> bool:
    """Tell whether any observation is placed in another datum than that of its position."""
    return bool(reports.datums().any())


def _horizontally(
    variable: Variable, where: Where, levels: bool
) -> tuple[Integers, Array, Integers]:
    """Find the columns around the observations, their weights, and the flags that this gives."""
    keys = variable.coordinates if levels else variable.mesh.geometry.coordinates
    if levels and where.summing and variable.vertical:
        keys = tuple(key for key in keys if key != variable.vertical.name)
    _, known, columns, weights = corners_of(variable, where.position, keys, where.method)
    inside = weights.any(axis=1)
    if variable.dry_columns is not None:
        weights[variable.dry_columns[columns]] = 0
    if where.summing and where.method == "nearest":
        weights *= np.arange(weights.shape[1]) == weights.argmax(axis=1, keepdims=True)
    flags = np.select([~known, ~inside, ~weights.any(axis=1)], [NO_POSITION, OFF_GRID, MASKED], 0)
    return np.ascontiguousarray(columns, np.int64), np.ascontiguousarray(weights), flags


def _across_layers(
    variable: Variable, where: Where, columns: Integers, weights: Array, factors: Array
) -> tuple[Integers, Array, Array]:
    """Treat the positions along any further dimensions as further columns."""
    outer, shares = corners(variable.layers[:-1], where.position)
    shape = len(columns), columns.shape[1] * outer.shape[1]
    return (
        (columns[:, None] + variable.mesh.size * outer[:, :, None]).reshape(shape),
        (weights[:, None] * shares[:, :, None]).reshape(shape),
        np.tile(factors, outer.shape[1]) if len(factors) else factors,
    )


def _targets(datums: Datums, where: Where) -> dict[str, Array]:
    """Give each observation's level in the one datum that places it, and NaN in the others."""
    axis, codes = datums.among.variable.vertical, where.reports.datums()
    assert axis is not None
    given = {key: where.reports.extra[key] for key in datums.others if key in where.reports.extra}
    targets = {k: np.where(codes == DATUMS.index(k) + 1, at, np.nan) for k, at in given.items()}
    targets[BY_POSITION] = np.where(codes == 0, where.position[axis.name], np.nan)
    used = {key: at for key, at in targets.items() if not np.isnan(at).all()}
    return {
        key: datums[key].factor * at
        for key, at in (used or {BY_POSITION: targets[BY_POSITION]}).items()
    }


def _placings(datums: Datums | None, where: Where, placed: Array) -> list[Placing]:
    if datums is None:
        zeros = np.zeros(len(placed), np.int32)
        return [Placing(constant(0.0), _NOWHERE, _NOWHERE, np.where(placed, 0.0, np.nan), zeros)]
    placings, variable = [], datums.among.variable
    for key, targets in _targets(datums, where).items():
        datum, targets = datums[key], np.where(placed, targets, np.nan)
        fields, guesses = [datum.levels, datum.low, datum.high], np.zeros(len(targets), np.int32)
        if key == BY_POSITION:
            usual = np.sort(datum.factor * variable.levels[: datum.levels.rows])
            guesses = (usual.searchsorted(targets) - 1).astype(np.int32)
        by_pressure = datum.is_air_pressure and (where.logarithmic or key != BY_POSITION)
        if by_pressure or (where.method == "log" and key == BY_POSITION):
            fields = [computed(np.log, field) for field in fields]
            with np.errstate(all="ignore"):
                targets = np.log(targets)
        (levels, low, high), targets = fields, np.where(np.isinf(targets), np.nan, targets)
        placings.append(Placing(levels, low, high, targets, guesses))
    return placings


def _mean_level(variable: Variable, columns: Integers, weights: Array, where: Where) -> Array:
    assert where.summing
    levels, summing = levels_at(variable, columns, weights), where.summing
    sizes = np.abs(level_weights(variable, levels, lambda at: summing.weights(at, where.reports)))
    with np.errstate(invalid="ignore"):
        return np.asarray((sizes * levels).sum(axis=1) / sizes.sum(axis=1))
