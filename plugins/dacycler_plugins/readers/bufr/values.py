"""Which numbers are observations, and what they are worth."""

import re
from collections.abc import Collection

import numpy as np

from dacycler.api import Array, Integers, Mask
from dacycler_plugins.readers.bufr.elements import NONE, Elements
from dacycler_plugins.readers.bufr.levels import Levels
from dacycler_plugins.readers.bufr.places import PERIODS, SIGNIFICANCE

_QUALIFIERS = {
    8023: "statistics",
    8024: "differences",
    8092: "uncertainties",
    8093: "uncertainties",
    8016: "forecasts",
    8039: "forecasts",
}
"""What the elements are that follow each of these, until it is set to missing."""
_MEAN, _SUM, _MODELLED = 2, 3, (*range(4, 17), 27)
"""Entries of table 0 08 021."""
_TRACKING = (2023, 2164)
"""Reports of winds that are tracked in a satellite's images have one of these."""
_SELECTED = 21102
"""Which of a scatterometer's ambiguous winds is the right one."""
_LONGEST_MEAN = 3600
"""A mean over more seconds than these does not stand for the time of its report."""
_OVER_A_PERIOD = re.compile(r"Period|Past|[tT]otal|[mM]aximum|[mM]inimum|[eE]vaporation")
_SPEEDS = {"kt": 1852 / 3600, "km/h": 1 / 3.6}
_NORTH_IS_360 = (11001, 11011, 11043, 22001, 22002, 22003)
"""These directions have 0 for a calm, or for a direction that varies."""
_AMOUNTS = (13011, 13012, 13013, 13019, 13020, 13021, 13022, 13023, 13060)
"""These are negative for a trace of precipitation, or for snow in patches."""
_CLOUD_COVER = 20010


