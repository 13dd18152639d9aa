"""The two steps of an analysis: the scheme solves its problem, and the tiles are updated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dacycler._analysis.prepared import PreparedScheme
from dacycler._analysis.problem import ProblemBuilder
from dacycler._analysis.solution import Answer, Solution
from dacycler._analysis.spaces import ObservationSpace
from dacycler._analysis.tile_update import TileUpdate
from dacycler._core.arrays import Array
from dacycler._core.errors import RunError
from dacycler._core.memory import Memory
from dacycler._core.random import Random
from dacycler._forecast.dynamics import first_fault
from dacycler._forecast.stage import Background, Forecaster
from dacycler._observe.assimilated import Assimilated
from dacycler._observe.stream_window import StreamWindow


@dataclass(frozen=True)
class Analyser:
    """Calls a run's scheme, and applies its updates on the workers."""

    scheme: PreparedScheme
    forecaster: Forecaster
    random: Random
    keeps_background: bool
    """Whether the background is still needed after the update, as it is for EFSO."""

    def solve(
        self, background: Background, screened: Sequence[StreamWindow], memory: Memory
    ) -> Solution:
        """Hand the scheme its problem, unless there is nothing to assimilate."""
        scheme, cycle = self.scheme, background.plan.window.cycle
        spaces = [
            ObservationSpace.of(window, assimilated, scheme.likelihoods)
            for window in screened
            if (assimilated := Assimilated.of(window))
        ]
        if not spaces and not scheme.empty_windows:
            return Solution(background, screened, None)
        random = self.random.at("analysis", cycle)
        builder = ProblemBuilder(scheme, self.forecaster, background, spaces, memory, random)
        first = builder.first()
        analysis = scheme.analyse(first.problem)
        posed = builder.chosen(first, analysis)
        if not all(link.keeps_density for space in spaces for link in space.chain):
            analysis = replace(analysis, log_evidence=None)
        inflaters = builder.inflaters(posed.problem)
        updating = builder.updating(analysis.update, inflaters, analysis.by_span)
        scheme.remember(analysis, memory)
        return Solution(background, screened, Answer(analysis, updating, posed, builder))

    def update(self, task: TileUpdate) -> dict[str, Array]:
        """Write the analysis members, and return the fields of the means and spreads."""
        spent = None if self.keeps_background else task.background
        fields = self.forecaster.workspace.by_tile(task, spent)
        mean = fields["analysis/mean"]
        row, point = first_fault(mean[None], self.scheme.dynamics.masked)
        if row >= 0:
            fault = f"the analysis of {task.grid.describe(point)} is {mean[point]:g}."
            raise RunError(str(self.scheme.plugin.fault(fault)))
        return fields
