"""The values that the analysis stage passes on."""

from collections.abc import Sequence
from typing import NamedTuple

from dacycler._analysis.problem import Posed, ProblemBuilder
from dacycler._analysis.update import Updating
from dacycler._core.arrays import Array
from dacycler._ensemble.members import Ensemble
from dacycler._forecast.stage import Background
from dacycler._interfaces.scheme import Analysis
from dacycler._observe.stream_window import StreamWindow


class Answer(NamedTuple):
    """A scheme's analysis, with all that is needed to apply it."""

    analysis: Analysis
    updating: Updating
    posed: Posed
    """The problem that the analysis answers: the first, or one of the scheme's reruns."""
    builder: ProblemBuilder


class Solution(NamedTuple):
    """A cycle whose scheme has run, but whose members are not updated yet."""

    background: Background
    streams: Sequence[StreamWindow]
    """The screened observations."""
    answer: Answer | None
    """The scheme's answer, or None if there was nothing to assimilate."""


class AnalysedCycle(NamedTuple):
    """A cycle whose analysis members have been written."""

    solution: Solution
    members: Ensemble
    fields: dict[str, Array]
    """The means and spreads (point,), by their groups in the archive."""
    streams: Sequence[StreamWindow]
    """This cycle's own observations, with the change that the analysis has made at each."""
    smoothed: Sequence[tuple[int, Array]] = ()
    """Earlier times, and the means that a smoother has now finished for them."""
    weights: Array | None = None
    """The weights of the analysis members, if the scheme is a particle filter."""
