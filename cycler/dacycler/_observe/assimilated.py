"""The observations that have passed quality control, and go to the scheme."""

from dataclasses import dataclass

import numpy as np

from dacycler._core.arrays import Array, Integers
from dacycler._core.observations import ASSIMILATED, Observations
from dacycler._observe.bias_correction import BIAS
from dacycler._observe.correlated_errors import Whitening
from dacycler._observe.operator import ObservationOperator
from dacycler._observe.stream_window import StreamWindow


@dataclass(frozen=True)
class Assimilated:
    """The assimilated observations of a `StreamWindow`, in a form that can go to workers."""

    key: str
    """The key of the `StreamWindow` that they come from."""
    stream: int
    operator: ObservationOperator
    used: Integers
    """The rows of the assimilated observations among the operator's observations."""
    reports: Observations
    bias: Array | None
    """The bias that is still to be taken from the observed values."""
    whitening: Whitening | None

    @classmethod
    def of(cls, window: StreamWindow) -> "Assimilated | None":
        """Select a window's assimilated observations, or return None if there are none."""
        stream, reports, places = window.stream, window.flagged.reports, window.operator.places
        if not len(used := np.flatnonzero(window.flagged.qc == ASSIMILATED)):
            return None
        reports, whitening = reports if len(used) == len(reports) else reports[used], None
        if stream.correlation:
            where = places.positions[used], places.levels[used], reports.time
            whitening = stream.correlation.whitening(*where)
        bias = reports.extra[BIAS] if stream.options.bias_correction and not window.held else None
        return cls(window.key, stream.number, window.operator, used, reports, bias, whitening)

    def take(self, values: Array) -> Array:
        """Pick the assimilated columns from a whole window's values (member, observation)."""
        return values if len(self.used) == values.shape[1] else values.take(self.used, axis=1)
