"""Deciding when a cycle starts under `serve`, and with what."""

import contextlib
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dacycler._archive.writer import Writer
from dacycler._core.checksums import stamp_of
from dacycler._core.delivery import Delivery, fingerprints, unpack_deliveries
from dacycler._core.log import log
from dacycler._core.schedule import Window
from dacycler._cycle.experiment import Experiment
from dacycler._observe.stream import Stream
from dacycler._options.values import SECOND
from dacycler._run.ingest import Ingest
from dacycler._run.observers import Observers
from dacycler._run.provenance import files_of
from dacycler._serve.clock import Timer
from dacycler._serve.inbox import Inbox
from dacycler._serve.state import State

_LEISURELY = 60 * SECOND
"""The longest pause between looks at the folders, well before a window ends."""


class InputsChanged(Exception):
    """A file that the config names has changed, so the experiment must be opened anew."""


class Gate(Ingest):
    """Holds each cycle until its cutoff, or until the streams that it needs are complete."""

    urgent = True

    def __init__(
        self, timer: Timer, state: State, told: Observers, experiment: Experiment, writer: Writer
    ) -> None:
        super().__init__(experiment, writer)
        self._timer, self._state, self._told, self._writer = timer, state, told, writer
        config = self._config = experiment.config
        usual = min(5 * SECOND, config.cycle.interval // 5)
        self._settle = usual if config.serve.settle is None else config.serve.settle
        self._poll = max(self._settle, usual) // 2
        self._inboxes = {
            stream.options.name: Inbox(
                stream.file_cache,
                self._settle,
                [note for note in self._noted.values() if note.source == stream.options.name],
            )
            for stream in self._streams
            if stream.file_cache
        }
        self._inputs = self._input_stamps()
        self._marked: set[int] = set()

    def wait(self, window: Window) -> dict[str, str]:
        timer, due = self._timer, window.end + (self._config.cycle.cutoff or 0)
        text = window.schedule.calendar.text
        if timer.now() < due:
            log.info("waiting", cycle=window.cycle, cutoff=text(due))
        self._state.enter("waiting", f"Cycle {window.cycle} is due at {text(due)}.")
        required = [stream for stream in self._streams if stream.options.expect.required]
        awaited: list[Stream] = []
        while True:
            # A marker follows its files, so it is looked for before them.
            self._marked = {stream.number for stream in self._streams if _is_marked(stream, window)}
            now = self._scan(window)
            early = required and all(self._is_complete(stream, window) for stream in required)
            if now >= due or (early and now >= window.end):
                self._let_settle(
                    window, patient=now > due + window.schedule.interval or bool(early)
                )
                missing = [
                    stream for stream in self._streams if not self._is_complete(stream, window)
                ]
                holding = [stream for stream in missing if _holds(stream, timer.now() - due)]
                if not holding and (
                    now >= due or not any(stream in required for stream in missing)
                ):
                    break
                if holding != awaited and now >= due:
                    names = ", ".join(stream.options.name for stream in holding)
                    message = f"Cycle {window.cycle} is past its cutoff, and waits for {names}."
                    self._state.enter("held", message)
                    self._told.alert(message)
                    awaited = holding
            marks = [mark for mark in (window.end, due) if mark > now]
            pause = max(self._poll, min((window.end - now) // 2, _LEISURELY))
            timer.wait_until(min([now + pause, *marks]))
        timer.wait_until(0)
        if self._input_stamps() != self._inputs:
            raise InputsChanged
        self._state.enter("running", f"Cycle {window.cycle} is running.")
        self._state.missing = {stream.options.name: stream in missing for stream in self._streams}
        for stream in missing:
            message = f"Cycle {window.cycle}: {_lack(stream)}."
            self._told.tell("dacycler_alert", message=message)
        return {f"missing {stream.options.name}": _lack(stream) for stream in missing}

    def _scan(self, window: Window) -> int:
        """Look at the folders, and give the time at which that began."""
        now, first = self._timer.now(), max(window.cycle - self._config.serve.lookback, 1)
        for inbox in self._inboxes.values():
            inbox.scan(window, window.schedule.window_of(first).start, now)
        return now

    def _let_settle(self, window: Window, patient: bool) -> None:
        """Wait for the files that are there to settle. Only those that stay unchanged count."""
        inboxes = self._inboxes.values()
        if until := max((inbox.ready_at(patient) for inbox in inboxes), default=0):
            self._timer.wait_until(until)
            for inbox in inboxes:
                inbox.refresh(window, self._timer.now())

    def _is_complete(self, stream: Stream, window: Window) -> bool:
        expect, inbox = stream.options.expect, self._inboxes.get(stream.options.name)
        if expect.marker and stream.number not in self._marked:
            return False
        if expect.marker and not expect.reports:
            return True
        delivery = inbox.peek(window) if inbox else stream.deliver(window)
        return len(delivery.reports) >= (expect.reports or 1)

    def _deliver(self, stream: Stream, window: Window) -> Delivery:
        if (inbox := self._inboxes.get(name := stream.options.name)) is None:
            return stream.deliver(window)
        first = self._writer.record.groups[f"observations/{name}"]["first_cycle"]
        dawn = window.schedule.window_of(first).start
        delivery = inbox.take(window, dawn, partial(self._recall, name))
        self._state.noted[name] = delivery.files
        if unfinished := inbox.unfinished():
            log.warning(
                f"{name}: cycle {window.cycle} leaves {len(unfinished)} file(s) that are still "
                f"being written, such as {unfinished[0]}."
            )
        for note in delivery.files:
            if note.fault:
                self._told.alert(f"{name}: a file is set aside. {note.fault}")
        return delivery

    def _recall(self, stream: str, time: int) -> NDArray[np.uint64]:
        first = max(self._config.cycle.schedule.cycle_at(time), 1)
        cycles, found = range(first, self._writer.record.cycles_done + 1), [np.empty(0, np.uint64)]
        for packed in self._writer.provenance.ingested(cycles):
            if delivery := unpack_deliveries(packed).get(stream):
                found += map(fingerprints, (delivery.reports, *delivery.unused.values()))
        return np.concatenate(found)

    def _input_stamps(self) -> dict[str, tuple[int, int]]:
        stamps = {}
        for name, found in files_of(self.experiment).items():
            with contextlib.suppress(OSError):
                stamps[name] = (0, 0) if found.is_link else stamp_of(found.path)
        return stamps


def _is_marked(stream: Stream, window: Window) -> bool:
    marker = stream.options.expect.marker
    return bool(marker and marker.at(window.time, window.schedule.calendar).matches())


def _holds(stream: Stream, overdue: int) -> bool:
    expect = stream.options.expect
    return expect.missing == "wait" and (expect.limit is None or overdue < expect.limit)


def _lack(stream: Stream) -> str:
    how = "incomplete" if stream.options.expect.required else "missing"
    return f"{stream.options.name} was {how} at the cutoff, and the cycle went on"
