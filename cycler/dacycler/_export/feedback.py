"""The archived observations, ready to be written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._archive.reader import Archive
from dacycler._archive.record import Record, read_record
from dacycler._archive.store import open_store
from dacycler._core.arrays import Array, Integers
from dacycler._core.calendar import GREGORIAN, NO_TIME, Calendar
from dacycler._core.errors import InputError, suggest
from dacycler._core.log import log
from dacycler._core.observations import BY_ALTITUDE, BY_PRESSURE
from dacycler._core.text import write_table
from dacycler._grid.vertical import measure_of


@dataclass(frozen=True)
class Feedback:
    """One stream's columns, and their attributes."""

    name: str
    variable: str
    columns: Mapping[str, NDArray[Any]]
    attrs: Mapping[str, Mapping[str, Any]]
    dart_type: str = ""
    """The stream's observation type in DART's files, if it was read from such files."""
    levels: Array | None = None
    """The model's levels, if the stream's vertical coordinate is an array of the archive."""
    quantity: str = ""
    """What was observed, if the stream goes by a quantity. `variable` is then only its source."""

    def __len__(self) -> int:
        return len(self.columns["qc"])

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.attrs["time"]["calendar"])

    def coded(self, codes: Mapping[str, Any], other: Any) -> NDArray[Any]:
        """Translate each observation's quality control flag into another system's codes."""
        names = self.attrs["qc"]["flag_meanings"].split()
        return np.asarray(np.array([codes.get(name, other) for name in names])[self.columns["qc"]])

    def vertical(self) -> tuple[str, Array] | None:
        """Return the vertical kind (`pressure_Pa`, `height_m`, `depth_m`, `level`) and values."""
        for name, attrs in self.attrs.items():
            if attrs.get("axis") == "Z":
                measure, values = measure_of(name, attrs, self.columns[name]), self.columns[name]
                return (measure.column, measure.scale * values) if measure else ("level", values)
        return None

    def verticals(self) -> dict[str, Array]:
        """Give the levels as they were observed, by kind. A row is NaN in all kinds but its own."""
        if (vertical := self.vertical()) is None:
            return {}
        found = dict([vertical])
        others = {"pressure_Pa": BY_PRESSURE, "height_m": BY_ALTITUDE}
        for kind, key in others.items() if vertical[0] != "depth_m" else ():
            if key in self.columns and (rows := np.isfinite(self.columns[key])).any():
                found = {name: np.where(rows, np.nan, levels) for name, levels in found.items()}
                found[kind] = np.where(rows, self.columns[key], found.get(kind, np.nan))
        return found

    def placed(self, needed: Sequence[str], form: str) -> "Feedback":
        """Keep the observations that have a value, the `needed` coordinates and a Gregorian date.

        The column `time` of the result is in the Gregorian calendar.
        """
        if not set(needed) <= self.columns.keys():
            raise InputError(f"{self.name} has no {' and '.join(needed)} for {form}. Export CSV.")
        time: Integers = GREGORIAN.adopt(self.columns["time"], self.calendar)
        kept = np.logical_and.reduce([np.isfinite(self.columns[n]) for n in ("value", *needed)])
        kept &= time != NO_TIME
        if lost := (~kept).sum():
            log.warning(
                f"{self.name}: {lost} left out, for lack of a value, a place or a real date."
            )
        columns = {**self.columns, "time": time}
        return replace(self, columns={name: column[kept] for name, column in columns.items()})


def read_feedback(archive: Archive, group: str | None, cycle: int | None) -> list[Feedback]:
    """Read the feedback of all streams, or of the one in `group`, as of one commit."""
    store = open_store(archive.path)
    record = read_record(store)
    assert record is not None
    names = record.arrays["diagnostics/stream"].read(store).tolist()
    if group and (group := group.removeprefix("observations/")) not in names:
        raise InputError(f"{archive.path} has no stream {group}. {suggest(group, names)}")
    if not names:
        raise InputError(f"{archive.path} has no observations.")
    found = []
    for name in [group] if group else names:
        arrays = record.within(path := f"observations/{name}")
        rows = slice(None) if cycle is None else arrays["cycle"].read(store) == cycle
        columns = {key: array.read(store)[rows] for key, array in arrays.items()}
        attrs = {key: array.attrs for key, array in arrays.items()}
        vertical = next((key for key in attrs if attrs[key].get("axis") == "Z"), None)
        levels = record.arrays.get(f"analysis/mean/{vertical}")
        source = _dart_type(record, name), levels.read(store) if levels else None
        variable, quantity = (
            record.groups[path]["variable"],
            record.groups[path].get("quantity", ""),
        )
        found.append(Feedback(name, variable, columns, attrs, *source, quantity))
    return found


def _dart_type(record: Record, name: str) -> str:
    """Find a stream's DART type. An archive of release 0.1 has it only as its config's `select`."""
    streams = record.attrs["config"]["observations"]
    selected = (
        stream["select"]
        for stream in streams
        if (stream["name"], stream["reader"]["type"]) == (name, "dart")
    )
    return str(
        record.groups[f"observations/{name}"].get("dart_type") or next(selected, "") or ""
    ).upper()


def write_csv(streams: Sequence[Feedback], target: Path) -> None:
    """Write every observation as a CSV row, with its quality control flag in words."""
    import pandas as pd

    parts = []
    for stream in streams:
        flags = stream.attrs["qc"]["flag_meanings"].split()
        first = ("time", "cycle", "station", "lat", "lon", "value", "error")
        columns = {
            name: stream.columns[name]
            for name in (*first, *stream.columns)
            if name in stream.columns
        }
        columns["time"] = stream.calendar.texts(stream.columns["time"])
        words = {
            "flag": np.array(flags)[stream.columns["qc"]],
            "units": stream.attrs["value"].get("units"),
        }
        names = {"stream": stream.name, "variable": stream.variable}
        if any(other.quantity for other in streams):
            names["quantity"] = stream.quantity
        parts.append(pd.DataFrame(names | columns | words))
    with target.open("w", encoding="utf-8", newline="") as file:
        write_table(pd.concat(parts), file)
