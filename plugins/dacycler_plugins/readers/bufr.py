"""WMO BUFR reports of stations, ships, soundings and aircraft.

ecCodes decodes them. Their elements are walked here, since pdbufr's tables repeat a value
whenever a coordinate that comes after it is given anew.
"""

import contextlib
import threading
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dacycler.api import (
    NO_TIME,
    Array,
    Contents,
    FileReader,
    InputError,
    Observations,
    Request,
    explaining,
    log,
)

_LOCK = threading.Lock()
_ALIKE = {
    "airTemperature": "airTemperatureAt2M",
    "dewpointTemperature": "dewpointTemperatureAt2M",
    "windSpeed": "windSpeedAt10M",
    "windDirection": "windDirectionAt10M",
}
"""Older surface templates have the second key for the same quantity."""
_STATIONS = (
    *("shipOrMobileLandStationIdentifier", "aircraftRegistrationNumberOrOtherIdentification"),
    *("aircraftFlightNumber", "shortStationName", "stationOrSiteName"),
)
_COLUMNS = {
    "pressure_Pa": ("pressure",),
    "height_m": ("height", "flightLevel"),
    "depth_m": ("depthBelowWaterSurface",),
    "elevation": ("heightOfStationGroundAboveMeanSeaLevel", "heightOfStation"),
    "sensor_height": ("heightOfSensorAboveLocalGroundOrDeckOfMarinePlatform",),
}
_LEVELS = {"pressure", "depthBelowWaterSurface", *_COLUMNS["sensor_height"]}
"""Each of these ends the others."""
_CLOCK = ("year", "month", "day", "hour", "minute", "second")
_CONTEXT = {
    *(*_STATIONS, *_CLOCK, *(key for keys in _COLUMNS.values() for key in keys)),
    *("blockNumber", "stationNumber", "latitude", "longitude", "timePeriod"),
    *("latitudeDisplacement", "longitudeDisplacement"),
}
_COMPONENTS = {"eastwardWind": np.sin, "northwardWind": np.cos}
_Rows = dict[str, list[dict[str, Any]]]
"""By key: each of its values, with the elements that hold for it."""


class Bufr(FileReader, name="bufr"):
    """BUFR. Select an ecCodes key, or eastwardWind or northwardWind. It needs the extra bufr."""

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> int:
        start = head.find(b"BUFR", 0, 200)  # A bulletin's heading may come first.
        return 3 * (start >= 0 and head[start + 7 : start + 8] in (b"\2", b"\3", b"\4"))

    def read(self, path: Path, request: Request | None) -> Contents:
        if request is None:
            rows, units = _decode(path, None, ())
            return Contents({key: _reports(own, key, units, ()) for key, own in rows.items()})
        name, extras = request.select or request.variable.name, request.extras
        key = "windSpeed" if name in _COMPONENTS else name
        turned = ("windDirection", _ALIKE["windDirection"]) if name in _COMPONENTS else ()
        rows, units = _decode(path, {key, _ALIKE.get(key, key)}, (*extras, *turned))
        if not rows:
            self.choose(_decode(path, None, ())[0], request, path)
            return Contents({})
        reports = Observations.join([_reports(rows[k], k, units, (*extras, *turned)) for k in rows])
        if turned:
            angles = np.radians(np.fmax(*(reports.extra[own] for own in turned)))
            reports = replace(reports, value=-reports.value * _COMPONENTS[name](angles))
        if "sensor_height" not in self.where and np.any(reports.extra.get("sensor_height", 1) < 1):
            log.warning(
                f"{path}: some {key} are from sensors at the ground. To leave them out, set "
                "reader.where to {sensor_height: {min: 1}}."
            )
        return Contents({name: reports})


def _decode(
    path: Path, wanted: Collection[str] | None, extras: Sequence[str]
) -> tuple[_Rows, dict[str, str]]:
    """The rows and units of some keys, or of all that are measurements."""
    rows: _Rows = {}
    units: dict[str, str] = {}
    with _LOCK, explaining(path), _library(path) as eccodes, path.open("rb") as file:
        while (message := eccodes.codes_bufr_new_from_file(file)) is not None:
            try:
                for key, row in _walk(eccodes, message, wanted, {*_CONTEXT, *extras}, units):
                    rows.setdefault(key, []).append(row)
            finally:
                eccodes.codes_release(message)
        if not units and path.stat().st_size:
            raise InputError(f"{path}: it holds no BUFR report.")
    return rows, units


@contextlib.contextmanager
def _library(path: Path) -> Iterator[Any]:
    try:
        import eccodes
    except (ImportError, RuntimeError) as error:
        raise InputError(f'{path}: BUFR needs pip install "dacycler[bufr]" ({error}).') from None
    try:
        yield eccodes
    except eccodes.CodesInternalError as error:
        raise InputError(f"{path}: it is truncated, or cannot be read as BUFR: {error}.") from None


