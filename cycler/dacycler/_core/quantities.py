"""The names of physical quantities, and what the engine must know of them.

A name is a CF standard name wherever CF has one. docs/quantities.md lists the others.
"""

UNITS = {
    name: units
    for units, names in {
        "K": "air_temperature air_potential_temperature virtual_temperature "
        "virtual_potential_temperature moist_potential_temperature dew_point_temperature "
        "wrf_potential_temperature wrf_moist_potential_temperature",
        "Pa": "air_pressure surface_air_pressure air_pressure_at_mean_sea_level altimeter_setting "
        "water_vapor_partial_pressure_in_air perturbation_air_pressure",
        "kg kg-1": "specific_humidity humidity_mixing_ratio",
        "1": "relative_humidity dimensionless_exner_function refractivity sea_ice_area_fraction "
        "sea_ice_area_fraction_by_category",
        "m": "geopotential_height altitude height surface_altitude depth cell_thickness "
        "sea_floor_depth_below_geoid sea_surface_height_above_geoid mean_dynamic_topography "
        "sea_surface_height_above_mean_sea_level sea_ice_thickness sea_ice_volume_per_area "
        "sea_ice_thickness_by_category sea_ice_volume_per_area_by_category",
        "m2 s-2": "geopotential surface_geopotential perturbation_geopotential",
        "m s-1": "eastward_wind northward_wind x_wind y_wind wind_speed sea_water_x_velocity "
        "sea_water_y_velocity eastward_sea_water_velocity northward_sea_water_velocity",
        "degree": "wind_from_direction",
        "kg m-2": "atmosphere_mass_content_of_water_vapor",
        "kg m-3": "air_density sea_water_density sea_water_potential_density sea_water_sigma_theta",
        "degC": "sea_water_temperature sea_water_potential_temperature "
        "sea_water_conservative_temperature sea_surface_temperature",
        "psu": "sea_water_practical_salinity sea_surface_salinity",
        "g kg-1": "sea_water_absolute_salinity sea_water_reference_salinity "
        "sea_water_preformed_salinity",
        "dbar": "sea_water_pressure",
    }.items()
    for name in names.split()
}
"""The usual units of the quantities that are looked for in a model's files."""

_ALIASES = {
    "air_pressure_at_sea_level": "air_pressure_at_mean_sea_level",
    "atmosphere_water_vapor_content": "atmosphere_mass_content_of_water_vapor",
    "water_vapor_pressure": "water_vapor_partial_pressure_in_air",
    "surface_height": "surface_altitude",
    "grid_eastward_wind": "x_wind",
    "grid_northward_wind": "y_wind",
    "x_sea_water_velocity": "sea_water_x_velocity",
    "y_sea_water_velocity": "sea_water_y_velocity",
    "sea_water_salinity": "sea_water_practical_salinity",
    "sea_water_pressure_due_to_sea_water": "sea_water_pressure",
    "sea_surface_foundation_temperature": "sea_surface_temperature",
    "sea_surface_subskin_temperature": "sea_surface_temperature",
    "sea_surface_height_above_sea_level": "sea_surface_height_above_mean_sea_level",
    "sea_surface_elevation_anomaly": "sea_surface_height_above_mean_sea_level",
    **dict.fromkeys(
        (
            *("sea_floor_depth", "sea_floor_depth_below_sea_level"),
            *("sea_floor_depth_below_mean_sea_level", "sea_floor_depth_below_sea_surface"),
        ),
        "sea_floor_depth_below_geoid",
    ),
}
"""CF's own aliases, and names whose differences no model resolves."""

VAGUE_SEA_LEVELS = ("sea_surface_height", "sea_surface_elevation")
"""CF makes these anomalies, but models use them for the free surface."""

OF_THE_WHOLE_COLUMN = {
    "atmosphere_mass_content_of_water_vapor",
    "lwe_thickness_of_atmosphere_mass_content_of_water_vapor",
    "sea_surface_height_above_geoid",
    "sea_surface_height_above_mean_sea_level",
}
"""Quantities that belong to no level, and so are not localized in the vertical."""

EXPONENTIAL = {"air_pressure", "air_density", "refractivity"}
"""Quantities that fall off exponentially with height. Their logarithms are interpolated."""

AT_A_STATION = {"surface_air_pressure": "station_pressure"}
"""What a stream of each of these quantities is compared with, if the model allows it."""

AT_THE_SEA_SURFACE = {
    "sea_surface_temperature": ("sea_water_potential_temperature", "sea_water_temperature"),
    "sea_surface_salinity": ("sea_water_practical_salinity",),
}
"""Quantities of the sea's surface, and those of the water that equal them there."""

CUSTOMARY_UNITS = {
    "atmosphere_mass_content_of_water_vapor": {"mm": "kg m-2", "cm": "g cm-2"},
    "refractivity": {"N": "1", "ppm": "1"},
}
"""Units in which observations of a quantity are often given, and what they then stand for."""

ALONG_THE_GRID = {
    "x_wind": "eastward_wind",
    "y_wind": "northward_wind",
    "sea_water_x_velocity": "eastward_sea_water_velocity",
    "sea_water_y_velocity": "northward_sea_water_velocity",
}
"""The components of vectors along a grid, and what they are once turned."""


def canonical(name: object) -> str:
    """Return the one name of a quantity that may have several. It is empty for no name."""
    text = str(name or "").strip()
    return _ALIASES.get(text, text)


def is_quantity(name: str) -> bool:
    """Tell whether a name can only be that of a known quantity, and is no everyday word."""
    return "_" in name and canonical(name) in UNITS


def is_same_quantity(one: str, other: str) -> bool:
    """Tell whether two quantities can be compared as they are."""
    return (
        one == other
        or other in AT_THE_SEA_SURFACE.get(one, ())
        or one in AT_THE_SEA_SURFACE.get(other, ())
    )


def is_of_one_kind(one: str, other: str) -> bool:
    """Tell whether two quantities are forms of one thing, and so can share their units."""
    kinds = ("dew_point", "relative_humidity", "refractivity", "exner")
    alike = all((word in one) == (word in other) for word in kinds)
    return alike and UNITS.get(one, "") == UNITS.get(other)


def is_of_the_surface(quantity: str) -> bool:
    """Tell whether a quantity has one value in a column, which holds for all its levels."""
    starts = ("surface_", "sea_surface_", "sea_floor_", "atmosphere_mass_", "mean_dynamic_")
    return quantity.startswith(starts)
