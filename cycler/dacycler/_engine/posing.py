"""From a forecast and its screened observations to the problem that a scheme is handed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._arrays import Array, Integers
from dacycler._engine.dynamics import Dynamics
from dacycler._engine.ensemble import Ensemble
from dacycler._engine.forecast import Equivalents, Forecast
from dacycler._engine.forward import ForwardMap
from dacycler._engine.handover import STATE, recall
from dacycler._engine.probe import Places, Probe
from dacycler._engine.selection import Selection, screened, side_by_side
from dacycler._engine.site import Site
from dacycler._engine.update import MEMORY, Inflater, Treatment, tile_of, write_rounded
from dacycler._grid.grid import Grid
from dacycler._grid.tiles import Span
from dacycler._plugins.analysis import Analysis
from dacycler._plugins.inflating import Inflating, Inflation
from dacycler._plugins.problem import Members, Problem, Start, Tile, Update
from dacycler._plugins.state import CovarianceOperator
from dacycler._random import Random

_ANCHORS = 64


@dataclass(frozen=True)
class Solution:
    """An analysis, and the forecast that it applies to."""

    analysis: Analysis
    treatment: Treatment
    background: Ensemble
    equivalents: Sequence[Equivalents]


class Posing:
    """The problems of one cycle: the first, and any reruns."""

    def __init__(
        self,
        site: Site,
        forecast: Forecast,
        selections: Sequence[Selection],
        arrays: Mapping[str, NDArray[Any]],
    ) -> None:
        self.site, self.experiment, self.forecast = site, site.experiment, forecast
        self.selections, self.arrays = selections, arrays
        self.random = self.experiment.random.at("analysis", forecast.window.cycle)
        self._forward = ForwardMap(forecast.dynamics, forecast.window, selections)
        self._inflations = self.experiment.inflations if selections else ()
        self._latest: list[tuple[Problem, Ensemble, Sequence[Equivalents]]] = []
        self._inflaters: dict[int, Inflater] = {}

    def solve(
        self, snapshots: Mapping[int, Ensemble], equivalents: Sequence[Equivalents]
    ) -> Solution | None:
        """Have the scheme analyse. None if it has nothing to do."""
        if not self.selections and not self.experiment.needs.empty_windows:
            return None
        background = snapshots[self.forecast.window.time]
        problem = self._pose(self.forecast.start, snapshots, equivalents, 0)
        analysis = self.experiment.config.analysis.analyse(problem)
        if analysis.problem:
            problem, background, equivalents = next(
                own for own in self._latest if own[0] is analysis.problem
            )
        self._latest.clear()  # The problems refer back to this, and would wait for the collector.
        inflaters = [
            replace(self._inflaters[n], learn=inflation.learn(problem))
            if n in self._inflaters
            else self._ready(n, inflation, problem, inflation.learn(problem))[0]
            for n, inflation in enumerate(self._inflations)
        ]
        return Solution(analysis, self._treat(analysis.update, inflaters), background, equivalents)

    def standing(self, stream: int, places: Places, values: Array, rows: Integers) -> Tile:
        """Some of a stream's equivalents (member, observation), as a tile."""
        name = self.experiment.streams[stream].variable.name
        return Tile(
            np.ascontiguousarray(values[:, None]),
            places.positions[rows],
            places.levels[None, rows],
            np.array([list(self.experiment.grid.variables).index(name)]),
            np.array([self.forecast.window.time]),
            None,
        )

    def _pose(
        self,
        start: Start,
        snapshots: Mapping[int, Ensemble],
        equivalents: Sequence[Equivalents],
        depth: int,
    ) -> Problem:
        experiment, selections, window = self.experiment, self.selections, self.forecast.window
        values = [own.take(equivalents[own.number].own_time) for own in selections]
        background = snapshots[window.time]
        problem = Problem(
            **vars(experiment.setting),
            window=window,
            observations=screened(selections, values, experiment.size),
            background=background,
            start=start,
            snapshots=snapshots,
            forward=self._forward,
            rerun=partial(self._rerun, start, depth + 1),
            reobserve=partial(self._reobserve, background),
            by_member=self.site.by_member,
            prepared=experiment.needs.prepared,
            state=recall(self.arrays, STATE),
            random=self.random,
        )
        if early := {n: own for n, own in enumerate(self._inflations) if own.stage() == "before"}:
            tiles = [
                self.standing(own.stream, own.probe.places, part, own.used)
                for own, part in zip(selections, values, strict=True)
            ]
            for number, inflation in early.items():
                inflater, noise = self._ready(number, inflation, problem, None)
                self._inflaters[number] = inflater
                values = list(map(partial(_inflate, inflater, noise), selections, values, tiles))
            problem = replace(problem, observations=screened(selections, values, experiment.size))
        self._latest = [*self._latest[-1:], (problem, background, equivalents)]
        return problem

    def _ready(
        self, number: int, inflation: Inflation, problem: Problem, learn: Any
    ) -> tuple[Inflater, list[Array]]:
        """An inflater, and before the analysis what its noise adds to each probe's equivalents."""
        before, key, noise, seen = inflation.stage() == "before", f"{MEMORY}{number}", None, []
        if covariances := self.experiment.noises[number]:
            noise = self.site.scratch(f"noise.{number}")
            probes = self.forecast.probes if before else ()
            random, dynamics = self.random.at("noise", number), self.experiment.dynamics
            task = _Noise(dynamics, covariances, random, noise, problem.background, probes)
            seen = [np.concatenate(own) for own in zip(*self.site.by_member(task), strict=True)]
        adjust, memory = inflation.prepare(problem), self.arrays.get(key)
        return Inflater(key, adjust, learn, before, inflation.mixes_members, memory, noise), seen

    def _treat(self, update: Update, inflaters: Sequence[Inflater]) -> Treatment:
        estimates, names = self.experiment.dynamics.estimates, list(self.experiment.setting.streams)
        anchors = {}
        for name, estimate in estimates.items():
            parts = [np.empty((0, 3))]
            for own in self.selections:
                if estimate.options.observation_bias in (None, names[own.stream]):
                    count = len(own.used)
                    spaced = np.linspace(0, count - 1, min(count, _ANCHORS)).astype(int)
                    parts.append(own.probe.places.positions[own.used[spaced]])
            anchors[name] = np.concatenate(parts)
        return Treatment(update, inflaters, estimates, anchors)

    def _updated(self, update: Update, source: Ensemble, time: int, name: str) -> Ensemble:
        target, treatment = self.site.scratch(name), self._treat(update, [])
        task = partial(_smooth, treatment, self.experiment.grid, time, source, target)
        self.site.workers.run(task, self.site.spans, lambda *_: None)
        return target

    def _rerun(self, start: Start, depth: int, update: Update) -> Problem:
        site, time = self.site, self.forecast.window.time
        members = self._updated(update, site.tiled(start.members), start.time, f"start.{depth % 2}")
        start, background = Start(start.time, members), site.scratch(f"rerun.{depth % 2}")
        forecast = replace(self.forecast, start=start, outputs={time: [background]})
        return self._pose(start, {time: background}, site.forecast(forecast), depth)

    def _reobserve(self, background: Ensemble, update: Update) -> Array:
        members = self._updated(update, background, self.forecast.window.time, "reobserved")
        parts = self.site.by_member(partial(_observe, self.selections, members))
        joined = zip(self.selections, map(np.concatenate, zip(*parts, strict=True)), strict=True)
        return side_by_side([own.present(values) for own, values in joined])


