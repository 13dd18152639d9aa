"""A script that runs a command, and ends all its processes once standard input closes.

The run holds the other end of that pipe, so this happens however the run dies.
"""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import threading
import time

_GRACE = 3.0
"""Seconds between SIGTERM, which a launcher needs to cancel its ranks, and SIGKILL."""
_PR_SET_CHILD_SUBREAPER = 36


def _children() -> list[int]:
    """List the child processes. On Linux, these include the orphans of all descendants."""
    found = []
    with contextlib.suppress(OSError):
        for name in filter(str.isdigit, os.listdir("/proc")):
            with contextlib.suppress(OSError), open(f"/proc/{name}/stat", "rb") as file:
                if int(file.read().rpartition(b")")[2].split()[1]) == os.getpid():
                    found.append(int(name))
    return found


def _signal_group(group: int, number: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(group, number)


def _end_when_told(group: int) -> None:
    while os.read(0, 1):
        pass
    _signal_group(group, signal.SIGTERM)
    time.sleep(_GRACE)
    _signal_group(group, signal.SIGKILL)


def main(command: list[str]) -> int:
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    try:
        child = subprocess.Popen(command, stdin=subprocess.DEVNULL, process_group=0)
    except OSError as error:
        print(f"{command[0]} cannot be run: {error.strerror}", file=sys.stderr)
        return 127
    signal.signal(signal.SIGTERM, lambda *_: _signal_group(child.pid, signal.SIGKILL))
    threading.Thread(target=_end_when_told, args=[child.pid], daemon=True).start()
    status = child.wait()
    _signal_group(child.pid, signal.SIGKILL)
    while strays := _children():
        for stray in strays:
            with contextlib.suppress(OSError):
                os.kill(stray, signal.SIGKILL)
            os.waitpid(stray, 0)
    return status if status >= 0 else 128 - status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
