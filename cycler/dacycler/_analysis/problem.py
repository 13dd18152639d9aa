"""From a forecast and its screened observations to the problem that a scheme is handed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._analysis.anamorphosis import warped
from dacycler._analysis.linearised import ForwardMap
from dacycler._analysis.update import MEMORY, Inflater, Updating, write_rounded
from dacycler._core.arrays import Array, Integers
from dacycler._core.random import Random
from dacycler._cycle.handover import STATE, WEIGHTS, recall
from dacycler._ensemble.members import Ensemble
from dacycler._ensemble.workspace import Workspace
from dacycler._forecast.dynamics import Dynamics
from dacycler._forecast.forecast import Equivalents, Forecast
from dacycler._grid.grid import Grid
from dacycler._grid.tiles import Span
from dacycler._interfaces.anamorphosis import Warp
from dacycler._interfaces.covariance import CovarianceOperator
from dacycler._interfaces.inflation import Inflating, Inflation
from dacycler._interfaces.problem import Members, Problem, Screened, Start, Tile, Update
from dacycler._interfaces.scheme import Analysis
from dacycler._observe.assimilated import Assimilated, screened, side_by_side
from dacycler._observe.operator import ObservationOperator, Places

_ANCHORS = 64


@dataclass(frozen=True)
class Solution:
    """An analysis, and the forecast that it applies to."""

    analysis: Analysis
    updating: Updating
    background: Ensemble
    equivalents: Sequence[Equivalents]
    observations: Screened
    """As the scheme saw them."""
    taper: Callable[[Array], Update]
    """Its `localized_sum`."""


class ProblemBuilder:
    """The problems of one cycle: the first, and any reruns."""

    def __init__(
        self,
        site: Workspace,
        forecast: Forecast,
        selections: Sequence[Assimilated],
        arrays: Mapping[str, NDArray[Any]],
    ) -> None:
        self.site, self.experiment, self.forecast = site, site.experiment, forecast
        self.selections, self.arrays = selections, arrays
        self.random = self.experiment.random.at("analysis", forecast.window.cycle)
        self._forward = ForwardMap(forecast.dynamics, forecast.window, selections)
        self._inflations = self.experiment.inflations if selections else ()
        self._latest: list[tuple[Problem, Ensemble, Sequence[Equivalents]]] = []
        self._inflaters: dict[int, Inflater] = {}
        self._warps: list[Warp | None] = []
        self._shown = list(selections)
        """As the scheme sees them."""

    def solve(
        self, snapshots: Mapping[int, Ensemble], equivalents: Sequence[Equivalents]
    ) -> Solution | None:
        """Have the scheme analyse. None if it has nothing to do."""
        if not self.selections and not self.experiment.needs.empty_windows:
            return None
        background = snapshots[self.forecast.window.time]
        self._fit_warps(equivalents)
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
        if any(self._warps) or any(own.whitening for own in self.selections):
            analysis = replace(analysis, log_evidence=None)  # It lacks the Jacobian.
        updating = replace(self._updating(analysis.update, inflaters), by_span=analysis.by_span)
        taper = partial(self.experiment.config.analysis.localized_sum, problem)
        return Solution(analysis, updating, background, equivalents, problem.observations, taper)

    def _fit_warps(self, equivalents: Sequence[Equivalents]) -> None:
        """To the first forecast, so that reruns are compared with the same values."""
        config = self.experiment.config
        for n, own in enumerate(self.selections):
            stream, warp = config.observations[own.stream], None
            if transform := config.transform_of(stream):
                warp = transform.fit(values := own.take(equivalents[own.number].own_time))
                reports = warped(own.reports, values, warp, stream.transformed_error)
                self._shown[n] = replace(own, reports=reports)
            self._warps.append(warp)

    def _warp(self, parts: Iterable[Array]) -> list[Array]:
        """Each selection's equivalents."""
        pairs = zip(self._warps, parts, strict=True)
        return [warp.forward(values) if warp else values for warp, values in pairs]

    def _error_draws(self) -> Array:
        dynamics, members = self.forecast.dynamics, range(self.experiment.size)
        draws = np.zeros((len(members), dynamics.grid.size))
        dynamics.add_draws(draws, members, self.forecast.window.cycle)
        return draws

    def standing(self, stream: int, places: Places, values: Array, rows: Integers) -> Tile:
        """Some of a stream's equivalents (member, observation), as a tile."""
        name = self.experiment.streams[stream].variable.name
        variable, time = list(self.experiment.grid.variables).index(name), self.forecast.window.time
        where = places.positions[rows], places.levels[rows]
        return Tile.standing(values[:, None], *where, variable, time)

    def _pose(
        self,
        start: Start,
        snapshots: Mapping[int, Ensemble],
        equivalents: Sequence[Equivalents],
        depth: int,
    ) -> Problem:
        experiment, selections, window = self.experiment, self._shown, self.forecast.window
        values = self._warp(own.take(equivalents[own.number].own_time) for own in selections)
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
            memory=recall(self.arrays, STATE),
            weights=self.arrays.get(WEIGHTS),
            error_draws=self._error_draws,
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
        adjust, memory = inflation.adjust(problem), self.arrays.get(key)
        return Inflater(key, adjust, learn, before, inflation.mixes_members, memory, noise), seen

    def _updating(self, update: Update, inflaters: Sequence[Inflater]) -> Updating:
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
        config = self.experiment.config
        return Updating(update, inflaters, estimates, anchors, config.anamorphosis, config.bounds)

    def _updated(self, update: Update, source: Ensemble, time: int, name: str) -> Ensemble:
        target, updating = self.site.scratch(name), self._updating(update, [])
        task = partial(_smooth, updating, self.experiment.grid, time, source, target)
        self.site.workers.run(task, self.site.spans, lambda *_: None)
        return target

    def _rerun(self, start: Start, depth: int, update: Update) -> Problem:
        site, time = self.site, self.forecast.window.time
        members = self._updated(update, site.tiled(start.members), start.time, f"start.{depth % 2}")
        start, background = Start(start.time, members), site.scratch(f"rerun.{depth % 2}")
        forecast = replace(self.forecast, start=start, outputs={time: [background]})
        return self._pose(start, {time: background}, site.forecast(forecast), depth)

    def _reobserve(self, background: Ensemble, update: Update) -> Array:
        return self.observe(
            self._updated(update, background, self.forecast.window.time, "reobserved")
        )

    def observe(self, members: Members) -> Array:
        """An ensemble's equivalents as the scheme would see them, were they at its time."""
        parts = self.site.by_member(partial(_observe, self.selections, members))
        joined = zip(
            self._shown, self._warp(map(np.concatenate, zip(*parts, strict=True))), strict=True
        )
        return side_by_side([own.present(values) for own, values in joined])


