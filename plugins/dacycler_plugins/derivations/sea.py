"""Derivations for sea water, by TEOS-10 (IOC, SCOR and IAPSO, 2010) as the gsw library has it."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from dacycler.api import Adjoint, Array, ColumnFormula, Derivation, Formula, Tangent

_UNITS = {
    "t": ("sea_water_temperature", "degC"),
    "pt": ("sea_water_potential_temperature", "degC"),
    "CT": ("sea_water_conservative_temperature", "degC"),
    "SP": ("sea_water_practical_salinity", "psu"),
    "SA": ("sea_water_absolute_salinity", "g kg-1"),
    "SR": ("sea_water_reference_salinity", "g kg-1"),
    "Sstar": ("sea_water_preformed_salinity", "g kg-1"),
    "rho": ("sea_water_density", "kg m-3"),
    "potential": ("sea_water_potential_density", "kg m-3"),
    "sigma0": ("sea_water_sigma_theta", "kg m-3"),
    "p": ("sea_water_pressure", "dbar"),
    "depth": ("depth", "m"),
    "lon": ("longitude", "degree"),
    "lat": ("latitude", "degree"),
}
"""The quantities and their units, by the symbols of TEOS-10."""
_OF_GSW = {
    "SA_from_SP": "SP p lon lat",
    "SP_from_SA": "SA p lon lat",
    "SA_from_Sstar": "Sstar p lon lat",
    "Sstar_from_SA": "SA p lon lat",
    "SP_from_SR": "SR",
    "SR_from_SP": "SP",
    "CT_from_pt": "SA pt",
    "CT_from_t": "SA t p",
    "pt_from_CT": "SA CT",
    "pt0_from_t": "SA t p",
    "rho": "SA CT p",
    "sigma0": "SA CT",
}
"""The functions of gsw, whose names start with what they give, and their arguments."""


class Teos10(Derivation, name="teos10"):
    """The temperatures, salinities, densities, depth and pressure of sea water, and their tops."""

    def formulas(self) -> Iterator[Formula]:
        for name, needs in _OF_GSW.items():
            yield _formula(name.partition("_")[0].replace("pt0", "pt"), needs, partial(_gsw, name))
        yield _formula("t", "SA pt p", _in_situ)
        yield _formula("potential", "sigma0", partial(np.add, 1000.0))
        yield _formula("p", "depth lat", _pressure)
        yield _formula("depth", "p lat", _depth)
        yield Formula("wet_depth", "m", {"depth": "m"}, np.positive)
        for gives, symbol in (("sea_surface_temperature", "pt"), ("sea_surface_salinity", "SP")):
            needs_top = dict([_UNITS[symbol], ("wet_depth", "m")])
            yield ColumnFormula(gives, _UNITS[symbol][1], needs_top, top, derivatives=_of_top)


def top(values: Array, depth: Array) -> Array:
    """Take the values (level, column) of the top level. A vanished layer has NaN as its depth."""
    return np.take_along_axis(values, _top_rows(depth), axis=0)


def _formula(gives: str, needs: str, function: Callable[..., Array]) -> Formula:
    inputs = dict(_UNITS[symbol] for symbol in needs.split())
    return Formula(*_UNITS[gives], inputs, function, at_observation=True)


def _gsw(name: str, *arguments: Array | float) -> Array:
    import gsw

    return np.asarray(getattr(gsw, name)(*arguments))


def _in_situ(salinity: Array, potential: Array, pressure: Array) -> Array:
    return _gsw("pt_from_t", salinity, potential, 0.0, pressure)


def _pressure(depth: Array, lat: Array) -> Array:
    return _gsw("p_from_z", -np.maximum(depth, 0), lat)


def _depth(pressure: Array, lat: Array) -> Array:
    return -_gsw("z_from_p", pressure, lat)


def _top_rows(depth: Array) -> Array:
    return np.asarray(np.where(np.isnan(depth), np.inf, depth).argmin(0, keepdims=True))


def _of_top(values: Array, depth: Array) -> tuple[Tangent, Adjoint]:
    chosen = np.arange(len(values))[:, None] == _top_rows(depth)

    def tangent(changes: Sequence[Array]) -> Array:
        return np.asarray((chosen * changes[0]).sum(axis=0, keepdims=True))

    return tangent, lambda gradient: [chosen * gradient, np.zeros(depth.shape)]
