"""A particle filter: its members carry weights from cycle to cycle, until they are resampled."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from dacycler._analysis.solution import AnalysedCycle, Solution
from dacycler._analysis.stage import Analyser
from dacycler._core.memory import Memory, Owner, Owners
from dacycler._core.schedule import Window
from dacycler._cycle.cycling.filter import Filter
from dacycler._cycle.handover import Handover
from dacycler._ensemble.workspace import Workspace
from dacycler._forecast.stage import ForecastPlan
from dacycler._interfaces.scheme import Needs

_PARENTS = Owner("parents")


class Particles(Filter):
    """The cycling of a scheme whose members have weights."""

    series: ClassVar[Mapping[str, tuple[str, ...]]] = {"weights": ("member",)}

    def __init__(self, needs: Needs, scheme: str, owners: Owners) -> None:
        super().__init__(needs)
        self.extra_ensembles += 2
        self._weights = owners.register(f"{scheme} weights", "weights")

    def structure(self) -> dict[str, Any]:
        return super().structure() | {"whether the members have weights": True}

    def plan(
        self, workspace: Workspace, window: Window, handover: Handover, memory: Memory
    ) -> ForecastPlan:
        weights, parents = memory.of(self._weights).get(), memory.of(_PARENTS).get()
        return ForecastPlan(window, handover.start, window.time, weights=weights, parents=parents)

    def apply(
        self, analyser: Analyser, solution: Solution, handover: Handover, memory: Memory
    ) -> tuple[AnalysedCycle, Handover]:
        analysed, following = super().apply(analyser, solution, handover, memory)
        answer, size = solution.answer, analyser.scheme.setting.size
        weights = answer.analysis.weights if answer else solution.background.plan.weights
        resampling = answer.analysis.resampling if answer else None
        memory.of(self._weights).set(None if resampling else weights)
        memory.of(_PARENTS).set(resampling.parents if resampling else None)
        weights = np.full(size, 1 / size) if weights is None else weights
        return analysed._replace(weights=weights), following
