"""The filters that move each member by a gain."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import PositiveFloat

from dacycler.api import Analysis, Array, Gain, LocalizationMethod, Needs, Problem, Setting, Update
from dacycler_plugins.schemes.ensemble.base import EnsembleFilter, EnsembleScheme
from dacycler_plugins.schemes.ensemble.ensemble_space import in_ensemble_space
from dacycler_plugins.schemes.ensemble.perturbations import observation_keys, perturbations
from dacycler_plugins.schemes.ensemble.schur import all_at_once, one_by_one


class _ByGain(EnsembleScheme):
    methods: ClassVar[tuple[LocalizationMethod, ...]] = ("domain", "covariance")

    def _move(self, problem: Problem, shrink: float, noise: Array | None = None) -> Update:
        gain = Gain(shrink) if noise is None else Gain(shrink, noise)
        if self.localization and self.method() == "covariance":
            return all_at_once(problem, self.localization, gain)
        return in_ensemble_space(problem, self.localization, gain)


class Enkf(_ByGain, EnsembleFilter, name="enkf"):
    """The stochastic ensemble Kalman filter: each member gets perturbed observations."""

    def is_kalman_update(self) -> bool:
        return False  # The perturbations give it the Kalman filter's spread on average only.

    def update(self, problem: Problem) -> Update:
        return self._move(problem, 1.0, perturbations(problem) / np.sqrt(problem.size - 1))


class Denkf(_ByGain, EnsembleFilter, name="denkf"):
    """The deterministic EnKF: the anomalies get half the gain (Sakov and Oke, 2008)."""

    def is_kalman_update(self) -> bool:
        return False  # Half the gain leaves more spread than the Kalman filter would.

    def update(self, problem: Problem) -> Update:
        return self._move(problem, 0.5)


class Enoi(_ByGain, name="enoi"):
    """Ensemble optimal interpolation (EnOI): one forecast, always with the initial anomalies."""

    scale: PositiveFloat = 1.0
    """The factor on the initial ensemble's covariance that gives the background covariance."""

    def prepare(self, setting: Setting) -> Needs:
        return replace(super().prepare(setting), static_scale=self.scale)

    def analyse(self, problem: Problem) -> Analysis:
        return Analysis(self._move(problem, 0.0))


class Eakf(EnsembleFilter, name="eakf"):
    """The serial ensemble adjustment Kalman filter (EAKF): one observation at a time."""

    order: Literal["random", "sorted"] = "random"
    """The order in which observations are assimilated: random, drawn anew in each cycle, or sorted
    by stream, time and place."""
    methods: ClassVar[tuple[LocalizationMethod, ...]] = ("covariance",)

    def update(self, problem: Problem) -> Update:
        order = np.arange(len(problem.observations.value))
        if self.order == "random":
            order = np.argsort(observation_keys(problem, "order"), kind="stable")
        return one_by_one(problem, self.localization, order)
