"""Observations as columns, and the windows that they fall in."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dacycler._arrays import Array, Integers, Mask

ENGINE_FLAGS = (
    "assimilated",
    "withheld",
    "no_value",
    "no_position",
    "off_grid",
    "masked",
    "no_error",
    "no_equivalent",
)
"""The first values of `qc`. The flags of a run's filters follow them."""
ASSIMILATED, WITHHELD, NO_VALUE, NO_POSITION, OFF_GRID, MASKED, NO_ERROR, NO_EQUIVALENT = range(8)


@dataclass(frozen=True)
class Window:
    """The observations of a cycle are those in (start, end]. Its analysis is valid at `time`."""

    cycle: int
    time: int
    start: int
    end: int

    def cycles_since(self, time: int) -> dict[int, int]:
        """By their analysis times, this cycle and the earlier ones that come after a time."""
        times = range(self.time, time, self.start - self.end)
        return {own: self.cycle - age for age, own in enumerate(times)}


@dataclass(frozen=True)
class Observations:
    """Reports of one quantity. All arrays have one length, and NaN stands for missing."""

    time: Integers
    """Microseconds since 1970, UTC."""
    station: NDArray[np.str_]
    """Empty where unknown."""
    position: dict[str, Array]
    """An array for each coordinate of the stream, such as lat, lon and depth."""
    value: Array
    error: Array
    """Standard deviations."""

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Integers | Mask | slice) -> "Observations":
        position = {name: values[rows] for name, values in self.position.items()}
        return Observations(
            self.time[rows], self.station[rows], position, self.value[rows], self.error[rows]
        )

    @classmethod
    def join(cls, parts: "list[Observations]") -> "Observations":
        """One or more sets of reports, end to end."""
        return cls(
            np.concatenate([part.time for part in parts]),
            np.concatenate([part.station for part in parts]),
            {
                name: np.concatenate([part.position[name] for part in parts])
                for name in parts[0].position
            },
            np.concatenate([part.value for part in parts]),
            np.concatenate([part.error for part in parts]),
        )

    def places(self) -> dict[str, Array]:
        """The position in a form to compare: a longitude is the same in either convention."""
        if "lon" not in self.position:
            return self.position
        with np.errstate(invalid="ignore"):
            return self.position | {"lon": np.round(self.position["lon"] % 360, 7) % 360}

    def sorted(self) -> "Observations":
        """In an order, by time first, that does not depend on the order they arrived in."""
        places = reversed(self.places().values())
        return self[np.lexsort((self.error, self.value, self.station, *places, self.time))]
