"""The particle filter, with the bootstrap or the optimal proposal."""

from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from dacycler.api import Analysis, Array, Needs, Problem, Resampling, Scheme, Setting, Tile, moments
from dacycler_plugins.covariances.weighted_sum import Static
from dacycler_plugins.schemes.none import unchanged
from dacycler_plugins.schemes.particles.weighting import (
    SIZE,
    Method,
    bandwidth,
    choose_parents,
    effective_size,
    log_likelihoods,
    reweighted,
    weighted_root,
)

_COLLAPSED, _REMEMBERED = 3.0, 5
"""The effective size below which the filter has collapsed, and roughly the cycles averaged."""
_WIDEST = 10
"""The largest factor on the spread in one rescue."""
_RESCUES = 4
"""The most rescues in a row. With too many observations for the members, more would add error."""


class Particles(Scheme, name="pf"):
    """The particle filter: members are weighted by their likelihood, and resampled now and then."""

    resampling: Method = "systematic"
    """The resampling method, which draws the new members according to the weights."""
    min_effective_share: float | None = Field(default=None, ge=0, le=1)
    """The members are resampled once the effective sample size is at most this share of the
    ensemble size N. The default is 25/N, but between a quarter and a half."""
    regularization: NonNegativeFloat | None = None
    """The jitter added to resampled copies, in units of Scott's bandwidth. The default is 24/√N for
    N members, up to 2.4."""
    rescue: bool = True
    """If true and no member fits the observations, all members get jitter as wide as the misfit."""
    proposal: Literal["bootstrap", "optimal"] = "bootstrap"
    """The proposal density. optimal draws each member's model error given the observations."""
    noise: PositiveFloat | None = None
    """With proposal: optimal, this replaces model_error by noise with the ensemble's covariance. It
    is the noise's size, in units of Scott's bandwidth."""

    def prepare(self, setting: Setting) -> Needs:
        if setting.size < 2:
            raise self.fault("pf needs an ensemble.size of at least 2.", "type")
        if self.proposal == "bootstrap" and self.noise:
            raise self.fault("it is for proposal: optimal.", "noise")
        exact = self.proposal == "optimal" and not self.noise
        if exact and (not setting.model_error or setting.estimates):
            raise self.fault(
                "optimal needs noise, or else model_error and no estimate.", "proposal"
            )
        return Needs(
            weighted=True,
            derivatives=("operators",) if exact else (),
            diagnostics=(SIZE,),
            prepared=Static(setting.grid, setting.model_error) if exact else None,
        )

    def analyse(self, problem: Problem) -> Analysis:
        size = problem.size
        prior = np.full(size, 1 / size) if problem.weights is None else problem.weights
        moved, logs = None, log_likelihoods(problem.observations)
        if self.proposal == "optimal":
            moved, logs = self._propose(problem, prior)
        weights, evidence = reweighted(prior, logs)
        effective = effective_size(weights)
        recent_size = problem.memory.get(SIZE, effective)
        recent_size = recent_size + (effective - recent_size) / _REMEMBERED
        concern = (
            f"The particle filter has collapsed: its weight lies on {recent_size:.1f} of {size} "
            "members. Use lpf or pf_enkf, more members, or fewer observations"
        )
        threshold = (
            min(max(25 / size, 0.25), 0.5)
            if self.min_effective_share is None
            else self.min_effective_share
        )
        resampling, widening = None, _widening(problem, prior) if self.rescue else 0.0
        lost = (int(problem.memory.get("lost", 0)) + 1) * bool(widening)
        widening *= lost <= _RESCUES
        if widening or effective <= threshold * size * (1 + 1e-12):
            resampling = self._resample(problem, moved, weights, (widening, prior))
        return Analysis(
            unchanged if moved is None else partial(_set, moved),
            by_span=True,
            weights=weights,
            resampling=resampling,
            log_evidence=evidence,
            memory={SIZE: np.array(recent_size), "lost": np.array(lost)},
            diagnostics={SIZE: effective},
            concern=concern if recent_size < min(_COLLAPSED, size / 2) else None,
        )

    def _resample(
        self, problem: Problem, moved: Array | None, weights: Array, rescue: tuple[float, Array]
    ) -> Resampling:
        """Every copy of a member that has several gets jitter with the weighted covariance."""
        size, generator = problem.size, problem.random.generator("resampling")
        parents = choose_parents(weights, self.resampling, generator)
        members = problem.background.read(range(size)) if moved is None else moved
        scale = min(24 / size**0.5, 2.4) if self.regularization is None else self.regularization
        new, copies = members[parents], np.bincount(parents, minlength=size)[parents] > 1
        if scale and copies.any():
            root = weighted_root(members, weights)
            draws = generator.standard_normal((copies.sum(), len(root)))
            new[copies] += scale * _bandwidth(problem) * draws @ root
        if rescue[0]:
            root = rescue[0] * weighted_root(members, rescue[1])
            new += generator.standard_normal((size, len(root))) @ root
        return Resampling(partial(_set, new), parents)

    def _propose(self, problem: Problem, prior: Array) -> tuple[Array, Array]:
        """Draw members from p(x | their last state, y), and give log p(y | their last state).

        With a draw η of covariance Q in it, a member x becomes x + QHᵀC⁻¹(y + ε - Hx), where
        C = HQHᵀ + R, and its likelihood is that of y - H(x - η) under C (Doucet and others, 2000).
        """
        reports, generator = problem.observations, problem.random.generator("proposal")
        members, points = problem.background.read(range(problem.size)), problem.grid.size
        misses = reports.value - reports.equivalents
        if self.noise:
            both = np.hstack([members, reports.equivalents])
            root = self.noise * _bandwidth(problem) * weighted_root(both, prior)
            noise = generator.standard_normal((len(members), len(root))) @ root
            crossed, inner = np.split(root[:, points:].T @ root, [points], axis=1)
            members, bare, misses = members + noise[:, :points], misses, misses - noise[:, points:]
        else:
            rows = _observing_the_draws(problem, members.mean(axis=0))
            crossed = problem.prepared.multiply(rows)
            inner, bare = crossed @ rows.T, misses + problem.error_draws() @ rows.T
        lower = np.linalg.cholesky(inner + np.diag(reports.error**2))
        misses = misses + reports.error * generator.standard_normal(misses.shape)
        gains = np.linalg.solve(lower.T, np.linalg.solve(lower, misses.T))
        squares = (np.linalg.solve(lower, bare.T) ** 2).sum(axis=0)
        logs = -squares / 2 - np.log(np.sqrt(2 * np.pi) * np.diag(lower)).sum()
        return members + gains.T @ crossed, logs


