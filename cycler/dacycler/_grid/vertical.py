"""What a vertical coordinate measures."""

import re
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.units import conversion, usual_unit

GRAVITY = 9.80665

WRF_GRAVITY = 9.81
"""WRF's geopotential at the ground is its terrain's height times this."""
_DEPTH = r"depth|^dep|^z_[twl]$|^st_ocean$"
_HEIGHT = r"height|alti?t?(ude)?$|^hgt$"
_PRESSURE = r"pres|^plev|isobaric"
_COMMON = {"m": {"m": 1.0}, "Pa": {"Pa": 1.0}, "hPa": {"Pa": 100.0}}


class Measure(NamedTuple):
    """A kind of vertical coordinate, and its unit."""

    kind: Literal["pressure", "height", "depth"]
    scale: float
    """Pascals or metres in one unit."""

    @property
    def column(self) -> str:
        """The key of `Observations.extra` that holds this kind, in pascals or metres."""
        return f"{self.kind}_{'Pa' if self.kind == 'pressure' else 'm'}"

    @property
    def attrs(self) -> dict[str, str]:
        """The CF attributes that describe this kind and unit."""
        base = self.column.partition("_")[2]
        units = {1.0: base, 100.0: f"h{base}", 1000.0: f"k{base}"}.get(self.scale)
        way = "up" if self.kind == "height" else "down"
        return {"units": units or f"{self.scale:g} {base}", "positive": way}


def measure_of(name: str, attrs: Mapping[str, Any], values: Array) -> Measure | None:
    """Tell what a vertical coordinate measures, from its units, `positive` and names.

    Without units, it is taken to be in metres, or in hPa if the values suit.
    """
    units, positive = str(attrs.get("units", "")).strip(), str(attrs.get("positive", "")).lower()
    names = [name.lower(), str(attrs.get("standard_name", ""))]
    pressure, height, depth = (
        any(re.search(pattern, label) for label in names)
        for pattern in (_PRESSURE, _HEIGHT, _DEPTH)
    )
    known = values[np.isfinite(values)]
    if scale := unit_scale(units, "Pa"):
        return Measure("pressure", scale)
    if not units and pressure:
        return Measure("pressure", 100.0 if known.max(initial=0) < 2000 else 1.0)
    scale = unit_scale(units, "m") if units else float(height or depth)
    if not scale or not (positive or height or depth):
        return None
    down = positive == "down" if positive else depth and known.sum() >= 0
    return Measure("depth" if down else "height", scale)


def is_geopotential(units: str) -> bool:
    """Tell whether a unit is that of a geopotential."""
    return re.sub(r"[\s*^.]", "", units) in ("m2s-2", "m2/s2", "Jkg-1", "J/kg")


def unit_scale(units: str, target: str) -> float:
    """Return the pascals or metres in a unit, or 0 if it is not of that kind."""
    if not units or usual_unit(units) == "1" or re.match("level|layer|sigma", units):
        return 0.0
    if (known := _COMMON.get(usual_unit(units) or "")) is not None:  # This spares loading pint.
        return known.get(target, 0.0)
    try:
        return conversion(units, target).scale
    except ValueError:
        return 0.0


def middles_of_layers(thickness: Array, shares: Array, upwards: bool) -> Array:
    """Stack layers (layer, column) down from the surface, and return the depths of their levels.

    `shares` is the part of each layer that lies above its level.
    """
    way = slice(None, None, -1 if upwards else 1)
    return np.asarray(np.cumsum(thickness[way], axis=0)[way] - (1 - shares[:, None]) * thickness)


def depth_of(pressure: Array, lat: Array) -> Array:
    """Convert sea pressure in Pa to depth in metres (Fofonoff and Millard, 1983)."""
    dbar, sine = pressure / 1e4, np.sin(np.radians(lat)) ** 2
    gravity = 9.780318 * (1 + (5.2788e-3 + 2.36e-5 * sine) * sine) + 1.092e-6 * dbar
    depth: Array = np.polyval([-1.82e-15, 2.279e-10, -2.2512e-5, 9.72659, 0], dbar) / gravity
    return depth
