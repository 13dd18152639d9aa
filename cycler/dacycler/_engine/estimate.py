"""What a run will need, for `check`."""

from typing import Any

import numpy as np

from dacycler._engine.experiment import Experiment
from dacycler._engine.streams import Stream

_SAMPLED_WINDOWS = 2000
_PROGRAM_BYTES = 300e6
_BYTES_PER_OBSERVATION = 90


def estimate(experiment: Experiment) -> dict[str, Any]:
    """Sizes, and rough figures for memory and for disk before compression."""
    config, grid, size = experiment.config, experiment.grid, experiment.size
    total, schedule = config.cycle.total, config.cycle.schedule
    streams = {s.options.name: _count(s, experiment) for s in experiment.streams}
    state = grid.size * grid.dtype.itemsize
    kept = sum(map(config.archive.keeps, range(1, total))) + 2 + experiment.plan.extra_ensembles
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


def _count(stream: Stream, experiment: Experiment) -> dict[str, Any]:
    """Count a stream's observations: in every window, or scaled up from evenly spaced ones."""
    cycle = experiment.config.cycle
    sampled = range(1, cycle.total + 1, -(-cycle.total // _SAMPLED_WINDOWS))
    counts, usable = [], 0
    for number in sampled:
        reports = stream.read(cycle.schedule.window_of(number)).reports
        valued = np.isfinite(reports.value) | stream.options.reader.simulated
        counts.append(len(valued))
        usable += int((valued & (stream.prober.flags(reports) == 0)).sum())
    scale = cycle.total / len(sampled)
    return {
        "observations": round(sum(counts) * scale),
        "usable": round(usable * scale),
        "most_in_a_window": max(counts),
        "times": stream.layout().attrs.get("source_times"),
    }
