"""Builds the problem that a scheme is handed, from a forecast and its screened observations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dacycler._analysis.inflation import Inflater
from dacycler._analysis.linearised import ForwardMap
from dacycler._analysis.prepared import PreparedScheme
from dacycler._analysis.spaces import ObservationSpace, joined, side_by_side
from dacycler._analysis.tile_update import write_rounded
from dacycler._analysis.update import Updating
from dacycler._core.arrays import Array, Integers
from dacycler._core.memory import Memory
from dacycler._core.random import Random
from dacycler._ensemble.members import Ensemble
from dacycler._forecast.stage import Background, Forecaster
from dacycler._grid.grid import Grid
from dacycler._grid.tiles import Span
from dacycler._interfaces.problem import Members, Problem, Start, Tile, Update
from dacycler._interfaces.scheme import Analysis
from dacycler._observe.assimilated import Assimilated
from dacycler._observe.operator import Equivalents, Places

_ANCHORS = 64
"""An estimate that is one number is analysed at up to this many places of each stream."""


class Posed(NamedTuple):
    """A problem, and the forecast that it was posed for."""

    problem: Problem
    members: Ensemble
    equivalents: Mapping[str, Equivalents]


class ProblemBuilder:
    """Poses the problems of one cycle: the first, and any reruns."""

    def __init__(
        self,
        scheme: PreparedScheme,
        forecaster: Forecaster,
        background: Background,
        spaces: Sequence[ObservationSpace],
        memory: Memory,
        random: Random,
    ) -> None:
        self._scheme, self._forecaster, self._workspace = scheme, forecaster, forecaster.workspace
        self._background, self.spaces, self._memory = background, spaces, memory
        self._task, self._random = background.task, random
        self._forward = ForwardMap(self._task.dynamics, self._task.window, spaces)
        self._inflations = scheme.inflations if spaces else ()
        self._before: dict[int, Inflater] = {}
        self._latest: list[Posed] = []

    def first(self) -> Posed:
        """Pose the problem for the background."""
        background = self._background
        equivalents = {stream.key: stream.equivalents for stream in background.streams}
        return self._pose(self._task.start, background.snapshots, equivalents, 0)

    def chosen(self, first: Posed, analysis: Analysis) -> Posed:
        """Find the problem that an analysis answers, and forget the other reruns."""
        latest, self._latest = self._latest, []  # They refer back to this, and hold ensembles.
        if analysis.problem is None:
            return first
        return next(posed for posed in latest if posed.problem is analysis.problem)

    def inflaters(self, problem: Problem) -> list[Inflater]:
        """Make the inflations ready for the problem that the scheme has answered."""
        return [
            replace(self._before[inflation.number], learn=inflation.plugin.learn(problem))
            if inflation.before
            else inflation.ready(problem, self._workspace, self._task.operators, self._memory)[0]
            for inflation in self._inflations
        ]

    def updating(
        self, update: Update, inflaters: Sequence[Inflater] = (), by_span: bool = False
    ) -> Updating:
        """Complete an update with all else that is done to each tile."""
        estimates, names = self._scheme.dynamics.estimates, list(self._scheme.setting.streams)
        anchors = {}
        for name, estimate in estimates.items():
            parts = [np.empty((0, 3))]
            for assimilated, *_ in self.spaces:
                if estimate.options.observation_bias in (None, names[assimilated.stream]):
                    used = assimilated.used
                    spaced = np.linspace(0, len(used) - 1, min(len(used), _ANCHORS)).astype(int)
                    parts.append(assimilated.operator.places.positions[used[spaced]])
            anchors[name] = np.concatenate(parts)
        space, levels = self._scheme.space, self._background.level_grid
        return Updating(update, inflaters, estimates, anchors, space, by_span, levels)

    def standing(self, stream: int, places: Places, values: Array, rows: Integers) -> Tile:
        """Make a tile of some of a stream's equivalents (member, observation)."""
        setting = self._scheme.setting
        variable = list(setting.grid.variables).index(list(setting.streams.values())[stream])
        where = places.positions[rows], places.analysis_levels[rows]
        return Tile.standing(values[:, None], *where, variable, self._task.window.time)

    def observe(self, members: Members) -> Array:
        """Give an ensemble's equivalents as the scheme would see them, were they at its time."""
        task = partial(_observe, [space.assimilated for space in self.spaces], members)
        streams = zip(self.spaces, *self._workspace.by_member(task), strict=True)
        return side_by_side(
            [space.chain.forward(np.concatenate(parts)) for space, *parts in streams]
        )

    def updated(self, updating: Updating, source: Ensemble, time: int, name: str) -> Ensemble:
        """Apply an update to an ensemble, and put the result in the scratch room of that name."""
        target, grid = self._workspace.scratch(name), self._workspace.grid
        self._workspace.by_tile(partial(_update_tile, updating, grid, time, source, target))
        return target

    def _pose(
        self,
        start: Start,
        snapshots: Mapping[int, Ensemble],
        equivalents: Mapping[str, Equivalents],
        depth: int,
    ) -> Posed:
        scheme, spaces, window = self._scheme, self.spaces, self._task.window
        background = snapshots[window.time]
        values = [
            assimilated.take(equivalents[assimilated.key].own_time) for assimilated, *_ in spaces
        ]
        shown = [space.chain.forward(part) for space, part in zip(spaces, values, strict=True)]
        levels = self._background.level_grid
        setting = replace(scheme.setting, levels=levels) if levels else scheme.setting
        problem = Problem(
            **vars(setting),
            window=window,
            observations=joined(spaces, shown, scheme.setting.size),
            background=background,
            start=start,
            snapshots=snapshots,
            forward=self._forward,
            rerun=partial(self._rerun, start, depth + 1),
            reobserve=partial(self._reobserve, background),
            by_member=self._workspace.by_member,
            prepared=scheme.prepared,
            memory=scheme.recall(self._memory),
            weights=self._background.plan.weights,
            error_draws=self._error_draws,
            random=self._random,
        )
        if any(inflation.before for inflation in self._inflations):
            problem = self._inflated(problem, values)
        self._latest = [*self._latest[-1:], posed := Posed(problem, background, equivalents)]
        return posed

    def _inflated(self, problem: Problem, equivalents: Sequence[Array]) -> Problem:
        """Apply the prior inflations to the equivalents, before any link mixes their places."""
        noises, shown = {}, []
        for inflation in (inflation for inflation in self._inflations if inflation.before):
            ready = inflation.ready(problem, self._workspace, self._task.operators, self._memory)
            self._before[inflation.number], noises[inflation.number] = ready
        for (assimilated, chain, _), values in zip(self.spaces, equivalents, strict=True):
            pointwise, rest = chain.split()
            values, places = pointwise.forward(values), assimilated.operator.places
            tile = self.standing(assimilated.stream, places, values, assimilated.used)
            for number, noise in noises.items():
                values = self._before[number].inflate_equivalents(assimilated, tile, values, noise)
            shown.append(rest.forward(values))
        return replace(problem, observations=joined(self.spaces, shown, problem.size))

    def _error_draws(self) -> Array:
        dynamics, members = self._task.dynamics, range(self._workspace.size)
        draws = np.zeros((len(members), dynamics.grid.size))
        dynamics.add_draws(draws, members, self._task.window.cycle)
        return draws

    def _rerun(self, start: Start, depth: int, update: Update) -> Problem:
        workspace, time, turn = self._workspace, self._task.window.time, depth % 2
        source = workspace.tiled(start.members)
        members = self.updated(self.updating(update), source, start.time, f"start.{turn}")
        start, background = Start(start.time, members), workspace.scratch(f"rerun.{turn}")
        task = replace(self._task, start=start, outputs={time: [background]})
        return self._pose(start, {time: background}, self._forecaster.perform(task), depth).problem

    def _reobserve(self, background: Ensemble, update: Update) -> Array:
        time = self._task.window.time
        return self.observe(self.updated(self.updating(update), background, time, "reobserved"))


def _observe(streams: Sequence[Assimilated], ensemble: Members, members: range) -> list[Array]:
    state = ensemble.read(members)
    return [
        assimilated.take(assimilated.operator.observe(state, members)) for assimilated in streams
    ]


def _update_tile(
    updating: Updating, grid: Grid, time: int, source: Ensemble, target: Ensemble, span: Span
) -> dict[str, Array]:
    (values,), _ = updating([updating.tile_of(span, source.read_tile(span), time)])
    write_rounded(target, grid, span, values)
    return {}
