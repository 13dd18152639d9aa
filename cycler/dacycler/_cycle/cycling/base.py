"""The interface that every kind of cycling implements."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from dacycler._analysis.solution import AnalysedCycle, Solution
from dacycler._analysis.stage import Analyser
from dacycler._core.memory import Memory
from dacycler._core.schedule import Window
from dacycler._cycle.handover import Handover
from dacycler._ensemble.members import Ensemble
from dacycler._ensemble.workspace import Workspace
from dacycler._forecast.stage import ForecastPlan
from dacycler._interfaces.scheme import Needs
from dacycler._observe.stream import Stream
from dacycler._observe.stream_window import StreamWindow


class Cycling(ABC):
    """How one analysis leads to the next forecast. It is chosen once, when the experiment opens."""

    lag = 0
    """How many earlier analyses a smoother updates along with each new one."""
    smooths = False
    """Whether the archive gets `smoothed/mean`."""
    series: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """The series that this cycling adds to the archive's `diagnostics`, with their dimensions."""

    def __init__(self, needs: Needs) -> None:
        self.static_scale = needs.static_scale
        """If this scale is not None, only the mean is forecast."""
        self.draws_model_error = needs.static_scale is None
        """Whether the forecast of the background gets the draws of model error."""
        self.extra_ensembles = 5 * needs.reruns
        """How many ensembles a cycle may hold besides its start, background and analysis."""

    def structure(self) -> dict[str, Any]:
        """Say what cannot change when an archive is resumed. Archives hold these words."""
        return {
            "the smoother's lag": self.lag,
            "the sliding window": None,
            "whether the scheme forecasts one state, and not each member": bool(self.static_scale),
            "the scale of a static ensemble": self.static_scale or 1.0,
            "whether the members have weights": False,
        }

    def holds_until(self, cycle: int) -> int:
        """Find the last cycle that assimilates a given cycle's observations."""
        return cycle

    def held(self, streams: Sequence[Stream], memory: Memory) -> list[StreamWindow]:
        """Take from the memory the earlier observations that are to be assimilated again."""
        return []

    def lagged(self, handover: Handover) -> list[Ensemble]:
        """List the analyses that a smoother will still update, going back in time."""
        return []

    @abstractmethod
    def plan(
        self, workspace: Workspace, window: Window, handover: Handover, memory: Memory
    ) -> ForecastPlan:
        """Say what a cycle's first forecast is to do."""

    @abstractmethod
    def apply(
        self, analyser: Analyser, solution: Solution, handover: Handover, memory: Memory
    ) -> tuple[AnalysedCycle, Handover]:
        """Make the analysis members, and say where the next forecast starts."""
