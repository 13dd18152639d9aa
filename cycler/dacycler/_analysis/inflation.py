"""The engine's part in inflation: its noise, its memory, and its effect on the equivalents."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.memory import Memory, Owner
from dacycler._core.random import Random
from dacycler._ensemble.members import Ensemble
from dacycler._ensemble.workspace import Workspace
from dacycler._forecast.dynamics import Dynamics
from dacycler._grid.tiles import Span
from dacycler._interfaces.covariance import CovarianceOperator
from dacycler._interfaces.inflation import Adjust, Inflating, Inflation
from dacycler._interfaces.problem import Members, Problem, Tile
from dacycler._observe.assimilated import Assimilated
from dacycler._observe.operator import ObservationOperator


@dataclass(frozen=True)
class Inflater:
    """An inflation, made ready for one analysis."""

    key: str
    """The name of the field in which its new memory comes back from the tiles."""
    adjust: Adjust | None
    learn: Adjust | None
    before: bool
    mixes_members: bool
    memory: Array | None
    noise: Ensemble | None

    def inflate(self, members: Array, tile: Tile, span: Span, learnt: Array | None = None) -> Array:
        if self.adjust is None:
            return members
        memory = self.recall(span) if learnt is None else learnt
        noise = self.noise.read_tile(span) if self.noise else None
        return self.adjust(Inflating(members, tile, memory, noise))

    def recall(self, span: Span) -> Array | None:
        return None if self.memory is None else span.of(self.memory).astype(float)

    def inflate_equivalents(
        self, assimilated: Assimilated, tile: Tile, values: Array, noise: Mapping[str, Array]
    ) -> Array:
        """Before the analysis, inflate equivalents (member, observation) as the state will be.

        `tile` holds them as they were forecast, and `noise` is what additive noise adds to them.
        """
        if self.adjust is None:
            return values
        if (memory := self.memory) is not None:
            stencil = assimilated.operator.places.plain()
            memory = assimilated.take(stencil.sample(memory.astype(float)[None]))
        added = assimilated.take(noise[assimilated.key])[:, None] if noise else None
        return self.adjust(Inflating(values[:, None], tile, memory, added))[:, 0]


@dataclass(frozen=True)
class PreparedInflation:
    """One of a scheme's inflations, made ready for a run."""

    number: int
    plugin: Inflation
    noise: Sequence[CovarianceOperator]
    owner: Owner
    dynamics: Dynamics

    @property
    def before(self) -> bool:
        """Whether it applies to the background (prior inflation), and not to the analysis."""
        return self.plugin.stage() == "before"

    def ready(
        self,
        problem: Problem,
        workspace: Workspace,
        operators: Mapping[str, ObservationOperator],
        memory: Memory,
    ) -> tuple[Inflater, dict[str, Array]]:
        """Prepare the inflation for one analysis, and give what its noise adds to H(x)."""
        plugin, before, noise, seen = self.plugin, self.before, None, {}
        if self.noise:
            noise, operators = (
                workspace.scratch(f"noise.{self.number}"),
                operators if before else {},
            )
            random = problem.random.at("noise", self.number)
            task = _Noise(self.dynamics, self.noise, random, noise, problem.background, operators)
            parts = workspace.by_member(task)
            seen = {key: np.concatenate([part[key] for part in parts]) for key in operators}
        adjust, last = plugin.adjust(problem), memory.of(self.owner).get()
        learn = None if before else plugin.learn(problem)
        return Inflater(
            self.owner.key, adjust, learn, before, plugin.mixes_members, last, noise
        ), seen


@dataclass(frozen=True)
class _Noise:
    """A task that draws noise for some members, and gives what it would add to equivalents."""

    dynamics: Dynamics
    covariances: Sequence[CovarianceOperator]
    random: Random
    noise: Ensemble
    background: Members
    operators: Mapping[str, ObservationOperator]

    def __call__(self, members: range) -> dict[str, Array]:
        noise = np.zeros((len(members), self.dynamics.grid.size))
        self.dynamics.perturb(noise, members, self.covariances, self.random)
        self.dynamics.round(noise)
        self.noise.write(members, noise)
        state = self.background.read(members) if self.operators else noise
        return {
            key: operator.observe(state + noise, members) - operator.observe(state, members)
            for key, operator in self.operators.items()
        }