def _widening(problem: Problem, prior: Array) -> float:
    """Return the factor that would make the background's spread match the best member's miss.

    It is 0 unless that member misses by more than observation errors would once in a thousand
    times.

    A filter that has lost the truth otherwise narrows for good around its nearest member.
    """
    from scipy.special import chdtri

    reports = problem.observations
    misses = (reports.value - reports.equivalents) / reports.error
    least, count = (misses**2).sum(axis=1).min(), len(reports.value)
    if least < chdtri(count, 1e-3):
        return 0.0
    variance = (moments(misses, prior)[1] ** 2).sum()
    return float(np.sqrt((least - count) / max(variance, (least - count) / _WIDEST**2)))


def _observing_the_draws(problem: Problem, mean: Array) -> Array:
    """Return H (observation, point) for a change that is made at the analysis time and persists."""
    time, count = problem.window.time, len(problem.observations.value)
    steps = problem.window.steps(problem.step)
    times = [steps.time_of(steps.cycle_at(time) - 1), time]
    rows: Array = problem.forward.between(times, np.array([mean, mean])).adjoint(np.eye(count))[
        :, 1
    ]
    return rows


def _bandwidth(problem: Problem) -> float:
    return bandwidth(problem.size, problem.grid.size - int(problem.grid.masked().sum()))


def _set(members: Array, tile: Tile) -> Array:
    assert tile.span
    return tile.span.of(members).copy()
