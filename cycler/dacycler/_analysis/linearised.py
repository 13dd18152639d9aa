"""The map from states to a problem's equivalents, with its tangent linear and its adjoint."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from dacycler._analysis.spaces import ObservationSpace, side_by_side
from dacycler._core.arrays import Array, Integers
from dacycler._core.schedule import Window, shares_among
from dacycler._forecast.dynamics import Dynamics
from dacycler._forecast.forecast import steps_around
from dacycler._grid.stencil import Stencil
from dacycler._interfaces.derivatives import DifferentiableModel
from dacycler._physics.sampler import Sampler
from dacycler._physics.sampling import LinearSample


class ForwardMap:
    """Implements `Forward` for one cycle."""

    def __init__(
        self, dynamics: Dynamics, window: Window, spaces: Sequence[ObservationSpace]
    ) -> None:
        self.dynamics, self.window, self.spaces = dynamics, window, spaces
        self._samplers: dict[tuple[int, ...], list[_Sampler]] = {}
        self._steps: set[int] | None = None

    def between(self, times: Sequence[int], states: Array) -> "_Observed":
        key, size = tuple(times), self.dynamics.grid.size
        if key not in self._samplers:
            self._samplers[key] = [_Sampler(space, np.array(key), size) for space in self.spaces]
        return _Observed(self._samplers[key], states)

    def through(self, times: Sequence[int], states: Array, member: int | None = None) -> "_Run":
        dynamics, window = self.dynamics, self.window
        if self._steps is None:
            observed = [space.reports for space in self.spaces]
            self._steps = steps_around(observed, window.steps(dynamics.step)) | {window.time}
        drawn = window.cycles_since(times[0]) if member is not None and dynamics.errors else {}
        stops, members = (
            sorted({*self._steps, *times, *drawn}),
            range(member or 0, (member or 0) + 1),
        )
        slots = {stops.index(time): slot for slot, time in enumerate(times)}
        path, state = np.empty((len(stops), states.shape[1])), np.zeros((1, states.shape[1]))
        excess = np.zeros(path.shape) if dynamics.bounds else None
        for n, stop in enumerate(stops):
            state = dynamics.advance(state, members, stops[max(n - 1, 0)], stop)
            if stop in drawn:
                dynamics.add_error(state, members, drawn[stop])
            if n in slots:
                state += states[slots[n]]
            if excess is not None and (n in slots or stop in drawn) and stop < stops[-1]:
                excess[n] = state[0]
                dynamics.clip(state)
                excess[n] = np.nan_to_num(excess[n] - state[0])
            path[n] = state[0]
        run = _Run(self, members, stops, slots, path)
        if excess is not None and excess.any() and isinstance(dynamics.model, DifferentiableModel):
            run.extend(excess)
        return run


class _Sampler:
    """One stream's stencils, for states at several times laid end to end."""

    def __init__(self, space: ObservationSpace, times: Array, size: int) -> None:
        assimilated, self.chain, self.stencils = space.assimilated, space.chain, {}
        self.operator = assimilated.operator.part(assimilated.used, assimilated.reports)
        slots, shares = (
            array[:, :, None] for array in _in_time(times, *assimilated.reports.periods())
        )
        self._moving: dict[str, Sampler] = {}
        self._used, self._slots, self._shares = assimilated.used, slots[:, :, 0], shares[:, :, 0]
        for name, stencil in self.operator.places.stencils.items():
            if isinstance(stencil, Sampler):
                self._moving[name] = stencil
                continue
            points = stencil.points[assimilated.used][:, None] + size * slots
            weights = stencil.weights[assimilated.used][:, None] * shares
            shape = len(slots), -1
            self.stencils[name] = Stencil(
                points.reshape(shape), weights.reshape(shape), stencil.flags
            )

    def about(self, states: Array) -> "tuple[dict[str, Array], dict[str, Stencil | _Tangents]]":
        """Sample states (slot, point), and return the linear maps from changes of those states."""
        flat = states.reshape(1, -1)
        samples = {name: stencil.sample(flat) for name, stencil in self.stencils.items()}
        maps: dict[str, Stencil | _Tangents] = dict(self.stencils)
        for name, sampler in self._moving.items():
            maps[name] = tangents = _Tangents(len(self._used), states.shape[1])
            for slot, state in enumerate(states):
                shares = (self._shares * (self._slots == slot)).sum(axis=1)
                if len(rows := np.flatnonzero(shares)):
                    parts = sampler.linearised(self._used[rows], state)
                    tangents.parts += [(slot, rows, shares[rows], part) for part in parts]
            samples[name] = tangents.values()
        return samples, maps


