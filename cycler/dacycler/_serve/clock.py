"""The daemon's time, which a test may replace."""

import threading
from time import monotonic
from typing import Protocol

from dacycler._options.values import SECOND

_NAP = (0.001, 1.0)


class Clock(Protocol):
    """The module `time` is one."""

    def time(self) -> float:
        """Seconds since 1970, UTC."""

    def sleep(self, seconds: float, /) -> None:
        """Let so many pass."""


class Timer:
    """A clock in microseconds, whose waiting can be stopped."""

    def __init__(self, clock: Clock, stop: threading.Event) -> None:
        self._clock, self._stop = clock, stop
        self._waited = monotonic()

    def busy_seconds(self) -> float:
        """The real ones since it last waited."""
        return monotonic() - self._waited

    def now(self) -> int:
        return round(self._clock.time() * SECOND)

    def wait_until(self, time: int) -> None:
        """Raise KeyboardInterrupt if told to stop. Short naps notice a clock that is reset."""
        while not self._stop.is_set():
            self._waited = monotonic()
            if (left := time - self.now()) <= 0:
                return
            self._clock.sleep(min(max(left / SECOND, _NAP[0]), _NAP[1]))
        raise KeyboardInterrupt
