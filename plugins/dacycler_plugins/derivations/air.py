"""Derivations for the air that hold point by point."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dacycler.api import Array, Derivation, Formula
from dacycler_plugins.derivations import thermodynamics as air

T, THETA = {"air_temperature": "K"}, {"air_potential_temperature": "K"}
VIRTUAL, VIRTUAL_THETA = {"virtual_temperature": "K"}, {"virtual_potential_temperature": "K"}
P, EXNER = {"air_pressure": "Pa"}, {"dimensionless_exner_function": "1"}
Q, MIXING = {"specific_humidity": "kg kg-1"}, {"humidity_mixing_ratio": "kg kg-1"}
VAPOUR, RELATIVE = {"water_vapor_partial_pressure_in_air": "Pa"}, {"relative_humidity": "1"}
DEW_POINT, LATITUDE = {"dew_point_temperature": "K"}, {"latitude": "degree"}
HEIGHT, GEOPOTENTIAL = {"geopotential_height": "m"}, {"geopotential": "m2 s-2"}
GROUND = {"surface_altitude": "m"}
_WIND = {"eastward_wind": "m s-1", "northward_wind": "m s-1"}
_DRY = "the air is dry in hydrostatic heights and pressures, since the model gives no humidity."


def formula(gives: dict[str, str], needs: dict[str, str], *how: object, **more: object) -> Formula:
    """Make a formula, with what it gives written as what it needs is."""
    ((quantity, units),) = gives.items()
    return Formula(quantity, units, needs, *how, **more)  # type: ignore[arg-type]


class Air(Derivation, name="air"):
    """Temperatures, humidities, density, refractivity, geopotential and wind, point by point."""

    def formulas(self) -> Iterator[Formula]:
        for actual, potential in ((T, THETA), (VIRTUAL, VIRTUAL_THETA)):
            yield formula(actual, potential | P, _times_exner)
            yield formula(potential, actual | P, _over_exner)
        for plain, virtual in ((T, VIRTUAL), (THETA, VIRTUAL_THETA)):
            yield formula(virtual, plain | Q, _to_virtual)
            yield formula(plain, virtual | Q, _from_virtual)
        yield formula(VIRTUAL, T, np.positive, assumption=_DRY)
        yield formula(P, EXNER, _pressure_of_exner)
        yield formula(EXNER, P, air.exner)
        yield formula({"air_density": "kg m-3"}, VIRTUAL | P, _density)

        yield formula(Q, MIXING, _humidity_of_mixing_ratio)
        yield formula(MIXING, Q, _mixing_ratio)
        yield formula(VAPOUR, Q | P, air.vapour_pressure)
        yield formula(Q, VAPOUR | P, air.specific_humidity)
        yield formula(VAPOUR, DEW_POINT, air.saturation_pressure)
        yield formula(DEW_POINT, VAPOUR, air.dew_point)
        yield formula(VAPOUR, RELATIVE | T, _vapour_of_relative)
        yield formula(RELATIVE, VAPOUR | T, _relative)
        yield formula({"refractivity": "1"}, T | P | VAPOUR, air.refractivity)

        per_gravity = partial(np.multiply, 1 / air.GRAVITY)
        yield formula(HEIGHT, GEOPOTENTIAL, per_gravity)
        yield formula(GEOPOTENTIAL, HEIGHT, partial(np.multiply, air.GRAVITY), at_observation=True)
        yield formula(GROUND, {"surface_geopotential": "m2 s-2"}, per_gravity)
        yield formula({"altitude": "m"}, HEIGHT | LATITUDE, air.geometric_altitude)
        yield formula(HEIGHT, {"height": "m"} | GROUND, np.add)
        yield formula({"height": "m"}, HEIGHT | GROUND, np.subtract)
        yield formula(HEIGHT, {"altitude": "m"} | LATITUDE, air.geopotential_height)

        yield formula({"wind_speed": "m s-1"}, _WIND, np.hypot, at_observation=True)
        direction = {"wind_from_direction": "degree"}
        yield formula(direction, _WIND, _direction, at_observation=True, circular=True)


class Wrf(Derivation, name="wrf"):
    """WRF's potential temperatures, dry and moist, which it holds as departures from 300 K."""

    def formulas(self) -> Iterator[Formula]:
        moist, whole = {"moist_potential_temperature": "K"}, partial(np.add, 300.0)
        yield formula(THETA, {"wrf_potential_temperature": "K"}, whole)
        yield formula(moist, {"wrf_moist_potential_temperature": "K"}, whole)
        yield formula(THETA, moist | MIXING, _dry_of_moist)


def _times_exner(potential: Array, pressure: Array) -> Array:
    return potential * air.exner(pressure)


def _over_exner(temperature: Array, pressure: Array) -> Array:
    return temperature / air.exner(pressure)


def _to_virtual(temperature: Array, humidity: Array) -> Array:
    return temperature * air.virtual_factor(humidity)


def _from_virtual(temperature: Array, humidity: Array) -> Array:
    return temperature / air.virtual_factor(humidity)


def _pressure_of_exner(exner: Array) -> Array:
    return np.asarray(air.REFERENCE_PRESSURE * exner ** (1 / air.KAPPA))


def _density(virtual: Array, pressure: Array) -> Array:
    return pressure / (air.R_DRY * virtual)


def _humidity_of_mixing_ratio(ratio: Array) -> Array:
    return np.asarray(ratio / (1 + ratio))


def _mixing_ratio(humidity: Array) -> Array:
    return np.asarray(humidity / (1 - humidity))


def _vapour_of_relative(relative: Array, temperature: Array) -> Array:
    return relative * air.saturation_pressure(temperature)


def _relative(vapour: Array, temperature: Array) -> Array:
    return vapour / air.saturation_pressure(temperature)


def _direction(east: Array, north: Array) -> Array:
    return np.asarray(np.degrees(np.arctan2(-east, -north)) % 360)


def _dry_of_moist(moist: Array, ratio: Array) -> Array:
    return moist / (1 + ratio / air.EPSILON)