class _Tangents:
    """A `Sampler`, linearised at several times. It maps changes as a `Stencil` does states."""

    def __init__(self, count: int, size: int) -> None:
        self._count, self._size = count, size
        self.parts: list[tuple[int, Integers, Array, LinearSample]] = []

    def values(self) -> Array:
        samples = np.zeros((1, self._count))
        for _, rows, shares, part in self.parts:
            samples[0, rows] += shares * part.values
        return samples

    def sample(self, changes: Array) -> Array:
        samples = np.zeros((len(changes), self._count))
        for row, change in zip(samples, changes, strict=True):
            for slot, rows, shares, part in self.parts:
                row[rows] += shares * part.tangent(change.reshape(-1, self._size)[slot])
        return samples

    def scatter(self, gradients: Array, states: Array) -> None:
        for gradient, state in zip(gradients, states, strict=True):
            for slot, rows, shares, part in self.parts:
                part.adjoint(shares * gradient[rows], state.reshape(-1, self._size)[slot])


def _in_time(times: Integers, starts: Integers, ends: Integers) -> tuple[Integers, Array]:
    """Find the times that each observation draws on, and their weights, as (observation, any)."""
    if starts is not ends:
        shares = np.column_stack(shares_among(times.tolist(), starts, ends))
        return np.broadcast_to(np.arange(len(times)), shares.shape), shares
    after = np.minimum(times.searchsorted(ends), len(times) - 1)
    gaps = np.maximum(times[after] - ends, 0) * (after > 0)
    if not gaps.any():
        return after[:, None], np.ones((len(after), 1))
    share = gaps / (times[after] - times[after - 1])
    return np.column_stack([after, after - (after > 0)]), np.column_stack([1 - share, share])


class _Observed:
    """Implements `Linearised` for the observation operators alone, without the model."""

    def __init__(self, samplers: Sequence[_Sampler], states: Array) -> None:
        self._samplers, self._shape, self._maps = samplers, states.shape, []
        self._slopes, parts = [], [np.empty((1, 0))] * (not samplers)
        for sampler in samplers:
            samples, maps = sampler.about(states)
            self._maps.append(maps)
            parts.append(sampler.chain.forward(sampler.operator.apply(samples)))
            self._slopes.append(sampler.operator.derivatives(samples))
        self.equivalents = side_by_side(parts)[0]

    def tangent(self, changes: Array) -> Array:
        flat = changes.reshape(len(changes), -1)
        parts = [np.empty((len(flat), 0))] * (not self._samplers)
        for sampler, slopes, maps in zip(self._samplers, self._slopes, self._maps, strict=True):
            part = np.sum([slopes[k] * s.sample(flat) for k, s in maps.items()], axis=0)
            parts.append(sampler.chain.tangent(part))
        return side_by_side(parts)

    def adjoint(self, gradients: Array) -> Array:
        states, first = np.zeros((len(gradients), *self._shape)), 0
        for sampler, slopes, maps in zip(self._samplers, self._slopes, self._maps, strict=True):
            last = first + len(sampler.operator.observations)
            part, first = sampler.chain.adjoint(gradients[:, first:last]), last
            for name, stencil in maps.items():
                stencil.scatter(slopes[name] * part, states.reshape(len(states), -1))
        return states


class _Run:
    """Implements `Trajectory`. It holds the states at its stops, some of which are slots."""

    def __init__(
        self,
        forward: ForwardMap,
        members: range,
        stops: Sequence[int],
        slots: dict[int, int],
        path: Array,
    ) -> None:
        self._dynamics, self._slots, self._path = forward.dynamics, slots, path
        self._legs = [self._dynamics.leg(members, *ends) for ends in pairwise(stops)]
        self._observed = forward.between(stops, path)
        self._analysed = stops.index(forward.window.time)
        self.equivalents, self.end = self._observed.equivalents, path[self._analysed]

    def extend(self, excess: Array) -> None:
        """Add the linear effect of what the bounds have cut from the state at each stop.

        The model then never gets a state beyond its bounds, and yet the cost stays smooth there.
        """
        carried = self._propagate(excess[None])
        self.equivalents = self.equivalents + self._observed.tangent(carried)[0]
        self.end = self.end + carried[0, self._analysed]

    def tangent(self, changes: Array) -> Array:
        return self._observed.tangent(self._follow(changes))

    def carry(self, changes: Array) -> Array:
        return self._follow(changes)[:, self._analysed]

    def adjoint(self, gradients: Array) -> Array:
        at_stops = self._observed.adjoint(gradients)
        for n in reversed(range(len(self._legs))):
            later = at_stops[:, n + 1].copy()
            at_stops[:, n] += self._dynamics.adjoint(self._path[n], later, self._legs[n])
        return at_stops.take(list(self._slots), axis=1)

    def _follow(self, changes: Array) -> Array:
        at_stops = np.zeros((len(changes), *self._path.shape))
        at_stops[:, list(self._slots)] = changes
        return self._propagate(at_stops)

    def _propagate(self, at_stops: Array) -> Array:
        for n, leg in enumerate(self._legs):
            at_stops[:, n + 1] += self._dynamics.tangent(self._path[n], at_stops[:, n].copy(), leg)
        return at_stops
