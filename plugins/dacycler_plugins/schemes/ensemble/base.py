"""What the ensemble Kalman filters share."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from math import prod
from typing import ClassVar, Literal

from pydantic import Field

from dacycler.api import (
    Analysis,
    Array,
    Inflation,
    Localization,
    LocalizationMethod,
    LocalizedSum,
    Localizer,
    Needs,
    Problem,
    Scheme,
    Setting,
    Tile,
    Update,
    moments,
)
from dacycler_plugins.inflations.fixed import RFactor
from dacycler_plugins.inflations.rotation import Rotation
from dacycler_plugins.schemes.ensemble.weak_coupling import by_component, components_of
from dacycler_plugins.schemes.evidence import ensemble_evidence


class EnsembleScheme(Scheme):
    """A scheme that takes its covariances from the ensemble."""

    localization: Localization | None = None
    """How far each observation reaches. Without it, every observation updates every point."""
    methods: ClassVar[tuple[LocalizationMethod, ...]] = ("domain",)
    """The kinds of localization that the scheme offers, the usual one first."""

    def prepare(self, setting: Setting) -> Needs:
        if setting.size < 2:
            raise self.fault(f"{self.plugin_name} needs an ensemble.size of at least 2.", "type")
        if not self.localization:
            return Needs()
        self.localization.check(setting)
        if self.method() not in self.methods:
            others = "enkf, denkf, enoi and eakf" if "domain" in self.methods else "the others"
            fault = (
                f"{self.plugin_name} has only {self.methods[0]}. {self.method()} is for {others}."
            )
            raise self.localization.fault(fault, "method")
        if self.method() == "covariance":
            self.localization.check_exact()
            if "domain" in self.methods:
                self.localization.check_definite(setting, "method: domain, or eakf")
        return Needs()

    def localized_sum(self, problem: Problem, terms: Array) -> Update:
        if self.localization is None:
            return super().localized_sum(problem, terms)
        return LocalizedSum(Localizer(problem, self.localization), terms)

    def method(self) -> LocalizationMethod:
        """The kind of localization in use."""
        return (self.localization and self.localization.method) or self.methods[0]


class EnsembleFilter(EnsembleScheme):
    """An ensemble scheme that updates the anomalies too, and so may need inflation."""

    inflation: list[Inflation] = Field(default=[])
    """The inflations, applied in order to the analysis, or to the background with when: before."""
    rotate: bool = False
    """Whether the analysis anomalies finally get a random rotation that preserves the mean."""
    coupling: Literal["strong", "weak"] = "strong"
    """With weak, each component of a coupled model is analysed with its own observations alone."""

    def prepare(self, setting: Setting) -> Needs:
        if self.coupling == "weak" and not any(components_of(setting)):
            raise self.fault("weak needs a model with components, such as coupled.", "coupling")
        inflations = [  # `_whole_update` applies r_factor, for less than a second analysis costs.
            inflation.model_copy(update={"factor": 1.0})
            if isinstance(inflation, RFactor)
            else inflation.for_scheme(self)
            for inflation in self.inflation
        ]
        inflations += [Rotation()] * self.rotate
        return replace(super().prepare(setting), inflations=tuple(inflations))

    def is_kalman_update(self) -> bool:
        return self.coupling == "strong" and self._error_factor() == 1

    def analyse(self, problem: Problem) -> Analysis:
        if self.coupling == "weak":
            return Analysis(by_component(problem, self._whole_update), transforms_members=True)
        evidence = None if self.localization else ensemble_evidence(problem.observations)
        return Analysis(self._whole_update(problem), transforms_members=True, log_evidence=evidence)

    def _whole_update(self, problem: Problem) -> Update:
        update, reports = self.update(problem), problem.observations
        factor = self._error_factor()
        if factor != 1:
            with_larger_errors = replace(reports, error=reports.error * factor**0.5)
            update = partial(
                _recentred, self.update(replace(problem, observations=with_larger_errors)), update
            )
        return update

    def _error_factor(self) -> float:
        return prod(
            inflation.factor for inflation in self.inflation if isinstance(inflation, RFactor)
        )

    @abstractmethod
    def update(self, problem: Problem) -> Update:
        """Return the filter's update for a problem."""


def _recentred(of_anomalies: Update, of_mean: Update, tile: Tile) -> Array:
    members = of_anomalies(tile)
    recentred: Array = members + (moments(of_mean(tile))[0] - moments(members)[0])
    return recentred


def refuse_weak_coupling(scheme: EnsembleFilter) -> None:
    """Refuse weak coupling for a scheme that fits the whole state at once."""
    if scheme.coupling == "weak":
        fault = f"{scheme.plugin_name} has only strong. localization.variables can part variables."
        raise scheme.fault(fault, "coupling")
