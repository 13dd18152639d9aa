"""Observations as columns, and the engine's quality control flags."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from dacycler._core.arrays import Array, Integers, Mask
from dacycler._core.units import conversion

ENGINE_FLAGS = (
    "assimilated",
    "withheld",
    "no_value",
    "no_position",
    "off_grid",
    "masked",
    "no_error",
    "no_equivalent",
    "monitored",
    "late",
    "resent",
)
"""The first values of `qc`. The flags of a run's filters follow them."""
ASSIMILATED, WITHHELD, NO_VALUE, NO_POSITION, OFF_GRID, MASKED, NO_ERROR = range(7)
NO_EQUIVALENT, MONITORED, LATE, RESENT = range(7, 11)
DATUMS = (
    *("observed_pressure", "observed_altitude", "observed_height_above_ground"),
    *("observed_depth", "observed_level_number"),
)
"""The keys of `Observations.extra` that place a row in another coordinate than the model's levels.
They are in pascals and metres, and levels are counted from 1."""

BY_PRESSURE, BY_ALTITUDE, BY_HEIGHT, BY_DEPTH, BY_LEVEL = DATUMS

_MANY = 10_000


@dataclass(frozen=True)
class Observations:
    """Observations of one quantity. All arrays have one length, and NaN stands for missing."""

    time: Integers
    """Times are in microseconds since 1970, UTC."""
    station: NDArray[np.str_]
    """A station's name is empty where it is unknown."""
    position: dict[str, Array]
    """An array for each coordinate of the stream, such as lat, lon and depth."""
    value: Array
    error: Array
    """Observation errors are standard deviations."""
    extra: dict[str, Array] = field(default_factory=dict)
    """More numbers, (observation,) or (observation, any). These names have a meaning:

    `channel`; `elevation`, of a station in metres; `quality`, the file's own flag, and `suspect`,
    1 if that marks it as bad; `pressure_Pa`, `height_m` (an altitude), `depth_m` and
    `height_above_ground_m`; those of `Request.datums`; and for a mean over time,
    `period_start` and `period_end`, in seconds from `time`.
    """
    units: str | None = None
    """The units of `value` and `error`, if they are known."""

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Integers | Mask | slice) -> "Observations":
        position, extra = (
            {name: values[rows] for name, values in columns.items()}
            for columns in (self.position, self.extra)
        )
        time, station, value, error = self.time, self.station, self.value, self.error
        return Observations(
            time[rows], station[rows], position, value[rows], error[rows], extra, self.units
        )

    @classmethod
    def none(cls, coordinates: tuple[str, ...], extras: tuple[str, ...] = ()) -> "Observations":
        """Return an empty set of observations with these coordinates and extra columns."""
        empty = np.empty(0)
        position, extra = dict.fromkeys(coordinates, empty), dict.fromkeys(extras, empty)
        return cls(np.empty(0, np.int64), np.empty(0, str), position, empty, empty, extra)

    @classmethod
    def join(cls, parts: "list[Observations]") -> "Observations":
        """Concatenate one or more sets of observations, in the first units that any states."""
        parts = [part for part in parts if len(part)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        units = next((part.units for part in parts if part.units), None)
        parts = [part.converted(units) for part in parts]
        counts = [len(part) for part in parts]
        return cls(
            np.concatenate([part.time for part in parts]),
            np.concatenate([part.station for part in parts]),
            _joined([part.position for part in parts], counts),
            np.concatenate([part.value for part in parts]),
            np.concatenate([part.error for part in parts]),
            _joined([part.extra for part in parts], counts),
            units,
        )

    def converted(self, units: str | None) -> "Observations":
        """Convert to other units, if both are known. Raise ValueError if they are incompatible."""
        if not units or not self.units or units == self.units:
            return self
        scale, offset = conversion(self.units, units)
        return replace(
            self, value=scale * self.value + offset, error=scale * self.error, units=units
        )

    def with_values(self, value: Array, error: Array) -> "Observations":
        """Return the same reports with other values and errors."""
        return Observations(
            self.time, self.station, self.position, value, error, self.extra, self.units
        )

    def with_extra(self, columns: dict[str, Array]) -> "Observations":
        """Return a copy with these columns added to `extra`."""
        return replace(self, extra=self.extra | columns)

    def periods(self) -> tuple[Integers, Integers]:
        """Return each observation's start and end. Both are `time`, except for time means."""
        if "period_start" not in self.extra:
            return self.time, self.time
        start, end = (np.rint(1e6 * self.extra[key]) for key in ("period_start", "period_end"))
        return self.time + start.astype(np.int64), self.time + end.astype(np.int64)

    def places(self) -> dict[str, Array]:
        """Return the positions and any channel for comparison, with longitudes in [0, 360)."""
        places = self.position | {k: values for k, values in self.extra.items() if k == "channel"}
        if "lon" in places:
            with np.errstate(invalid="ignore"):
                places["lon"] = np.round(places["lon"] % 360, 7) % 360
        return places

    def datums(self) -> Integers:
        """Tell how each row is placed: 0 for by its position, or else its datum's number."""
        codes = np.zeros(len(self), np.int8)
        for code, key in reversed(list(enumerate(DATUMS, 1))):
            if key in self.extra:
                codes[~np.isnan(self.extra[key])] = code
        return codes

    def order(self) -> Integers:
        """Return indices that sort by time first, whatever order the observations arrived in."""
        keys = [self.time, *self.places().values(), self.station, self.value, self.error]
        keys += [self.extra[name] for name in sorted(self.extra) if self.extra[name].ndim == 1]
        if len(self) < _MANY:
            return np.lexsort(keys[::-1])
        order = np.lexsort(keys[1::-1])  # Most are told apart by these two.
        time, second = keys[0][order], keys[1][order]
        tied = (time[1:] == time[:-1]) & ~(second[1:] > second[:-1])
        rows = np.flatnonzero(np.append(tied, False) | np.append(False, tied))
        order[rows] = order[rows][np.lexsort([key[order[rows]] for key in reversed(keys)])]
        return order


def _joined(parts: list[dict[str, Array]], counts: list[int]) -> dict[str, Array]:
    """Concatenate columns by name, with NaN where a part lacks a column."""
    joined = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        width = max(part[name].shape[1:] for part in parts if name in part)
        joined[name] = np.full((sum(counts), *width), np.nan)
        for part, count, end in zip(parts, counts, np.cumsum(counts), strict=True):
            if name in part:
                joined[name][end - count : end, *map(slice, part[name].shape[1:])] = part[name]
    return joined
