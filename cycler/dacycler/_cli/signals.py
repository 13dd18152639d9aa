"""What SIGINT and SIGTERM do to a command."""

import contextlib
import signal
import threading
from collections.abc import Iterator

from dacycler._core.errors import RunError

_STOPS = (signal.SIGINT, signal.SIGTERM)


@contextlib.contextmanager
def interruptible(
    message: str = "Interrupted. Run the same command to resume from the last commit.",
) -> Iterator[None]:
    """Turn SIGINT and SIGTERM into a RunError, since the work is not done."""
    for number in _STOPS:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        raise RunError(message) from None


@contextlib.contextmanager
def stoppable() -> Iterator[threading.Event]:
    """Let SIGINT and SIGTERM end a daemon cleanly.

    They also set the yielded event, in case a library swallows the interrupt.
    """
    stop = threading.Event()

    def handle(*_: object) -> None:
        if not stop.is_set():
            stop.set()
            raise KeyboardInterrupt

    for number in _STOPS:
        signal.signal(number, handle)
    try:
        yield stop
    except BaseException:  # An import or a kernel may turn the interrupt into another error.
        if not stop.is_set():
            raise
    finally:
        for number in _STOPS:
            signal.signal(number, signal.SIG_IGN)
