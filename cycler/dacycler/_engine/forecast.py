"""The forecast of some members, observed as it passes each observation's time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dacycler._arrays import Array
from dacycler._engine.dynamics import Dynamics
from dacycler._engine.streams import Probe
from dacycler._observations import Window
from dacycler._plugins.analysis import Start


@dataclass(frozen=True)
class Equivalents:
    """Of one stream. Both are (member, observation)."""

    own_time: Array
    drift: Array | None
    """Those minus the equivalents at the analysis time. None if all observations are at it."""

    @classmethod
    def join(cls, parts: "Sequence[Equivalents]") -> "Equivalents":
        """Those of several batches of members."""
        if len(parts) == 1:
            return parts[0]
        drifts = [part.drift for part in parts if part.drift is not None]
        own_time = np.concatenate([part.own_time for part in parts])
        return cls(own_time, np.concatenate(drifts) if drifts else None)


class Destination(Protocol):
    """An ensemble that is written member by member."""

    def write(self, members: range, state: Array) -> None: ...


@dataclass(frozen=True)
class Forecast:
    """A task that is safe to repeat: from members of `start` to those of `background`."""

    dynamics: Dynamics
    window: Window
    probes: Sequence[Probe]
    start: Start
    background: Destination

    def __call__(self, members: range) -> list[Equivalents]:
        dynamics, analysis_time = self.dynamics, self.window.time
        timed = [probe for probe in self.probes if not self._on_time(probe)]
        samples = [
            {name: np.zeros((len(members), len(p.observations))) for name in p.places.stencils}
            for p in timed
        ]
        state, now = self.start.members.read(members), self.start.time
        for stop in self._stops(timed):
            state, now = dynamics.advance(state, members, now, stop), stop
            if now == analysis_time:
                dynamics.add_error(state, members, self.window.cycle)
                dynamics.round(state)
                self.background.write(members, state)
                at_analysis = [probe.observe(state) for probe in self.probes]
            for probe, own in zip(timed, samples, strict=True):
                self._add_samples(probe, own, state, now)
        own_time = {id(p): p.apply(own) for p, own in zip(timed, samples, strict=True)}
        return [
            Equivalents(own_time[id(probe)], own_time[id(probe)] - fixed)
            if id(probe) in own_time
            else Equivalents(fixed, None)
            for probe, fixed in zip(self.probes, at_analysis, strict=True)
        ]

    def _on_time(self, probe: Probe) -> bool:
        times = probe.observations.time
        return not len(times) or bool(times[0] == times[-1] == self.window.time)

    def _stops(self, probes: Sequence[Probe]) -> list[int]:
        """The analysis time, and the model's steps on either side of each observation."""
        stops, step = {self.window.time}, self.dynamics.step
        for probe in probes:
            ahead = probe.observations.time - self.window.time
            steps = np.unique([ahead // step, -(-ahead // step)])
            stops.update((self.window.time + steps * step).tolist())
        return sorted(stops)

    def _add_samples(self, probe: Probe, samples: dict[str, Array], state: Array, now: int) -> None:
        """This step's share, linear in time, of the observations within a step of it."""
        times, step = probe.observations.time, self.dynamics.step
        first, last = np.searchsorted(times, [now - step + 1, now + step])
        shares = 1 - np.abs(times[first:last] - now) / step
        for name, stencil in probe.places.stencils.items():
            stencil.add(samples[name], state, first, shares)
