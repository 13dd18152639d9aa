"""The incremental analysis update, or IAU (Bloom and others, 1996).

The next forecast starts from the background, some time before the analysis, and takes in the
increments in equal parts.
"""

from dataclasses import replace

from dacycler._analysis.solution import Solution
from dacycler._analysis.tile_update import TileUpdate
from dacycler._archive.restart import START
from dacycler._config.extras import IncrementalUpdateOptions
from dacycler._core.memory import Memory
from dacycler._core.schedule import Window
from dacycler._cycle.cycling.filter import Filter
from dacycler._cycle.handover import Handover
from dacycler._ensemble.members import Ensemble
from dacycler._ensemble.workspace import Workspace
from dacycler._forecast.forecast import Increments
from dacycler._forecast.stage import ForecastPlan
from dacycler._interfaces.scheme import Needs
from dacycler._options.values import Duration, Interval

_INCREMENTS = "increments"


class Iau(Filter):
    """Cycles with IAU, for a config that has `incremental_update`."""

    def __init__(
        self, needs: Needs, options: IncrementalUpdateOptions, interval: Interval, step: int
    ) -> None:
        super().__init__(needs)
        self.extra_ensembles += 4
        self._times = _increment_times(options, interval, step)

    def plan(
        self, workspace: Workspace, window: Window, handover: Handover, memory: Memory
    ) -> ForecastPlan:
        times, increments = self._times, None
        if _INCREMENTS in handover.kept:
            last = window.schedule.time_of(window.cycle - 1)
            steps = range(last + times.start, last + times.stop, times.step)
            increments = Increments(handover.kept[_INCREMENTS], steps)
        next_start = workspace.kept(window.cycle, START)
        return ForecastPlan(window, handover.start, window.time + times[0], next_start, increments)

    def _task(
        self,
        workspace: Workspace,
        solution: Solution,
        handover: Handover,
        kept: dict[str, Ensemble],
    ) -> TileUpdate:
        task, plan = super()._task(workspace, solution, handover, kept), solution.background.plan
        assert plan.next_start
        kept[START] = plan.next_start
        kept[_INCREMENTS] = workspace.kept(plan.window.cycle, _INCREMENTS)
        return replace(task, increments=kept[_INCREMENTS])


def _increment_times(options: IncrementalUpdateOptions, interval: Interval, step: int) -> range:
    """Find the starts of the steps that get a part of an increment, from its analysis time."""
    if interval.months:
        raise options.fault("it needs cycles of one length, and months differ.")
    for key, value in options:
        if value and (value % step or value > interval):
            raise options.fault(
                f"it must be a whole number of the model's steps of {Duration(step)}, and no "
                "longer than cycle.interval.",
                key,
            )
    before = interval // step // 2 * step if options.after is None else interval - options.after
    before = before if options.before is None else options.before
    after = interval - before if options.after is None else options.after
    if not 0 < before + after <= interval:
        raise options.fault("before and after must add up to between a step and an interval.")
    return range(-before, after, step)
