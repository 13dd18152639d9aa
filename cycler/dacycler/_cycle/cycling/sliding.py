"""A sliding window, as in 4D-Var and the IEnKS.

The update applies to the start of a window of cycles, and the analysis is the forecast from there.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._analysis.solution import AnalysedCycle, Solution
from dacycler._analysis.spaces import BiasRemoval
from dacycler._analysis.stage import Analyser
from dacycler._analysis.tile_update import TileUpdate
from dacycler._archive.restart import START
from dacycler._core.arrays import Array
from dacycler._core.delivery import columns_of, reports_of
from dacycler._core.memory import Memory, Owner
from dacycler._core.moments import moments
from dacycler._core.schedule import Window
from dacycler._core.scores import CORRECTIONS
from dacycler._cycle.cycling.base import Cycling
from dacycler._cycle.handover import Handover
from dacycler._ensemble.workspace import Workspace
from dacycler._forecast.dynamics import Dynamics
from dacycler._forecast.forecast import Destination
from dacycler._forecast.stage import ForecastPlan
from dacycler._interfaces.problem import Start
from dacycler._interfaces.scheme import Needs, Sliding
from dacycler._observe.operator import Equivalents
from dacycler._observe.stream import Stream
from dacycler._observe.stream_window import StreamWindow

_HELD = Owner("held")
"""This part of the memory holds the observations that the next cycle assimilates again."""


class SlidingWindow(Cycling):
    """The cycling of a scheme whose `Needs` has `sliding`."""

    smooths = True

    def __init__(self, needs: Needs, sliding: Sliding) -> None:
        super().__init__(needs)
        self._sliding = sliding
        self._owes_error = self.draws_model_error and sliding.perfect
        """Whether members get each cycle's model error late, once the start has passed it."""
        self.draws_model_error &= not sliding.perfect
        self.extra_ensembles += sliding.shift + 3

    def structure(self) -> dict[str, Any]:
        return super().structure() | {"the sliding window": asdict(self._sliding)}

    def holds_until(self, cycle: int) -> int:
        return cycle + -cycle % self._sliding.shift

    def held(self, streams: Sequence[Stream], memory: Memory) -> list[StreamWindow]:
        arrays, named = memory.of(_HELD).read(), {stream.options.name: stream for stream in streams}
        found: list[StreamWindow] = []
        while f"{(n := len(found))}.stream" in arrays:
            stream = named[str(arrays[f"{n}.stream"][0])]
            found.append(StreamWindow.of_held(stream, n, reports_of(arrays, f"{n}.")))
        return found

    def plan(
        self, workspace: Workspace, window: Window, handover: Handover, memory: Memory
    ) -> ForecastPlan:
        return ForecastPlan(window, handover.start, None)

    def apply(
        self, analyser: Analyser, solution: Solution, handover: Handover, memory: Memory
    ) -> tuple[AnalysedCycle, Handover]:
        workspace, answer = analyser.forecaster.workspace, solution.answer
        first = solution.background.task
        window, time_of = first.window, first.window.schedule.time_of
        old, new = self._sliding.first(window.cycle), self._sliding.first(window.cycle + 1)

        source, updated = workspace.tiled(first.start.members), workspace.scratch("updated")
        updating = answer.updating if answer else None
        at_start = workspace.by_tile(
            TileUpdate(workspace.grid, first.start.time, updating, source, updated)
        )

        forecast, next_start = workspace.scratch("forecast"), workspace.kept(window.cycle, START)
        passed = {time_of(k): workspace.scratch(f"passed.{k - old}") for k in range(old + 1, new)}
        outputs: dict[int, list[Destination]] = {time: [room] for time, room in passed.items()}
        outputs[window.time] = [forecast]
        if window.cycle < self.holds_until(window.cycle):
            workspace.copy(source, next_start)
            memory.of(_HELD).replace(_to_hold(solution))
        else:
            dynamics = analyser.scheme.dynamics
            owed = range(old + 1, new + 1) if self._owes_error and dynamics.errors else range(0)
            outputs.setdefault(time_of(new), []).append(_Owed(dynamics, owed, next_start))
            memory.of(_HELD).replace({})
            analyser.scheme.remember_inflations(at_start, memory)
        equivalents = analyser.forecaster.perform(
            replace(
                first,
                start=Start(first.start.time, updated),
                outputs=outputs,
                forcing=answer.analysis.forcing if answer else {},
                files=first.files and replace(first.files, keep_at=time_of(new)),
            )
        )
        smoothed = [(first.start.time, at_start["analysis/mean"])] * (new > old)
        smoothed += [(time, workspace.mean(members)) for time, members in passed.items()]

        background, members = solution.background.members, workspace.analysis(window.cycle)
        fields = analyser.update(
            TileUpdate(workspace.grid, window.time, None, background, members, forecast)
        )
        if CORRECTIONS in at_start:
            fields[CORRECTIONS] = at_start[CORRECTIONS]
        streams = [
            _changed(stream, equivalents[stream.key])
            for stream in solution.streams
            if not stream.held
        ]
        following = Handover(Start(time_of(new), next_start), memory, members, {START: next_start})
        return AnalysedCycle(solution, members, fields, streams, smoothed), following


def _changed(window: StreamWindow, analysed: Equivalents) -> StreamWindow:
    change = moments(analysed.own_time)[0] - moments(window.equivalents.own_time)[0]
    return window._replace(change=change)


def _to_hold(solution: Solution) -> dict[str, NDArray[Any]]:
    """Pack the assimilated observations as arrays, with their bias taken out."""
    arrays: dict[str, NDArray[Any]] = {}
    names = {window.key: window.stream.options.name for window in solution.streams}
    for n, (assimilated, *_) in enumerate(
        solution.answer.builder.spaces if solution.answer else ()
    ):
        reports, bias = assimilated.reports, assimilated.bias
        reports = reports if bias is None else BiasRemoval(bias).observed(reports)
        arrays |= columns_of(reports, f"{n}.") | {f"{n}.stream": np.array([names[assimilated.key]])}
    return arrays


@dataclass(frozen=True)
class _Owed:
    """Adds some cycles' draws of model error to a state before writing it to the target."""

    dynamics: Dynamics
    cycles: range
    target: Destination

    def write(self, members: range, state: Array) -> None:
        if self.cycles:
            state = state.copy()
            for cycle in self.cycles:
                self.dynamics.add_draws(state, members, cycle)
            self.dynamics.settle(state)
        self.target.write(members, state)
