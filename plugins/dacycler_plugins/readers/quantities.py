"""The quantities of the names that BUFR, IODA and DART give to what was observed."""

import re

_SLA, _WATER = "sea_surface_height_above_mean_sea_level", "atmosphere_mass_content_of_water_vapor"
_SHARED = {
    "airTemperature": "air_temperature",
    "virtualTemperature": "virtual_temperature",
    "dewpointTemperature": "dew_point_temperature",
    "relativeHumidity": "relative_humidity",
    "specificHumidity": "specific_humidity",
    "windSpeed": "wind_speed",
    "windDirection": "wind_from_direction",
    "pressureReducedToMeanSeaLevel": "air_pressure_at_mean_sea_level",
    "atmosphericRefractivity": "refractivity",
    "precipitableWater": _WATER,
    "salinity": "sea_water_practical_salinity",
}

BUFR = _SHARED | {
    "eastwardWind": "eastward_wind",
    "northwardWind": "northward_wind",
    "mixingRatio": "humidity_mixing_ratio",
    "nonCoordinatePressure": "surface_air_pressure",
    "altimeterSettingQnh": "altimeter_setting",
    "nonCoordinateGeopotentialHeight": "geopotential_height",
    "nonCoordinateGeopotential": "geopotential",
    "oceanographicWaterTemperature": "sea_water_temperature",
    "totalColumnWaterVapour": _WATER,
}
"""The keys are those of ecCodes."""

IODA = {name.lower(): quantity for name, quantity in _SHARED.items()} | {
    "windeastward": "eastward_wind",
    "windnorthward": "northward_wind",
    "watervapormixingratio": "humidity_mixing_ratio",
    "stationpressure": "surface_air_pressure",
    "altimetersetting": "altimeter_setting",
    "geopotentialheight": "geopotential_height",
    "watertemperature": "sea_water_temperature",
    "waterpotentialtemperature": "sea_water_potential_temperature",
    "seasurfacetemperature": "sea_surface_temperature",
    "seasurfacesalinity": "sea_surface_salinity",
    "absolutedynamictopography": "sea_surface_height_above_geoid",
    "seasurfaceheightanomaly": _SLA,
    "seaicefraction": "sea_ice_area_fraction",
    "seaiceareafraction": "sea_ice_area_fraction",
    "icethickness": "sea_ice_thickness",
}
"""The keys are in lower case, and without underscores."""

_IN_THE_SEA = "ARGO|FLOAT|CTD|XCTD|XBT|MBT|DBT|STD|BOTTLE|GLIDER|MOORING|DRIFTER|APB"
_IN_THE_AIR = "RADIOSONDE|DROPSONDE|AIRCRAFT|ACARS|AIRS|ATOV|LAND_SFC|MARINE_SFC|METAR|MESONET"
_DART = {
    rf"({_IN_THE_SEA})_TEMPERATURE": "sea_water_temperature",
    rf"({_IN_THE_SEA})_SALINITY": "sea_water_practical_salinity",
    r"SATELLITE_\w*SST": "sea_surface_temperature",
    r"\w+_SEA_SURFACE_ANOMALY": _SLA,
    r"\w+_U_CURRENT_COMPONENT": "eastward_sea_water_velocity",
    r"\w+_V_CURRENT_COMPONENT": "northward_sea_water_velocity",
    rf"({_IN_THE_AIR})_TEMPERATURE(_2_METER)?": "air_temperature",
    r"\w+_SPECIFIC_HUMIDITY(_2_METER)?": "specific_humidity",
    r"\w+_RELATIVE_HUMIDITY(_2_METER)?": "relative_humidity",
    r"\w+_DEWPOINT(_2_METER)?": "dew_point_temperature",
    r"\w+_U_(WIND_COMPONENT|10_METER_WIND)": "eastward_wind",
    r"\w+_V_(WIND_COMPONENT|10_METER_WIND)": "northward_wind",
    r"\w+_(SURFACE|SFC)_PRESSURE": "surface_air_pressure",
    r"\w+_ALTIMETER": "altimeter_setting",
    r"\w+_GEOPOTENTIAL_HGT": "geopotential_height",
    r"GPSRO_REFRACTIVITY": "refractivity",
}


def of_dart(name: str) -> str | None:
    """Give the quantity of one of DART's observation types."""
    fitting = (quantity for form, quantity in _DART.items() if re.fullmatch(form, name.upper()))
    return next(fitting, None)


def of_bufr(key: str) -> str | None:
    """Give the quantity of a key, in any case, and whatever height its name ends in."""
    plain = re.sub(r"at\d+m$", "", key.lower().replace("_", ""))
    return next((quantity for name, quantity in BUFR.items() if name.lower() == plain), None)
