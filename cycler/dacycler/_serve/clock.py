"""The daemon's time, which a test may replace."""

import threading
from time import monotonic
from typing import Protocol

from dacycler._options.values import SECOND

_NAP = (0.001, 1.0)


class Clock(Protocol):
    """A source of time, such as the module `time`."""

    def time(self) -> float:
        """Return the seconds since 1970, UTC."""

    def sleep(self, seconds: float, /) -> None:
        """Wait for this many seconds."""


class Timer:
    """A clock in microseconds, whose waiting can be stopped."""

    def __init__(self, clock: Clock, stop: threading.Event) -> None:
        self._clock, self._stop = clock, stop
        self._waited = monotonic()

    def busy_seconds(self) -> float:
        """Return the real seconds that have passed since the timer last waited."""
        return monotonic() - self._waited

    def now(self) -> int:
        return round(self._clock.time() * SECOND)

    def wait_until(self, time: int) -> None:
        """Sleep until a time, or raise KeyboardInterrupt if told to stop.

        The sleeps are short, so that a clock that is reset is noticed.
        """
        while not self._stop.is_set():
            self._waited = monotonic()
            if (left := time - self.now()) <= 0:
                return
            self._clock.sleep(min(max(left / SECOND, _NAP[0]), _NAP[1]))
        raise KeyboardInterrupt
