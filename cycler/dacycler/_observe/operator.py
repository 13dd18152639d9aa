"""The observation operator H: where a window's observations are, and their equivalents H(x)."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dacycler._core.angles import nearest_turn
from dacycler._core.arrays import Array, Integers
from dacycler._core.moments import moments
from dacycler._core.observations import Observations
from dacycler._grid.stencil import Stencil
from dacycler._interfaces.derivatives import DifferentiableOperator
from dacycler._interfaces.operator import Operator
from dacycler._physics.evaluation import Evaluation
from dacycler._physics.fields import Field, Given
from dacycler._physics.ground import Ground
from dacycler._physics.sampler import Sampler, add_each_member


@dataclass(frozen=True)
class Places:
    """Where the observations of a window are."""

    position: dict[str, Array]
    sampled: tuple[str, ...]
    """The variables and quantities that the operator takes."""
    stencils: dict[str, Stencil | Sampler]
    """What samples those, or what they are derived from, and then the estimated biases."""
    flags: Integers
    positions: Array
    levels: Array
    """The levels as they were observed, or the mean level of a sum."""
    derived: Mapping[str, Field]
    """For each of `sampled` that is derived, its formula of the samples."""
    of_anchor: Callable[[], Stencil]
    """Makes a rough stencil of the variable that the stream counts as."""
    grounds: Sequence[Ground] = ()
    """The checks of a ground that differs between members or times."""
    localized: Array | None = None
    """The levels in the coordinate of the vertical localization, if that is another."""
    in_background: Array | None = None
    """If some rows are placed in another datum: the levels that the background gives them."""

    @property
    def analysis_levels(self) -> Array:
        """The levels at which the analysis takes the observations to be."""
        return self.levels if self.localized is None else self.localized

    @property
    def depend_on_state(self) -> bool:
        """Whether a member may lack a level or a ground that another has."""
        return bool(self.grounds) or any(isinstance(s, Sampler) for s in self.stencils.values())

    def plain(self) -> Stencil:
        """Return weights that sum to 1, for a field that goes with the stream's variable."""
        first = next(iter(self.stencils.values()))
        return first.plain or first if isinstance(first, Stencil) else self.of_anchor()

    def with_grounds(self, grounds: Sequence[Ground]) -> "Places":
        """Add checks of the ground. One that is the same for all members is made at once."""
        found = np.zeros(len(self.flags), np.int8)
        for ground in (ground for ground in grounds if not ground.field.varies):
            ground.at(slice(None))(np.empty(0), None, np.empty(0), found)
        moving = [ground for ground in grounds if ground.field.varies]
        return replace(self.flagged(found), grounds=moving) if grounds else self

    def flagged(self, flags: Integers) -> "Places":
        """Give further flags to the observations that have none."""
        return replace(self, flags=np.where(self.flags == 0, flags, self.flags).astype(np.int8))

    def flags_in(self, state: Array) -> Integers:
        """Give the flags that a forecast would, if it had this state (point,) throughout."""
        found = np.zeros(len(self.flags), np.int8)
        if self.depend_on_state:
            self.sample(state[None], None, found)
        return self.flagged(found).flags

    def sample(
        self, state: Array, members: range | None, flags: Integers | None
    ) -> dict[str, Array]:
        """Sample a state (member, point) at all the observations. See `add` for the rest."""
        samples, rows = {}, slice(None)
        found = np.zeros(len(self.flags), np.int8) if flags is None else flags
        for name, stencil in self.stencils.items():
            if isinstance(stencil, Stencil):
                samples[name] = stencil.sample(state)
            else:
                samples[name] = np.zeros((len(state), len(self.flags)))
                stencil.add(samples[name], state, rows, None, members, found)
        for ground in self.grounds if flags is not None else ():
            add_each_member(ground.at(rows), None, state, rows, None, members, found)
        return samples

    def add(
        self,
        samples: Mapping[str, Array],
        state: Array,
        first: int,
        shares: Array,
        members: range,
        flags: Integers,
    ) -> None:
        """Add a share of a state's samples to those of the observations `first` onwards.

        `flags` are raised for those that are outside the levels of any of the `members`.
        """
        if not len(shares):
            return
        rows = slice(first, first + len(shares))
        for name, stencil in self.stencils.items():
            if isinstance(stencil, Stencil):
                stencil.add(samples[name], state, first, shares)
            else:
                stencil.add(samples[name], state, rows, shares, members, flags)
        for ground in self.grounds:
            add_each_member(ground.at(rows), None, state, rows, shares, members, flags)


