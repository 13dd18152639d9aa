"""Where the ensembles of a run are kept, and how tasks are spread over them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from dacycler._analysis.update import TileUpdate
from dacycler._archive.states import StoredEnsemble
from dacycler._archive.writer import Writer
from dacycler._core.arrays import Array
from dacycler._core.errors import RunError
from dacycler._cycle.experiment import Experiment
from dacycler._ensemble.members import Ensemble, MemoryEnsemble, mean_of
from dacycler._ensemble.workers import Workers
from dacycler._forecast.external import Files, MemberFailure
from dacycler._forecast.forecast import Equivalents, Forecast
from dacycler._forecast.mean_only import StaticForecast
from dacycler._grid.mesh import Drifting
from dacycler._grid.tiles import Span, spans
from dacycler._interfaces.initial import Initial
from dacycler._interfaces.problem import Members
from dacycler._interfaces.program import ProgramModel
from dacycler._observe.operator import ObservationOperator

_Result = TypeVar("_Result")


class Workspace:
    """An experiment with its workers and its storage: memory, or the archive's."""

    def __init__(self, experiment: Experiment, workers: Workers, writer: Writer | None) -> None:
        """A plan that stays in memory and runs no program can do without a writer."""
        self.experiment, self.workers, self._given = experiment, workers, writer
        plan = self._plan = experiment.plan
        columns = self._writer.tile_columns if plan.on_disk else plan.tile_columns
        self.spans = spans(experiment.grid, columns)
        self.replaced: dict[int, str] = {}
        """The members that have been replaced since this was last cleared, and why."""
        self.doomed: Sequence[int] = ()
        """Members to replace though they do not fail, as when a cycle is repeated."""

    @property
    def _writer(self) -> Writer:
        assert self._given
        return self._given

    def files(self, cycle: int, keep_at: int | None, initial: Initial) -> Files | None:
        """For a cycle's forecasts, if any model is a program."""
        workshop = self.experiment.workshop
        source, target = (f"restart/{n}/files" for n in (cycle - 1, cycle))
        if workshop is None:
            return None
        return Files(
            workshop,
            cycle,
            self._writer.store,
            initial,
            source if cycle > 1 else None,
            target,
            keep_at,
        )

    def analysis(self, cycle: int) -> Ensemble:
        """Room for a cycle's analysis members."""
        return self._writer.members(cycle) if self._plan.on_disk else self._in_memory()

    def kept(self, cycle: int, name: str) -> Ensemble:
        """Room for an ensemble that is committed with a cycle, for the next one."""
        return self._writer.kept(cycle, name) if self._plan.on_disk else self._in_memory()

    def scratch(self, name: str) -> Ensemble:
        """Room for an ensemble that is needed within a cycle. It replaces one of that name."""
        return self._writer.scratch(name) if self._plan.on_disk else self._in_memory()

    def by_member(self, task: Callable[[range], _Result]) -> list[_Result]:
        """A task's results for each batch of members, in order."""
        parts: dict[range, _Result] = {}
        self.workers.run(task, self._plan.batches, parts.__setitem__)
        return [parts.pop(batch) for batch in self._plan.batches]

    def copy(self, source: Members, target: Ensemble) -> Ensemble:
        """Fill the target, and return it."""
        self.by_member(partial(_copy, source, target))
        return target

    def tiled(self, members: Members) -> Ensemble:
        """A start, in a form that can be read by tile."""
        if isinstance(members, MemoryEnsemble | StoredEnsemble):
            return members
        return self.copy(members, self.scratch("first"))

    def mean(self, ensemble: Ensemble) -> Array:
        return mean_of(ensemble, self.experiment.grid, self.spans)

    def located(self, probe: ObservationOperator, background: Ensemble) -> ObservationOperator:
        """If it observes columns that move: with the places that they have in the background."""
        mesh = self.experiment.grid.variables[probe.places.sampled[0]].mesh
        if not isinstance(mesh, Drifting):
            return probe
        tiles = [span for span in self.spans if span.mesh is mesh]
        every = np.concatenate([span.positions_in(background.read_tile(span)) for span in tiles])
        columns, weights = mesh.locate(
            {k: np.nan_to_num(v) for k, v in probe.places.position.items()}
        )
        nearest = np.take_along_axis(columns, weights.argmax(axis=1)[:, None], 1)[:, 0]
        return replace(probe, places=replace(probe.places, positions=every[nearest]))

    def update(self, task: TileUpdate, *, spend: bool) -> dict[str, Array]:
        """Update all tiles, and return the fields. If it is spent, the background is deleted."""
        fields: dict[str, Array] = {}

        def collect(span: Span, parts: Mapping[str, Array]) -> None:
            if spend:
                task.background.delete_tile(span)
            for name, part in parts.items():
                if name not in fields:  # Another thread may be first all the same.
                    fields.setdefault(name, np.full(task.grid.size, np.nan, part.dtype))
                span.of(fields[name])[...] = part

        self.workers.run(task, self.spans, collect)
        return fields

    def forecast(self, task: Forecast) -> Sequence[Equivalents]:
        """Forecast all members, and return each stream's equivalents."""
        scale = self.experiment.needs.static_scale
        if scale is None or self.experiment.size == 1:
            parts = self._with_stand_ins(task) if task.files else self.by_member(task)
        else:
            factor = scale**0.5 if task.window.cycle == 1 else 1.0
            parts = self.by_member(StaticForecast.run_mean(task, self.experiment.size, factor))
        if self._plan.on_disk:
            self._writer.drop_superseded()
        return [Equivalents.join(own) for own in zip(*parts, strict=True)]

    def _with_stand_ins(self, task: Forecast) -> list[list[Equivalents]]:
        """Forecast the members of a program, and replace those that fail if it allows that."""
        model, size = task.dynamics.model, self.experiment.size
        if not isinstance(model, ProgramModel) or (model.on_failure == "stop" and not self.doomed):
            return self.by_member(task)
        results = list(enumerate(self.by_member(partial(_or_failure, task))))
        failed = {member: own for member, own in results if isinstance(own, str)}
        failed |= dict.fromkeys(self.doomed, "It had failed.")
        parts = {n: own for n, own in results if n not in failed and not isinstance(own, str)}
        if len(parts) < (least := min(model.min_members or (size + 1) // 2, size)):
            first = next(iter(failed.values()))
            raise RunError(f"{first} {len(parts)} of {size} members are left, and {least} must be.")
        order = self.experiment.random.generator("stand-ins", task.window.cycle).permutation(
            [*parts]
        )
        pairs = np.resize(order, (len(failed), 2)).tolist()
        task = replace(
            task, stand_ins={n: [*dict.fromkeys(two)] for n, two in zip(failed, pairs, strict=True)}
        )
        again = [range(member, member + 1) for member in failed]
        self.workers.run(task, again, lambda own, part: parts.__setitem__(own.start, part))
        self.replaced |= failed
        return [parts[member] for member in range(size)]

    def _in_memory(self) -> MemoryEnsemble:
        return MemoryEnsemble(np.empty((self.experiment.size, self.experiment.grid.size)))


def _copy(source: Members, target: Ensemble, members: range) -> None:
    target.write(members, source.read(members))


def _or_failure(task: Forecast, members: range) -> list[Equivalents] | str:
    try:
        return task(members)
    except MemberFailure as failure:
        return str(failure)
