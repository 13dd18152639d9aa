"""Converting between units, as UDUNITS reads them and as people write them.

The spellings of `_SPELLINGS` come first, since to UDUNITS `C` is a coulomb and `ms-1` is per
millisecond. What UDUNITS does not know is left to pint.
"""

import contextlib
import math
import re
import warnings
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

_SPELLINGS = {
    "degC": "°?c|℃|(deg(rees?)?)?[ _.]{0,2}c(elsius|entigrade)?",
    "degF": "°?f|(deg(rees?)?)?[ _.]{0,2}f(ahrenheit)?",
    "K": "°?k|(deg(rees?)?)?[ _.]{0,2}k(elvin)?",
    "Pa": "pa|pascals?",
    "hPa": "hpa|mb|mbar|millibars?",
    "dbar": "db|dbar|decibars?",
    "inHg": "inhg",
    "m": "m|meters?|metres?|gpm",
    "m s-1": r"m/s(ec)?|m[ .]?s(\*\*|\^)?-1|mps",
    "knot": "kts?|kn|knots?",
    "1e6 m3 s-1": "sv|sverdrups?",
    "nautical_mile": "nmi",
    "km h-1": "km/h|kmh|kph",
    "mile h-1": "mph",
    "degree": "°|deg(rees?)?([ _]?t(rue)?)?",
    "percent": "%|pct|percent",
    "psu": r"psu|pss(-?78)?",
    "1e-3": r"1(\.0*)?e-0*3|0?\.001|‰|per[ _]?mille?",
    **{parts: parts for parts in ("ppm", "ppb", "ppt", "ppmv", "ppbv", "pptv")},
    "1": "1|unitless|dimensionless|nondimensional|n[ _-]?units?",
}
_FRACTIONS = {"psu": 1e-3, "ppm": 1e-6, "ppb": 1e-9, "ppt": 1e-12}
_AREA_FRACTIONS = ("m2 m-2", "m2/m2", "m^2/m^2", "m2.m-2")
"""These are units of a leaf area index, and must not be read as the square of another unit."""
_SALINITY = re.compile(
    r"salin|(^|[\W_])(p?sal|salt|sss|sos?|soce|s[apnb]?|vosaline|sosaline)($|[\W_\d])", re.I
)
_BY_MOLE = re.compile(r"pp[mbt]v?|\w?mol(e?s?)( */ *|[ .]+)\w?mol(e?s?)([*^]*-1)?|v/v", re.I)
_BY_MASS = re.compile(r"\w?g( */ *|[ .]+)k?g([*^]*-1)?", re.I)


class Conversion(NamedTuple):
    """A change of units: a value becomes scale * value + offset, and an error or a difference
    becomes scale * error.
    """

    scale: float = 1.0
    offset: float = 0.0


class UnknownUnit(ValueError):
    """A unit that cannot be read."""


def usual_unit(text: str) -> str | None:
    """Return the CF spelling of a common unit of observations, or None for any other text."""
    text = text.strip().lower()
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, text)), None)


def is_salinity(name: str, attrs: Mapping[Any, Any]) -> bool:
    """Tell whether a variable is a salinity: by its standard name, or else by its other names."""
    if standard := attrs.get("standard_name"):
        return "salinity" in str(standard)
    return bool(_SALINITY.search(name)) or "salinity" in str(attrs.get("long_name")).lower()


def mixes_moles_and_mass(source: str, target: str) -> bool:
    """Tell whether one unit is a mole fraction and the other a mass fraction.

    Both are pure numbers to UDUNITS, but it takes the molar masses to convert between them.
    """
    return all(
        any(kind.fullmatch(text.strip()) for text in (source, target))
        for kind in (_BY_MOLE, _BY_MASS)
    )


@cache
def conversion(source: str, target: str, *, salinity: bool = False) -> Conversion:
    """Return the conversion between two units. Raise ValueError if they are incompatible.

    For a `salinity`, which the unit psu implies, `1` and `ppt` mean the same as psu and g/kg.
    """
    ours, theirs = (usual_unit(text) or text.strip() for text in (source, target))
    if salinity or "psu" in (ours, theirs):
        ours, theirs = ("psu" if unit in ("1", "ppt", "1e-3") else unit for unit in (ours, theirs))
    if ours == theirs:
        return Conversion()
    # UDUNITS takes a multiple of a degree Celsius for one of a kelvin, and so loses its zero.
    (factor, unit), (divisor, other) = _scaled_temperature(ours), _scaled_temperature(theirs)
    if (unit, other) != (ours, theirs):
        scale, offset = conversion(unit, other)
        return Conversion(scale * factor / divisor, offset / divisor)
    ours, theirs = (str(_FRACTIONS.get(unit.removesuffix("v"), unit)) for unit in (ours, theirs))
    try:
        convert = _by_udunits(ours, theirs) or _by_pint(ours, theirs)
        zero, near, far = (convert(value) for value in (0.0, 2.0**10, 2.0**30))
    except UnknownUnit:
        raise
    except (ValueError, TypeError, ArithmeticError):
        zero = near = far = math.nan
    scale = (far - zero) / 2.0**30
    # UDUNITS also turns a unit into its reciprocal or its logarithm, which no factor does.
    if not (scale and math.isfinite(scale) and math.isclose(near, scale * 2.0**10 + zero)):
        raise ValueError(f"{source} cannot be converted to {target}")
    return Conversion(float(f"{scale:.14g}"), float(f"{zero:.14g}") + 0.0)


