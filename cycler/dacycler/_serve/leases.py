"""Asking the system whether a file is still being written."""

import contextlib
import signal
import sys
from functools import lru_cache
from pathlib import Path

_LOCAL = {"btrfs", "ext2", "ext3", "ext4", "f2fs", "overlay", "tmpfs", "xfs", "zfs"}
"""Other file systems, such as NFS, may refuse a lease for reasons of their own."""


def is_open_for_writing(path: Path) -> bool:
    """Say whether a process has the file open for writing, in which case Linux refuses a lease.

    Only the file's owner, or a process with CAP_LEASE, can ask for that read lease.
    """
    if sys.platform != "linux" or not _is_local(path.resolve().parent):
        return False
    import fcntl

    with contextlib.suppress(OSError), open(path, "rb", buffering=0) as file:
        # A writer that comes during the lease causes a signal, so choose one that is ignored.
        fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
        try:
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except BlockingIOError:
            return True
    return False


@lru_cache(64)
def _is_local(folder: Path) -> bool:
    import psutil

    mounts = [
        mount for mount in psutil.disk_partitions(True) if folder.is_relative_to(mount.mountpoint)
    ]
    return (
        bool(mounts) and max(mounts[::-1], key=lambda mount: len(mount.mountpoint)).fstype in _LOCAL
    )
