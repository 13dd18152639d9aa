"""Map projections, from a CF grid mapping (CF 5.6 and Appendix F)."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.units import conversion

ROTATED = "rotated_latitude_longitude"
_METHODS = {
    "albers_conical_equal_area": ("aea", "lon_0 lat_0 lat_1 lat_2"),
    "azimuthal_equidistant": ("aeqd", "lon_0 lat_0"),
    "geostationary": ("geos", "lon_0 h"),
    "lambert_azimuthal_equal_area": ("laea", "lon_0 lat_0"),
    "lambert_conformal_conic": ("lcc", "lon_0 lat_0 lat_1 lat_2"),
    "lambert_cylindrical_equal_area": ("cea", "lon_0 lat_ts|k_0"),
    "mercator": ("merc", "lon_0 lat_ts|k_0"),
    "oblique_mercator": ("omerc", "lonc lat_0 alpha k_0"),
    "orthographic": ("ortho", "lon_0 lat_0"),
    "polar_stereographic": ("stere", "lon_0 lat_0 lat_ts|k_0"),
    "sinusoidal": ("sinu", "lon_0"),
    "stereographic": ("stere", "lon_0 lat_0 k_0"),
    "transverse_mercator": ("tmerc", "lon_0 lat_0 k_0"),
    "vertical_perspective": ("nsper", "lon_0 lat_0 h"),
    ROTATED: ("ob_tran +o_proj=longlat", "o_lat_p"),
}
"""By CF's name, PROJ's name and the parameters that it needs. Of `a|b`, either will do."""
_ATTRIBUTES = {
    "lon_0": (
        "straight_vertical_longitude_from_pole",
        "longitude_of_central_meridian",
        "longitude_of_projection_origin",
    ),
    "lonc": ("longitude_of_projection_origin",),
    "lat_0": ("latitude_of_projection_origin",),
    **dict.fromkeys(("lat_1", "lat_2", "lat_ts"), ("standard_parallel",)),
    "k_0": ("scale_factor_at_projection_origin", "scale_factor_at_central_meridian"),
    "h": ("perspective_point_height",),
    "alpha": ("azimuth_of_central_line",),
    "o_lat_p": ("grid_north_pole_latitude",),
}
_WHOLE = ("crs_wkt", "spatial_ref")
_CODED = ("proj4", "proj4text", "proj4string", "proj4_string", "proj4_params", "proj", "epsg_code")
_FIGURES = ("earth_radius", "semi_major_axis", "reference_ellipsoid_name")


@dataclass(frozen=True)
class Projection:
    """Converts between latitude and longitude, and a grid's x and y in their own units."""

    name: str
    """The projection's CF name, such as polar_stereographic."""
    definition: str
    """A PROJ string or well-known text."""
    scales: tuple[float, float]
    """The definition's units in one unit of x, and in one of y."""
    assumption: str = ""
    """What the grid mapping leaves open, and what was taken for it."""
    middle: float = 0.0
    """About a rotated pole, x is given within half a turn of this."""

    @classmethod
    def of(
        cls,
        mapping_attrs: Mapping[Any, Any],
        x_attrs: Mapping[Any, Any],
        y_attrs: Mapping[Any, Any],
    ) -> Self:
        """Build it from a grid mapping's and its coordinates' attributes, or raise ValueError."""
        attrs = mapping_attrs
        name = str(attrs.get("grid_mapping_name", "")).strip().lower()
        name = name or ROTATED * ("grid_north_pole_latitude" in attrs)
        whole, coded = (_first_crs(attrs, keys) for keys in (_WHOLE, _CODED))
        given = None if name in (ROTATED, "geostationary") else whole
        if (other := whole or coded) is not None and not attrs.keys() & _FIGURES:
            axes = other.ellipsoid.semi_major_metre, other.ellipsoid.semi_minor_metre
            attrs = {**attrs, "semi_major_axis": axes[0], "semi_minor_axis": axes[1]}
        if given is None:
            try:
                scales = _scale(name, attrs, "x", x_attrs), _scale(name, attrs, "y", y_attrs)
                definition = _proj_string(name, attrs, scales)
                _transformer(definition)
            except ValueError:
                if (given := other) is None:
                    raise
            else:
                return cls(name, definition, scales, _assumption(name, attrs))
        metres = given.axis_info[0].unit_conversion_factor
        x, y = (_scale(name, attrs, *axis) / metres for axis in (("x", x_attrs), ("y", y_attrs)))
        return cls(name or str(given.name), given.to_wkt(), (x, y))

    def to_sphere(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Convert x and y to latitude and longitude in degrees, with NaN off the Earth."""
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        lon, lat = self._transformed(x * self.scales[0], y * self.scales[1], "INVERSE")
        if self.name == "sinusoidal":  # Beyond its outline, the inverse goes round the Earth.
            again = self._transformed(lon, lat, "FORWARD")[0]
            beyond = ~(np.abs(again - x * self.scales[0]) < 1)
            lat, lon = np.where(beyond, np.nan, lat), np.where(beyond, np.nan, lon)
        return lat, lon

    def to_plane(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        """Convert latitude and longitude to x and y, with NaN where a place has no image.

        The far side of the Earth, seen from a satellite, is such a place.
        """
        lat, lon = np.broadcast_arrays(np.asarray(lat, float), np.asarray(lon, float))
        x, y = self._transformed(lon, lat, "FORWARD")
        if self.name == ROTATED:
            x = x - 360 * np.round((x - self.middle * self.scales[0]) / 360)
        east, north = self._transformed(x, y, "INVERSE")
        with np.errstate(invalid="ignore"):
            across = ((east - lon + 180) % 360 - 180) * np.cos(np.radians(lat))
            seen = np.hypot(across, north - lat) < 1e-3
        return np.where(seen, x / self.scales[0], np.nan), np.where(
            seen, y / self.scales[1], np.nan
        )

    def _transformed(self, first: Array, second: Array, direction: str) -> tuple[Array, Array]:
        # pyproj takes an array of one number for a scalar, so each gets a further number.
        padded = [np.append(values, [0.0, 0.0]) for values in (first, second)]
        found = np.array(_transformer(self.definition).transform(*padded, direction=direction))
        found = np.where(np.isfinite(found).all(axis=0), found, np.nan)[:, :-2]
        return found[0].reshape(np.shape(first)), found[1].reshape(np.shape(first))


def mapping_name(attribute: object, coordinates: tuple[str, ...] = ()) -> str:
    """Return the variable that a `grid_mapping` attribute, in either form, names for some axes."""
    text = str(attribute or "")
    listed = re.findall(r"(\S+) *:((?: +[^\s:]+(?!\S| *:))*)", text)
    fitting = (name for name, names in listed if set(coordinates) <= set(names.split()))
    return next(fitting, "") if listed else text.strip()


def _assumption(name: str, attrs: Mapping[Any, Any]) -> str:
    taken = []
    if name != ROTATED and not attrs.keys() & _FIGURES:
        taken.append("the Earth is WGS 84, since the grid mapping gives no earth_radius")
    if name == "oblique_mercator" and "rectified_grid_angle" not in attrs:
        taken.append("y points north at the origin, since it gives no rectified_grid_angle")
    return ", and ".join(taken)


def _numbers(attrs: Mapping[Any, Any], key: str) -> list[float]:
    value = attrs.get(key, ())
    try:
        parts = value.replace(",", " ").split() if isinstance(value, str) else np.ravel(value)
        return [float(str(part)) for part in parts]
    except ValueError:
        raise ValueError(f"the grid mapping's {key} is no number") from None


def _number(attrs: Mapping[Any, Any], key: str) -> float:
    return next(iter(_numbers(attrs, key)), 0.0)


def _scale(name: str, attrs: Mapping[Any, Any], axis: str, axis_attrs: Mapping[Any, Any]) -> float:
    """Return the metres in one unit of a coordinate, or the degrees about a rotated pole."""
    units = str(axis_attrs.get("units", "")).strip()
    if name == ROTATED:
        return float(np.degrees(1)) if units.lower().startswith("rad") else 1.0
    if not units:
        raise ValueError(f"the projection's {axis} coordinate has no units")
    try:
        if name == "geostationary" and re.search("rad|deg", units):
            return conversion(units, "radian").scale * _number(attrs, "perspective_point_height")
        return conversion(units, "m").scale
    except ValueError:
        raise ValueError(f"the projection's {axis} is in {units}, which is no length") from None


def _proj_string(name: str, attrs: Mapping[Any, Any], scales: tuple[float, float]) -> str:
    if name not in _METHODS:
        raise ValueError(f"the grid_mapping_name {name!r} is not one of CF's map projections")
    method, needs = _METHODS[name]
    found: dict[str, float | str] = {}
    if name == "polar_stereographic" and (parallel := _number(attrs, "standard_parallel")):
        attrs = {"latitude_of_projection_origin": 90 * np.sign(parallel), **attrs}
    if name == "oblique_mercator" and "rectified_grid_angle" in attrs:
        found["gamma"] = _number(attrs, "rectified_grid_angle")
    if name == "lambert_conformal_conic":
        found["k_0"] = _number(attrs, "scale_factor_at_projection_origin") or 1.0
    for choices in (need.split("|") for need in needs.split()):
        options = [(key, label) for key in choices for label in _ATTRIBUTES[key]]
        key, label = next((pair for pair in options if _numbers(attrs, pair[1])), ("", ""))
        if not key:
            lacking = " or ".join(label for _, label in options)
            raise ValueError(f"the grid mapping {name} lacks its {lacking}")
        found[key] = _numbers(attrs, label)[-1 if key == "lat_2" else 0]
    if name == ROTATED:
        if not _numbers(attrs, "grid_north_pole_longitude"):
            raise ValueError(f"the grid mapping {name} lacks its grid_north_pole_longitude")
        found["lon_0"] = 180 + _number(attrs, "grid_north_pole_longitude")
        found["o_lon_p"] = _number(attrs, "north_pole_grid_longitude")
    else:
        found["x_0"] = _number(attrs, "false_easting") * scales[0]
        found["y_0"] = _number(attrs, "false_northing") * scales[1]
    if name == "geostationary":
        fixed = str(attrs.get("fixed_angle_axis", "")).lower()
        sweep = str(attrs.get("sweep_angle_axis", {"x": "y", "y": "x"}.get(fixed))).lower()
        if sweep not in ("x", "y"):
            raise ValueError(f"the grid mapping {name} lacks its sweep_angle_axis, x or y")
        found["sweep"] = sweep
    if meridian := _number(attrs, "longitude_of_prime_meridian"):
        found["pm"] = meridian
    found |= _figure(attrs)
    return f"+proj={method} " + " ".join(f"+{key}={value}" for key, value in found.items())


def _figure(attrs: Mapping[Any, Any]) -> Mapping[str, float | str]:
    """PROJ's parameters for the shape of the Earth, whose size some files give in kilometres."""
    radius, major, minor = (
        size * (1000 if 6000 < size < 7000 else 1)
        for size in (
            _number(attrs, key) for key in ("earth_radius", "semi_major_axis", "semi_minor_axis")
        )
    )
    if major and (flattening := _number(attrs, "inverse_flattening")) > 1:
        return {"a": major, "rf": flattening}
    if major or radius:
        return {"a": major or radius, "b": (major and minor) or major or radius}
    if label := attrs.get("reference_ellipsoid_name"):
        import pyproj

        try:
            named = pyproj.crs.Ellipsoid.from_name(str(label))  # type: ignore[attr-defined]
        except pyproj.exceptions.CRSError:
            raise ValueError(f"the reference_ellipsoid_name {label} is not known") from None
        return {"a": named.semi_major_metre, "b": named.semi_minor_metre}
    return {"ellps": "WGS84"}


def _first_crs(attrs: Mapping[Any, Any], keys: tuple[str, ...]) -> Any:
    """The first map projection that one of some attributes spells out, or None."""
    for key in (key for key in keys if key in attrs):
        import pyproj

        try:
            with warnings.catch_warnings(action="ignore"):
                crs = pyproj.CRS.from_user_input(str(attrs[key]))
        except pyproj.exceptions.CRSError:
            continue
        if crs.is_projected:
            return crs
    return None


@lru_cache(maxsize=32)
def _transformer(definition: str) -> Any:
    """Make a transformer from longitude and latitude, on the projection's ellipsoid, to x and y."""
    import pyproj

    try:
        crs = pyproj.CRS.from_user_input(definition)
        figure = crs.ellipsoid
        assert figure is not None
        sphere = f"+proj=longlat +a={figure.semi_major_metre} +b={figure.semi_minor_metre}"
        return pyproj.Transformer.from_crs(sphere, crs, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise ValueError(f"the grid mapping is no valid projection: {error}") from None