def runs_backwards(units: str) -> bool:
    """Tell whether an angle is counted towards the west or the south."""
    return bool(re.fullmatch(r"deg(rees?)?([_ ]?(w|west|south)|[_ ]s)", units.strip().lower()))


def is_same_unit(one: str, other: str) -> bool:
    """Tell whether two texts are spellings of one unit."""
    try:
        return conversion(one, other) == Conversion()
    except ValueError:
        return False


def error_conversion(source: str, target: str, *, salinity: bool = False) -> tuple[float, float]:
    """Return the scale and power that make an error a standard deviation in the target unit.

    An error in the square of such a unit is a variance, and its power is a half.
    """
    if (root := root_of(source)) and not (root_of(target) or source in _AREA_FRACTIONS):
        with contextlib.suppress(ValueError):
            return conversion(root, target, salinity=salinity).scale ** 2, 0.5
    with contextlib.suppress(ValueError):
        if float(target) != 1 and math.isclose(float(source), float(target) ** 2):
            return 1.0, 0.5
    try:
        return conversion(source, target, salinity=salinity).scale, 1.0
    except ValueError as fault:
        try:
            return conversion(source, f"({usual_unit(target) or target})^2").scale, 0.5
        except ValueError:
            raise fault from None


def root_of(unit: str) -> str | None:
    """Return the square root of a squared unit, such as `g kg-1` for `g2 kg-2`, or None."""
    plain = re.sub(r"\^|\*\*", "", unit.strip()).replace("²", "2").replace(" squared", "2")
    if whole := re.fullmatch(r"\((.+)\) ?2", plain):
        return whole[1]
    factor = r"([^\d\s/.*()+-]+) ?(-?)([2468])"
    if not re.fullmatch(rf"{factor}([ ./*]+{factor})*", plain):
        return None
    return re.sub(factor, lambda m: m[1] + f"{m[2]}{int(m[3]) // 2}" * (m[2] + m[3] != "2"), plain)


def _scaled_temperature(unit: str) -> tuple[float, str]:
    """Split a unit such as `0.1 degC` into factor and unit. Other units have the factor 1."""
    parts = re.fullmatch(r"(\d[\d.]*(?:[eE][+-]?\d+)?)[ *]+(.+)", unit)
    if parts and (base := usual_unit(parts[2])) in ("degC", "degF") and float(parts[1]):
        return float(parts[1]), str(base)
    return 1.0, unit


def _by_udunits(source: str, target: str) -> Callable[[float], float] | None:
    """Return the conversion, or None unless UDUNITS is installed and knows both units."""
    try:
        import cf_units

        with cf_units.suppress_errors():
            ours, theirs = cf_units.Unit(source), cf_units.Unit(target)
    except (ImportError, ValueError):
        return None
    if not all(unit.is_udunits() and not unit.is_time_reference() for unit in (ours, theirs)):
        return None
    return lambda value: float(ours.convert(value, theirs))


def _by_pint(source: str, target: str) -> Callable[[float], float]:
    ours, theirs = _parse(source), _parse(target)
    quantity = _registry().Quantity
    return lambda value: float(
        quantity(value * ours.magnitude, ours.units).m_as(theirs.units) / theirs.magnitude
    )


def _parse(text: str) -> Any:
    factor, rest = 1.0, re.sub(r"(?<=[a-z\d])\.(?=[a-zA-Z])", " ", text)
    if scaled := re.fullmatch(r"(\d[\d.]*(?:[eE][+-]?\d+)?)(?: +(\w.*))?", rest):
        factor, rest = float(scaled[1]), scaled[2] or ""
    try:
        if len(rest) > 60 or re.search(r"\d\W*(\*\*|\^)", rest):  # Towers of powers take for ever.
            raise ValueError(rest)
        return _registry().Quantity(factor, _registry().parse_units(rest))
    except Exception:  # pint evaluates the text, and lets all kinds of error out.
        raise UnknownUnit(f"{text} is not a known unit") from None


@cache
def _registry() -> Any:
    """Load CF's units, and leave pint's shared registry to its other users, such as MetPy."""
    import pint

    shared = pint.get_application_registry().get()  # type: ignore[no-untyped-call]
    with warnings.catch_warnings(action="ignore"):
        from cf_xarray.units import units

    pint.set_application_registry(shared)  # type: ignore[no-untyped-call]
    return units
