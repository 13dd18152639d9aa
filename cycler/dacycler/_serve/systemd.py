"""Notices to systemd, as sd_notify(3) describes them. Without systemd, nothing is sent."""

import contextlib
import os
import socket
import threading
from collections.abc import Callable, Iterator


def notify(notice: str) -> None:
    """Send systemd a notice, such as READY=1."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with (
            contextlib.suppress(OSError),
            socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender,
        ):
            sender.settimeout(1)
            abstract = address.startswith("@")
            sender.sendto(
                notice.encode(errors="replace"), "\0" + address[1:] if abstract else address
            )


def say(status: str) -> None:
    """Give the line that `systemctl status` shows."""
    notify(f"STATUS={' '.join(status.split())[:1000]}")


@contextlib.contextmanager
def watched(hung: Callable[[], bool]) -> Iterator[None]:
    """Tell systemd that the daemon is ready, and feed any watchdog unless the daemon is hung."""
    period, done = os.environ.get("WATCHDOG_USEC", ""), threading.Event()
    ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())

    def feed() -> None:
        while not done.wait(int(period) / 3e6):
            if not hung():
                notify("WATCHDOG=1")

    if period.isdigit() and int(period) and ours:
        threading.Thread(target=feed, daemon=True).start()
    notify("READY=1")
    try:
        yield
    finally:
        done.set()
        notify("STOPPING=1")
