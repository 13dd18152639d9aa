"""The levels of observations: rough ones before the forecast, and the background's after it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.observations import (
    BY_ALTITUDE,
    BY_DEPTH,
    BY_LEVEL,
    BY_PRESSURE,
    DATUMS,
    Observations,
)
from dacycler._grid.axis import Axis
from dacycler._observe.builder import OperatorBuilder
from dacycler._observe.flagged import FlaggedReports
from dacycler._observe.operator import Equivalents, ObservationOperator
from dacycler._physics.localizing import CommonLevels
from dacycler._physics.sampler import is_placed_otherwise

_SEA_LEVEL, _SCALE_HEIGHT = 101325.0, 7400.0


def with_rough_levels(reports: Observations, axis: Axis) -> Observations:
    """Give a position to the rows that only another datum places, for thinning and the like.

    It never reaches the observation operator or the archive.
    """
    position = reports.position[axis.name]
    for key in DATUMS:
        if key in reports.extra and (lacking := np.isnan(position)).any():
            position = np.where(lacking, _roughly(reports.extra[key], key, axis), position)
    return replace(reports, position=reports.position | {axis.name: position})


def with_true_levels(
    flagged: FlaggedReports, axis: Axis, in_background: Array | None
) -> FlaggedReports:
    """Replace the positions of rows that another datum places, by the background's or by NaN.

    In the sea a depth and an altitude each stand for the other, as they do without a free surface.
    """
    reports, codes = flagged.reports, flagged.reports.datums()
    replaced = codes > 0
    if axis.measure and axis.measure.kind != "pressure":
        keys = (BY_DEPTH,) if axis.measure.kind == "height" else (BY_ALTITUDE,)
        replaced &= ~np.isin(codes, [DATUMS.index(key) + 1 for key in keys])
    if in_background is None:
        in_background = np.where(
            codes == DATUMS.index(BY_LEVEL) + 1, reports.position[axis.name], np.nan
        )
    levels = np.where(replaced, in_background, reports.position[axis.name])
    return flagged._replace(
        reports=replace(reports, position=reports.position | {axis.name: levels}),
        aside=tuple(with_true_levels(part, axis, None) for part in flagged.aside),
    )


def _roughly(values: Array, key: str, axis: Axis) -> Array:
    if axis.measure is None:
        return values
    with np.errstate(all="ignore"):
        if axis.measure.kind != "pressure":
            values = _SCALE_HEIGHT * np.log(_SEA_LEVEL / values) if key == BY_PRESSURE else values
        else:
            values = (
                1e4 * values if key == BY_DEPTH else _SEA_LEVEL * np.exp(-values / _SCALE_HEIGHT)
            )
    return values / axis.measure.scale


def with_levels(
    builder: OperatorBuilder,
    operator: ObservationOperator,
    equivalents: Equivalents,
    common: CommonLevels | None,
    mean: Callable[[], Array],
) -> ObservationOperator:
    """Give an operator what the background says of its observations' levels.

    That is which of them some member lacks, and where the ensemble's `mean` puts the others.
    """
    places, datums = operator.places, builder.datums
    if equivalents.flags is not None:
        places = places.flagged(equivalents.flags)
    otherwise = bool(datums and not builder.sums and is_placed_otherwise(operator.observations))
    if datums and otherwise:
        levels = builder.levels_in(datums.levels_in_their_units(), operator, mean())
        places = replace(places, in_background=np.where(places.flags == 0, levels, np.nan))
    if common and (field := builder.common_levels(common)) is not None:
        coordinate = datums.among.coordinate if datums else None
        if coordinate and coordinate.field.quantity == common.quantity and not otherwise:
            levels = places.levels * (coordinate.factor / common.factor)
        else:
            levels = builder.levels_in(field, operator, mean())
        places = replace(places, localized=levels)
    return operator if places is operator.places else replace(operator, places=places)
