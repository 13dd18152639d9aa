"""What a run will need, for `check`."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from dacycler._config.values import SECOND
from dacycler._delivery import Delivery
from dacycler._engine.experiment import Experiment
from dacycler._engine.streams import Stream
from dacycler._schedule import Window

_SAMPLED_WINDOWS = 2000
_PROGRAM_BYTES = 300e6
_BYTES_PER_OBSERVATION = 160
Deliver = Callable[[Stream, Window], Delivery]


def size_up(experiment: Experiment, deliver: Deliver) -> dict[str, Any]:
    """Sizes, and rough figures for memory and for disk before compression.

    Cycles that never end are counted up to the next that is due.
    """
    config, grid, size = experiment.config, experiment.grid, experiment.size
    total, schedule, archive = config.cycle.total, config.cycle.schedule, config.archive
    if config.cycle.endless:
        total = max(schedule.cycle_at(int(time.time()) * SECOND), 0) + 1
    streams = {s.options.name: _count(s, experiment, total, deliver) for s in experiment.streams}
    state = grid.size * grid.dtype.itemsize
    held = range(archive.expired(schedule, total) + 1, total)
    sampled = held[:: max(len(held) // 10**6, 1)]
    kept = sum(bool(archive.keeps(n)) for n in sampled) * sampled.step
    kept += 2 + archive.initial + experiment.plan.extra_ensembles
    reports = sum(stream["observations"] for stream in streams.values())
    busiest = sum(stream["most_in_a_window"] for stream in streams.values())
    return {
        "cycles_total": total,
        "first_analysis": schedule.calendar.text(schedule.time_of(1)),
        "last_analysis": schedule.calendar.text(schedule.time_of(total)),
        "members": size,
        "unknowns": grid.size - int(experiment.dynamics.masked.sum()),
        "variables": {
            name: dict(zip(variable.dims, variable.shape, strict=True))
            for name, variable in grid.variables.items()
        },
        "streams": streams,
        "workers": experiment.plan.workers,
        "storage": "disk" if experiment.plan.on_disk else "memory",
        "memory_bytes": int(
            _PROGRAM_BYTES + experiment.plan.memory_bytes + 6 * state + 4 * 8 * size * busiest
        ),
        "disk_bytes": (
            state * (total * (4 + len(experiment.layout().extra_groups)) + kept * size)
            + reports * _BYTES_PER_OBSERVATION
        ),
        "warnings": [
            f"{name}: none of its observations is on the grid, in a window, with a value."
            + (" They run from {} to {}.".format(*own["times"]) if own["times"] else "")
            for name, own in streams.items()
            if not own["usable"]
        ],
    }


def _count(stream: Stream, experiment: Experiment, total: int, deliver: Deliver) -> dict[str, Any]:
    """Count a stream's observations: in every window, or scaled up from evenly spaced ones."""
    cycle = experiment.config.cycle
    sampled = range(1, total + 1, -(-total // _SAMPLED_WINDOWS))
    counts, usable = [], 0
    for number in sampled:
        window = cycle.schedule.window_of(number)
        reports = stream.read(window, deliver(stream, window)).reports
        valued = np.isfinite(reports.value) | stream.options.reader.simulated
        counts.append(len(valued))
        usable += int((valued & (stream.prober.flags(reports) == 0)).sum())
    scale, span = total / len(sampled), stream.source.times
    return {
        "observations": round(sum(counts) * scale),
        "usable": round(usable * scale),
        "most_in_a_window": max(counts),
        "times": span and list(map(cycle.schedule.calendar.text, span)),
    }
