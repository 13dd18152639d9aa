"""One stream's observations in one window, as they pass through the cycle."""

from typing import NamedTuple

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.observations import Observations
from dacycler._core.units import Conversion
from dacycler._observe.flagged import FlaggedReports
from dacycler._observe.operator import Equivalents, ObservationOperator
from dacycler._observe.stream import Stream

_NOT_YET = Equivalents(np.empty((0, 0)), None)


class StreamWindow(NamedTuple):
    """One stream's observations in one window. Each stage fills in a part and passes on a copy."""

    stream: Stream
    key: str
    """The key names this window among those of one forecast."""
    flagged: FlaggedReports
    operator: ObservationOperator
    equivalents: Equivalents = _NOT_YET
    """H(x) of each member of the background, from the forecast."""
    change: Array | float = 0.0
    """How far the analysis has moved the mean of the equivalents."""
    held: bool = False
    """True for observations of an earlier cycle, which a sliding window assimilates again. They
    have been screened, corrected for their bias and archived already."""

    @classmethod
    def of(cls, stream: Stream, flagged: FlaggedReports) -> "StreamWindow":
        """Place a cycle's own observations on the grid."""
        return cls(stream, stream.options.name, flagged, stream.locate(flagged.reports))

    @classmethod
    def of_held(cls, stream: Stream, number: int, reports: Observations) -> "StreamWindow":
        """Place an earlier cycle's observations on the grid."""
        qc, unknown = np.zeros(len(reports), np.int8), np.full(len(reports), np.nan)
        flagged = FlaggedReports(reports, qc, unknown, unknown, Conversion())
        key = f"{stream.options.name}/{number}"
        return cls(stream, key, flagged, stream.locate(reports), held=True)
