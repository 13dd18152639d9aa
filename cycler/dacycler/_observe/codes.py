"""Finds missing-value codes, such as 9999, in files that do not declare them."""

import numpy as np

from dacycler._core.arrays import Array, Mask
from dacycler._core.observations import Observations
from dacycler._core.units import Conversion

_NINES = [
    whole + part for whole in (99, 999, 9999, 99999, 999999) for part in (0, 0.9, 0.99, 0.999)
]
_CODES = np.array(sorted([*_NINES, 8888, 88888, 888888, 32767, 32768, 65535, 1e10, 1e15, 1e20]))
"""The usual marks for a missing value. Each is used with either sign."""
_FAR = 10.0
"""A code lies at least this many standard deviations of the innovation from the background."""


def is_no_direction(degrees: Array) -> Mask:
    """Tell which directions are codes, as 990 is for a variable wind."""
    return np.asarray((degrees > 360.5) | (degrees <= -180.5) | np.isin(degrees, (-99, -99.9)))


def is_no_elevation(metres: Array) -> Mask:
    """Tell which elevations are codes. A station may well be at 999 m, but not at 9999 m."""
    return np.asarray((np.abs(metres) >= 9000) | ((metres <= -999) & (metres > -1000)))


def find_codes(
    reports: Observations, among: Mask, background: Array, spread: Array, change: Conversion
) -> Mask:
    """Find the values that are missing-value codes, and far from anything to be expected.

    So 999 hPa stays a pressure, and 99 % a humidity. Where there is no background yet, the median
    of the other values stands in for it. `change` is what has been done to the file's numbers.
    """
    written = (reports.value - change.offset) / change.scale
    size = np.abs(written)
    rows = np.flatnonzero(among & (size > 98))
    found = np.zeros(len(written), bool)
    if not len(rows):
        return found
    nearest = _CODES[_CODES.searchsorted(size[rows] * (1 - 1e-7)).clip(max=len(_CODES) - 1)]
    found[rows] = np.abs(size[rows] - nearest) <= 1e-7 * nearest
    if not len(rows := np.flatnonzero(found)):
        return found
    expected, width = background[rows], spread[rows]
    if np.isnan(expected).all() and len(others := reports.value[among & ~found]):
        expected, width = np.full(len(rows), np.median(others)), np.full(len(rows), others.std())
    far = np.abs(reports.value[rows] - expected) > _FAR * np.hypot(reports.error[rows], width)
    share = (expected - change.offset) / change.scale / written[rows]
    found[rows] = far & ((share < np.where(size[rows] < 100, 0.25, 0.35)) | (share > 5))
    return found
