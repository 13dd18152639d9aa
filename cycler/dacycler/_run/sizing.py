"""What a run will need, for `check`."""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from dacycler._core.delivery import Delivery
from dacycler._core.memory import Memory
from dacycler._core.schedule import Window
from dacycler._cycle.experiment import Experiment
from dacycler._grid.explained import explain
from dacycler._observe.explaining import explain_stream
from dacycler._observe.flagged import flag_unusable
from dacycler._observe.losses import blanks, losses, mostly_lost
from dacycler._observe.stream import Stream
from dacycler._options.values import SECOND
from dacycler._physics.localizing import first_state

_SAMPLED_WINDOWS = 2000
_PROGRAM_BYTES = 300e6
_BYTES_PER_OBSERVATION = 160
Deliver = Callable[[Stream, Window], Delivery]


def size_up(experiment: Experiment, deliver: Deliver) -> dict[str, Any]:
    """Give a run's sizes, and rough figures for memory and for disk before compression.

    Cycles that never end are counted up to the next that is due.
    """
    config, grid, size = experiment.config, experiment.grid, experiment.size
    total, schedule, archive = config.cycle.total, config.cycle.schedule, config.archive
    if config.cycle.endless:
        total = max(schedule.cycle_at(int(time.time()) * SECOND), 0) + 1
    streams, warnings = {}, []
    for stream in experiment.streams:
        with stream.listening():
            counted, loss = _count(stream, experiment, total, deliver)
        name, times = stream.options.name, counted["times"]
        streams[name] = counted | explain_stream(stream, experiment.remarks)
        if not counted["usable"]:
            span = " They run from {} to {}.".format(*times) if times else ""
            none = "none of its observations is on the grid, in a window, with a value."
            warnings.append(f"{name}: {none}{span}")
        elif loss:
            warnings.append(loss)
    remarks = experiment.remarks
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
        "grids": {name: explain(variable) for name, variable in grid.variables.items()},
        "understood": [str(remark) for remark in remarks.of("understood", subject="")],
        "assumptions": [
            f"{remark.file}: {remark.text}" for remark in remarks.of("assumed", subject="")
        ],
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
        "warnings": warnings + [str(remark) for remark in remarks.of("warning")],
    }


def _count(
    stream: Stream, experiment: Experiment, total: int, deliver: Deliver
) -> tuple[dict[str, Any], str | None]:
    """Count a stream's observations: in every window, or scaled up from evenly spaced ones.

    Any warning of its losses comes second. The filters that need a background are not run.
    """
    cycle, checks = experiment.config.cycle, enumerate(stream.options.filters)
    blind = [n for n, check in checks if not check.needs_background and not check.routine]
    sampled = range(1, total + 1, -(-total // _SAMPLED_WINDOWS))
    counts, usable, flag_counts = [], 0, np.zeros(len(stream.flags), np.int64)
    blank: Counter[str] = Counter()
    memory, first = Memory(), first_state(experiment.grid) if stream.locate.datums else None
    low, high = np.inf, -np.inf
    for number in sampled:
        window = cycle.schedule.window_of(number)
        flagged = stream.read(window, deliver(stream, window))
        reports, zeros = flagged.reports, np.zeros(len(flagged.qc))
        value = zeros if stream.options.reader.simulated else reports.value
        misplaced = stream.locate.flags(reports, first)
        counts.append(len(value))
        usable += int((valued := np.isfinite(value) & (misplaced == 0)).sum())
        low, high = value[valued].min(initial=low), value[valued].max(initial=high)
        qc = flag_unusable(value, reports.error, misplaced, flagged.qc, zeros.copy(), zeros.copy())
        if not stream.options.reader.simulated:
            stream.flag_codes(
                flagged := stream.filtered(blind, flagged._replace(qc=qc), window, memory)
            )
            qc = flagged.qc
        blank.update(blanks(stream, value, qc))
        flag_counts += np.bincount(qc, minlength=len(flag_counts))
    scale, span = total / len(sampled), stream.source.times
    flags = dict(zip(stream.flags, np.rint(flag_counts * scale).astype(int).tolist(), strict=True))
    measured = usable and not stream.options.reader.simulated
    return {
        "observations": round(sum(counts) * scale),
        "usable": round(usable * scale),
        "most_in_a_window": max(counts),
        "times": span and list(map(cycle.schedule.calendar.text, span)),
        "values": [float(low), float(high)] if measured else None,
        "lost": {flag: n / sum(flags.values()) for flag, n in losses(stream, flags).items()},
    }, mostly_lost(stream, flags, {flag: round(n * scale) for flag, n in blank.items()})
