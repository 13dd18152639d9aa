"""3D-Var, 4D-Var and their hybrids with an ensemble."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt

from dacycler.api import Array, Derivatives, Duration, Needs, Problem, Setting, Update
from dacycler_plugins.covariances.localization import tapers_between
from dacycler_plugins.covariances.sampled import Climatological
from dacycler_plugins.covariances.weighted_sum import Static
from dacycler_plugins.schemes.ensemble.base import refuse_weak_coupling
from dacycler_plugins.schemes.refusals import sliding_window
from dacycler_plugins.schemes.variational.base import Hybrid, Variational
from dacycler_plugins.schemes.variational.formulation import Formulation
from dacycler_plugins.schemes.variational.steering import Steering

_SNAPSHOTS = 12


class _AtOneTime(Variational):
    fgat: bool = True
    """First guess at appropriate time (FGAT): whether observations are compared with the forecast
    at their own times."""

    def formulate(self, problem: Problem) -> Formulation:
        formulation = Formulation.of(problem, {problem.window.time: problem.background})
        return replace(formulation, own_times=self.fgat)


class ThreeDVar(_AtOneTime, name="3dvar"):
    """3D-Var: one forecast, a static covariance, and one increment for the whole window."""


class Interpolation(Variational, name="oi"):
    """Optimal interpolation about the climate's mean, which takes the forecast's place."""

    def prepare(self, setting: Setting) -> Needs:
        if not isinstance(self.static[0], Climatological):
            raise self.fault("oi needs a climatology first, for its mean.", "static")
        return super().prepare(setting)

    def formulate(self, problem: Problem) -> Formulation:
        formulation = Formulation.of(problem, {problem.window.time: problem.background})
        mean = problem.prepared.static.parts[0].mean
        return replace(formulation, means=mean[None], own_times=False)


class EnVar(Hybrid, _AtOneTime, name="envar"):
    """3D-Var whose B is a weighted sum of a static covariance and the ensemble's."""


class FourDEnVar(Hybrid, name="4denvar"):
    """EnVar with the ensemble's covariances between the times of a window. It needs no adjoint."""

    snapshots: Duration | None = None
    """The time between the increments. By default a model step, or a twelfth of a cycle."""
    advection: Steering | None = None
    """A flow that carries the localization through the window."""

    def prepare(self, setting: Setting) -> Needs:
        apart = self.snapshots or -(-setting.interval // (_SNAPSHOTS * setting.step)) * setting.step
        if self.snapshots == 0 or apart % setting.step:
            fault = f"it must be a whole number of the model's steps of {Duration(setting.step)}."
            raise self.fault(fault, "snapshots")
        if self.advection:
            if not self.localization:
                raise self.fault("there is no localization to carry.", "advection")
            self.advection.check(setting.grid)
        return replace(super().prepare(setting), snapshots=apart)

    def formulate(self, problem: Problem) -> Formulation:
        formulation = Formulation.of(problem, problem.snapshots)
        ensemble, times = formulation.ensemble, np.array(formulation.times) - problem.window.time
        if ensemble and self.localization and (width := self.localization.time_half_width):
            ensemble = replace(ensemble, in_time=tapers_between(self.localization, times, width))
        if ensemble and self.advection:
            moves = self.advection.moves(problem.grid, times, formulation.means)
            ensemble = replace(ensemble, moves=moves)
        return replace(formulation, ensemble=ensemble)


class FourDVar(Hybrid, name="4dvar"):
    """4D-Var: fits a run of the model to the observations, using the model's adjoint."""

    static_weight: float | None = Field(default=None, ge=0, le=1)
    """The static covariance's share of B. Setting it makes the scheme a hybrid with the ensemble's
    covariance. Without it, there is one forecast."""
    lag: PositiveInt = 1
    """The window's length, in cycles."""
    shift: PositiveInt = 1
    """How many cycles the window moves at once. If it equals lag, windows do not overlap."""
    constraint: Literal["strong", "weak"] = "strong"
    """Strong- or weak-constraint 4D-Var. weak also estimates the model's error in each cycle, whose
    covariance is model_error."""
    derivatives: ClassVar[Derivatives] = ("model", "operators")

    def prepare(self, setting: Setting) -> Needs:
        if self.static_weight is not None:
            needs = super().prepare(setting)
        elif self.static:
            refuse_weak_coupling(self)
            self.refuse_filtering("it is for a hybrid. Set static_weight.", "localization")
            needs = Variational.prepare(self, setting)
        else:
            raise self.fault("4dvar needs a covariance, or a static_weight of 0.", "static")
        if weak := self.constraint == "weak":
            if not setting.model_error:
                raise self.fault("weak needs the key model_error.", "constraint")
            errors = Static(setting.grid, setting.model_error)
            needs = replace(needs, prepared=replace(needs.prepared, model_error=errors))
        return replace(needs, sliding=sliding_window(self, self.lag, self.shift, perfect=not weak))

    def formulate(self, problem: Problem) -> Formulation:
        start = problem.start
        erring = problem.window.cycles_since(start.time) if self.constraint == "weak" else {}
        formulation = Formulation.of(problem, {start.time: start.members})
        return replace(formulation, times=[start.time, *sorted(erring)], runs_model=True)

    def members_around(self, state: Array, problem: Problem) -> Update:
        if self.static_weight is None:
            return Variational.members_around(self, state, problem)
        return super().members_around(state, problem)
