"""Starting a command under its guard."""

import os
import shlex
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path

from dacycler._core.errors import RunError
from dacycler._core.secrets import redacted
from dacycler._options.values import SECOND, Duration

_GUARD = (sys.executable, "-I", "-S", str(Path(__file__).with_name("guard.py")))
NETCDF_LOCK = threading.RLock()
"""Hold this lock while a netCDF or HDF5 file is open. Those libraries are not thread-safe, and a
process that is started meanwhile would for a moment share the file's lock.
"""
_lock = threading.Lock()
_running: set[subprocess.Popen[bytes]] = set()
_halts = [0]


class Halted(BaseException):
    """The run was interrupted while another thread ran a command."""


def halts() -> int:
    """How often `halt` has been called."""
    return _halts[0]


def halt() -> None:
    """End the commands of this process, and those that are about to start."""
    with _lock:
        _halts[0] += 1
        for process in _running:
            assert process.stdin
            process.stdin.close()


def launch(
    command: Sequence[str],
    folder: Path,
    environment: Mapping[str, str],
    log: Path,
    timeout: int | None,
    since: int,
) -> None:
    """Run a command, and raise RunError unless it succeeds in time.

    Raise Halted if `halts` is no longer `since`.
    """
    with log.open("ab", buffering=0) as file, NETCDF_LOCK, _lock:
        if halts() != since:
            raise Halted
        file.write(os.fsencode(f"$ {shlex.join(redacted(command))}\n"))
        process = subprocess.Popen(
            [*_GUARD, *command],
            cwd=folder,
            env={**os.environ, **environment},
            stdin=subprocess.PIPE,
            stdout=file,
            stderr=file,
            start_new_session=True,  # So that what kills the run spares the guard.
        )
        _running.add(process)
    try:
        with process:  # Leaving this closes the pipe, and waits.
            status = process.wait(timeout and timeout / SECOND)
    except subprocess.TimeoutExpired:
        raise RunError(f"it was still running after {Duration(timeout or 0)}.") from None
    finally:
        with _lock:
            _running.discard(process)
    if halts() != since:
        raise Halted
    if status - 128 in set(signal.Signals):
        raise RunError(f"it was killed by {signal.Signals(status - 128).name}.")
    if status:
        raise RunError(f"it ended with status {status}.")
