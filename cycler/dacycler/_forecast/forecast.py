"""Forecasts some members, and computes H(x) as they pass each observation's time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from dacycler._core.arrays import Array, Integers
from dacycler._core.observations import Observations
from dacycler._core.schedule import Schedule, Window, shares_of, steps_over
from dacycler._forecast.dynamics import Dynamics
from dacycler._forecast.external import Blend, Files, ProgramRun, blended
from dacycler._interfaces.problem import Members, Start
from dacycler._interfaces.program import ProgramModel
from dacycler._observe.operator import Equivalents, ObservationOperator


class Destination(Protocol):
    """An ensemble that is written member by member."""

    def write(self, members: range, state: Array) -> None: ...


@dataclass(frozen=True)
class Increments:
    """The last analysis increments, which IAU adds in parts (Bloom and others, 1996)."""

    members: Members
    times: range
    """The starts of the steps that each get a part."""


@dataclass(frozen=True)
class Forecast:
    """Forecasts members from `start` into the `outputs`. The task is safe to repeat.

    If it passes earlier analysis times, it gets those cycles' model error again.
    """

    dynamics: Dynamics
    window: Window
    operators: Mapping[str, ObservationOperator]
    """The observation operators, by the key of each stream's window."""
    start: Start
    outputs: Mapping[int, Sequence[Destination]]
    """Where to write the members, by time. The background is written at the analysis time."""
    increments: Increments | None = None
    view: Callable[[Array], Array] | None = None
    """Puts a state on the operators' grid, if it is not on it."""
    forcing: Mapping[int, Array] = field(default_factory=dict)
    """What to add to the states, as (member or 1, point) by time."""
    files: Files | None = None
    """The files of an external model, which is run one member at a time."""
    stand_ins: Mapping[int, Sequence[int]] = field(default_factory=dict)
    """For each member that failed, the members whose blend takes its place."""

    def __call__(self, members: range) -> dict[str, Equivalents]:
        dynamics, window, increments = self.dynamics, self.window, self.increments
        samples = {
            key: {
                name: np.zeros((len(members), len(operator.observations)))
                for name in operator.places.stencils
            }
            for key, operator in self.operators.items()
            if not self._on_time(operator)
        }
        flags = {key: np.zeros(len(op.observations), np.int8) for key, op in self.operators.items()}
        steps, reports = (
            window.steps(dynamics.step),
            [self.operators[n].observations for n in samples],
        )
        stops = {*self.outputs, *self.forcing, *steps_around(reports, steps)}
        ends = window.cycles_since(self.start.time) if dynamics.errors or dynamics.estimates else {}
        stops.update(ends)
        if increments:
            part = self._increment(increments, members) / len(increments.times)
            stops.update(increments.times)
        breaks = {window.time, *ends, *self.forcing, *(increments.times if increments else ())}
        keep_at = self.files.keep_at if self.files else None
        if keep_at is not None:
            stops.add(keep_at)
            breaks.add(keep_at)
        (run, state), now = self._set_out(members, sorted(stops), breaks), self.start.time
        dynamics.clip(state)
        for stop in sorted(stops):
            if run:
                state, now = run.advance(state, now, stop), stop
                if now == keep_at:
                    run.keep(members.start)
            else:
                state, now = dynamics.advance(state, members, now, stop), stop
            if now in ends:
                dynamics.add_error(state, members, ends[now])
            if (push := self.forcing.get(now)) is not None:
                state += push if len(push) == 1 else push[members.start : members.stop]
            if now in ends or push is not None:
                dynamics.clip(state)
            if now in self.outputs:
                dynamics.settle(state)
                for output in self.outputs[now]:
                    output.write(members, state)
            seen = self.view(state) if self.view else state
            if now == window.time:
                fixed = {
                    key: operator.observe(seen, members, None if key in samples else flags[key])
                    for key, operator in self.operators.items()
                }
            for key, sums in samples.items():
                _add_samples(self.operators[key], sums, seen, steps, now, members, flags[key])
            if increments and now in increments.times:
                state += part
                dynamics.clip(state)
        timed = {key: self.operators[key].apply(sums) for key, sums in samples.items()}
        found = {key: raised if raised.any() else None for key, raised in flags.items()}
        return {
            key: Equivalents(timed[key], timed[key] - values, found[key])
            if key in timed
            else Equivalents(values, None, found[key])
            for key, values in fixed.items()
        }

    def _increment(self, increments: Increments, members: range) -> Array:
        """Read the members' increments. A stand-in takes its donors', as it does their states."""
        if donors := self.stand_ins.get(members.start):
            return blended([increments.members.read(range(n, n + 1)) for n in donors])
        return increments.members.read(members)

    def _set_out(
        self, members: range, stops: list[int], breaks: set[int]
    ) -> tuple[ProgramRun | Blend | None, Array]:
        """Return the run of an external model, if there is one, and the state at the start."""
        if self.files is None or not isinstance(self.dynamics.model, ProgramModel):
            return None, self.start.members.read(members)
        sources = self.stand_ins.get(members.start, members)
        runs = [ProgramRun(self.dynamics, self.files, n, stops, breaks) for n in sources]
        states = [self.start.members.read(range(n, n + 1)) for n in sources]
        if sources is members:
            return runs[0], states[0]
        return (blend := Blend(self.dynamics, runs, states)), blend.state()

    def _on_time(self, operator: ObservationOperator) -> bool:
        starts, ends = operator.observations.periods()
        return not len(ends) or (starts is ends and bool(ends[0] == ends[-1] == self.window.time))


def _add_samples(
    operator: ObservationOperator,
    samples: dict[str, Array],
    state: Array,
    steps: Schedule,
    now: int,
    members: range,
    flags: Integers,
) -> None:
    """Add this step's share to the samples of the observations within a step of it."""
    (starts, ends), step = operator.observations.periods(), steps.cycle_at(now)
    around, first, last = (steps.time_of(step - 1), now, steps.time_of(step + 1)), 0, len(ends)
    if starts is ends:
        first, last = ends.searchsorted([around[0] + 1, around[2]])
    shares = shares_of(around, starts[first:last], ends[first:last])
    operator.places.add(samples, state, int(first), shares, members, flags)


def steps_around(reports: Sequence[Observations], steps: Schedule) -> set[int]:
    """Find the steps that are at, or on either side of, any of the observations."""
    return {time for observed in reports for time in steps_over(steps, *observed.periods())}
