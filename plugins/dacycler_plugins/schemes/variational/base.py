"""What the variational schemes share."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field

from dacycler.api import (
    Analysis,
    Array,
    Covariances,
    Derivatives,
    Needs,
    Problem,
    Scheme,
    Setting,
    Tile,
    Update,
    moments,
)
from dacycler_plugins.covariances.localization import correlation_of
from dacycler_plugins.covariances.weighted_sum import Static
from dacycler_plugins.schemes.ensemble.base import EnsembleFilter, refuse_weak_coupling
from dacycler_plugins.schemes.ensemble.ensemble_space import in_ensemble_space
from dacycler_plugins.schemes.refusals import refuse_estimates
from dacycler_plugins.schemes.variational.formulation import Formulation, Ingredients
from dacycler_plugins.schemes.variational.minimiser import DIAGNOSTICS, Stopping, minimise


class Variational(Stopping, Scheme):
    """A scheme that minimises a cost."""

    static: Covariances = Field(min_length=1)
    """The static background error covariance B, or a list of covariances to sum."""
    derivatives: ClassVar[Derivatives] = ("operators",)

    @abstractmethod
    def formulate(self, problem: Problem) -> Formulation:
        """Assemble the parts of this cycle's cost function."""

    def prepare(self, setting: Setting) -> Needs:
        refuse_estimates(self, setting)
        static = Static(setting.grid, [setting.build(covariance) for covariance in self.static])
        return Needs(
            derivatives=self.derivatives,
            static_scale=1.0,
            background_error=static.std(),
            diagnostics=DIAGNOSTICS,
            prepared=Ingredients(static),
        )

    def analyse(self, problem: Problem) -> Analysis:
        formulation = self.formulate(problem)
        found, slot = minimise(formulation.cost(), self), formulation.slot(problem)
        state = formulation.means[slot] + found.increment[slot]
        return formulation.analysis(self.members_around(state, problem), [found])

    def members_around(self, state: Array, problem: Problem) -> Update:
        """Return the update that gives the members `state` as their mean."""
        return partial(set_members, state)


def set_members(state: Array, tile: Tile) -> Array:
    """Set every member of a tile to one state (point,)."""
    assert tile.span
    return np.repeat(tile.span.of(state)[None], len(tile.values), axis=0)


class Hybrid(Variational, EnsembleFilter):
    """A variational scheme whose B includes the ensemble's, localized by a Schur product."""

    static: Covariances = Field(default=[])
    """The static part of the background error covariance B, or a list of covariances to sum."""
    static_weight: float | None = Field(default=None, ge=0, le=1)
    """The static covariance's share of B. The default is a half, or 0 if there is none."""
    filter: Scheme | None = None
    """The ensemble filter that updates the anomalies. By default, etkf with this localization."""

    def prepare(self, setting: Setting) -> Needs:
        refuse_estimates(self, setting)
        refuse_weak_coupling(self)
        needs, weight = EnsembleFilter.prepare(self, setting), self.static_weight
        weight = 0.5 * bool(self.static) if weight is None else weight
        if weight and not self.static:
            raise self.fault("above 0, it needs a static covariance.", "static_weight")
        if self.localization:
            self.localization.check_definite(setting, "a filter in place of a variational scheme")
        if self.filter and not (
            isinstance(self.filter, EnsembleFilter) and self.filter.prepare(setting) == Needs()
        ):
            raise self.filter.fault("it must be an ensemble filter, with no inflation or smoother.")
        static = None
        if weight:
            static = Static(
                setting.grid, [setting.build(covariance) for covariance in self.static], weight
            )
        correlation = correlation_of(setting, self.localization) if weight < 1 else None
        prepared = Ingredients(static, 1 - weight, correlation)
        return replace(
            needs, derivatives=self.derivatives, diagnostics=DIAGNOSTICS, prepared=prepared
        )

    def is_kalman_update(self) -> bool:
        """A static covariance, or another filter, parts the mean's gain from the members'."""
        return not self.static and not self.filter and super().is_kalman_update()

    def update(self, problem: Problem) -> Update:
        if self.filter:
            return self.filter.analyse(problem).update
        return in_ensemble_space(problem, self.localization)

    def members_around(self, state: Array, problem: Problem) -> Update:
        return partial(_recentre, EnsembleFilter.analyse(self, problem).update, state)

    def refuse_filtering(self, reason: str, *more: str) -> None:
        """Refuse the options for updating members, and some more, where they would do nothing."""
        for key in ("filter", "inflation", "rotate", *more):
            if getattr(self, key):
                raise self.fault(reason, key)


def _recentre(update: Update, state: Array, tile: Tile) -> Array:
    assert tile.span
    members = update(tile)
    recentred: Array = members + (tile.span.of(state) - moments(members)[0])
    return recentred
