"""Quality control filters that judge reports without the background."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, field_validator, model_validator

from dacycler.api import (
    HOUR,
    Duration,
    Filter,
    Mask,
    Screening,
    Verdict,
    assumed,
    flag_code,
    flag_text,
)
from dacycler_plugins.quality_control.groups import starts_of

_FORGOTTEN = 30 * 24 * HOUR
_LISTED = 10


class Incoming(Filter, name="incoming"):
    """Rejects observations by the quality control flags that came with them."""

    accept: list[float | str] | None = None
    """The flags that pass, numbers or letters. By default the format's own rule, or else 0."""
    flag: ClassVar[str] = "incoming_flag"
    needs_background: ClassVar[bool] = False

    @field_validator("accept")
    @classmethod
    def _read_digits(cls, flags: list[float | str] | None) -> list[float | str] | None:
        """Read a flag such as "1" as a number."""
        return flags and [
            float(flag) if isinstance(flag, str) and flag.strip("+-.").isdecimal() else flag
            for flag in flags
        ]

    def extras(self) -> tuple[str, ...]:
        return ("quality",)

    def judge(self, screening: Screening) -> Mask:
        extra = screening.observations.extra
        quality = extra["quality"]
        passing = [flag_code(str(flag)) for flag in self.accept or [0]]
        rejected: Mask = ~np.isin(quality, passing) & ~np.isnan(quality)
        if self.accept is not None:
            return rejected
        suspect = extra.get("suspect", np.full(len(quality), np.nan))
        rejected &= np.isnan(suspect)
        for code in np.unique(quality[rejected])[:_LISTED]:
            assumed(
                "incoming",
                f"the flag {flag_text(code)} is bad, as the file gives its flags no meanings and "
                "it is not 0. The filter's accept decides, by listing the flags that pass.",
            )
        return np.asarray(rejected | (suspect == 1))


class Range(Filter, name="range"):
    """Rejects values outside fixed limits."""

    min: float | None = None
    """The lowest value that passes, in the observations' own units."""
    max: float | None = None
    """The highest value that passes."""
    flag: ClassVar[str] = "out_of_range"
    needs_background: ClassVar[bool] = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g})")
        return self

    def judge(self, screening: Screening) -> Mask:
        value, (scale, offset) = screening.observations.value, screening.conversion
        low, high = (
            np.nan if limit is None else scale * limit + offset for limit in (self.min, self.max)
        )
        return (value < low) | (value > high)


class Duplicates(Filter, name="duplicates"):
    """Keeps one report for each station, time and level: the one with the median value.

    Reports without a station are the same if their position and time are.
    """

    flag: ClassVar[str] = "duplicate"
    routine: ClassVar[bool] = True
    needs_background: ClassVar[bool] = False

    def judge(self, screening: Screening) -> Mask:
        reports = screening.observations
        keys = [reports.time, *_sensor(screening)]
        order = np.lexsort([reports.value, *keys])
        edges = np.flatnonzero(np.append(starts_of(keys, order), True))
        rejected = np.ones(len(reports), bool)
        rejected[order[(edges[:-1] + edges[1:] - 1) // 2]] = False
        return rejected


class Stuck(Filter, name="stuck"):
    """Rejects a sensor's reports while its value stays the same for too long, across cycles."""

    duration: Duration = Duration(12 * HOUR)
    """How long a run of unchanged values must last, from its first report to its last."""
    count: int = Field(default=4, ge=2)
    """The least number of reports in a run of unchanged values that is rejected."""
    tolerance: NonNegativeFloat = 0.0
    """The largest change from one report to the next that counts as none."""
    ignore: list[float] = Field(default=[])
    """Values that may rightly last, such as 0 for rain."""
    flag: ClassVar[str] = "stuck"
    needs_background: ClassVar[bool] = False

    def judge(self, screening: Screening) -> Verdict:
        """Flag stuck sensors. Each sensor's remembered run counts as an earlier report."""
        reports, (scale, offset) = screening.observations, screening.conversion
        sensor = _sensor(screening)
        given = {f"key{n}": key for n, key in enumerate(sensor)} | {"value": reports.value}
        given |= {"time": reports.time, "since": reports.time, "count": np.ones(len(reports), int)}
        rows = {
            n: np.concatenate([screening.memory.get(n, column[:0]), column])
            for n, column in given.items()
        }
        keys = [rows[f"key{n}"] for n in range(len(sensor))]
        order = np.lexsort([rows["time"], *keys])
        first, rows = starts_of(keys, order), {name: column[order] for name, column in rows.items()}
        changed = first | (np.abs(np.diff(rows["value"], prepend=0)) > scale * self.tolerance)
        starts, run = np.flatnonzero(changed), changed.cumsum() - 1
        rows["since"], rows["count"] = (
            rows["since"][starts][run],
            np.add.reduceat(rows["count"], starts)[run],
        )
        lasted = np.maximum.reduceat(rows["time"], starts)[run] - rows["since"]
        stuck = np.empty(len(order), bool)
        stuck[order] = (lasted >= self.duration) & (rows["count"] >= self.count)
        ignored = np.isin(reports.value, scale * np.array(self.ignore) + offset)
        recent = rows["time"] > screening.window.start - max(self.duration, _FORGOTTEN)
        memory = {
            name: column[np.append(first[1:], True) & recent] for name, column in rows.items()
        }
        return Verdict(stuck[-len(reports) :] & ~ignored, memory=memory)


def _sensor(screening: Screening) -> list[NDArray[Any]]:
    """Return the keys that tell sensors apart: station or else place, then level and channel."""
    reports, horizontal = screening.observations, screening.geometry.coordinates
    named, places = reports.station != "", {"channel": np.zeros(len(reports))} | reports.places()
    return [
        reports.station,
        *(
            np.where(named & (name in horizontal), 0, np.nan_to_num(coordinate))
            for name, coordinate in places.items()
        ),
    ]
