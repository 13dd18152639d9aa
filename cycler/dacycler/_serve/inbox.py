"""A stream's files as they arrive: which are finished, what is new in them, and what is late."""

import contextlib
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dacycler._core.checksums import stamp_of
from dacycler._core.delivery import Delivery, FileNote, fingerprints, repeats
from dacycler._core.errors import InputError
from dacycler._core.observations import LATE, Observations
from dacycler._core.schedule import Window
from dacycler._core.secrets import redacted
from dacycler._observe.stream import Stream
from dacycler._reading.file_cache import Cover, FileCache, Reading
from dacycler._reading.file_reader import FileReader
from dacycler._serve.leases import is_open_for_writing

_UNFINISHED = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", "~")
_SUSPICION = 4
"""A file that does not look whole must be quiet for this many times as long."""
Recall = Callable[[int], NDArray[np.uint64]]
"""Given a time, returns the fingerprints of the stream's archived reports that may be later."""


@dataclass
class _File:
    cover: Cover
    stamp: tuple[int, int] = (-1, -1)
    since: int = 0
    """When the file was first seen with its current stamp."""
    note: FileNote | None = None
    """The note from the last reading of the file, whose stamp may have changed since."""
    reports: Observations | None = None
    """The reports from the last reading, kept while the next window needs them."""
    archived: FileNote | None = None
    """The archive's last note of the file."""

    @property
    def unread(self) -> bool:
        return self.note is None or (self.note.size, self.note.modified) != self.stamp


class Inbox:
    """Holds a stream's reports for one window, and a note of each file in its folder."""

    def __init__(self, file_cache: FileCache, settle: int, archived: Iterable[FileNote]) -> None:
        self._shelf, self._settle = file_cache, settle
        self._archived = {note.path: note for note in archived}
        self._files: dict[Path, _File] = {}

    def scan(self, window: Window, since: int, now: int) -> None:
        """Look for the files that may have reports from after a time, and read what is ready."""
        old, self._files = self._files, {}
        for path, cover in self._shelf.files(since, window):
            if path.name.endswith(_UNFINISHED):
                continue
            if (file := old.get(path)) is None:
                noted = self._archived.get(self._shelf.name_of(path))
                # A file that was set aside gets another chance, as the config may have changed.
                file = _File(
                    cover, note=noted if noted and not noted.fault else None, archived=noted
                )
            self._files[path] = file
        self._archived = {}
        self.refresh(window, now)

    def refresh(self, window: Window, now: int) -> None:
        """Check the files already seen for changes, and read those that are ready."""
        for path, file in list(self._files.items()):
            try:
                if (stamp := stamp_of(path)) != file.stamp:
                    file.stamp, file.since = stamp, now
                if file.unread:
                    if now >= self._ready_at(path, file) and not is_open_for_writing(path):
                        self._read(path, file, window)
                elif file.reports is None and _overlaps(file.note, window):
                    self._read(path, file, window)
            except FileNotFoundError:
                del self._files[path]

    def ready_at(self, patient: bool) -> int:
        """Return when the unread files will have settled, if they stay as they are.

        The longer wait for files that do not look whole counts only if `patient`.
        """
        unread = [(path, file) for path, file in self._files.items() if file.unread]
        times = [
            self._ready_at(p, file) if patient else file.since + self._settle for p, file in unread
        ]
        return max(times, default=0)

    def peek(self, window: Window) -> Delivery:
        """Return the reports that have been read so far for a window."""
        files = self._files.values()
        readings = [Reading(f.note, f.reports) for f in files if f.note and f.reports is not None]
        return self._shelf.gather(readings, window)

    def unfinished(self) -> list[str]:
        """Return the names of the files that are still being written."""
        return [self._shelf.name_of(path) for path, file in self._files.items() if file.unread]

    def faults(self) -> list[str]:
        """Return what is wrong with each file that is set aside."""
        return [file.note.fault for file in self._files.values() if file.note and file.note.fault]

    def take(self, window: Window, dawn: int, recall: Recall) -> Delivery:
        """Hand over a window's reports, the reports that came too late for the windows since
        `dawn`, and the file notes that the archive lacks."""
        delivery, notes, behind = self.peek(window), [], {}
        fresh = [(file, file.note) for file in self._files.values() if file.note]
        fresh = [
            (file, new) for file, new in fresh if not (file.archived and new.same_as(file.archived))
        ]
        for n, (file, note) in enumerate(fresh):
            if file.reports and (old := Reading(note, file.reports).between(dawn, window.start)):
                behind[n] = old
        known = [recall(min(int(reports.time[0]) for reports in behind.values()))] if behind else []
        parts = [*known, *map(fingerprints, behind.values())]
        again = np.split(repeats(parts), np.cumsum([len(p) for p in parts]))[1:] if parts else []
        late = [self._shelf.empty]
        for n, (file, note) in enumerate(fresh):
            if n in behind:
                seen = again.pop(0)
                late.append(behind[n][~seen])
                # A file that has grown is not sending its first rows again.
                grown = (
                    file.archived
                    and not file.archived.fault
                    and file.archived.sha256 != note.sha256
                )
                note = note._replace(late=len(late[-1]), resent=0 if grown else int(seen.sum()))
            file.archived = note
            notes.append(note)
        for file in self._files.values():
            if file.note and file.note.last <= window.end:
                file.reports = None
        unused = {LATE: joined} if len(joined := Observations.join(late)) else {}
        return replace(delivery, unused={**delivery.unused, **unused}, files=notes)

    def _ready_at(self, path: Path, file: _File) -> int:
        reader, whole = self._shelf.options, True
        with contextlib.suppress(OSError):
            whole = not isinstance(reader, FileReader) or reader.looks_whole(path)
        return file.since + self._settle * (1 if whole else _SUSPICION)

    def _read(self, path: Path, file: _File, window: Window) -> None:
        file_cache = self._shelf
        try:
            note, reports = file_cache.read_leniently(path, file.cover)
        except MemoryError:
            raise
        except Exception as error:  # A parser may meet damage in any way.
            known = isinstance(error, InputError)
            fault = str(error) if known else f"{path}: {type(error).__name__}: {error}"
            note, reports = FileNote(file_cache.name_of(path), *file.stamp, ""), file_cache.empty
            with contextlib.suppress(InputError):
                note = file_cache.note(path)
            fault = os.fsencode(fault.replace(str(path), note.path)).decode(errors="replace")
            note = note._replace(fault=redacted(fault))
        if stamp_of(path) == file.stamp:  # Otherwise it changed while it was read.
            file.note, file.reports = note, reports if note.first <= window.end else None


def _overlaps(note: FileNote | None, window: Window) -> bool:
    return note is not None and note.first <= window.end and note.last > window.start


class Preview:
    """Delivers what the streams' folders hold now, for `check`."""

    def __init__(self) -> None:
        self._inboxes: dict[str, Inbox] = {}

    def __call__(self, stream: Stream, window: Window) -> Delivery:
        if stream.file_cache is None:
            return stream.deliver(window)
        inbox = self._inboxes.setdefault(stream.options.name, Inbox(stream.file_cache, 0, ()))
        inbox.scan(window, window.start, 0)
        return inbox.take(window, window.start, lambda _: np.empty(0, np.uint64))

    def faults(self) -> list[str]:
        """Return a warning for each file that would be set aside."""
        found = [fault for inbox in self._inboxes.values() for fault in inbox.faults()]
        return [f"A file would be set aside. {fault}" for fault in found]
