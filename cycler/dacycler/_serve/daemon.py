"""Keeping the cycles going through faults."""

import contextlib
import threading
from collections.abc import Sequence
from functools import partial

from dacycler._archive.record import require_record
from dacycler._archive.store import Store
from dacycler._archive.writer import renew
from dacycler._config.sections import Config
from dacycler._core.errors import DacyclerError, RunError
from dacycler._core.log import log
from dacycler._cycle.experiment import Experiment
from dacycler._options.values import SECOND, Duration
from dacycler._run.loop import is_interrupt
from dacycler._run.observers import Observers
from dacycler._run.resume import cycles_to_resume
from dacycler._run.session import claiming, perform
from dacycler._serve import systemd
from dacycler._serve.clock import Clock, Timer
from dacycler._serve.gate import Gate, InputsChanged
from dacycler._serve.state import State

_LONGEST_PAUSE = 600 * SECOND


class Daemon:
    """Serves the cycles and holds the lock throughout. After a fault it resumes the archive."""

    def __init__(
        self,
        config: Config,
        store: Store,
        observers: Sequence[object],
        clock: Clock,
        stop: threading.Event,
    ) -> None:
        if not config.cycle.schedule.calendar.is_real:
            raise config.cycle.fault("serve follows the clock, so it needs real dates.", "calendar")
        self._config, self._store, self._timer = config, store, Timer(clock, stop)
        self._state = State(config, self._timer, systemd.say)
        self._observers = Observers((self._state, *config.observers, *observers))

    def run(self, accept_changes: bool) -> None:
        """Serve the cycles, and return after the last one or when stopped."""
        opened = [Experiment(self._config, "live")]
        with contextlib.ExitStack() as stack:
            stack.enter_context(claiming(opened[0], self._store, accept_changes))
            if http := self._config.serve.http:
                from dacycler._serve.endpoints import listening

                stack.enter_context(listening(http, self._state))
            stack.enter_context(systemd.watched(lambda: self._state.hung))
            try:
                self._persist(opened, accept_changes)
            except KeyboardInterrupt:
                log.info("stopped", cycles_done=require_record(self._store).cycles_done)

    def _persist(self, opened: list[Experiment], accept_changes: bool) -> None:
        """`opened` is emptied, so that the first experiment does not outlive its use."""
        state, failed_at, tries = self._state, -1, 0
        gate = partial(Gate, self._timer, state, self._observers)
        while True:
            try:
                perform(
                    opened.pop() if opened else self._reopen(accept_changes),
                    self._store,
                    self._observers,
                    gate,
                )
                return
            except InputsChanged:
                continue
            except Exception as error:
                if is_interrupt(error):
                    raise KeyboardInterrupt from None
                tries, failed_at = 1 + tries * (failed_at == state.cycles_done), state.cycles_done
                why = self._explain(error, tries)
            self._pause(why, tries)

    def _reopen(self, accept_changes: bool) -> Experiment:
        experiment = Experiment(self._config, "live")
        if not cycles_to_resume(self._store, experiment, accept_changes):
            renew(self._store, experiment.layout(), {})
        return experiment

    def _explain(self, error: Exception, tries: int) -> str:
        """Say what went wrong, or raise RunError if that was the last try."""
        self._timer.wait_until(0)  # A stop may have ended the model's programs first.
        known = isinstance(error, DacyclerError)
        why = str(error) if known else f"{type(error).__name__}: {str(error).rstrip('.')}."
        self._state.faults += 1
        if tries > self._config.serve.retries:
            done = self._state.cycles_done
            why = f"Giving up on cycle {done + 1} after {tries} tries. {why}"
            self._state.enter("retrying", why)
            self._observers.tell("dacycler_alert", message=self._state.message)
            raise RunError(why) from error
        return why

    def _pause(self, why: str, tries: int) -> None:
        pause = min(self._config.serve.backoff * 2 ** min(tries - 1, 40), _LONGEST_PAUSE)
        message = f"Trying again in {Duration(pause)}, after: {why}"
        self._state.enter("retrying", message)
        self._observers.alert(message)
        self._timer.wait_until(self._timer.now() + pause)
