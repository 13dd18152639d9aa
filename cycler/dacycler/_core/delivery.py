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
    """The time of the last change, in nanoseconds since 1970."""
    sha256: str
    first: int = NO_TIME
    last: int = NO_TIME
    """`first` and `last` are the times of the file's first and last observation, if any."""
    fault: str = ""
    """Why the file was set aside, if it was."""
    late: int = 0
    resent: int = 0
    """`late` and `resent` count the new and the repeated observations for finished cycles."""
    source: str = ""
    """The stream, or the key of the config, that it was read for."""

    def same_as(self, other: "FileNote") -> bool:
        """Tell whether two notes describe the same file with the same outcome."""
        return self._replace(late=other.late, resent=other.resent, source=other.source) == other


@dataclass(frozen=True)
class Delivery:
    """Observations as their reader gave them."""

    reports: Observations
    """The observations in the window."""
    unused: Mapping[int, Observations] = field(default_factory=dict)
    """The late and the resent observations, by flag. They are only recorded."""
    files: Sequence[FileNote] = ()

    @classmethod
    def of_files(cls, parts: list[Observations], files: Sequence[FileNote]) -> "Delivery":
        """Join each file's share of a window. A report that an earlier file has too is resent."""
        reports, filled = Observations.join(parts), [part for part in parts if len(part)]
        if len(filled) < 2 or not (again := repeats(list(map(fingerprints, filled)))).any():
            return cls(reports, {}, files)
        return cls(reports[~again], {RESENT: reports[again]}, files)


def fingerprints(reports: Observations) -> NDArray[np.uint64]:
    """Return a hash for each report, which it shares only with its copies.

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
    """Tell, for each fingerprint of the concatenated sets, whether an earlier set has it."""
    owner = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    _, first, kind = np.unique(np.concatenate(parts), return_index=True, return_inverse=True)
    again: NDArray[np.bool_] = owner[first][kind] < owner
    return again


def columns_of(reports: Observations, key: str) -> dict[str, NDArray[Any]]:
    """Return the observations' arrays, under names that start with `key`."""
    columns = {name: getattr(reports, name) for name in _PLAIN}
    columns |= {f"position/{name}": values for name, values in reports.position.items()}
    columns |= {f"extra/{name}": values for name, values in reports.extra.items()}
    return {key + name: values for name, values in columns.items()}


def reports_of(arrays: Mapping[str, NDArray[Any]], key: str) -> Observations:
    """Rebuild observations from the arrays that `columns_of` gave."""
    time, station, value, error = (arrays[key + name] for name in _PLAIN)
    position, extra = (
        {name.removeprefix(prefix): v for name, v in arrays.items() if name.startswith(prefix)}
        for prefix in (f"{key}position/", f"{key}extra/")
    )
    return Observations(time, station, position, value, error, extra)


def pack_deliveries(deliveries: Mapping[str, Delivery]) -> bytes:
    """Pack a cycle's deliveries, by stream, without their file notes."""
    header = {}
    arrays: dict[str, NDArray[Any]] = {}
    for stream, delivery in deliveries.items():
        parts = {ENGINE_FLAGS[flag]: reports for flag, reports in delivery.unused.items()}
        parts |= {"reports": delivery.reports}
        header[stream] = {part: reports.units for part, reports in parts.items()}
        for part, reports in parts.items():
            arrays |= columns_of(reports, f"{stream}/{part}/")
    return pack(header, arrays) if header else b""


def unpack_deliveries(data: bytes) -> dict[str, Delivery]:
    """Return the deliveries that `pack_deliveries` wrote."""
    header, arrays = unpack(data) if data else ({}, {})
    found = {}
    for stream, units in header.items():
        parts = {
            part: replace(reports_of(arrays, f"{stream}/{part}/"), units=units[part])
            for part in units
        }
        reports = parts.pop("reports")
        found[stream] = Delivery(
            reports, {ENGINE_FLAGS.index(n): unused for n, unused in parts.items()}
        )
    return found
