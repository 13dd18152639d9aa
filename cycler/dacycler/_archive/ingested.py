"""Reading a stream's observations back, as they came from its reader."""

import os
from collections.abc import Callable

import numpy as np

from dacycler._archive.provenance import Provenance
from dacycler._archive.record import require_record
from dacycler._archive.store import open_store
from dacycler._core.calendar import Calendar
from dacycler._core.delivery import unpack_deliveries
from dacycler._core.errors import InputError, suggest
from dacycler._core.observations import LATE, Observations
from dacycler._core.schedule import Window
from dacycler._options.values import SECOND


def ingested(
    archive: str | os.PathLike[str], stream: str, calendar: Calendar, late: bool
) -> Callable[[Window], list[Observations]]:
    """Return a function that reads a window's observations of a stream from an archive.

    The function gives them in parts. With `late`, it includes those that arrived late.
    """
    store = open_store(archive)
    record = require_record(store)
    provenance, diagnostics = Provenance(store, record), record.within("diagnostics")
    streams, counts = diagnostics["stream"].read(store).tolist(), diagnostics["count"].read(store)
    if stream not in streams:
        raise InputError(f"{store} has no stream {stream}. {suggest(stream, streams)}")
    latest = range(max(record.cycles_done, 1), record.cycles_done + 1)
    held = [name for data in provenance.ingested(latest) for name in unpack_deliveries(data)]
    if stream not in held and any(
        options["name"] == stream for options in record.attrs["config"]["observations"]
    ):
        raise InputError(
            f"{store} has ingested nothing of {stream}: it is simulated, or not yet run."
        )
    if diagnostics["time"].attrs["calendar"] != calendar.name:
        raise InputError(f"{store} has the {diagnostics['time'].attrs['calendar']} calendar.")
    times, missed = diagnostics["time"].read(store) * SECOND, []
    for row in np.flatnonzero(counts[:, streams.index(stream), LATE]) if late else ():
        (packed,) = provenance.ingested(range(row + 1, row + 2))
        missed.append(unpack_deliveries(packed)[stream].unused[LATE])

    def read(window: Window) -> list[Observations]:
        # A cycle's reports lie between the analyses before and after it.
        first, last = np.searchsorted(times, [window.start, window.end]).tolist()
        cycles = range(max(first, 1), min(last + 1, len(times)) + 1)
        deliveries = map(unpack_deliveries, provenance.ingested(cycles))
        parts = [
            by_stream[stream].reports for by_stream in deliveries if stream in by_stream
        ] + missed
        return [part[(part.time > window.start) & (part.time <= window.end)] for part in parts]

    return read


def ingested_as(archive: str | os.PathLike[str], stream: str) -> tuple[str | None, dict[str, str]]:
    """Give the quantity that an archive's stream went by, if any, and the units of its columns."""
    record, group = require_record(open_store(archive)), f"observations/{stream}"
    units = {name: array.attrs.get("units", "") for name, array in record.within(group).items()}
    return record.groups.get(group, {}).get("quantity"), units
