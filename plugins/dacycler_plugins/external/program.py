"""Any program that reads and writes netCDF."""

import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, field_validator

from dacycler.api import (
    Array,
    Duration,
    GridHints,
    Initial,
    Job,
    Location,
    ProgramModel,
    RunError,
)
from dacycler_plugins.external.placeholders import fill, misspelt
from dacycler_plugins.external.restart import write_state
from dacycler_plugins.initial.drawn import Perturbed
from dacycler_plugins.initial.file import File
from dacycler_plugins.state_files.files import MemberFiles
from dacycler_plugins.state_files.timed import at_index, nearest, times_in

_CLOCK = ".start"
"""A file in the working folder, with the time that the input had before the run."""


def _inside(name: str) -> str:
    if not name or os.path.isabs(name) or ".." in Path(name).parts:
        raise ValueError(f"{name} must be a name inside the working folder")
    return name


Inside = Annotated[str, AfterValidator(_inside)]


class External(ProgramModel, name="external"):
    """An external model: a program that reads a netCDF restart file and writes the next.

    The grid is taken from the restart file.
    """

    command: list[str] = Field(min_length=1)
    """The command line. It may hold {input}, {output}, {seconds}, {start}, {end}, {member} and
    other placeholders."""
    input: Inside = "input.nc"
    """The restart file that the program reads."""
    output: Inside = "output.nc"
    """The restart file that the program writes. It may be the input, or hold placeholders or a
    glob."""
    restart: Location | None = None
    """The first restart file, or one for each member. By default, the initial ensemble's."""
    carry: dict[Inside, Inside] = Field(default={})
    """More files that pass from run to run, as a map from the name read to the name written."""
    template: Location | None = None
    """A folder that each working folder starts as a copy of. Links stay links."""
    fill: list[Inside] = Field(default=[])
    """The template's files whose placeholders are filled in, such as a namelist."""
    values: dict[str, float] = Field(default={})
    """More placeholders, by name. They can be estimated as parameters."""
    step: Duration | None = None
    """The program's shortest run, for observations between analyses. By default, a cycle."""
    history: Inside | None = None
    """A file, glob or time template that holds the state at each `step`, so that one run serves for
    all the steps. It needs `step`."""

    @field_validator("command", mode="before")
    @classmethod
    def _check_command(cls, command: Any) -> Any:
        if isinstance(command, str):
            raise ValueError('write it as a list, such as [./model, "{input}"]: no shell is used')
        if isinstance(command, list) and any(isinstance(word, dict) for word in command):
            raise ValueError('put each placeholder in quotes, as in "{input}"')
        if isinstance(command, list):
            return [str(word) if type(word) in (int, float) else word for word in command]
        return command

    def time_step(self) -> int | None:
        return self.step

    def has_history(self) -> bool:
        return self.history is not None

    def parameters(self) -> dict[str, float]:
        return self.values

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        return self.model_copy(update={"values": {**self.values, **values}})

    def further_inputs(self) -> list[Location]:
        """List the words of the command that name files beside the config."""
        words = [word for word in self.command if word and not os.path.isabs(word)]
        found = [Location(word, self.config_folder) for word in words]
        return [location for location in found if os.path.isfile(location.path)]

    def check(self, initial: Initial) -> None:
        self._first_files(initial)
        if self.template and not self.template.path.is_dir():
            raise self.fault(f"there is no folder {self.template.path}.", "template")
        if self.history and not self.step:
            raise self.fault("it needs step, the time between its states.", "history")
        texts = [("command", word) for word in (*self.command, self.output)]
        for name in self.fill:
            if not self.template or not (self.template.path / name).is_file():
                raise self.fault(f"the template has no file {name}.", "fill")
            texts.append(("fill", (self.template.path / name).read_text("latin-1")))
        for key, text in texts:
            if fault := misspelt(text, self.values):
                raise self.fault(fault, key)
        program = self.command[0]
        places = [self.config_folder, *([self.template.path] if self.template else [])]
        path = self.environment.get("PATH")
        found = any(shutil.which(folder / program) for folder in places) or shutil.which(
            program, path=path
        )
        if not found and not self.launcher and "{" not in program:
            raise self.fault(f"there is no program {program}, or it is not executable.", "command")

    def begin(self, job: Job) -> None:
        files, target = self._first_files(job.initial), job.folder / self.input
        target.parent.mkdir(parents=True, exist_ok=True)
        files.copy_member(max(job.member, 0) % files.size, target)

    def write(self, job: Job) -> list[str]:
        folder, source = job.folder, job.folder / self.input
        if self.template:
            _copy_template(self.template.path.absolute(), folder)
        for name in self.fill:
            text = (folder / name).read_bytes().decode("latin-1")
            (folder / name).unlink()  # It may be a link.
            (folder / name).write_bytes(self._filled(text, job).encode("latin-1"))
        kept = {source, *(folder / name for name in self.carry)}
        for name in (self.output, *self.carry.values()):
            for stale in set(Location(self._filled(name, job), folder).matches()) - kept:
                stale.unlink()
        write_state(source, job.leg.grid, job.state, self._hints(job))
        os.utime(source, (0, 0))
        (folder / _CLOCK).write_text(" ".join(map(str, times_in(source).values[-1:])))
        return [self._argument(word, job) for word in self.command]

    def read(self, job: Job, time: int) -> Array:
        hints, grid, calendar = self._hints(job), job.leg.grid, job.leg.calendar
        if time < job.leg.end:
            where = Location(self._filled(self.history or "", job), job.folder)
            paths = where.at(time, calendar).matches()
            gap, files = nearest(paths, time, calendar, hints, bool(where.time_codes))
            if gap or files is None:
                raise RunError(f"{self.history} has no state for {calendar.text(time)}.")
            return files.read_output(grid)
        path = self.restarts(job)[self.input]
        if not path.is_file() or not path.stat().st_mtime:
            raise RunError(f"it wrote no {path.name}.")
        latest = at_index(hints, path, -1)
        latest = latest.model_copy(update={"index": latest.index | hints.index})
        state = MemberFiles([path], 1, latest).read_output(grid)
        self._check_time(job, path, state)
        return state

    def restarts(self, job: Job) -> dict[str, Path]:
        found = {}
        for name, written in ({self.input: self.output} | self.carry).items():
            where = Location(self._filled(written, job), job.folder)
            paths = [
                path for path in where.matches() if path != job.folder / name or name == written
            ]
            found[name] = paths[-1] if paths else where.path
        return found

    def _check_time(self, job: Job, path: Path, state: Array) -> None:
        """Refuse a stale output. A program may keep its own clock, or leave the time unchanged."""
        leg, times, before = job.leg, times_in(path), (job.folder / _CLOCK).read_text()
        if not len(times.values) or leg.calendar.adopt(times.values, times.calendar)[-1] == leg.end:
            return
        passed = int(times.values[-1]) - int(before) if before else None
        same = np.allclose(np.where(np.isnan(job.state), np.nan, state), job.state, 1e-6, 0, True)
        if passed not in (None, leg.end - leg.start) and (passed or same):
            found, wanted = times.calendar.text(times.values[-1]), leg.calendar.text(leg.end)
            raise RunError(f"{path.name} is stale: it is for {found}, and not for {wanted}.")

    def _first_files(self, initial: Initial | None) -> MemberFiles:
        files = initial.files() if isinstance(initial, File | Perturbed) else None
        if self.restart:
            hints = files.hints if files else GridHints()
            return MemberFiles.find(self, "restart", self.restart, hints)
        if files is None:
            raise self.fault("it needs one, unless the initial ensemble has files.", "restart")
        return files

    @staticmethod
    def _hints(job: Job) -> GridHints:
        return job.initial.grid if isinstance(job.initial, File | Perturbed) else GridHints()

    def _filled(self, text: str, job: Job) -> str:
        try:
            files = {"input": self.input, "output": fill(self.output, job, self.step, self.values)}
            return fill(text, job, self.step, {**self.values, **files})
        except ValueError as error:
            raise self.fault(f"a placeholder's format does not fit: {error}.") from None

    def _argument(self, written: str, job: Job) -> str:
        """Fill in an argument. Use a file beside the config unless the working folder has it."""
        text = self._filled(written, job)
        if written in ("{input}", "{output}"):
            return str(job.folder / text)
        ours = text == self._filled(self.output, job) or os.path.lexists(job.folder / text)
        beside = os.path.isfile(self.config_folder / text) and not ours
        return str(self.config_folder / text) if beside else text


def _copy_template(source: Path, target: Path) -> None:
    """Copy a template folder, keeping what the target already has, such as the restart files."""
    target.mkdir(exist_ok=True)
    for path in source.iterdir():
        copy = target / path.name
        if path.is_dir() and not path.is_symlink():
            _copy_template(path, copy)
        elif os.path.lexists(copy):
            continue
        elif path.is_symlink():
            copy.symlink_to(path.resolve())
        else:
            shutil.copy(path, copy)
