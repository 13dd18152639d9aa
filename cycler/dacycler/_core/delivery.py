"""What a stream receives for one cycle, and how an archive holds that."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dacycler._core.calendar import NO_TIME
from dacycler._core.observations import ENGINE_FLAGS, RESENT, Observations
from dacycler._core.packing import pack, unpack

_PLAIN = ("time", "station", "value", "error")


class FileNote(NamedTuple):
    """A file as it was when it was read: a row of `provenance/files`."""

    path: str
    size: int
    modified: int
    """In nanoseconds since 1970."""
    sha256: str
    first: int = NO_TIME
    last: int = NO_TIME
    """The times of its observations, if it has any."""
    fault: str = ""
    """Why it was set aside, if it was."""
    late: int = 0
    resent: int = 0
    """Of its observations for cycles that were done: those that were new, and the others."""
    source: str = ""
    """The stream, or the key of the config, that it was read for."""

    def same_as(self, other: "FileNote") -> bool:
        """Whether the file is as it was then, and fared as it did."""
        return self._replace(late=other.late, resent=other.resent, source=other.source) == other


@dataclass(frozen=True)
class Delivery:
    """Observations as their reader gave them."""

    reports: Observations
    """Those of the window."""
    unused: Mapping[int, Observations] = field(default_factory=dict)
    """Those that are only recorded, by their flag: late or resent."""
    files: Sequence[FileNote] = ()

    @classmethod
    def of_files(cls, parts: list[Observations], files: Sequence[FileNote]) -> "Delivery":
        """From each file's share of a window. A report that an earlier file has too is resent."""
        reports, filled = Observations.join(parts), [own for own in parts if len(own)]
        if len(filled) < 2 or not (again := repeats(list(map(fingerprints, filled)))).any():
            return cls(reports, {}, files)
        return cls(reports[~again], {RESENT: reports[again]}, files)


def fingerprints(reports: Observations) -> NDArray[np.uint64]:
    """A number for each report, which it shares only with its copies.

    Among five million reports, the chance that any two others share one is under 1e-6.
    """
    letters = np.ascontiguousarray(reports.station, str)
    codes = letters.view(np.uint32).reshape(len(letters), letters.itemsize // 4)
    total = _mixed(reports.time.astype(np.uint64), "time")
    for n, column in enumerate(codes.T):
        total += _mixed(column.astype(np.uint64), f"station {n}") * (column > 0)
    numbers = reports.extra | reports.places() | {"value": reports.value, "error": reports.error}
    for name, values in numbers.items():
        if values.ndim == 1:  # A column that a file lacks is the same as one of NaN.
            total += _mixed((values.astype(float) + 0.0).view(np.uint64), name) * ~np.isnan(values)
    return total


def _mixed(words: NDArray[np.uint64], name: str) -> NDArray[np.uint64]:
    """The finaliser of SplitMix64 (Steele, Lea and Flood, 2014), keyed by a name."""
    words = words + np.uint64(zlib.crc32(name.encode()) * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words ^ (words >> np.uint64(31))


def repeats(parts: Sequence[NDArray[np.uint64]]) -> NDArray[np.bool_]:
    """For some sets of fingerprints, end to end: whether each is in an earlier set."""
    owner = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    _, first, kind = np.unique(np.concatenate(parts), return_index=True, return_inverse=True)
    again: NDArray[np.bool_] = owner[first][kind] < owner
    return again


def columns_of(reports: Observations, key: str) -> dict[str, NDArray[Any]]:
    """Its arrays, by names that start with a key."""
    columns = {name: getattr(reports, name) for name in _PLAIN}
    columns |= {f"position/{name}": values for name, values in reports.position.items()}
    columns |= {f"extra/{name}": values for name, values in reports.extra.items()}
    return {key + name: values for name, values in columns.items()}


def reports_of(arrays: Mapping[str, NDArray[Any]], key: str) -> Observations:
    """The inverse."""
    time, station, value, error = (arrays[key + name] for name in _PLAIN)
    position, extra = (
        {name.removeprefix(own): v for name, v in arrays.items() if name.startswith(own)}
        for own in (f"{key}position/", f"{key}extra/")
    )
    return Observations(time, station, position, value, error, extra)


def pack_deliveries(deliveries: Mapping[str, Delivery]) -> bytes:
    """Those of a cycle, by stream, without their files."""
    header = {}
    arrays: dict[str, NDArray[Any]] = {}
    for stream, delivery in deliveries.items():
        parts = {ENGINE_FLAGS[flag]: own for flag, own in delivery.unused.items()}
        parts |= {"reports": delivery.reports}
        header[stream] = {part: own.units for part, own in parts.items()}
        for part, own in parts.items():
            arrays |= columns_of(own, f"{stream}/{part}/")
    return pack(header, arrays) if header else b""


def unpack_deliveries(data: bytes) -> dict[str, Delivery]:
    """What was packed."""
    header, arrays = unpack(data) if data else ({}, {})
    found = {}
    for stream, units in header.items():
        parts = {
            part: replace(reports_of(arrays, f"{stream}/{part}/"), units=units[part])
            for part in units
        }
        reports = parts.pop("reports")
        found[stream] = Delivery(reports, {ENGINE_FLAGS.index(n): own for n, own in parts.items()})
    return found
