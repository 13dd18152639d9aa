"""Derivations for sea ice that a model holds in categories of thickness."""

from collections.abc import Iterator

import numpy as np

from dacycler.api import Adjoint, Array, ColumnFormula, Derivation, Formula, Tangent

_AREA, _VOLUME, _THICKNESS = "sea_ice_area_fraction", "sea_ice_volume_per_area", "sea_ice_thickness"
_OPEN_WATER = 1e-6
"""With less ice than this share of a cell, the ice has no thickness."""


class SeaIce(Derivation, name="sea_ice"):
    """The concentration and volume of all categories, and the thickness where there is ice."""

    def formulas(self) -> Iterator[Formula]:
        for quantity, units in ((_AREA, "1"), (_VOLUME, "m")):
            needs = {f"{quantity}_by_category": units}
            yield ColumnFormula(quantity, units, needs, _total, derivatives=_of_total)
        for suffix in ("_by_category", ""):
            needs = {_AREA + suffix: "1", _THICKNESS + suffix: "m"}
            yield Formula(_VOLUME + suffix, "m", needs, np.multiply)
        yield Formula(_THICKNESS, "m", {_VOLUME: "m", _AREA: "1"}, _thickness, at_observation=True)


def _total(categories: Array) -> Array:
    """Add up the categories. A cell has no value only if none of them has."""
    total = np.nansum(categories, axis=0, keepdims=True)
    return np.where(np.isnan(categories).all(axis=0), np.nan, total)


def _of_total(categories: Array) -> tuple[Tangent, Adjoint]:
    known = np.isfinite(categories)
    return (
        lambda changes: (known * changes[0]).sum(axis=0, keepdims=True),
        lambda gradient: [known * gradient],
    )


def _thickness(volume: Array, area: Array) -> Array:
    return np.where(area < _OPEN_WATER, 0.0, volume / np.maximum(area, _OPEN_WATER))