def _inflate(
    inflater: Inflater, noise: Sequence[Array], selection: Assimilated, values: Array, tile: Tile
) -> Array:
    """An inflation before the analysis, applied to a selection's equivalents."""
    if inflater.adjust is None:
        return values
    if (memory := inflater.memory) is not None:
        stencil = next(iter(selection.probe.places.stencils.values()))
        memory = selection.take((stencil.plain or stencil).sample(memory.astype(float)[None]))
    own = selection.take(noise[selection.number])[:, None] if noise else None
    return inflater.adjust(Inflating(values[:, None], tile, memory, own))[:, 0]


def _observe(selections: Sequence[Assimilated], ensemble: Members, members: range) -> list[Array]:
    state = ensemble.read(members)
    return [own.take(own.probe.observe(state)) for own in selections]


def _smooth(
    updating: Updating, grid: Grid, time: int, source: Ensemble, target: Ensemble, span: Span
) -> None:
    (values,), _ = updating(span, [source.read_tile(span)], [time])
    write_rounded(target, grid, span, values)


@dataclass(frozen=True)
class _Noise:
    """A task that draws noise for some members, and gives what it would add to equivalents."""

    dynamics: Dynamics
    covariances: Sequence[CovarianceOperator]
    random: Random
    noise: Ensemble
    background: Members
    probes: Sequence[ObservationOperator]

    def __call__(self, members: range) -> list[Array]:
        noise = np.zeros((len(members), self.dynamics.grid.size))
        self.dynamics.perturb(noise, members, self.covariances, self.random)
        self.dynamics.round(noise)
        self.noise.write(members, noise)
        state = self.background.read(members) if self.probes else noise
        return [probe.observe(state + noise) - probe.observe(state) for probe in self.probes]
