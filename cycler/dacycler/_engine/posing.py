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
from dacycler._engine.site import Site
from dacycler._engine.streams import Feedback, Probe
from dacycler._engine.update import MEMORY, Inflater, Treatment, tile_of, write_rounded
from dacycler._grid.grid import Grid
from dacycler._grid.tiles import Span
from dacycler._observations import ASSIMILATED
from dacycler._plugins.analysis import (
    Analysis,
    Inflating,
    Inflation,
    Members,
    Problem,
    Screened,
    Start,
    Tile,
    Update,
)
from dacycler._plugins.state import CovarianceOperator
from dacycler._random import Random

STATE = "state."
"""Starts the names of the arrays that a scheme carries from cycle to cycle."""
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
        feedback: Sequence[Feedback],
        arrays: Mapping[str, NDArray[Any]],
    ) -> None:
        self.site, self.experiment, self.forecast = site, site.experiment, forecast
        self.feedback, self.arrays = feedback, arrays
        self.random = self.experiment.random.at("analysis", forecast.window.cycle)
        self.used = {
            n: used
            for n, own in enumerate(feedback)
            if len(used := np.flatnonzero(own.qc == ASSIMILATED))
        }
        self._latest: list[tuple[Problem, Ensemble, Sequence[Equivalents]]] = []
        self._inflaters: dict[int, Inflater] = {}

    def solve(self, background: Ensemble, equivalents: Sequence[Equivalents]) -> Solution | None:
        """Have the scheme analyse. None if there is nothing to assimilate."""
        if not self.used:
            return None
        problem = self._pose(self.forecast.start, background, equivalents, 0)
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
            for n, inflation in enumerate(self.experiment.inflations)
        ]
        return Solution(analysis, self._treat(analysis.update, inflaters), background, equivalents)

    def standing(self, stream: int, values: Array, rows: Integers) -> Tile:
        """Some of a stream's equivalents (member, observation), as a tile."""
        places, variable = self.feedback[stream].places, self.experiment.streams[stream].variable
        number = list(self.experiment.grid.variables).index(variable.name)
        return Tile(
            np.ascontiguousarray(values[:, None]),
            places.positions[rows],
            places.levels[None, rows],
            np.array([number]),
            np.array([self.forecast.window.time]),
            None,
        )

    def _pose(
        self, start: Start, background: Ensemble, equivalents: Sequence[Equivalents], depth: int
    ) -> Problem:
        experiment = self.experiment
        values = {n: _take(equivalents[n].own_time, used) for n, used in self.used.items()}
        problem = Problem(
            experiment.grid,
            experiment.size,
            experiment.setting.streams,
            self.forecast.window,
            self._gather(values),
            background,
            start,
            experiment.dynamics.advance,
            partial(self._rerun, start, depth + 1),
            {k.removeprefix(STATE): v for k, v in self.arrays.items() if k.startswith(STATE)},
            self.random,
        )
        if early := {n: i for n, i in enumerate(experiment.inflations) if i.stage() == "before"}:
            tiles = {n: self.standing(n, values[n], used) for n, used in self.used.items()}
            for number, inflation in early.items():
                inflater, noise = self._ready(number, inflation, problem, None)
                self._inflaters[number] = inflater
                values = {n: self._inflate(inflater, n, values[n], tiles[n], noise) for n in values}
            problem = replace(problem, observations=self._gather(values))
        self._latest = [*self._latest[-1:], (problem, background, equivalents)]
        return problem

    def _gather(self, equivalents: Mapping[int, Array]) -> Screened:
        parts = []
        for n, used in self.used.items():
            reports, places = self.feedback[n].observations, self.feedback[n].places
            own, value, error = equivalents[n], reports.value[used], reports.error[used]
            time, positions, levels = (
                reports.time[used],
                places.positions[used],
                places.levels[used],
            )
            if correlation := self.experiment.streams[n].correlation:
                whiten = correlation.whitening(positions, levels, time).whiten
                # As departures, so that a large common value costs no digits, and equal members
                # stay equal.
                own, value = whiten((own - own[0]) / error), whiten((value - own[0]) / error)
                error = np.ones(len(used))
            parts.append((own, value, error, time, positions, levels, np.full(len(used), n)))
        if len(parts) == 1:
            return Screened(*parts[0])
        first, *columns = zip(*parts, strict=True)
        return Screened(np.hstack(first), *map(np.concatenate, columns))

    def _ready(
        self, number: int, inflation: Inflation, problem: Problem, learn: Any
    ) -> tuple[Inflater, list[Array]]:
        """An inflater, and before the analysis what its noise adds to each stream's equivalents."""
        before, key, noise, seen = inflation.stage() == "before", f"{MEMORY}{number}", None, []
        if covariances := self.experiment.noises[number]:
            noise = self.site.scratch(f"noise.{number}")
            probes = self.forecast.probes if before else ()
            random, dynamics = self.random.at("noise", number), self.experiment.dynamics
            task = _Noise(dynamics, covariances, random, noise, problem.background, probes)
            seen = [np.concatenate(own) for own in zip(*self.site.by_member(task), strict=True)]
        adjust, memory = inflation.prepare(problem), self.arrays.get(key)
        return Inflater(key, adjust, learn, before, inflation.mixes_members, memory, noise), seen

    def _inflate(
        self, inflater: Inflater, stream: int, values: Array, tile: Tile, noise: Sequence[Array]
    ) -> Array:
        if inflater.adjust is None:
            return values
        used, memory = self.used[stream], inflater.memory
        if memory is not None:
            stencil = next(iter(self.feedback[stream].places.stencils.values()))
            memory = _take(stencil.sample(memory.astype(float)[None]), used)
        own = _take(noise[stream], used)[:, None] if noise else None
        return inflater.adjust(Inflating(values[:, None], tile, memory, own))[:, 0]

    def _treat(self, update: Update, inflaters: Sequence[Inflater]) -> Treatment:
        estimates, names = self.experiment.dynamics.estimates, list(self.experiment.setting.streams)
        anchors = {}
        for name, estimate in estimates.items():
            parts = [np.empty((0, 3))]
            for n, used in self.used.items():
                if estimate.options.observation_bias in (None, names[n]):
                    spaced = np.linspace(0, len(used) - 1, min(len(used), _ANCHORS)).astype(int)
                    parts.append(self.feedback[n].places.positions[used[spaced]])
            anchors[name] = np.concatenate(parts)
        return Treatment(update, inflaters, estimates, anchors)

    def _rerun(self, start: Start, depth: int, update: Update) -> Problem:
        site, window = self.site, self.forecast.window
        members, background = (site.scratch(f"{name}.{depth % 2}") for name in ("start", "rerun"))
        source = site.scratch("first")  # A start can only be read by member.
        site.by_member(partial(_copy, start.members, source))
        task = partial(_smooth, self._treat(update, []), self.experiment.grid, start.time)
        site.workers.run(partial(task, source, members), site.spans, lambda *_: None)
        start = Start(start.time, members)
        forecast = replace(self.forecast, start=start, outputs={window.time: [background]})
        return self._pose(start, background, site.forecast(forecast), depth)


def _take(values: Array, columns: Integers) -> Array:
    return values if len(columns) == values.shape[1] else values.take(columns, axis=1)


def _copy(source: Members, target: Ensemble, members: range) -> None:
    target.write(members, source.read(members))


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
