"""The time and the position of each value."""

import numpy as np

from dacycler.api import NO_TIME, SECOND, Array, Integers, Mask
from dacycler_plugins.readers.bufr.elements import NONE, Elements

PERIODS = (4021, 4022, 4023, 4024, 4025, 4026)
SIGNIFICANCE = (8021, 8028)
_CLOCK = ((4001,), (4002,), (4003,), (4004,), (4005,), (4006, 4007))
_INCREMENTS = (4011, 4012, 4013, 4014, 4015, 4016, 4065, 4066)
_OTHER_TIMES = (19, 20, 21, 22, 24, 26)
"""Significances of a time that is not the observation's, such as that of the last position."""
_MANUFACTURE = (2, 13)
_SERIES = (1, 4, 5, 8, 9, 12, 13, 27)
"""Significances under which a period is the distance from the report's time."""
_INSTANT = (
    *("airTemperature", "dewpointTemperature", "relativeHumidity", "windSpeed", "windDirection"),
    *("nonCoordinatePressure", "pressureReducedToMeanSeaLevel", "oceanographicWaterTemperature"),
)


def times(elements: Elements, key: str, rows: Integers, level: Integers) -> tuple[Integers, Mask]:
    """The times of all the elements of a key, and which of them rest on an assumption.

    They are microseconds since 1970, or NO_TIME. `level` is by element.
    """
    if elements.typical.size:
        fields = elements.typical[elements.subset[rows]].T.astype(float)
        return _stamps(fields, np.zeros(len(rows))), np.zeros(len(rows), bool)
    held = np.array([_clock_field(elements, codes, rows) for codes in _CLOCK])
    fields = elements.value[held]
    for finer in (4, 5):  # A new hour does not keep the minute and second of the time before.
        together = elements.are_together(held[finer], held[3])
        fields[finer, (held[finer] < held[3]) & ~(together & (held[3] - held[finer] < 3))] = 0
    fields[4:] = np.nan_to_num(fields[4:])
    since = held.max(axis=0)
    steps = elements.find(*_INCREMENTS)
    # Templates leave the increments missing when they have nothing to report under them.
    seconds = elements.total(steps, np.nan_to_num(elements.seconds(steps)), since, rows)
    elapsed, doubtful = _elapsed(elements, key, rows, level)
    later = np.where(elapsed > since, np.nan_to_num(elements.seconds(elapsed)), 0)
    return _stamps(fields, seconds + later), doubtful & (later != 0)


def positions(elements: Elements, rows: Integers) -> dict[str, Array]:
    """Latitude and longitude, with a sonde's drift and any increments."""
    position = {}
    for name, key, first in (("lat", "latitude", 5000), ("lon", "longitude", 6000)):
        held = elements.holding(elements.find(key), rows)
        drift = elements.latest(elements.find(first + 15, first + 16), rows)
        steps = elements.find(first + 11, first + 12)
        position[name] = (
            elements.value[held]
            + np.where(drift > held, np.nan_to_num(elements.value[drift]), 0)
            + elements.total(steps, elements.value[steps], held, rows)
        )
    return position


def _clock_field(elements: Elements, codes: tuple[int, ...], rows: Integers) -> Integers:
    found = elements.find(*codes)
    significance = elements.latest(elements.find(*SIGNIFICANCE), found)
    other = np.isin(elements.value[significance], _OTHER_TIMES)
    other |= np.isin(elements.value[elements.latest(elements.find(8041), found)], _MANUFACTURE)
    if not other.any():
        return elements.holding(found, rows)
    usual = elements.holding(found[~other], rows)
    return np.where(usual != NONE, usual, elements.holding(found, rows))


def _elapsed(
    elements: Elements, key: str, rows: Integers, level: Integers
) -> tuple[Integers, Mask]:
    """The element that says how long after the report's time a value is, and whether that is
    only assumed.

    BUFR has one set of descriptors for a period and for a displacement, and templates leave a
    period in force long after the sum or extreme that it is for. So it is taken as a displacement
    only in a sonde's drift, in a series, or where it tells apart the repeats of a measurement.
    """
    periods = elements.find(*PERIODS)
    period = elements.latest(periods, rows)
    drift = elements.latest(elements.find(5015, 5016), rows)
    displaced = (period != NONE) & (drift != NONE)
    significance = elements.latest(elements.find(*SIGNIFICANCE), rows)
    meaning = elements.value[significance]
    displaced |= np.isin(meaning, _SERIES) & (period >= significance - 1)
    repeated = np.zeros(len(rows), bool)
    if key.startswith(_INSTANT):
        single = ~np.isin(period - 1, periods) & ~np.isin(meaning, (2, 3, 23))
        fresh = single & _leads(elements, period, rows)
        repeat = (level[rows[1:]] == level[rows[:-1]]) & (period[1:] > rows[:-1])
        repeated = fresh & (np.append(repeat, False) | np.append(False, repeat))
    flight = elements.latest(elements.find(4086), rows)
    elapsed = np.maximum(flight, np.where(displaced | repeated, period, NONE))
    return elapsed, repeated & ~displaced & (flight < period)


def _leads(elements: Elements, period: Integers, rows: Integers) -> Mask:
    """Whether only values of an instant lie between a period and a row."""
    others = elements.such(lambda kind: kind.is_measurement and not kind.key.startswith(_INSTANT))
    return np.asarray(elements.latest(others, rows) < period)


def _stamps(fields: Array, seconds: Array) -> Integers:
    """Convert (year to second, row) to times. A date that does not exist gives NO_TIME."""
    least, most = np.array([[1000, 1, 1, 0, 0, 0], [3000, 12, 31, 24, 60, 61]])[:, :, None]
    valid = ((fields >= least) & (fields <= most)).all(axis=0)
    year, month, day, hour, minute, second = np.where(valid, fields, least)
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    date = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid &= date.astype("datetime64[M]") == months
    later = np.rint(SECOND * (3600 * hour + 60 * minute + second + seconds)).astype(np.int64)
    return np.where(valid, date.astype("datetime64[us]").view(np.int64) + later, NO_TIME)