@dataclass(frozen=True)
class ObservationOperator:
    """Holds what a forecast needs to compute each member's H(x) for a window's observations."""

    observations: Observations
    places: Places
    plugin: Operator | None
    biases: tuple[str, ...]
    """The estimates that are added to the equivalents."""
    turn: float = 0.0
    """If the values are angles, the size of a whole turn."""
    centre: Array | None = None
    """Once angles have been forecast: the direction that each equivalent is given nearest to."""
    rows: Integers | None = None
    """The rows of `places` that the observations are, unless they are all."""

    def apply(self, samples: dict[str, Array]) -> Array:
        """Compute the equivalents (member, observation) from the samples."""
        sampled = self.variables(samples)
        equivalents = next(iter(sampled.values()))
        if self.plugin:
            with np.errstate(all="ignore"):  # An equivalent that is not finite gets a flag.
                equivalents = np.asarray(self.plugin.apply(sampled, self.observations), float)
        for name in self.biases:
            equivalents = equivalents + samples[name]
        return (
            equivalents
            if self.centre is None
            else nearest_turn(equivalents, self.centre, self.turn)
        )

    def variables(self, samples: Mapping[str, Array]) -> dict[str, Array]:
        """Derive the variables that the plugin takes from the samples, member by member."""
        found = {name: samples[name] for name in self.places.sampled if name in samples}
        for name, field in self.places.derived.items():
            if isinstance(field, Given):
                found[name] = samples[field.key]
                continue
            evaluation, found[name] = self._evaluation(field), np.empty(self._shape(samples))
            for member, leaves in enumerate(_by_member(samples)):
                found[name][member] = evaluation(leaves)[0][0]
        return {name: found[name] for name in self.places.sampled}

    def centred(self, first: "Equivalents") -> tuple["ObservationOperator", "Equivalents"]:
        """Put angles on the members' side of the circle, in a forecast and from now on.

        A plugin sees one member at a time, so it may cut the circle between them. The members'
        mean direction is taken within half a turn of the observed one.
        """
        if not self.turn:
            return self, first
        with np.errstate(invalid="ignore"):
            radians = first.own_time * (2 * np.pi / self.turn)
            mean = np.arctan2(moments(np.sin(radians))[0], moments(np.cos(radians))[0])
        observed = np.nan_to_num(self.observations.value, posinf=0, neginf=0)
        centre = nearest_turn(np.nan_to_num(mean) * self.turn / (2 * np.pi), observed, self.turn)
        drift = None if first.drift is None else nearest_turn(first.drift, 0.0, self.turn)
        turned = nearest_turn(first.own_time, centre, self.turn)
        return replace(self, centre=centre), Equivalents(turned, drift, first.flags)

    def part(self, rows: Integers, reports: Observations) -> "ObservationOperator":
        """Make the operator that applies to the samples of some rows. Its places stay whole."""
        centre = None if self.centre is None else self.centre[rows]
        return replace(self, observations=reports, centre=centre, rows=rows)

    def derivatives(self, samples: dict[str, Array]) -> dict[str, Array | float]:
        """Differentiate `apply` with respect to each of the samples of one state."""
        slopes: dict[str, Array | float] = dict.fromkeys((*samples, *self.places.sampled), 1.0)
        if self.plugin:
            assert isinstance(self.plugin, DifferentiableOperator)
            with np.errstate(all="ignore"):
                slopes |= self.plugin.derivatives(self.variables(samples), self.observations)
        for name, field in self.places.derived.items():
            linear = self._evaluation(field).linearised(next(_by_member(samples)))
            linear.adjoint([slopes.pop(name) * np.ones(self._shape(samples))], slopes.__setitem__)
        return slopes

    def observe(
        self, state: Array, members: range | None = None, flags: Integers | None = None
    ) -> Array:
        """Compute H(x) of a state (member, point), whatever the observations' times.

        `members` says which members of the ensemble it holds, unless it is a mean or the like.
        """
        return self.apply(self.places.sample(state, members, flags))

    def _evaluation(self, field: Field) -> Evaluation:
        return Evaluation(
            [field], np.arange(len(self.observations)) if self.rows is None else self.rows
        )

    @staticmethod
    def _shape(samples: Mapping[str, Array]) -> tuple[int, ...]:
        return next(iter(samples.values())).shape


def _by_member(samples: Mapping[str, Array]) -> Iterator[dict[str, Array]]:
    for member in range(len(next(iter(samples.values())))):
        yield {key: values[member] for key, values in samples.items()}


@dataclass(frozen=True)
class Equivalents:
    """H(x) for one stream. Both arrays are (member, observation)."""

    own_time: Array
    drift: Array | None
    """`own_time` minus H(x) at the analysis time, or None if all observations are at that time."""
    flags: Integers | None = None
    """Why an observation is outside some member's levels, or 0. It is None if none is."""

    @classmethod
    def join(cls, parts: "Sequence[Equivalents]") -> "Equivalents":
        """Join the equivalents of several batches of members."""
        if len(parts) == 1:
            return parts[0]
        drifts = [part.drift for part in parts if part.drift is not None]
        own_time = np.concatenate([part.own_time for part in parts])
        flags = [part.flags for part in parts if part.flags is not None]
        drift = np.concatenate(drifts) if drifts else None
        return cls(own_time, drift, np.max(flags, axis=0) if flags else None)
