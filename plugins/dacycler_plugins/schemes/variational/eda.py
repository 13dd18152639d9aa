"""The ensemble of data assimilations."""

from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field

from dacycler.api import (
    Analysis,
    Array,
    Derivatives,
    Inflation,
    Needs,
    Problem,
    Scheme,
    Setting,
    Tile,
)
from dacycler_plugins.schemes.ensemble.perturbations import perturbations
from dacycler_plugins.schemes.refusals import refuse_r_factor
from dacycler_plugins.schemes.variational.base import Hybrid, Variational
from dacycler_plugins.schemes.variational.formulation import Formulation
from dacycler_plugins.schemes.variational.minimiser import Minimum, minimise
from dacycler_plugins.schemes.variational.schemes import Interpolation


class Eda(Scheme, name="eda"):
    """An ensemble of data assimilations (EDA): each member analyses perturbed observations."""

    member: Scheme
    """The scheme that each member runs: 3dvar, 4dvar, envar or 4denvar. If its B is a hybrid, the
    ensemble part comes from these members."""
    inflation: list[Inflation] = Field(default=[])
    """The inflations, applied in order to the analyses."""
    derivatives: ClassVar[Derivatives] = ("operators",)

    def prepare(self, setting: Setting) -> Needs:
        member = self.member
        if not isinstance(member, Variational) or isinstance(member, Interpolation):
            raise member.fault("it must be 3dvar, 4dvar, envar or 4denvar.", "type")
        if setting.size < 2:
            raise self.fault("eda needs an ensemble.size of at least 2.", "type")
        if isinstance(member, Hybrid):
            member.refuse_filtering("eda updates the members itself. It has its own inflation.")
        refuse_r_factor(self.inflation, self)
        inflations = [inflation.for_scheme(member) for inflation in self.inflation]
        needs = member.prepare(setting)
        return replace(needs, inflations=inflations, static_scale=None, background_error=None)

    def analyse(self, problem: Problem) -> Analysis:
        assert isinstance(self.member, Variational)
        formulation = self.member.formulate(problem)
        task = partial(_minimise, formulation, self.member, perturbations(problem))
        minima = [minimum for batch in problem.by_member(task) for minimum in batch]
        increments = np.array([minimum.increment[formulation.slot(problem)] for minimum in minima])
        return formulation.analysis(partial(_add, increments), minima)


def _minimise(
    formulation: Formulation, scheme: Variational, noise: Array, members: range
) -> list[Minimum]:
    return [minimise(formulation.cost(member, noise[:, member]), scheme) for member in members]


def _add(increments: Array, tile: Tile) -> Array:
    assert tile.span
    members: Array = tile.values + tile.span.of(increments)
    return members
