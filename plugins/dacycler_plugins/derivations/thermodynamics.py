"""The thermodynamics of moist air, as functions on arrays in SI units.

Cloud water and ice are left out. Saturation is over liquid water at any temperature, as the WMO
has it for reports of humidity.
"""

import numpy as np

from dacycler.api import Array

GRAVITY = 9.80665
R_DRY, R_VAPOUR = 287.04749, 461.52312
"""The gas constants of dry air and of water vapour, in J/(kg K)."""
EPSILON, KAPPA = R_DRY / R_VAPOUR, 2 / 7
REFERENCE_PRESSURE = 1e5

_TRIPLE_POINT, _TRIPLE_PRESSURE = 273.16, 611.2
_LATENT_HEAT, _HEAT_CAPACITY_GAP = 2.50084e6, 4219.4 - 1860.078
"""The heat of vaporisation at the triple point, and how fast it falls with temperature."""
_POWER = _HEAT_CAPACITY_GAP / R_VAPOUR
_WARMTH = (_LATENT_HEAT + _HEAT_CAPACITY_GAP * _TRIPLE_POINT) / R_VAPOUR
_DRIEST = 1e-5
"""The least vapour pressure that counts, in Pa. An analysis may leave a humidity below zero."""


def exner(pressure: Array) -> Array:
    """Return the ratio of the temperature to the potential temperature."""
    return np.exp(KAPPA * np.log(pressure / REFERENCE_PRESSURE))


def saturation_pressure(temperature: Array) -> Array:
    """Return the vapour pressure over liquid water (Ambaum, 2020, equation 13)."""
    cooling = _WARMTH * (1 / _TRIPLE_POINT - 1 / temperature)
    return _TRIPLE_PRESSURE * np.exp(cooling - _POWER * np.log(temperature / _TRIPLE_POINT))


def dew_point(vapour: Array) -> Array:
    """Invert `saturation_pressure` by Newton's method, from Bolton's (1980) approximation.

    In the inverse temperature the logarithm is nearly linear, so two steps give twelve digits.
    """
    wanted = np.log(np.maximum(vapour, _DRIEST) / _TRIPLE_PRESSURE)
    ratio = _TRIPLE_POINT / (273.15 + 243.5 * wanted / (17.67 - wanted))
    slope = _WARMTH / _TRIPLE_POINT
    for _ in range(2):
        ratio -= (slope * (1 - ratio) + _POWER * np.log(ratio) - wanted) / (_POWER / ratio - slope)
    return np.asarray(_TRIPLE_POINT / ratio)


def vapour_pressure(humidity: Array, pressure: Array) -> Array:
    """Return the vapour pressure for a specific humidity."""
    return np.asarray(humidity * pressure / (EPSILON + (1 - EPSILON) * humidity))


def specific_humidity(vapour: Array, pressure: Array) -> Array:
    """Invert `vapour_pressure`."""
    return np.asarray(EPSILON * vapour / (pressure - (1 - EPSILON) * vapour))


def virtual_factor(humidity: Array) -> Array:
    """Return the ratio of the virtual temperature to the temperature, for a specific humidity."""
    return 1 + (1 / EPSILON - 1) * humidity


def refractivity(temperature: Array, pressure: Array, vapour: Array) -> Array:
    """Return 10⁶ (n - 1) for radio waves in the neutral air (Smith and Weintraub, 1953)."""
    return np.asarray((0.776 * pressure + 3730 * vapour / temperature) / temperature)


def geometric_altitude(height: Array, lat: Array) -> Array:
    """Convert a geopotential height, with the normal gravity of WGS 84 (Mahoney, 2001)."""
    gravity, radius = _earth(lat)
    return np.asarray(radius * height / (gravity * radius - height))


def geopotential_height(altitude: Array, lat: Array) -> Array:
    """Invert `geometric_altitude`."""
    gravity, radius = _earth(lat)
    return np.asarray(gravity * radius * altitude / (radius + altitude))


def _earth(lat: Array) -> tuple[Array, Array]:
    """Return Somigliana's gravity as a share of the standard one, and the effective radius."""
    sine = np.sin(np.radians(lat)) ** 2
    gravity = 9.7803253359 * (1 + 1.931853e-3 * sine) / np.sqrt(1 - 6.69438e-3 * sine)
    return gravity / GRAVITY, 6378137 / (1.006803 - 0.006706 * sine)
