"""When the analyses are, and the windows of their observations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dacycler._core.arrays import Array, Integers
from dacycler._core.calendar import GREGORIAN, Calendar


@dataclass(frozen=True)
class Schedule:
    """The analysis times of a run. Cycle k is analysed k intervals after the start."""

    start: int
    interval: int
    """The time between analyses. With `months`, it is a length that no interval exceeds."""
    months: int = 0
    centered: bool = False
    calendar: Calendar = GREGORIAN

    def time_of(self, cycle: int) -> int:
        """Return a cycle's analysis time."""
        if self.months:
            return self.calendar.add_months(self.start, cycle * self.months)
        return self.start + cycle * self.interval

    def cycle_at(self, time: int) -> int:
        """Return the last cycle that is analysed no later than a time."""
        if not self.months:
            return (time - self.start) // self.interval
        (year, month, _), (first, since, _) = map(self.calendar.date, (time, self.start))
        cycle = (12 * (year - first) + month - since) // self.months
        return cycle - (self.time_of(cycle) > time)

    def window_of(self, cycle: int) -> "Window":
        """Return a cycle's assimilation window."""
        last, time = self.time_of(cycle - 1), self.time_of(cycle)
        if self.centered:
            return Window(
                cycle, time, (last + time) // 2, (time + self.time_of(cycle + 1)) // 2, self
            )
        return Window(cycle, time, last, time, self)


@dataclass(frozen=True)
class Window:
    """A cycle's assimilation window, (start, end]. The analysis is valid at `time`."""

    cycle: int
    time: int
    start: int
    end: int
    schedule: Schedule

    def cycles_since(self, time: int) -> dict[int, int]:
        """Map analysis time to cycle, for this cycle and the earlier ones after `time`."""
        cycles = range(self.cycle, self.schedule.cycle_at(time), -1)
        return {self.schedule.time_of(cycle): cycle for cycle in cycles}

    def steps(self, length: int) -> Schedule:
        """Return a schedule of steps of this length, one of which is at the analysis time.

        If the length is the cycle interval, the result is the cycles' schedule.
        """
        return self.schedule if length == self.schedule.interval else Schedule(self.time, length)


def steps_over(steps: Schedule, starts: Integers, ends: Integers) -> set[int]:
    """Return the times of the steps needed to interpolate to some instants or periods."""
    found: set[int] = set()
    spans = [(starts.min(), ends.max())] if (starts < ends).any() else _instants(steps, ends)
    for start, end in spans:
        first, last = steps.cycle_at(int(start)), steps.cycle_at(int(end) - 1) + 1
        found.update(map(steps.time_of, range(first, last + 1)))
    return found


def _instants(steps: Schedule, times: Integers) -> list[tuple[int, int]]:
    """Reduce times to one for each step that some are at, and one for each gap that some are in."""
    if not steps.months:
        whole, part = np.divmod(times - steps.start, steps.interval)
        times = steps.start + whole * steps.interval + (part > 0)
    return [(time, time) for time in np.unique(times).tolist()]


def shares_of(around: tuple[float, int, float], starts: Integers, ends: Integers) -> Array:
    """Return one step's weight in the interpolation to instants, or in the means over periods.

    `around` is the times of the step before, this one and the next. Interpolation is linear,
    and constant towards a neighbour that is infinitely far.
    """
    back, ahead = around[1] - around[0], around[2] - around[1]
    first, last = (np.clip(times - around[1], -back, ahead) for times in (starts, ends))
    if not (starts < ends).any():
        instant: Array = 1 - np.abs(last) / np.where(last < 0, back, ahead)
        return instant

    def integral(times: Array) -> Array:
        area: Array = (
            times - times * np.abs(times, dtype=float) / np.where(times < 0, back, ahead) / 2
        )
        return area

    mean: Array = (integral(last) - integral(first)) / (ends - starts)
    return mean


def shares_among(times: Sequence[int], starts: Integers, ends: Integers) -> list[Array]:
    """Return `shares_of` for each of some rising times. Values are constant beyond the ends."""
    offsets = [-np.inf, *(int(time - times[0]) for time in times), np.inf]
    first, last = starts - times[0], ends - times[0]
    return [
        shares_of((offsets[n], int(offsets[n + 1]), offsets[n + 2]), first, last)
        for n in range(len(times))
    ]
