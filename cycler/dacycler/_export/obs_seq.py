"""The feedback as DART's obs_seq.final, in ASCII."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.calendar import DAY, GREGORIAN
from dacycler._core.errors import InputError
from dacycler._export.feedback import Feedback
from dacycler._options.values import SECOND

_MISSING = -888888.0
_COPIES = {
    "observation": "value",
    "prior ensemble mean": "background",
    "posterior ensemble mean": "analysis",
    "prior ensemble spread": "background_spread",
}
_UNKNOWN = "posterior ensemble spread"
"""This copy is not archived, but tools expect it. It is NaN, as they would square `_MISSING`."""
_QC = {"assimilated": 0, "withheld": 1, "monitored": 1, "background_check": 7, "buddy_check": 7}
_QC |= dict.fromkeys(("no_position", "off_grid", "masked", "no_equivalent"), 4)
_QC |= dict.fromkeys(("blocked", "thinned", "superobbed", "duplicate"), 5)
_VERTICAL = {"elevation": -1, "level": 1, "pressure_Pa": 2, "height_m": 3, "depth_m": 3}


def write_obs_seq(streams: Sequence[Feedback], target: Path) -> None:
    """Write an obs_seq file, with an observation type for each stream.

    The incoming flag (Data QC) is 0, or 4 where quality control found the report bad.
    """
    ring = "period" in streams[0].attrs.get("site", {})
    streams = [
        stream.placed(("site",) if ring else ("lat", "lon"), "obs_seq") for stream in streams
    ]
    times = np.concatenate([stream.columns["time"] for stream in streams])
    if (times < GREGORIAN.midnight(1601, 1, 1)).any():
        raise InputError("obs_seq has no times before 1601. Export CSV or IODA.")
    names = _type_names(streams)
    types = {name: n for n, name in enumerate(dict.fromkeys(names), 1)}
    pairs = zip(streams, names, strict=True)
    records = [text for stream, name in pairs for text in _records(stream, types[name], ring)]
    count, labels = len(records), [*_COPIES, _UNKNOWN, "Data QC", "DART quality control"]
    header = [
        *(" obs_sequence", "obs_type_definitions", len(types)),
        *(f"{n:12} {name}" for name, n in types.items()),
        f"  num_copies: {len(labels) - 2:12}  num_qc: {2:12}",
        f"  num_obs: {count:12}  max_num_obs: {count:12}",
        *(f"{label:64}" for label in labels),
        f"  first: {1 if count else -1:12}  last: {count or -1:12}",
    ]
    with target.open("w", encoding="ascii") as file:
        print(*header, sep="\n", file=file)
        for key, row in enumerate(np.argsort(times, kind="stable"), 1):
            links = f"{key - 1 or -1} {key + 1 if key < count else -1} -1"
            file.write(f" OBS {key:12}\n{records[row].format(links)}\n")


def _type_names(streams: Sequence[Feedback]) -> list[str]:
    """Name each stream's type: as it was in DART's files, or else by up to 31 letters of its name.

    OBS becomes OB, since readers take any line with OBS in it for the start of an observation.
    """
    names = [
        re.sub("[^A-Z0-9]", "_", stream.name.upper()).replace("OBS", "OB")[:31]
        for stream in streams
    ]
    names = [
        name if names.count(name) == 1 else f"{name[:27]}_{n}" for n, name in enumerate(names, 1)
    ]
    kept = [stream.dart_type if stream.dart_type != "IDENTITY" else "" for stream in streams]
    return [known or name for known, name in zip(kept, names, strict=True)]


def _level_numbers(stream: Feedback, levels: Array) -> Array:
    """Number the levels from 1, as DART does. Here, levels without a coordinate count from 0."""
    if stream.levels is None or stream.levels.ndim != 1:
        return levels + 1
    order = np.argsort(stream.levels)
    return np.asarray(np.interp(levels, stream.levels[order], 1.0 + order, np.nan, np.nan))


def _records(stream: Feedback, kind: int, ring: bool) -> Iterator[str]:
    """Yield the text of each observation, with {} where the links to its neighbours go."""
    columns, qc = stream.columns, stream.coded(_QC, 6)
    if ring:
        places = [f"loc1d\n{x!r}" for x in _plain(columns["site"] / stream.attrs["site"]["period"])]
    else:
        levels, codes = np.zeros(len(stream)), np.full(len(stream), -2)
        at_station = {"elevation": columns["elevation"]} if "elevation" in columns else {}
        for label, given in (stream.verticals() or at_station).items():
            of_kind = (codes == -2) | np.isfinite(given)
            given = _level_numbers(stream, given) if label == "level" else given
            levels[of_kind], codes[of_kind] = given[of_kind], _VERTICAL[label]
        lon, lat = np.radians(columns["lon"] % 360), np.radians(columns["lat"])
        located = zip(_plain(np.c_[lon, lat, levels]), codes, strict=True)
        places = [f"loc3d\n{x!r} {y!r} {z!r} {code}" for (x, y, z), code in located]
    numbers = _plain(np.column_stack([columns[name] for name in _COPIES.values()]))
    copies = [
        (*values, "NaN", 4.0 * (n == 6), float(n)) for values, n in zip(numbers, qc, strict=True)
    ]
    days, rest = np.divmod(columns["time"] - GREGORIAN.midnight(1601, 1, 1), DAY)
    rows = zip(copies, places, rest // SECOND, days, _plain(columns["error"] ** 2), strict=True)
    for values, place, second, day, variance in rows:
        yield "\n".join(
            map(str, (*values, "{}", "obdef", place, "kind", kind, f"{second} {day}", variance))
        )


def _plain(values: Array) -> list[Any]:
    return list(np.where(np.isfinite(values), values, _MISSING).tolist())
