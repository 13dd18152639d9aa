"""Particle filters for large states, whose members keep equal weights."""

from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field

from dacycler.api import (
    Analysis,
    Array,
    Integers,
    Localization,
    Needs,
    Problem,
    Setting,
    Tile,
    Update,
)
from dacycler_plugins.schemes.ensemble.base import EnsembleFilter
from dacycler_plugins.schemes.ensemble.ensemble_space import in_ensemble_space
from dacycler_plugins.schemes.particles.transport import Transport, temper
from dacycler_plugins.schemes.particles.weighting import (
    SIZE,
    choose_parents,
    effective_size,
    log_likelihoods,
)


class _EqualWeights(EnsembleFilter):
    min_effective_share: float = Field(default=0.1, ge=0, lt=1)
    """Where the effective sample size would fall below this share of the ensemble, the likelihood
    is tempered, so the weights use only part of it. Only pf_enkf without localization makes up for
    the rest."""

    def prepare(self, setting: Setting) -> Needs:
        if self.localization and self.localization.stride > 1:
            raise self.localization.fault(f"{self.plugin_name} does not take it.", "stride")
        return replace(super().prepare(setting), diagnostics=(SIZE,))

    def is_kalman_update(self) -> bool:
        return False

    def analyse(self, problem: Problem) -> Analysis:
        share = self._share()
        if self.localization:
            size = Transport(
                problem, self.localization, share, self.min_effective_share
            ).mean_size()
        else:
            size = effective_size(self._weights(problem)[0])
        analysis = super().analyse(problem)
        return replace(analysis, transforms_members=False, diagnostics={SIZE: size})

    def _share(self) -> float:
        """Return the share of the likelihood that goes to the particle weights."""
        return 1.0

    def _weights(self, problem: Problem) -> tuple[Array, float]:
        """Return the weights without localization, and the share of the likelihood they took."""
        logs = self._share() * log_likelihoods(problem.observations)
        weights = np.empty(problem.size)
        return weights, self._share() * temper(
            logs, self.min_effective_share * problem.size, weights
        )


class LocalParticles(_EqualWeights, name="lpf"):
    """A local particle filter: each point has its own weights, and its members keep their order."""

    localization: Localization
    """How far each observation reaches. A taper multiplies its log likelihood."""

    def prepare(self, setting: Setting) -> Needs:
        return replace(super().prepare(setting), likelihoods=True)

    def update(self, problem: Problem) -> Update:
        return Transport(problem, self.localization, 1.0, self.min_effective_share)


class ParticleKalman(_EqualWeights, name="pf_enkf"):
    """A particle step with part of the likelihood, and then the ETKF with the rest."""

    share: float = Field(default=0.2, gt=0, lt=1)
    """The particle step's share of the likelihood: 0 would be the ETKF, and 1 a particle filter."""
    rotate: bool = True
    """Whether a mean-preserving random rotation follows. It separates duplicated members."""

    def update(self, problem: Problem) -> Update:
        reports, share = problem.observations, self.share
        if self.localization:
            first: Update = Transport(problem, self.localization, share, self.min_effective_share)
            equivalents = _at_observations(first, problem)
        else:
            weights, share = self._weights(problem)
            parents = choose_parents(weights, "systematic", problem.random.generator("resampling"))
            first, equivalents = partial(_copies, parents), reports.equivalents[parents]
        rest = replace(reports, equivalents=equivalents, error=reports.error / (1 - share) ** 0.5)
        second = in_ensemble_space(replace(problem, observations=rest), self.localization)
        return partial(_in_turn, first, second)

    def _share(self) -> float:
        return self.share


def _at_observations(update: Update, problem: Problem) -> Array:
    """Update the equivalents as if they were a part of the state."""
    reports, names = problem.observations, list(problem.grid.variables)
    found = np.empty(reports.equivalents.shape)
    for stream, name in enumerate(problem.streams.values()):
        if len(rows := np.flatnonzero(reports.stream == stream)):
            values, time = reports.equivalents[:, None, rows], problem.window.time
            where = reports.positions[rows], reports.levels[rows]
            tile = Tile.standing(values, *where, names.index(name), time)
            found[:, rows] = update(tile)[:, 0]
    return found


def _copies(parents: Integers, tile: Tile) -> Array:
    return tile.values[parents]


def _in_turn(first: Update, second: Update, tile: Tile) -> Array:
    return second(replace(tile, values=first(tile)))
