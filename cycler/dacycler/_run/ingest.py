"""Getting each cycle its observations, and noting the files that it reads."""

from collections.abc import Iterator

import numpy as np

from dacycler._archive.writer import Writer
from dacycler._core.checksums import file_digest, stamp_of
from dacycler._core.delivery import Delivery, FileNote
from dacycler._core.schedule import Window, steps_over
from dacycler._core.text import explaining
from dacycler._cycle.experiment import Experiment
from dacycler._observe.stream import Stream
from dacycler._options.base import dotted
from dacycler._run.input_files import named_in


class Ingest:
    """Reads each cycle's observations in a batch run, whose inputs are all there."""

    urgent = False
    """Whether every cycle is committed by itself."""

    def __init__(self, experiment: Experiment, writer: Writer) -> None:
        self.experiment = experiment
        self._streams = [
            stream for stream in experiment.streams if not stream.options.reader.simulated
        ]
        self._streamed = [named for named in named_in(experiment.config) if named.streamed]
        self._noted = {(note.source, note.path): note for note in writer.provenance.files()}
        """The files that the last cycle read, or at first all that any cycle has read."""

    def wait(self, window: Window) -> dict[str, str]:
        """Return when a cycle is to start, with what to warn of, by its kind."""
        return {}

    def __call__(self, window: Window) -> tuple[dict[str, Delivery], list[FileNote]]:
        """Return the deliveries of the streams that are not simulated, and the new files."""
        deliveries = {
            stream.options.name: self._deliver(stream, window) for stream in self._streams
        }
        notes = [
            note._replace(source=name)
            for name, delivery in deliveries.items()
            for note in delivery.files
        ]
        notes += self._streamed_files(window)
        old, self._noted = self._noted, {(note.source, note.path): note for note in notes}
        return deliveries, [
            note
            for key, note in self._noted.items()
            if key not in old or not note.same_as(old[key]) or note.late or note.resent
        ]

    def _deliver(self, stream: Stream, window: Window) -> Delivery:
        return stream.deliver(window)

    def _streamed_files(self, window: Window) -> Iterator[FileNote]:
        """Note the files that a plugin may read for the forecast over a window."""
        for key, location, _ in self._streamed:
            steps, source = window.steps(self.experiment.setting.step), dotted(key)
            ends = np.array([[window.schedule.time_of(window.cycle - 1)], [window.end]])
            times = sorted(steps_over(steps, *ends)) if location.time_codes else [None]
            calendar = window.schedule.calendar
            for path in dict.fromkeys(p for t in times for p in location.at(t, calendar).matches()):
                with explaining(path):
                    name, stamp = location.name_of(path), stamp_of(path)
                    old = self._noted.get((source, name))
                    same = old and (old.size, old.modified) == stamp
                    digest = old.sha256 if old and same else file_digest(path)
                yield FileNote(name, *stamp, digest, source=source)
