"""Completes the result of an analysed cycle: its fields, its observations and its scores."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dacycler._analysis.prepared import PreparedScheme
from dacycler._analysis.solution import AnalysedCycle
from dacycler._archive.layout import INFLATION
from dacycler._archive.rows import CycleResult
from dacycler._config.sections import Kept
from dacycler._core.arrays import Array
from dacycler._core.memory import Memory
from dacycler._core.random import Random
from dacycler._core.scores import CORRECTIONS
from dacycler._ensemble.members import MemoryEnsemble
from dacycler._forecast.truth import Truth
from dacycler._interfaces.scheme import Analysis
from dacycler._observe import stage as observe
from dacycler._scoring.averages import FieldAverage
from dacycler._scoring.ranks import score_members
from dacycler._scoring.scores import score_evidence, score_fields, score_streams, sum_by_variable


@dataclass(frozen=True)
class Scorer:
    """Makes what each cycle adds to the archive."""

    scheme: PreparedScheme
    truth: Truth | None
    average: FieldAverage
    flags: Sequence[str]
    random: Random
    keeps: Callable[[int], Kept]
    """A function that tells what the archive keeps of a cycle."""

    def result(self, analysed: AnalysedCycle, memory: Memory) -> CycleResult:
        """Score a cycle. The streams also update their bias coefficients, in the memory."""
        plan, answer = analysed.solution.background.plan, analysed.solution.answer
        cycle, analysis = plan.window.cycle, answer.analysis if answer else None
        grid, fields = self.scheme.setting.grid, self._fields(analysed, analysis, memory)
        result = CycleResult(cycle, plan.window.time, self.keeps(cycle), fields)
        result.observations = observe.conclude(analysed.streams, cycle, memory)
        columns, given = (
            list(result.observations.values()),
            analysis.diagnostics if analysis else {},
        )
        result.diagnostics = {
            **{name: np.array(given.get(name, np.nan), float) for name in self.scheme.diagnostics},
            **score_fields(self.average, fields),
            **score_streams(columns, len(self.flags)),
            **score_evidence(columns, analysis.log_evidence if analysis else None),
            **score_members(analysed.streams, plan.weights, self.random.at("ranks", cycle)),
        }
        if self.scheme.space.bounds:
            result.diagnostics[CORRECTIONS] = sum_by_variable(
                grid, fields.pop(CORRECTIONS, np.zeros(0))
            )
        if analysed.weights is not None:
            result.diagnostics["weights"] = analysed.weights
        if analysis and analysis.concern:
            result.concerns["scheme"] = analysis.concern
        if isinstance(analysed.members, MemoryEnsemble):
            result.members = analysed.members.values
        result.smoothed = analysed.smoothed
        return result

    def _fields(
        self, analysed: AnalysedCycle, analysis: Analysis | None, memory: Memory
    ) -> dict[str, Array]:
        fields, masked = dict(analysed.fields), self.scheme.dynamics.masked
        if self.scheme.space.bounds:  # Rounding can leave a mean just outside them.
            for name in ("background/mean", "analysis/mean"):
                self.scheme.dynamics.clip(fields[name])
        if analysis and analysis.spreads:
            for name, spread in zip(("background", "analysis"), analysis.spreads, strict=True):
                fields[f"{name}/spread"] = np.where(masked, np.nan, spread)
        if self.truth:
            fields["truth"] = self.truth.seen(self.truth.state(memory))
        if inflation := self.scheme.archived_inflation:
            factors = memory.of(inflation.owner).get()
            fields[INFLATION] = np.full(len(masked), np.nan) if factors is None else factors
        return fields