def not_observed(
    levels: Levels, key: str, rows: Integers, chosen: Collection[str]
) -> dict[tuple[str, str], Mask]:
    """Which of all the elements of a key are no observations, by what they are and the key that
    says so, if any. A qualifier whose key is among the `chosen` is left to the user."""
    elements = levels.elements
    left_out = _other_winds(elements, key, rows)
    names = {kind.code: kind.key for kind in elements.kinds if kind.key not in chosen}
    for code, what in _QUALIFIERS.items():
        if code in names:
            held = elements.latest(elements.find(code), rows)
            left_out[what, names[code]] = ~np.isnan(elements.value[held])
    if not (name := next((names[code] for code in SIGNIFICANCE if code in names), None)):
        return left_out

    significance = elements.latest(elements.find(*SIGNIFICANCE), rows)
    meaning = elements.value[significance]
    left_out["forecasts or analyses", name] = np.isin(meaning, _MODELLED)
    plain = ~np.logical_or.reduce([*left_out.values(), np.isin(meaning, (_MEAN, _SUM))])
    if not _OVER_A_PERIOD.search(key):
        summable = np.isin(elements.code[rows] // 1000, (13, 14)) & ("Humidity" not in key)
        known = rows[plain & ~np.isnan(elements.value[rows])]
        redundant = np.isin(levels.level[rows], levels.level[known])
        long = _duration(elements, significance, rows) > _LONGEST_MEAN
        left_out["means over time", name] = (meaning == _MEAN) & (long | redundant)
        left_out["sums over time", name] = (meaning == _SUM) & ~summable
    return left_out


def observations(levels: Levels, key: str, rows: Integers, chosen: Collection[str] = ()) -> Mask:
    """Which of all the elements of a key are observations, though their value may be missing."""
    kept = np.ones(len(rows), bool)
    for mask in not_observed(levels, key, rows, chosen).values():
        kept &= ~mask
    return kept


def measured(elements: Elements, rows: Integers) -> tuple[Array, list[str]]:
    """The values of some elements, with NaN for codes, and the unit of each kind of element."""
    kinds, code = elements.kinds, elements.code[rows]
    speeds = [kind.key.startswith("windSpeed") and kind.unit in _SPEEDS for kind in kinds]
    scales = [_SPEEDS[kind.unit] if speed else 1 for kind, speed in zip(kinds, speeds, strict=True)]
    value = elements.value[rows] * np.array(scales)[elements.kind[rows]]
    if len(exponents := elements.find(8090)):
        significand = np.isin(code, (15008, *range(22102, 22108)))
        exponent = np.nan_to_num(elements.value[elements.latest(exponents, rows)])
        value *= 10 ** np.where(significand, exponent, 0)
    directions = [kind.code // 1000 in (11, 22) and "true" in kind.unit.lower() for kind in kinds]
    direction = np.array(directions)[elements.kind[rows]] | np.isin(code, _NORTH_IS_360)
    coded = (direction & (value > 360)) | (np.isin(code, _NORTH_IS_360) & (value == 0))
    coded |= (np.isin(code, _AMOUNTS) & (value < 0)) | ((code == _CLOUD_COVER) & (value > 100))
    units = ["m/s" if speed else kind.unit for kind, speed in zip(kinds, speeds, strict=True)]
    return np.where(coded, np.nan, value), units


def directions(levels: Levels, key: str, speeds: Integers, observed: Mask) -> Integers:
    """The element that has the direction for each of all the wind speeds of a key."""
    elements, code, value = levels.elements, levels.elements.code, levels.elements.value
    found = elements.find(key)
    turns = np.flatnonzero(np.diff(elements.group)) + 1
    places = elements.such(lambda kind: 4000 <= kind.code < 8000 and kind.code not in PERIODS)
    qualifiers = elements.find(*PERIODS, *SIGNIFICANCE, *_QUALIFIERS)
    cells = elements.cells(np.concatenate([turns, places, qualifiers]))
    partner = elements.partners(found, speeds, cells)
    if (partner != NONE).all():
        return partner

    # The two may each have a period, or repeat a height, if their place has no other wind.
    found = found[observations(levels, key, found)]
    heights = places[code[places] // 1000 == 7]
    before = np.append(NONE, heights)[:-1]
    repeated = heights[(code[before] == code[heights]) & (value[before] == value[heights])]
    cells = elements.cells(np.append(turns, np.setdiff1d(places, repeated)))
    rows = speeds[observed]
    counts = [
        np.bincount(cells[indices], minlength=cells[-1])[cells[rows]] for indices in (found, rows)
    ]
    alone = (counts[0] == 1) & (counts[1] == 1)
    partner[observed] = np.where(alone, elements.partners(found, rows, cells), partner[observed])
    return partner


def _other_winds(elements: Elements, key: str, rows: Integers) -> dict[tuple[str, str], Mask]:
    """The winds that a satellite's report has besides the one that it observed."""
    if key in ("windSpeed", "windDirection") and len(tracking := elements.find(*_TRACKING)):
        before = np.append(NONE, rows)[:-1]
        again = elements.subset[before] == elements.subset[rows]
        again &= elements.latest(elements.find("latitude"), rows) < before
        return {("steps of a tracked wind", ""): again & (elements.count(tracking, rows) > 0)}
    if key in ("windSpeedAt10M", "windDirectionAt10M") and len(found := elements.find(_SELECTED)):
        selected = elements.latest(found, rows)
        rank = np.arange(1, len(rows) + 1) - np.searchsorted(rows, selected)
        rejected = (selected != NONE) & (rank != elements.value[selected])
        return {("a scatterometer's rejected solutions", ""): rejected}
    return {}


def _duration(elements: Elements, significance: Integers, rows: Integers) -> Array:
    """The seconds that a mean is over: one period, or the time between two in a row."""
    periods = elements.find(*PERIODS, 4031, 4032)
    last = elements.latest(periods, rows)
    last[last < significance - 1] = NONE
    start = np.where(np.isin(last - 1, periods), np.nan_to_num(elements.seconds(last - 1)), 0)
    return np.asarray(np.abs(elements.seconds(last) - start))
