"""Manages an external model's members: their files, and their replacement if some fail."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dacycler._archive.rows import CycleResult
from dacycler._archive.store import Store
from dacycler._core.arrays import Integers
from dacycler._core.errors import RunError
from dacycler._core.random import Random
from dacycler._ensemble.workspace import Workspace
from dacycler._forecast.external import Files, MemberFailure
from dacycler._forecast.forecast import Forecast
from dacycler._interfaces.initial import Initial
from dacycler._interfaces.program import ProgramModel
from dacycler._observe.operator import Equivalents
from dacycler._programs.work_folders import WorkFolders

_Parts = list[dict[str, Equivalents]]


class ExternalMembers:
    """Runs forecasts whose model, or whose truth's model, is a program."""

    def __init__(
        self, folders: WorkFolders, store: Store, initial: Initial, random: Random
    ) -> None:
        self._folders, self._store, self._initial, self._random = folders, store, initial, random
        self.replaced: dict[int, str] = {}
        """The members that have been replaced in this cycle, and why."""
        self.doomed: Sequence[int] = ()
        """Members to replace even if they do not fail, as when a cycle is recomputed."""

    def files(self, cycle: int, keep_at: int | None, parents: Integers | None = None) -> Files:
        """Say where a cycle's programs run, and where their restart files come from and go."""
        source, target = (
            f"restart/{cycle - 1}/files" if cycle > 1 else None,
            f"restart/{cycle}/files",
        )
        return Files(
            self._folders, cycle, self._store, self._initial, source, target, keep_at, parents
        )

    def forecast(self, workspace: Workspace, task: Forecast) -> _Parts:
        """Forecast the members, and replace those that fail if the model allows that."""
        model, size = task.dynamics.model, workspace.size
        if not isinstance(model, ProgramModel) or (model.on_failure == "stop" and not self.doomed):
            return workspace.by_member(task)
        results = list(enumerate(workspace.by_member(partial(_or_failure, task))))
        failed = {member: result for member, result in results if isinstance(result, str)}
        failed |= dict.fromkeys(self.doomed, "It had failed.")
        parts = {n: part for n, part in results if n not in failed and not isinstance(part, str)}
        if len(parts) < (least := min(model.min_members or (size + 1) // 2, size)):
            first = next(iter(failed.values()))
            raise RunError(f"{first} {len(parts)} of {size} members are left, and {least} must be.")
        order = self._random.generator("stand-ins", task.window.cycle).permutation([*parts])
        pairs = np.resize(order, (len(failed), 2)).tolist()
        stand_ins = {n: [*dict.fromkeys(pair)] for n, pair in zip(failed, pairs, strict=True)}
        workspace.workers.run(
            replace(task, stand_ins=stand_ins),
            [range(member, member + 1) for member in failed],
            lambda members, part: parts.__setitem__(members.start, part),
        )
        self.replaced |= failed
        return [parts[member] for member in range(size)]

    def report(self, result: CycleResult, size: int) -> None:
        """Add to a cycle's result how often each member failed, and which were replaced."""
        members, replaced = range(size), self.replaced
        failures = [self._folders.failures(result.cycle, member) for member in members]
        result.diagnostics["failures"] = np.array(failures)
        result.diagnostics["replaced"] = np.isin(members, list(replaced)).astype(int)
        self.doomed = ()  # The archive names those that failed in the cycle's own forecasts.
        self.warn(result, "replaced", "")

    def warn(self, result: CycleResult, kind: str, where: str) -> None:
        """Warn of the members that have been replaced since the last call."""
        if replaced := self.replaced:
            first = replaced[min(replaced)].rstrip(".")
            result.concerns[kind] = f"{len(replaced)} member(s) were replaced{where}. {first}"
        self.replaced = {}


def _or_failure(task: Forecast, members: range) -> dict[str, Equivalents] | str:
    try:
        return task(members)
    except MemberFailure as failure:
        return str(failure)
