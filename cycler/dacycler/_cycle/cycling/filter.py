"""A filter: the update applies at the analysis time, and the next forecast starts from there."""

from dacycler._analysis.residuals import analysed_change
from dacycler._analysis.solution import AnalysedCycle, Solution
from dacycler._analysis.stage import Analyser
from dacycler._analysis.tile_update import Earlier, TileUpdate
from dacycler._archive.layout import SMOOTHED
from dacycler._archive.restart import START
from dacycler._core.memory import Memory
from dacycler._core.schedule import Window
from dacycler._cycle.cycling.base import Cycling
from dacycler._cycle.handover import Handover
from dacycler._ensemble.members import Ensemble
from dacycler._ensemble.workspace import Workspace
from dacycler._forecast.stage import ForecastPlan
from dacycler._interfaces.problem import Start
from dacycler._interfaces.scheme import Needs

_LAGGED = "lagged.{}"
"""The name of a smoother's earlier ensemble, by its age in cycles."""


class Filter(Cycling):
    """Cycles a filter, which is the usual case, or with a lag a fixed-lag smoother."""

    def __init__(self, needs: Needs) -> None:
        super().__init__(needs)
        self.lag, self.smooths = needs.lag, bool(needs.lag)
        self.extra_ensembles += 2 * max(self.lag - 1, 0)

    def lagged(self, handover: Handover) -> list[Ensemble]:
        if not (self.lag and handover.analysis):
            return []
        names = (_LAGGED.format(age) for age in range(1, self.lag))
        return [
            handover.analysis,
            *(handover.kept[name] for name in names if name in handover.kept),
        ]

    def plan(
        self, workspace: Workspace, window: Window, handover: Handover, memory: Memory
    ) -> ForecastPlan:
        return ForecastPlan(window, handover.start, window.time)

    def apply(
        self, analyser: Analyser, solution: Solution, handover: Handover, memory: Memory
    ) -> tuple[AnalysedCycle, Handover]:
        workspace, (background, streams, answer) = analyser.forecaster.workspace, solution
        plan, kept = background.plan, dict[str, Ensemble]()
        task = self._task(workspace, solution, handover, kept)
        fields = analyser.update(task)
        analyser.scheme.remember_inflations(fields, memory)
        smoothed = [(task.earlier[-1].time, fields.pop(SMOOTHED))] if SMOOTHED in fields else ()
        if answer:
            given = answer, fields, plan.weights, workspace.workers
            streams = [
                stream._replace(change=analysed_change(stream, *given)) for stream in streams
            ]
        assert plan.keep_at is not None
        start = Start(plan.keep_at, kept.get(START, task.analysis))
        analysed = AnalysedCycle(solution, task.analysis, fields, streams, smoothed)
        return analysed, Handover(start, memory, task.analysis, kept)

    def _task(
        self,
        workspace: Workspace,
        solution: Solution,
        handover: Handover,
        kept: dict[str, Ensemble],
    ) -> TileUpdate:
        """Make the task for each tile, and put in `kept` the ensembles that it hands over."""
        background, answer = solution.background, solution.answer
        window, before = background.plan.window, background.plan.weights
        earlier, rerun, resampled = [], None, None
        for age, members in enumerate(self.lagged(handover), 1):
            if age < self.lag:
                kept[_LAGGED.format(age)] = workspace.kept(window.cycle, _LAGGED.format(age))
            time = window.schedule.time_of(window.cycle - age)
            earlier.append(Earlier(time, members, kept.get(_LAGGED.format(age))))
        if answer and answer.posed.members is not background.members:
            rerun = answer.posed.members
        if answer and answer.analysis.resampling:
            kept[START] = workspace.kept(window.cycle, START)
            resampled = answer.analysis.resampling.update, kept[START]
        return TileUpdate(
            workspace.grid,
            window.time,
            answer.updating if answer else None,
            background.members,
            workspace.analysis(window.cycle),
            rerun,
            earlier,
            weights=(before, answer.analysis.weights if answer else before),
            resampled=resampled,
        )
