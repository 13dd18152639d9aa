"""What the daemon is doing, for the threads that report on it."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, Literal

from dacycler._config.sections import Config
from dacycler._core.delivery import FileNote
from dacycler._core.secrets import redacted
from dacycler._interfaces.hooks import Commit, hookimpl
from dacycler._options.values import HOUR, SECOND
from dacycler._serve.clock import Timer

Phase = Literal["starting", "waiting", "running", "held", "retrying"]


class State:
    """An observer that keeps the daemon's state, and counts since the daemon started.

    Only the daemon's own thread changes it.
    """

    def __init__(self, config: Config, timer: Timer, say: Callable[[str], None]) -> None:
        self._cycle, self._timer, self._say = config.cycle, timer, say
        self._stall = (config.serve.stall or max(2 * config.cycle.interval, HOUR)) / SECOND
        self.phase: Phase = "starting"
        self.message, self.cycles_done, self.faults = "Starting.", 0, 0
        self.scores: dict[str, Any] = {}
        self.missing: dict[str, bool] = {}
        self.observations: Counter[tuple[str, str]] = Counter()
        self.files: Counter[tuple[str, str]] = Counter()
        self.resent: Counter[str] = Counter()
        self.noted: dict[str, Sequence[FileNote]] = {}
        """By stream, the files of the cycle in hand. They count once it is committed."""
        for stream in config.observations:  # A counter that starts above 0 shows no increase.
            self.files.update({(stream.name, "read"): 0, (stream.name, "set_aside"): 0})
            self.observations.update({(stream.name, "assimilated"): 0, (stream.name, "late"): 0})
            self.resent[stream.name] = 0

    def enter(self, phase: Phase, message: str) -> None:
        self.phase, self.message = phase, redacted(message)
        self._say(self.message)

    @property
    def hung(self) -> bool:
        return self._timer.busy_seconds() > self._stall

    @property
    def healthy(self) -> bool:
        return self.phase not in ("held", "retrying") and not self.hung

    @property
    def analysis_time(self) -> int:
        return self._cycle.schedule.time_of(self.cycles_done)

    @property
    def lag(self) -> float:
        """The seconds since the cutoff of the next cycle, or 0 before it."""
        due = self._cycle.schedule.window_of(self.cycles_done + 1).end + (self._cycle.cutoff or 0)
        return max(self._timer.now() - due, 0) / SECOND

    def summary(self) -> dict[str, Any]:
        """Return the state as JSON values, for /health."""
        return {
            "healthy": self.healthy,
            "state": "hung" if self.hung else self.phase,
            "message": self.message,
            "cycles_done": self.cycles_done,
            "time": self._cycle.schedule.calendar.text(self.analysis_time),
            "lag_seconds": self.lag,
        }

    @hookimpl
    def dacycler_run_started(self, commit: Commit) -> None:
        self.cycles_done = len(commit.cycles)

    @hookimpl
    def dacycler_cycles_committed(self, commit: Commit) -> None:
        self.cycles_done, self.scores = commit.cycles[-1], commit.scores
        for stream, figures in commit.scores["streams"].items():
            self.observations.update({(stream, flag): n for flag, n in figures["counts"].items()})
        for stream, notes in self.noted.items():
            self.files.update((stream, "set_aside" if note.fault else "read") for note in notes)
            self.resent[stream] += sum(note.resent for note in notes)
