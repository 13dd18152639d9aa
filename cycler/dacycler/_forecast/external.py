"""Runs one member through a forecast, when the model is an external program."""

import contextlib
import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dacycler._archive.restart import LISTING
from dacycler._archive.store import Store
from dacycler._core.arrays import Array, Integers
from dacycler._core.checksums import file_digest
from dacycler._core.errors import DacyclerError, RunError
from dacycler._forecast.dynamics import Dynamics, member_name
from dacycler._interfaces.initial import Initial
from dacycler._interfaces.program import Job, ProgramModel, last_words, perform, results
from dacycler._options.base import resolve
from dacycler._programs.launch import halts
from dacycler._programs.work_folders import WorkFolders, member_label

_MOSTLY = 0.9


class MemberFailure(RunError):
    """A member's program has failed in every try."""


@dataclass(frozen=True)
class Files:
    """Where a forecast's programs run, and where their restart files are in the archive."""

    work_folders: WorkFolders
    cycle: int
    store: Store
    initial: Initial
    source: str | None
    """The restart files at the forecast's start. It is None in the first cycle."""
    target: str
    keep_at: int | None
    """The time at which the next cycle's forecast starts, if this one is to supply it."""
    parents: Integers | None = None
    """After resampling: whose files each member starts from."""


class ProgramRun:
    """Runs an external program for one member.

    A run's folder is named for all that decides its result, so a resumed cycle finds it.
    """

    def __init__(
        self, dynamics: Dynamics, files: Files, member: int, stops: Sequence[int], breaks: set[int]
    ) -> None:
        """A run cannot go past one of the `breaks`, where the state is changed or kept."""
        self._dynamics, self._files, self._member, self._stops = dynamics, files, member, stops
        self._breaks, self._since = breaks | {stops[-1]}, halts()
        self._last: tuple[ProgramModel, Job] | None = None
        self._ahead: dict[int, Array] = {}

    def advance(self, state: Array, now: int, stop: int) -> Array:
        """Advance the state from one stop to the next."""
        if stop > now:
            size = self._dynamics.model_grid.size
            if stop not in self._ahead:
                self._run(self._dynamics.model_of(state[0]), state[0, :size].copy(), now, stop)
            state[0, :size] = self._ahead.pop(stop)
        return state

    def keep(self, member: int) -> None:
        """Put the present restart files in the archive, as a member's."""
        files, target = self._files, f"{self._files.target}/{member_label(member)}"
        with contextlib.ExitStack() as stack:
            found: dict[str, Path] = {}
            if self._last:
                found = dict(self._last[0].restarts(self._last[1]))
            elif files.source:
                folder = self._fresh_folder("kept")
                stack.callback(shutil.rmtree, folder)
                found = self._fetch(folder)
            files.store.clear(target)
            for name, path in found.items():
                files.store.put_file(f"{target}/{name}", path)
            listing = json.dumps({name: file_digest(path) for name, path in found.items()})
        files.store.put_many([(target + LISTING, listing.encode())], durable=False)
        files.store.flush({target, *(f"{target}/{name}".rpartition("/")[0] for name in found)})

    def _run(self, model: object, state: Array, now: int, stop: int) -> None:
        assert isinstance(model, ProgramModel)
        end = min(time for time in self._breaks if time >= stop) if model.has_history() else stop
        files, times = self._files, [time for time in self._stops if now < time <= end]
        options = {k: value for k, value in resolve(model).items() if k not in model.operational}
        before = self._last[1].folder.name if self._last else files.source
        name = hashlib.sha256(json.dumps([options, before, now, end]).encode() + state.tobytes())
        folder = files.work_folders.folder(files.cycle, self._member) / name.hexdigest()[:16]
        leg = self._dynamics.leg(range(self._member, self._member + 1), now, end)
        job, states = Job(folder, leg, state, files.initial), None
        if folder.is_dir():
            with contextlib.suppress(DacyclerError, OSError):
                states = results(model, job, times)
        self._ahead = dict(zip(times, states or self._try(model, job, times), strict=True))
        self._last = model, job

    def _try(self, model: ProgramModel, job: Job, times: list[int]) -> list[Array]:
        """Run the program, with retries. A folder gets its name once its run has succeeded."""
        files, log = self._files, self._files.work_folders.log(self._files.cycle, self._member)
        log.parent.mkdir(parents=True, exist_ok=True)
        for _ in range(model.retries + 1):
            attempt = replace(job, folder=self._fresh_folder(job.folder.name))
            self._supply(model, attempt)
            try:
                states = perform(model, attempt, times, log, self._since)
            except DacyclerError as error:
                cause = str(error).replace(f"{attempt.folder}{os.sep}", "")
                why = f"{cause} {last_words(log)}"
                files.work_folders.note_failure(files.cycle, self._member, cause)
                continue
            for path in model.restarts(attempt).values():
                with path.open("rb") as file:
                    os.fsync(file.fileno())
            shutil.rmtree(job.folder, ignore_errors=True)
            attempt.folder.rename(job.folder)
            return states
        tries = f" {model.retries + 1} times" * bool(model.retries)
        who = member_name(self._member)
        raise MemberFailure(str(model.fault(f"{who} failed{tries}: {why.strip()} See {log}.")))

    def _supply(self, model: ProgramModel, job: Job) -> None:
        if self._last:
            for name, path in self._last[0].restarts(self._last[1]).items():
                (job.folder / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, job.folder / name)
        elif not self._fetch(job.folder):
            model.begin(job)

    def _fetch(self, folder: Path) -> dict[str, Path]:
        """Copy the member's restart files from the archive, if it has any yet."""
        files = self._files
        parent = self._member if files.parents is None else int(files.parents[self._member])
        source = f"{files.source}/{member_label(parent)}"
        return files.store.get_files(source, folder) if files.source else {}

    def _fresh_folder(self, name: str) -> Path:
        parent = self._files.work_folders.folder(self._files.cycle, self._member)
        (folder := parent / f"{name}.{uuid.uuid4().hex[:8]}").mkdir(parents=True)
        return folder


def blended(states: Sequence[Array]) -> Array:
    """Mix the arrays of a stand-in's donors. With a single one, return its values."""
    blend: Array = states[0] + (1 - _MOSTLY) * (states[-1] - states[0])
    return blend


class Blend:
    """Stands in for a member that failed. It is nearly the first of two others, whose restart
    files it takes: an exact copy would never part from it in a deterministic filter."""

    def __init__(
        self, dynamics: Dynamics, runs: Sequence[ProgramRun], states: Sequence[Array]
    ) -> None:
        self._dynamics, self._runs, self._states = dynamics, runs, states
        self._given = self.state()

    def state(self) -> Array:
        return blended(self._states)

    def advance(self, state: Array, now: int, stop: int) -> Array:
        starts = [last + (state - self._given) for last in self._states]
        for start in starts:
            self._dynamics.clip(start)
        pairs = zip(self._runs, starts, strict=True)
        self._states = [run.advance(start, now, stop) for run, start in pairs]
        self._given = self.state()
        return self._given.copy()

    def keep(self, member: int) -> None:
        self._runs[0].keep(member)
