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
"""From a time to the fingerprints of all archived reports of the stream that may be later."""


@dataclass
class _File:
    cover: Cover
    stamp: tuple[int, int] = (-1, -1)
    since: int = 0
    """When it was first seen with that stamp."""
    note: FileNote | None = None
    """Of the last time that it was read, when its stamp may have been another."""
    reports: Observations | None = None
    """From then, while the next window needs them."""
    archived: FileNote | None = None
    """The archive's last note of it."""

    @property
    def unread(self) -> bool:
        return self.note is None or (self.note.size, self.note.modified) != self.stamp


class Inbox:
    """It holds the reports of one window, and a note of each file that is there."""

    def __init__(self, shelf: FileCache, settle: int, archived: Iterable[FileNote]) -> None:
        self._shelf, self._settle = shelf, settle
        self._archived = {note.path: note for note in archived}
        self._files: dict[Path, _File] = {}

    def scan(self, window: Window, since: int, now: int) -> None:
        """Look for the files that may have reports from after a time, and read what is ready."""
        old, self._files = self._files, {}
        for path, cover in self._shelf.files(since, window):
            if path.name.endswith(_UNFINISHED):
                continue
            if (own := old.get(path)) is None:
                noted = self._archived.get(self._shelf.name_of(path))
                # One that was set aside gets another chance, since the config may have changed.
                own = _File(
                    cover, note=noted if noted and not noted.fault else None, archived=noted
                )
            self._files[path] = own
        self._archived = {}
        self.refresh(window, now)

    def refresh(self, window: Window, now: int) -> None:
        """Likewise for the files that have been seen."""
        for path, own in list(self._files.items()):
            try:
                if (stamp := stamp_of(path)) != own.stamp:
                    own.stamp, own.since = stamp, now
                if own.unread:
                    if now >= self._ready_at(path, own) and not is_open_for_writing(path):
                        self._read(path, own, window)
                elif own.reports is None and _overlaps(own.note, window):
                    self._read(path, own, window)
            except FileNotFoundError:
                del self._files[path]

    def ready_at(self, patient: bool) -> int:
        """When the unread files will have settled if they stay as they are: all of them if
        `patient`, and otherwise those that look whole."""
        unread = [(path, own) for path, own in self._files.items() if own.unread]
        times = [
            self._ready_at(p, own) if patient else own.since + self._settle for p, own in unread
        ]
        return max(times, default=0)

    def peek(self, window: Window) -> Delivery:
        """What has been read for a window."""
        files = self._files.values()
        readings = [Reading(f.note, f.reports) for f in files if f.note and f.reports is not None]
        return self._shelf.gather(readings, window)

    def unfinished(self) -> list[str]:
        """The names of the files that are still being written."""
        return [self._shelf.name_of(path) for path, own in self._files.items() if own.unread]

    def faults(self) -> list[str]:
        """Of the files that are set aside."""
        return [own.note.fault for own in self._files.values() if own.note and own.note.fault]

    def take(self, window: Window, dawn: int, recall: Recall) -> Delivery:
        """A window's reports, those that came too late for the windows since `dawn`, and the
        notes that the archive lacks."""
        delivery, notes, behind = self.peek(window), [], {}
        fresh = [(own, own.note) for own in self._files.values() if own.note]
        fresh = [
            (own, new) for own, new in fresh if not (own.archived and new.same_as(own.archived))
        ]
        for n, (own, note) in enumerate(fresh):
            if own.reports and (old := Reading(note, own.reports).between(dawn, window.start)):
                behind[n] = old
        known = [recall(min(int(own.time[0]) for own in behind.values()))] if behind else []
        parts = [*known, *map(fingerprints, behind.values())]
        again = np.split(repeats(parts), np.cumsum([len(p) for p in parts]))[1:] if parts else []
        late = [self._shelf.empty]
        for n, (own, note) in enumerate(fresh):
            if n in behind:
                seen = again.pop(0)
                late.append(behind[n][~seen])
                # A file that has grown is not sending its first rows again.
                grown = (
                    own.archived and not own.archived.fault and own.archived.sha256 != note.sha256
                )
                note = note._replace(late=len(late[-1]), resent=0 if grown else int(seen.sum()))
            own.archived = note
            notes.append(note)
        for own in self._files.values():
            if own.note and own.note.last <= window.end:
                own.reports = None
        unused = {LATE: joined} if len(joined := Observations.join(late)) else {}
        return replace(delivery, unused={**delivery.unused, **unused}, files=notes)

    def _ready_at(self, path: Path, own: _File) -> int:
        reader, whole = self._shelf.options, True
        with contextlib.suppress(OSError):
            whole = not isinstance(reader, FileReader) or reader.looks_whole(path)
        return own.since + self._settle * (1 if whole else _SUSPICION)

    def _read(self, path: Path, own: _File, window: Window) -> None:
        shelf = self._shelf
        try:
            note, reports = shelf.read_leniently(path, own.cover)
        except MemoryError:
            raise
        except Exception as error:  # A parser may meet damage in any way.
            known = isinstance(error, InputError)
            fault = str(error) if known else f"{path}: {type(error).__name__}: {error}"
            note, reports = FileNote(shelf.name_of(path), *own.stamp, ""), shelf.empty
            with contextlib.suppress(InputError):
                note = shelf.note(path)
            fault = os.fsencode(fault.replace(str(path), note.path)).decode(errors="replace")
            note = note._replace(fault=redacted(fault))
        if stamp_of(path) == own.stamp:  # Otherwise it changed while it was read.
            own.note, own.reports = note, reports if note.first <= window.end else None


def _overlaps(note: FileNote | None, window: Window) -> bool:
    return note is not None and note.first <= window.end and note.last > window.start


class Preview:
    """Delivers what the streams' folders hold now, for `check`."""

    def __init__(self) -> None:
        self._inboxes: dict[str, Inbox] = {}

    def __call__(self, stream: Stream, window: Window) -> Delivery:
        if stream.shelf is None:
            return stream.deliver(window)
        inbox = self._inboxes.setdefault(stream.options.name, Inbox(stream.shelf, 0, ()))
        inbox.scan(window, window.start, 0)
        return inbox.take(window, window.start, lambda _: np.empty(0, np.uint64))

    def faults(self) -> list[str]:
        """A warning for each file that would be set aside."""
        found = [fault for inbox in self._inboxes.values() for fault in inbox.faults()]
        return [f"A file would be set aside. {fault}" for fault in found]
