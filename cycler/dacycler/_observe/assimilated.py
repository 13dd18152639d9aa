"""The observations that are assimilated, and how they are put before a scheme."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dacycler._core.arrays import Array, Integers
from dacycler._core.observations import Observations
from dacycler._interfaces.problem import Screened
from dacycler._observe.correlated_errors import Whitening
from dacycler._observe.operator import ObservationOperator
from dacycler._observe.stream import Stream


@dataclass(frozen=True)
class Assimilated:
    """Those of one stream in one window."""

    stream: int
    number: int
    """The place of its probe among the forecast's."""
    probe: ObservationOperator
    used: Integers
    """Their rows in the probe."""
    reports: Observations
    whitening: Whitening | None

    @classmethod
    def of(
        cls,
        stream: Stream,
        number: int,
        probe: ObservationOperator,
        reports: Observations,
        used: Integers,
    ) -> "Assimilated":
        """From all the reports of the probe."""
        reports, places = reports if len(used) == len(reports) else reports[used], probe.places
        where = places.positions[used], places.levels[used], reports.time
        whitening = stream.correlation.whitening(*where) if stream.correlation else None
        return cls(stream.number, number, probe, used, reports, whitening)

    def take(self, values: Array) -> Array:
        """Their columns of values (member, observation) for the whole probe."""
        return values if len(self.used) == values.shape[1] else values.take(self.used, axis=1)

    def present(self, equivalents: Array) -> Array:
        """Their equivalents as a scheme gets them: if correlated, as whitened departures."""
        if self.whitening is None:
            return equivalents
        # From the first member, so that equal members stay equal.
        first, whiten, error = equivalents[0], self.whitening.whiten, self.reports.error
        return whiten((equivalents - first) / error) + whiten((first - self.reports.value) / error)


def side_by_side(parts: Sequence[Array]) -> Array:
    """The selections' arrays (..., observation) as one."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


def screened(
    selections: Sequence[Assimilated], equivalents: Sequence[Array], size: int
) -> Screened:
    """All of them, given each one's equivalents."""
    if not selections:
        none, whole = np.empty(0), np.empty(0, np.int64)
        return Screened(np.empty((size, 0)), none, none, whole, np.empty((0, 3)), none, whole)
    parts = []
    for own in selections:
        reports, places, count = own.reports, own.probe.places, len(own.used)
        value = (
            (np.zeros(count), np.ones(count)) if own.whitening else (reports.value, reports.error)
        )
        where = reports.time, places.positions[own.used], places.levels[own.used]
        parts.append((*value, *where, np.full(count, own.stream)))
    columns = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    shown = [own.present(values) for own, values in zip(selections, equivalents, strict=True)]
    return Screened(side_by_side(shown), *columns)
