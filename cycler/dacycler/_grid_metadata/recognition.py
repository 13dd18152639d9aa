"""Telling the quantity of a field that has no standard name, by the conventions of its model."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dacycler._core.quantities import VAGUE_SEA_LEVELS, canonical
from dacycler._core.units import usual_unit
from dacycler._grid.vertical import measure_of
from dacycler._grid_metadata.parametric import terms_of

if TYPE_CHECKING:
    import xarray as xr

_FREE_SURFACE, _FLOOR = "sea_surface_height_above_geoid", "sea_floor_depth_below_geoid"
_AREAS, _VOLUMES = "sea_ice_area_fraction_by_category", "sea_ice_volume_per_area_by_category"
_WRF = {
    "T": "wrf_potential_temperature",
    "P": "perturbation_air_pressure",
    "PH": "perturbation_geopotential",
    "PSFC": "surface_air_pressure",
    "HGT": "surface_altitude",
    "T2": "air_temperature",
    "TH2": "air_potential_temperature",
    **dict.fromkeys(("QVAPOR", "Q2"), "humidity_mixing_ratio"),
    **dict.fromkeys(("U", "U10"), "x_wind"),
    **dict.fromkeys(("V", "V10"), "y_wind"),
}
_ROMS = {
    "temp": "sea_water_potential_temperature",
    "salt": "sea_water_practical_salinity",
    "zeta": _FREE_SURFACE,
    "h": _FLOOR,
    "u": "sea_water_x_velocity",
    "v": "sea_water_y_velocity",
}
_CICE = {"aice": "sea_ice_area_fraction", "hi": "sea_ice_volume_per_area"}
_ANYWHERE = {
    **dict.fromkeys(("aicen", "a_i", "siconcat", "siitdconc"), _AREAS),
    **dict.fromkeys(("vicen", "v_i"), _VOLUMES),
    **dict.fromkeys(("h_i", "sithicat", "siitdthick"), "sea_ice_thickness_by_category"),
    **dict.fromkeys(("e3t", "e3t_0", "e3t_n", "e3u", "e3v", "layerThickness"), "cell_thickness"),
    "PHIS": "surface_geopotential",
}
"""The names of CICE, NEMO, CMIP, MPAS and CAM that can mean nothing else."""
_OF_TERMS = {"ps": "surface_air_pressure", "orog": "surface_altitude"}
_OF_TERMS |= {"eta": _FREE_SURFACE, "depth": _FLOOR}
_PHRASES = {
    "surface pressure": "surface_air_pressure",
    "specific humidity": "specific_humidity",
    "relative humidity": "relative_humidity",
    "water vapor mixing ratio": "humidity_mixing_ratio",
    "air temperature": "air_temperature",
    "virtual temperature": "virtual_temperature",
    "geopotential height": "geopotential_height",
    "conservative temperature": "sea_water_conservative_temperature",
    "absolute salinity": "sea_water_absolute_salinity",
    "practical salinity": "sea_water_practical_salinity",
    "layer thickness": "cell_thickness",
}
_IN_THE_AIR = {
    "temperature": "air_temperature",
    "potential temperature": "air_potential_temperature",
}
_IN_THE_SEA = {
    "potential temperature": "sea_water_potential_temperature",
    "salinity": "sea_water_practical_salinity",
}


def recognised(member: "xr.Dataset") -> dict[str, str]:
    """Find the quantities of a file's variables, where no standard name says them plainly."""
    terms = {
        name: _OF_TERMS[term]
        for array in member.variables.values()
        for term, name in terms_of(array.attrs).items()
        if term in _OF_TERMS
    }
    found = {}
    for name, array in ((str(key), array) for key, array in member.variables.items()):
        standard = canonical(array.attrs.get("standard_name"))
        if standard in VAGUE_SEA_LEVELS:
            found[name] = _FREE_SURFACE
        elif name in _ANYWHERE and (not standard or standard.startswith("sea_ice")):
            found[name] = _ANYWHERE[name]
        elif not standard and (quantity := terms.get(name) or _by_convention(member, name)):
            found[name] = quantity
    return found


def _by_convention(member: "xr.Dataset", name: str) -> str | None:
    array = member.variables[name]
    last = str(array.dims[-1]) if array.dims else ""
    if last.startswith("west_east") and name == "THM":
        moist = member.attrs.get("USE_THETA_M", 1) == 1  # It is the default since version 4.
        return "wrf_moist_potential_temperature" if moist else _WRF["T"]
    for start, names in (("west_east", _WRF), ("xi_", _ROMS)):
        if last.startswith(start) and name in names:
            return names[name]
    if name in _CICE and "aice" in member.variables:
        return _CICE[name]
    phrase = re.sub(r"[\s_]+", " ", str(array.attrs.get("long_name", "")).strip().lower())
    if name.lower() == "ps" and usual_unit(str(array.attrs.get("units"))) in ("Pa", "hPa"):
        phrase = phrase or "surface pressure"
    if phrase not in _IN_THE_AIR | _IN_THE_SEA:
        return _PHRASES.get(phrase)
    kinds = {_realm(str(dim), member[dim].attrs) for dim in array.dims}
    if "sea" in kinds or usual_unit(str(array.attrs.get("units"))) in ("degC", "psu"):
        return _IN_THE_SEA.get(phrase)
    return _IN_THE_AIR.get(phrase) if "air" in kinds else None


def _realm(dim: str, attrs: Mapping[Any, Any]) -> str:
    """Tell whether a dimension's levels are the air's or the sea's, if anything shows it."""
    measure, terms = measure_of(dim, attrs, np.zeros(0)), terms_of(attrs)
    if measure and (measure.kind == "depth" or measure.scale == 1e4):
        return "sea"
    return (
        "air" if terms.keys() & {"ps", "orog"} or (measure and measure.kind == "pressure") else ""
    )
