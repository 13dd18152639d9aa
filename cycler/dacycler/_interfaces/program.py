"""The contract for models that are programs, with restart files."""

import tempfile
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt

from dacycler._core.arrays import HUGE, Array
from dacycler._core.errors import DacyclerError, RunError
from dacycler._interfaces.initial import Initial
from dacycler._interfaces.model import Leg, Model
from dacycler._options.values import Duration
from dacycler._programs.launch import halts, launch


@dataclass(frozen=True)
class Job:
    """One run of a program, for one member."""

    folder: Path
    """The program's working folder. It may be renamed once the program has ended."""
    leg: Leg
    """The stretch of forecast to run."""
    state: Array
    """The member's state (point,) at the start of the leg."""
    initial: Initial | None
    """The plugin that gave the member at cycle.start."""

    @property
    def member(self) -> int:
        """The member's number. The truth of a twin experiment is -1."""
        return self.leg.members.start


class ProgramModel(Model):
    """A model that is an external program, with restart files.

    The engine makes the folders, runs the command, deals with failures and commits the restart
    files. A subclass knows the formats, and raises InputError or RunError for a bad file.
    """

    launcher: list[str] = Field(default=[])
    """The words to put before the model's command, such as [srun, -n, "16"]."""
    environment: dict[str, str] = Field(default={})
    """The environment variables to set for the program."""
    timeout: Duration | None = None
    """The time limit for one run of the program. A longer run is ended, and counts as failed."""
    retries: NonNegativeInt = 1
    """How many times a failed run is repeated."""
    on_failure: Literal["stop", "replace"] = "stop"
    """What happens when a member's last try fails. stop ends the run, and replace puts a blend of
    two other members in its place."""
    min_members: PositiveInt | None = None
    """With on_failure: replace, the run stops if fewer members survive a forecast. By default, half
    of the ensemble must survive."""
    keep_folders: bool = False
    """Keep the working folders as the logs are kept: for archive.retention, or for good."""
    runs_code: ClassVar[bool] = True
    operational: ClassVar[tuple[str, ...]] = (
        *("launcher", "environment", "timeout", "retries"),
        *("on_failure", "min_members", "keep_folders"),
    )

    def check(self, initial: Initial) -> None:
        """Raise `self.fault(...)` for what would make every run fail."""

    def has_history(self) -> bool:
        """Say whether one run gives the states at all its steps. If not, each step needs a run."""
        return False

    @abstractmethod
    def begin(self, job: Job) -> None:
        """Put a member's first restart files in the folder. Later ones come from `restarts`."""

    @abstractmethod
    def write(self, job: Job) -> Sequence[str]:
        """Put the state in the folder's restart files, and give the command."""

    @abstractmethod
    def read(self, job: Job, time: int) -> Array:
        """Read the state (point,) at the leg's end or, with `has_history`, at one of its steps."""

    @abstractmethod
    def restarts(self, job: Job) -> Mapping[str, Path]:
        """List the files that the next run starts from, by their names in that run's folder."""

    def advance(self, state: Array, leg: Leg) -> Array:
        """Forecast outside the cycles, starting each member from its first restart files."""
        for row, member in enumerate(leg.members):
            with tempfile.TemporaryDirectory() as folder:
                member_leg, log = (
                    replace(leg, members=range(member, member + 1)),
                    Path(folder, "log"),
                )
                self.begin(job := Job(Path(folder), member_leg, state[row].copy(), None))
                try:
                    (state[row],) = perform(self, job, [leg.end], log, halts())
                except DacyclerError as error:
                    raise RunError(f"{self.fault(str(error))} {last_words(log)}") from None
        return state


def perform(
    model: ProgramModel, job: Job, times: Sequence[int], log: Path, since: int
) -> list[Array]:
    """Run a job whose restart files are in place, and give its `results`."""
    command = [*model.launcher, *model.write(job)]
    launch(command, job.folder, model.environment, log, model.timeout, since)
    return results(model, job, times)


def results(model: ProgramModel, job: Job, times: Sequence[int]) -> list[Array]:
    """Read the states at some times. Raise RunError for a bad value or a missing restart file."""
    # The last time is read first, since its errors are the most informative.
    grid, states = job.leg.grid, [np.array(model.read(job, t), float) for t in times[::-1]][::-1]
    for state in states:
        state[grid.masked()] = 0
        if (bad := ~(np.abs(state) < HUGE)).any():
            raise RunError(f"{grid.describe(int(bad.argmax()))} is {state[bad][0]:g}.")
        state[grid.masked()] = np.nan
    for path in model.restarts(job).values():
        if not path.is_file():
            raise RunError(f"it wrote no {path.name}.")
    return states


def last_words(log: Path) -> str:
    """Return a sentence with the last line that a program printed, or an empty string."""
    if not log.exists():
        return ""
    with log.open("rb") as file:
        file.seek(max(log.stat().st_size - 2000, 0))
        lines = file.read().decode(errors="replace").strip().splitlines() or ["$ "]
    return "" if lines[-1].startswith("$ ") else f'It last printed "{lines[-1].strip()[:200]}".'
