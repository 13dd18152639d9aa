"""The parametric vertical coordinates of CF Appendix D, with the appendix's names for their terms.

Terms broadcast against each other, with the levels along the first axis. Pressures are all in one
unit, and so are lengths. The result is in that unit, and a length is a height, positive upwards.
"""

import inspect
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from dacycler._core.arrays import Array


def _ln_pressure(p0: Array, lev: Array) -> Array:
    return p0 * np.exp(-lev)


def _atmosphere_sigma(sigma: Array, ps: Array, ptop: Array) -> Array:
    return np.asarray(ptop + sigma * (ps - ptop))


def _hybrid_pressure(a: Array, ap: Array, b: Array, ps: Array, p0: Array) -> Array:
    return np.asarray(a * p0 + ap + b * ps)


def _hybrid_height(a: Array, b: Array, orog: Array) -> Array:
    return np.asarray(a + b * orog)


def _sleve(a: Array, b1: Array, b2: Array, ztop: Array, zsurf1: Array, zsurf2: Array) -> Array:
    return np.asarray(a * ztop + b1 * zsurf1 + b2 * zsurf2)


def _ocean_sigma(sigma: Array, eta: Array, depth: Array) -> Array:
    return np.asarray(eta + sigma * (depth + eta))


def _ocean_s(s: Array, eta: Array, depth: Array, a: Array, b: Array, depth_c: Array) -> Array:
    surface, bottom = np.sinh(a * s) / np.sinh(a), np.tanh(a * (s + 0.5)) / np.tanh(a / 2)
    stretching = np.where(a == 0, s, (1 - b) * surface + b * (bottom - 1) / 2)
    return np.asarray(eta * (1 + s) + depth_c * s + (depth - depth_c) * stretching)


def _ocean_s_g1(s: Array, c: Array, eta: Array, depth: Array, depth_c: Array) -> Array:
    at_rest = depth_c * s + (depth - depth_c) * c
    return np.asarray(at_rest + eta * (1 + at_rest / depth))


def _ocean_s_g2(s: Array, c: Array, eta: Array, depth: Array, depth_c: Array) -> Array:
    return np.asarray(eta + (eta + depth) * ((depth_c * s + depth * c) / (depth_c + depth)))


def _ocean_sigma_z(
    sigma: Array, eta: Array, depth: Array, depth_c: Array, nsigma: Array, zlev: Array
) -> Array:
    """Missing values tell the two kinds of level apart. Before CF 1.9, only nsigma did."""
    sigma, zlev = np.broadcast_arrays(sigma, zlev)
    upper = np.isnan(zlev) if np.isnan(zlev).any() else ~np.isnan(sigma)
    if upper.all() and nsigma.any():
        upper = _counted(zlev, backwards=bool(np.mean(zlev[0]) < np.mean(zlev[-1]))) <= nsigma
    elif upper.all() and np.nan_to_num(zlev).any():
        raise ValueError("neither nsigma nor missing values say which levels follow sigma")
    return np.where(upper, eta + sigma * (np.minimum(depth_c, depth) + eta), zlev)


def _ocean_double_sigma(
    sigma: Array, depth: Array, z1: Array, z2: Array, a: Array, href: Array, k_c: Array
) -> Array:
    """Levels are counted from 1 at the surface, so k_c is the number in the upper part."""
    bend = np.where(z1 == z2, 0, np.tanh(2 * a / (z1 - z2) * (depth - href)))
    interface = (z1 + z2) / 2 + (z1 - z2) / 2 * bend
    upper = _counted(sigma, backwards=bool(np.mean(sigma[0]) > 1 >= np.mean(sigma[-1]))) <= k_c
    lower = interface + (sigma - 1) * (depth - interface)
    return np.asarray(np.where(upper, sigma * interface, lower))


def _counted(term: Array, backwards: bool) -> Array:
    """The numbers of the levels from 1, shaped to broadcast against a term."""
    numbers = np.arange(1.0, len(term) + 1)[:: -1 if backwards else 1]
    return np.asarray(numbers.reshape(-1, *[1] * (term.ndim - 1)))


class Formula(NamedTuple):
    """One of the appendix's definitions."""

    kind: Literal["pressure", "height"]
    dimensional: tuple[str, ...]
    """The terms that are pressures or lengths. The result has the unit of the first."""
    function: Callable[..., Array]

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(inspect.signature(self.function).parameters)


HYBRID_PRESSURE = "atmosphere_hybrid_sigma_pressure_coordinate"
DOUBLE_SIGMA = "ocean_double_sigma_coordinate"
_SEA = ("depth", "eta", "depth_c")
FORMULAS = {
    "atmosphere_ln_pressure_coordinate": Formula("pressure", ("p0",), _ln_pressure),
    "atmosphere_sigma_coordinate": Formula("pressure", ("ps", "ptop"), _atmosphere_sigma),
    HYBRID_PRESSURE: Formula("pressure", ("ps", "p0", "ap"), _hybrid_pressure),
    "atmosphere_hybrid_height_coordinate": Formula("height", ("orog", "a"), _hybrid_height),
    "atmosphere_sleve_coordinate": Formula("height", ("ztop", "zsurf1", "zsurf2"), _sleve),
    "ocean_sigma_coordinate": Formula("height", ("depth", "eta"), _ocean_sigma),
    "ocean_s_coordinate": Formula("height", _SEA, _ocean_s),
    "ocean_s_coordinate_g1": Formula("height", _SEA, _ocean_s_g1),
    "ocean_s_coordinate_g2": Formula("height", _SEA, _ocean_s_g2),
    "ocean_sigma_z_coordinate": Formula("height", (*_SEA, "zlev"), _ocean_sigma_z),
    DOUBLE_SIGMA: Formula("height", ("depth", "z1", "z2", "a", "href"), _ocean_double_sigma),
}
"""The formulas, by CF standard name."""