def _walk(
    eccodes: Any,
    message: Any,
    wanted: Collection[str] | None,
    kept: set[str],
    units: dict[str, str],
) -> Iterator[tuple[str, dict[str, Any]]]:
    """A coordinate holds until it is given anew. In a compressed message, each is an array."""
    eccodes.codes_set(message, "unpack", 1)
    compressed, subsets = (
        eccodes.codes_get(message, k) for k in ("compressedData", "numberOfSubsets")
    )
    held: dict[str, list[Any]] = {}
    for ranked in _keys(eccodes, message):
        if ranked == "subsetNumber":
            held = {}
        if not ranked.startswith("#") or "->" in ranked:
            continue
        if (key := ranked.rpartition("#")[2]) not in units:
            code, unit = (
                eccodes.codes_get(message, f"{ranked}->{own}") for own in ("code", "units")
            )
            coded = any(word in unit.lower() for word in ("table", "ccitt"))
            units[key] = unit if "010" <= code < "031" and not coded else ""
        measured = bool(units[key]) if wanted is None else key in wanted
        if not measured and key not in kept:
            continue
        missing = (eccodes.CODES_MISSING_DOUBLE, eccodes.CODES_MISSING_LONG)
        values = [
            None if own in missing else own for own in eccodes.codes_get_array(message, ranked)
        ]
        if key in _LEVELS:
            held = {name: own for name, own in held.items() if name not in _LEVELS}
        for n in range(subsets if compressed else 1) if measured else ():
            if values[n % len(values)] is not None:
                yield key, {k: own[n % len(own)] for k, own in (held | {key: values}).items()}
        if key in kept:
            held[key] = values


def _keys(eccodes: Any, message: Any) -> list[str]:
    iterator, keys = eccodes.codes_bufr_keys_iterator_new(message), []
    while eccodes.codes_bufr_keys_iterator_next(iterator):
        keys.append(eccodes.codes_bufr_keys_iterator_get_name(iterator))
    eccodes.codes_bufr_keys_iterator_delete(iterator)
    return keys


def _reports(
    rows: list[dict[str, Any]], key: str, units: dict[str, str], extras: Sequence[str]
) -> Observations:
    import pandas as pd

    def numbers(*keys: str) -> Array:
        known = ((row[k] for k in keys if not isinstance(row.get(k), str | None)) for row in rows)
        return np.array([next(own, np.nan) for own in known], float)

    clock = pd.DataFrame({name: numbers(name) for name in _CLOCK}).fillna(
        {"minute": 0, "second": 0}
    )
    time, drift = np.full(len(rows), NO_TIME), numbers("latitudeDisplacement")
    if (dated := clock.notna().all(axis=1).to_numpy()).any():
        stamps = pd.to_datetime(clock[dated], errors="coerce")
        time[dated] = stamps.to_numpy("datetime64[us]").view(np.int64)
    # A sonde that tells its drift also tells the seconds since its launch.
    flown = np.where(np.isnan(drift) | (time == NO_TIME), 0, np.nan_to_num(numbers("timePeriod")))
    lon = numbers("longitude") + np.nan_to_num(numbers("longitudeDisplacement"))
    position = {"lat": numbers("latitude") + np.nan_to_num(drift), "lon": lon}
    extra = {name: numbers(*own) for name, own in ({n: (n,) for n in extras} | _COLUMNS).items()}
    pressure = extra["pressure_Pa"]
    extra["pressure_Pa"] = np.where(np.isnan(pressure), _standard(numbers("flightLevel")), pressure)
    if key in _ALIKE.values():
        extra["sensor_height"][:] = 2 if key.endswith("2M") else 10
    return Observations(
        time + (1e6 * flown).astype(np.int64),
        np.array([_station(row) for row in rows], str),
        position,
        numbers(key),
        numbers(),
        {name: own for name, own in extra.items() if name in extras or not np.isnan(own).all()},
        units[key] or None,
    )


def _station(row: dict[str, Any]) -> str:
    if row.get("blockNumber") is not None and row.get("stationNumber") is not None:
        return f"{row['blockNumber']:02}{row['stationNumber']:03}"
    return next(filter(None, (str(row.get(key) or "").strip() for key in _STATIONS)), "")


def _standard(metres: Array) -> Array:
    """The pressure that a flight level stands for, in the ICAO standard atmosphere."""
    low = 101325 * (1 - 2.25577e-5 * np.minimum(metres, 11000)) ** 5.25588
    return np.asarray(low * np.exp(-np.maximum(metres - 11000, 0) / 6341.6))
