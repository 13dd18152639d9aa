"""What the ensemble Kalman filters share."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import ClassVar

from pydantic import Field

from dacycler.api import Analysis, Array, Inflation, Problem, Scheme, Setting, Tile, Update, moments
from dacycler_plugins.inflations.adaptive import Adaptive
from dacycler_plugins.inflations.fixed import RFactor
from dacycler_plugins.inflations.rotation import Rotation
from dacycler_plugins.localization.options import Localization, Method


class EnsembleScheme(Scheme):
    """A scheme that takes its covariances from the ensemble."""

    localization: Localization | None = None
    """Without it, every observation updates every point."""
    methods: ClassVar[tuple[Method, ...]] = ("domain",)
    """The kinds of localization that it has, the usual one first."""

    def check(self, setting: Setting) -> None:
        if setting.size < 2:
            raise self.fault(f"{self.plugin_name} needs an ensemble.size of at least 2.", "type")
        if not self.localization:
            return
        self.localization.check(setting)
        if self.method() not in self.methods:
            others = "enkf, denkf, enoi and eakf" if "domain" in self.methods else "the others"
            fault = (
                f"{self.plugin_name} has only {self.methods[0]}. {self.method()} is for {others}."
            )
            raise self.localization.fault(fault, "method")
        if self.method() == "covariance":
            self.localization.check_covariance(setting, at_once="domain" in self.methods)

    def method(self) -> Method:
        """The kind of localization in use."""
        return (self.localization and self.localization.method) or self.methods[0]


class EnsembleFilter(EnsembleScheme):
    """One that updates the anomalies too, and so may need inflation."""

    inflation: list[Inflation] = Field(default=[])
    """Applied in order: to the analysis, or to the background if they say so."""
    rotate: bool = False
    """Whether a random rotation that preserves the mean follows."""

    def inflations(self) -> Sequence[Inflation]:
        localized = [
            own.model_copy(update={"localization": own.localization or self.localization})
            if isinstance(own, Adaptive)
            else own
            for own in self.inflation
        ]
        return [*localized, *[Rotation()] * self.rotate]

    def analyse(self, problem: Problem) -> Analysis:
        update, reports = self.update(problem), problem.observations
        factor = prod(own.factor for own in self.inflation if isinstance(own, RFactor))
        if factor != 1:
            doubted = replace(reports, error=reports.error * factor**0.5)
            update = partial(
                _recentred, self.update(replace(problem, observations=doubted)), update
            )
        return Analysis(update, transforms_members=True)

    @abstractmethod
    def update(self, problem: Problem) -> Update:
        """The filter itself."""


def _recentred(of_anomalies: Update, of_mean: Update, tile: Tile) -> Array:
    members = of_anomalies(tile)
    recentred: Array = members + (moments(of_mean(tile))[0] - moments(members)[0])
    return recentred