def _inflate(
    inflater: Inflater, noise: Sequence[Array], selection: Selection, values: Array, tile: Tile
) -> Array:
    """An inflation before the analysis, applied to a selection's equivalents."""
    if inflater.adjust is None:
        return values
    if (memory := inflater.memory) is not None:
        stencil = next(iter(selection.probe.places.stencils.values()))
        memory = selection.take((stencil.plain or stencil).sample(memory.astype(float)[None]))
    own = selection.take(noise[selection.number])[:, None] if noise else None
    return inflater.adjust(Inflating(values[:, None], tile, memory, own))[:, 0]


def _observe(selections: Sequence[Selection], ensemble: Members, members: range) -> list[Array]:
    state = ensemble.read(members)
    return [own.take(own.probe.observe(state)) for own in selections]


def _smooth(
    treatment: Treatment, grid: Grid, time: int, source: Ensemble, target: Ensemble, span: Span
) -> None:
    values = treatment.apply(tile_of(span, [source.read_tile(span)], [time]))
    estimate = treatment.estimates.get(next(iter(span.rows)))
    write_rounded(target, grid, span, estimate.restrain(values) if estimate else values)


@dataclass(frozen=True)
class _Noise:
    """A task that draws noise for some members, and gives what it would add to equivalents."""

    dynamics: Dynamics
    covariances: Sequence[CovarianceOperator]
    random: Random
    noise: Ensemble
    background: Members
    probes: Sequence[Probe]

    def __call__(self, members: range) -> list[Array]:
        noise = np.zeros((len(members), self.dynamics.grid.size))
        self.dynamics.perturb(noise, members, self.covariances, self.random)
        self.dynamics.round(noise)
        self.noise.write(members, noise)
        state = self.background.read(members) if self.probes else noise
        return [probe.observe(state + noise) - probe.observe(state) for probe in self.probes]
