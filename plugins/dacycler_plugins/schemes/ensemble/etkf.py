"""The ensemble transform Kalman filter and its relatives."""

from dataclasses import replace

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from dacycler.api import Analysis, Localization, Needs, Options, Problem, Setting, Update, moments
from dacycler_plugins.schemes.ensemble.base import EnsembleFilter
from dacycler_plugins.schemes.ensemble.ensemble_space import in_ensemble_space


class RunningInPlace(Options):
    """Update the start of the window and forecast again, while that fits the data better."""

    reruns: PositiveInt = 5
    """The largest number of repeated forecasts in one cycle."""
    improvement: float = Field(default=0.05, ge=0, lt=1)
    """A rerun is kept only if it lowers the mean squared innovation by this share."""
    misfit: float = Field(default=1.5, ge=0)
    """There is no rerun once the RMS innovation is below this many observation errors."""


class Etkf(EnsembleFilter, name="etkf"):
    """The ensemble transform Kalman filter, with the symmetric square root."""

    smoother: bool = False
    """The no-cost smoother: the weights also update the previous analysis, for smoothed/mean."""
    running_in_place: RunningInPlace | None = None
    """Speeds up a cold start, by using observations more than once (Kalnay and Yang, 2010)."""

    def prepare(self, setting: Setting) -> Needs:
        reruns = self.running_in_place is not None
        return replace(super().prepare(setting), lag=int(self.smoother), reruns=reruns)

    def update(self, problem: Problem) -> Update:
        return in_ensemble_space(problem, self.localization)

    def analyse(self, problem: Problem) -> Analysis:
        analysis, options = super().analyse(problem), self.running_in_place
        if options is None:
            return analysis
        for _ in range(options.reruns):
            if _misfit(problem) <= options.misfit**2:
                break
            rerun = problem.rerun(analysis.update)
            if not _misfit(rerun) < (1 - options.improvement) * _misfit(problem):
                break
            again = super().analyse(rerun)  # Its background has seen the observations.
            problem, analysis = (
                rerun,
                replace(again, problem=rerun, log_evidence=analysis.log_evidence),
            )
        return analysis


def _misfit(problem: Problem) -> float:
    reports = problem.observations
    return float(np.mean(((reports.value - moments(reports.equivalents)[0]) / reports.error) ** 2))


class Letkf(Etkf, name="letkf"):
    """The local ETKF (LETKF): each column is analysed with the observations near it."""

    localization: Localization
    """How far each observation reaches. A taper multiplies its inverse error variance, R⁻¹."""


class Enks(EnsembleFilter, name="enks"):
    """The fixed-lag ensemble Kalman smoother: the ETKF, also applied to earlier analyses."""

    lag: PositiveInt
    """How many later cycles update each analysis, before its mean goes to smoothed/mean."""

    def prepare(self, setting: Setting) -> Needs:
        return replace(super().prepare(setting), lag=self.lag)

    def update(self, problem: Problem) -> Update:
        return in_ensemble_space(problem, self.localization)


class FiniteSize(EnsembleFilter, name="enkf_n"):
    """The finite-size ETKF (EnKF-N), which finds the inflation that its sampling error needs."""

    confidence: PositiveFloat = 1.0
    """How far the ensemble's covariance is trusted. Above 1, it inflates less."""

    def update(self, problem: Problem) -> Update:
        return in_ensemble_space(problem, self.localization, confidence=self.confidence)
