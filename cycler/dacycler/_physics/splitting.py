"""Splitting a field into what is sampled from the model, and what follows at the observation."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.quantities import EXPONENTIAL
from dacycler._grid.vertical import GRAVITY
from dacycler._interfaces.derivation import ColumnFormula
from dacycler._physics.evaluation import Evaluation
from dacycler._physics.fields import (
    Computed,
    Field,
    Fixed,
    Given,
    Stated,
    Turned,
    computed,
    constant,
    converted,
)

_HALF_SCALE_HEIGHT = 287.04749 / GRAVITY / 2
"""Half the air's scale height, in metres for each kelvin of its virtual temperature."""
_PLACES = {"latitude": "lat", "longitude": "lon"}


class Split:
    """A field as a formula of samples and of the observations' own columns."""

    def __init__(self, field: Field, name: str, whole: bool, knows_pressure: bool) -> None:
        """With `whole`, the field is sampled as it is, as an operator that sums levels needs.

        `knows_pressure` tells that the observations' column `pressure` is what places them.
        """
        self.leaves: dict[str, Field] = {}
        """The fields to sample, by their keys."""
        self._name, self._knows_pressure = name, knows_pressure
        self._done: dict[Field, Field] = {}
        self.root = self._sample(field) if whole else self._split(field, top=True)
        if not self.leaves:
            self.root = self._sample(field)

    def given(self, columns: Mapping[str, Array], count: int) -> Field:
        """Put the observations' columns in, and compute once what depends on no member."""
        rows = np.arange(count)

        @cache  # A sample that two formulas take must stay one field, whose gradients add up.
        def folded(field: Field) -> Field:
            if isinstance(field, Given) and not field.sampled:
                return constant(columns[field.key])
            field = replace(field, inputs=tuple(map(folded, field.inputs)))
            return field if field.varies else constant(Evaluation([field], rows)({})[0])

        return folded(self.root)

    def _split(self, field: Field, top: bool = False) -> Field:
        if field not in self._done:
            self._done[field] = self._at_observation(field, top)
        return self._done[field]

    def _at_observation(self, field: Field, top: bool) -> Field:
        if field.quantity in _PLACES or (field.quantity == "depth" and field.rows > 1 and not top):
            units = "m" if field.quantity == "depth" else field.units
            return converted(Given("", units, 1, _PLACES.get(field.quantity, "depth")), field.units)
        if isinstance(field, Given) or (
            isinstance(field, Fixed) and field.values.size == 1 and not field.varies
        ):
            return field
        if _is_applied_at_observation(field):
            return replace(field, rows=1, inputs=tuple(map(self._split, field.inputs)))
        if field.quantity in ("geopotential_height", "height") and (curved := self._curved(field)):
            return curved
        on_terrain = field.quantity == "surface_air_pressure" and not top
        if on_terrain or (field.quantity in EXPONENTIAL and field.rows > 1):
            return computed(np.exp, self._sample(computed(np.log, field)), units=field.units)
        return self._sample(field)

    def _sample(self, field: Field) -> Given:
        key = f"{self._name}/{len(self.leaves)}"
        self.leaves[key] = field
        return Given("", field.units, 1, key, sampled=True)

    def _curved(self, height: Field) -> Field | None:
        """Interpolate a hydrostatic height as the integral that it is, and not along a chord.

        If the virtual temperature T is linear in x = ln p between two levels, the height exceeds
        its linear interpolation by R / 2g times the covariance of T and x under the same weights.
        """
        parts = {part.quantity: part for part in height.tree() if part.rows == height.rows > 1}
        if not {"virtual_temperature", "air_pressure"} <= parts.keys():
            return None
        warmth = converted(parts["virtual_temperature"], "K")
        x = computed(np.log, converted(parts["air_pressure"], "Pa"))
        raised = computed(_plus_product, converted(height, "m"), warmth, x)
        given = computed(np.log, Given("", "Pa", 1, "pressure"))
        at = given if self._knows_pressure else self._sample(x)
        found = computed(_less_product, self._sample(raised), self._sample(warmth), at, units="m")
        return converted(found, height.units)


def _is_applied_at_observation(field: Field) -> bool:
    if not isinstance(field, Computed) or isinstance(field.formula, ColumnFormula):
        return False
    first = field.inputs[0] if field.inputs else None
    only_units = (
        not field.quantity and len(field.inputs) == 1 and isinstance(first, Stated | Computed)
    )
    return (
        field.formula.at_observation
        or (only_units and first is not None and bool(first.quantity))
        or any(isinstance(part, Given | Turned) for part in field.inputs)
        or any(_leads_on(part) for part in field.inputs)
    )


def _leads_on(field: Field) -> bool:
    """Tell whether a field is applied at the observation, other than as a change of units."""
    if not isinstance(field, Computed) or isinstance(field.formula, ColumnFormula):
        return isinstance(field, Given | Turned)
    return field.formula.at_observation or any(map(_leads_on, field.inputs))


def _plus_product(height: Array, temperature: Array, x: Array) -> Array:
    return height + _HALF_SCALE_HEIGHT * temperature * x


def _less_product(height: Array, temperature: Array, x: Array) -> Array:
    return height - _HALF_SCALE_HEIGHT * temperature * x
