"""Derivations for the air that go through a column: heights, surface pressures and water."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from dacycler.api import Adjoint, Array, ColumnFormula, Derivation, Formula, Tangent
from dacycler_plugins.derivations.air import GROUND, VIRTUAL, P, Q, formula
from dacycler_plugins.derivations.integrals import FromTheSurface
from dacycler_plugins.derivations.thermodynamics import GRAVITY, R_DRY

LAPSE_RATE = 0.0065
"""The fall of temperature with height in the standard atmosphere, in K/m."""

_POWER = R_DRY * LAPSE_RATE / GRAVITY
_STANDARD_PRESSURE, _STANDARD_TEMPERATURE = 101325.0, 288.15
_PS, _WARMTH = {"surface_air_pressure": "Pa"}, {"surface_virtual_temperature": "K"}
_STATION, _AT_STATION = {"station_altitude": "m"}, {"station_pressure": "Pa"}
_SEA_LEVEL, _WATER = (
    {"air_pressure_at_mean_sea_level": "Pa"},
    "atmosphere_mass_content_of_water_vapor",
)
_STANDARD = "the air at the ground is the standard atmosphere's, as the model has no temperature."


class Hydrostatic(Derivation, name="hydrostatic"):
    """Heights of the levels, the pressure at a station and at sea level, and precipitable water."""

    def formulas(self) -> Iterator[Formula]:
        column = VIRTUAL | P | _PS
        yield ColumnFormula(
            "height", "m", column, height, derivatives=_of_height, keeps_levels=True
        )
        yield ColumnFormula(_WATER, "kg m-2", Q | P | _PS, water, derivatives=_of_water)
        yield formula({f"lwe_thickness_of_{_WATER}": "mm"}, {_WATER: "kg m-2"}, np.positive)

        yield ColumnFormula(
            "surface_virtual_temperature", "K", column, surface_temperature, derivatives=_of_surface
        )
        yield formula(_WARMTH, column, _lowered)
        yield formula(_WARMTH, GROUND, _standard_temperature, assumption=_STANDARD)
        yield formula(_AT_STATION, _PS | _WARMTH | GROUND | _STATION, pressure_at)
        yield formula(
            _SEA_LEVEL, _PS | _WARMTH | GROUND, partial(pressure_at, altitude=np.zeros(1))
        )
        yield formula({"altimeter_setting": "Pa"}, _AT_STATION | _STATION, altimeter_setting)


def height(virtual: Array, pressure: Array, surface: Array) -> Array:
    """Integrate the hypsometric equation, for the geopotential height above the ground."""
    return R_DRY / GRAVITY * FromTheSurface(virtual, np.log(pressure), np.log(surface)).values


def water(humidity: Array, pressure: Array, surface: Array) -> Array:
    """Integrate the specific humidity from the surface to the top level, for kg/m²."""
    return FromTheSurface(humidity, pressure, surface).values[_top(pressure)] / GRAVITY


def surface_temperature(virtual: Array, pressure: Array, surface: Array) -> Array:
    """Bring the lowest level that is above the ground down to it, at the standard lapse rate."""
    rows = _lowest(virtual, pressure, surface)
    virtual, pressure = (np.take_along_axis(field, rows, 0) for field in (virtual, pressure))
    return _lowered(virtual, pressure, surface)


def pressure_at(surface: Array, virtual: Array, ground: Array, altitude: Array) -> Array:
    """Bring the surface pressure to another altitude, through air with the standard lapse rate."""
    return np.asarray(surface * (1 + LAPSE_RATE * (ground - altitude) / virtual) ** (1 / _POWER))


def altimeter_setting(pressure: Array, altitude: Array) -> Array:
    """Return the QNH (Smithsonian Meteorological Tables, 1951), for an altimeter 3 m up."""
    reduction = _STANDARD_PRESSURE**_POWER * LAPSE_RATE * altitude / _STANDARD_TEMPERATURE
    return np.asarray(((pressure - 30) ** _POWER + reduction) ** (1 / _POWER))


def _lowered(virtual: Array, pressure: Array, surface: Array) -> Array:
    return np.asarray(virtual * (surface / pressure) ** _POWER)


def _standard_temperature(altitude: Array) -> Array:
    return _STANDARD_TEMPERATURE - LAPSE_RATE * altitude


def _top(pressure: Array) -> slice:
    return slice(0, 1) if np.nansum(pressure[-1] - pressure[0]) > 0 else slice(-1, None)


def _lowest(virtual: Array, pressure: Array, surface: Array) -> Array:
    usable = np.isfinite(virtual) & (pressure <= surface * (1 + 1e-6))
    return np.asarray(np.where(usable, pressure, -np.inf).argmax(axis=0, keepdims=True))


def _of_height(virtual: Array, pressure: Array, surface: Array) -> tuple[Tangent, Adjoint]:
    integral = FromTheSurface(virtual, np.log(pressure), np.log(surface))
    factors = [R_DRY / GRAVITY * np.nan_to_num(f) for f in (np.ones(1), 1 / pressure, 1 / surface)]

    def tangent(changes: Sequence[Array]) -> Array:
        return integral.tangent(*map(np.multiply, factors, changes))

    return tangent, lambda gradient: list(map(np.multiply, factors, integral.adjoint(gradient)))


def _of_water(humidity: Array, pressure: Array, surface: Array) -> tuple[Tangent, Adjoint]:
    integral, top = FromTheSurface(humidity, pressure, surface), _top(pressure)

    def adjoint(gradient: Array) -> Sequence[Array]:
        at_levels = np.zeros(humidity.shape)
        at_levels[top] = gradient / GRAVITY
        return integral.adjoint(at_levels)

    return lambda changes: integral.tangent(*changes)[top] / GRAVITY, adjoint


def _of_surface(virtual: Array, pressure: Array, surface: Array) -> tuple[Tangent, Adjoint]:
    chosen = np.arange(len(virtual))[:, None] == _lowest(virtual, pressure, surface)
    found = surface_temperature(virtual, pressure, surface)
    by_level = (
        np.where(chosen, slope, 0) for slope in (found / virtual, -_POWER * found / pressure)
    )
    slopes = [np.nan_to_num(slope) for slope in (*by_level, _POWER * found / surface)]

    def tangent(changes: Sequence[Array]) -> Array:
        parts = map(np.multiply, slopes, changes)
        return np.asarray(sum(part.sum(axis=0, keepdims=True) for part in parts))

    return tangent, lambda gradient: [slope * gradient for slope in slopes]
