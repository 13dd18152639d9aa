"""Assimilation in the unstable subspace (Trevisan and Palatella, 2011; Trevisan and others, 2010).

Both schemes carry a few directions with the tangent linear model, and need no adjoint.
"""

from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from dacycler.api import (
    Analysis,
    Array,
    Covariances,
    Derivatives,
    Inflation,
    Needs,
    Problem,
    Scheme,
    Setting,
    Sliding,
    moments,
)
from dacycler_plugins.covariances.weighted_sum import Static
from dacycler_plugins.schemes.evidence import log_evidence
from dacycler_plugins.schemes.refusals import plain_factor, refuse_estimates
from dacycler_plugins.schemes.variational.base import set_members


class _Unstable(Scheme):
    directions: PositiveInt
    """The number of directions carried. Use at least as many as there are non-negative Lyapunov
    exponents."""
    spinup_cycles: NonNegativeInt = 200
    """The run starts with three times the directions, and drops the weakest over so many cycles."""
    derivatives: ClassVar[Derivatives] = ("model", "operators")

    def prepare(self, setting: Setting) -> Needs:
        refuse_estimates(self, setting)
        if self.directions > (points := int((~setting.grid.masked()).sum())):
            raise self.fault(f"the state has only {points} points.", "directions")
        return Needs(derivatives=self.derivatives, static_scale=1.0, empty_windows=True)

    def _count(self, cycle: int) -> int:
        left = max(1 - cycle / self.spinup_cycles, 0) if self.spinup_cycles else 0
        return round(self.directions * (1 + 2 * left))

    def _random_directions(self, problem: Problem) -> Array:
        """Draw random orthonormal directions (direction, point)."""
        unmasked = ~problem.grid.masked()
        draws = problem.random.generator("directions").standard_normal(
            (len(unmasked), self._count(0))
        )
        return _orthonormal(draws.T[: unmasked.sum()] * unmasked)


def _orthonormal(directions: Array) -> Array:
    return np.ascontiguousarray(np.linalg.qr(directions.T)[0].T)


def _start(problem: Problem) -> Array:
    return moments(problem.start.members.read(range(problem.size)))[0]


class UnstableKalman(_Unstable, name="ekf_aus"):
    """The extended Kalman filter with a low-rank covariance in the unstable subspace (EKF-AUS)."""

    initial_covariance: Covariances = Field(default=[])
    """The initial error covariance. By default, the one that the ensemble was drawn from."""
    inflation: list[Inflation] = Field(default=[])
    """The inflations, all multiplicative. A factor's square multiplies the analysis covariance."""

    def prepare(self, setting: Setting) -> Needs:
        needs, grid = super().prepare(setting), setting.grid
        if not (covariances := self.initial_covariance or setting.initial_error):
            raise self.fault(
                "it is needed, unless the ensemble is perturbed.", "initial_covariance"
            )
        plain_factor(self.inflation, self)
        initial = Static(grid, [setting.build(covariance) for covariance in covariances])
        errors = Static(grid, setting.model_error) if setting.model_error else None
        return replace(needs, background_error=initial.std(), prepared=(initial, errors))

    def analyse(self, problem: Problem) -> Analysis:
        """Analyse with P = XᵀX, to which model error adds its part in the span of X."""
        reports, (initial, errors), time = (
            problem.observations,
            problem.prepared,
            problem.window.time,
        )
        x = problem.memory.get("root")
        if x is None:
            x = _within(initial, self._random_directions(problem))
        slots = 2 if errors else 1
        states = np.array([_start(problem), np.zeros(problem.grid.size)])[:slots]
        run = problem.forward.through([problem.start.time, time][:slots], states)
        changes = np.zeros((slots * len(x), *states.shape))
        changes[: len(x), 0] = x
        if errors:
            changes[len(x) :, 1] = _within(errors, _orthonormal(run.carry(changes[: len(x)])))
        x, s = run.carry(changes), run.tangent(changes) / reports.error
        d = (reports.value - run.equivalents) / reports.error
        values, vectors = np.linalg.eigh(np.eye(len(s)) + s @ s.T)
        mean = run.end + (vectors @ (vectors.T @ (s @ d) / values)) @ x
        root = (
            (vectors / np.sqrt(values)).T
            @ x
            * (plain_factor(self.inflation, self) if len(d) else 1)
        )
        _, sizes, axes = np.linalg.svd(root, full_matrices=False)
        root = (sizes[:, None] * axes)[: min(self._count(problem.window.cycle), len(x) // slots)]
        return Analysis(
            partial(set_members, mean),
            memory={"root": root * ~np.isnan(mean)},
            spreads=(np.linalg.norm(x, axis=0), np.linalg.norm(root, axis=0)),
            log_evidence=log_evidence(s, d, reports.error),
        )


def _within(covariance: Static, basis: Array) -> Array:
    """A square root (direction, point) of a covariance's part in the span of a basis."""
    values, vectors = np.linalg.eigh(covariance.multiply(basis) @ basis.T)
    root: Array = (vectors * np.sqrt(values.clip(0))).T @ basis
    return root


class UnstableFourDVar(_Unstable, name="4dvar_aus"):
    """4D-Var whose increment lies in the unstable subspace, in windows that do not overlap."""

    lag: PositiveInt = 1
    """The window's length, in cycles."""
    std: PositiveFloat
    """The background error's standard deviation along each direction, which has unit length."""
    outer_loops: PositiveInt = 10
    """The largest number of outer loops (Gauss-Newton iterations) in each analysis."""

    def prepare(self, setting: Setting) -> Needs:
        error = np.full(setting.grid.size, self.std * (self.directions / setting.grid.size) ** 0.5)
        sliding = Sliding(self.lag, self.lag)
        return replace(super().prepare(setting), sliding=sliding, background_error=error)

    def analyse(self, problem: Problem) -> Analysis:
        reports, start, basis = problem.observations, _start(problem), problem.memory.get("basis")
        basis = self._random_directions(problem) if basis is None else basis
        changes, weights, settled = self.std * basis[:, None], np.zeros(len(basis)), False
        for _ in range(self.outer_loops):
            run = problem.forward.through(
                [problem.start.time], (start + weights @ changes[:, 0])[None]
            )
            s, d = (
                run.tangent(changes) / reports.error,
                (reports.value - run.equivalents) / reports.error,
            )
            hessian = np.eye(len(s)) + s @ s.T
            weights += (step := np.linalg.solve(hessian, s @ d - weights))
            if settled := bool(step @ hessian @ step < 1e-3 * len(step)):
                break
        if problem.window.cycle % self.lag == 0:
            basis = _orthonormal(run.carry(basis[:, None]))[: self._count(problem.window.cycle)]
        return Analysis(
            partial(set_members, start + weights @ changes[:, 0]),
            memory={"basis": basis * ~np.isnan(start)},
            concern=None if settled else "The minimisation did not converge. Shorten lag",
        )
