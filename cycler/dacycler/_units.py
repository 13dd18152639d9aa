"""Converting between units, as CF files and people write them."""

import re
import warnings
from functools import cache
from typing import Any, NamedTuple

_SPELLINGS = {
    "degC": "°?c|℃|(deg(rees?)?)?[ _.]?c(elsius)?|deg[ _]?centigrade",
    "degF": "°?f|(deg(rees?)?)?[ _.]?f(ahrenheit)?",
    "K": "°?k|(deg(rees?)?)?[ _.]?k(elvin)?",
    "Pa": "pa|pascals?",
    "hPa": "hpa|mb|mbar|millibars?",
    "dbar": "db|dbar|decibars?",
    "inHg": "inhg",
    "m": "m|meters?|metres?|gpm",
    "m s-1": r"m/s(ec)?|m[ .]?s(\*\*|\^)?-1|mps",
    "knot": "kts?|kn|knots?",
    "km h-1": "km/h|kmh|kph",
    "mph": "mph",
    "degree": "°|deg(rees?)?([ _]t(rue)?)?",
    "percent": "%|pct|percent",
    "psu": r"psu|pss(-?78)?|ppt|1e-0*3|0?\.001",
    "1": "1|unitless|dimensionless|nondimensional",
}


class Conversion(NamedTuple):
    """A value becomes scale * value + offset, and an error or a difference scale * error."""

    scale: float = 1.0
    offset: float = 0.0


class UnknownUnit(ValueError):
    """A unit that cannot be read."""


def usual_unit(text: str) -> str | None:
    """The CF spelling of one of the units that observations mostly come in."""
    text = text.strip().lower()
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, text)), None)


@cache
def conversion(source: str, target: str) -> Conversion:
    """From one unit to another, or ValueError if they measure different things."""
    ours, theirs = (usual_unit(text) or text.strip() for text in (source, target))
    # Practical salinity is written with either unit, for the same numbers.
    if ours == theirs or {ours, theirs} == {"psu", "1"}:
        return Conversion()
    import pint

    unit, other = _parse(ours), _parse(theirs)
    try:
        zero, far = (
            _registry().Quantity(x * unit.magnitude, unit.units).m_as(other.units) / other.magnitude
            for x in (0.0, 2.0**30)
        )
    except pint.PintError:
        raise ValueError(f"{source} cannot be converted to {target}") from None
    return Conversion(float(f"{(far - zero) / 2.0**30:.14g}"), float(f"{zero:.14g}"))


def _parse(text: str) -> Any:
    factor, rest = (
        1.0,
        "g kg-1" if text == "psu" else re.sub(r"(?<=[a-z\d])\.(?=[a-zA-Z])", " ", text),
    )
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
    with warnings.catch_warnings(action="ignore"):
        from cf_xarray.units import units

    return units
