"""Schemes that update the start of a window of cycles, and have their analysis forecast from it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._analysis.problem import ProblemBuilder, Solution
from dacycler._analysis.update import MEMORY, TileUpdate
from dacycler._archive.restart import START
from dacycler._core.arrays import Array
from dacycler._core.delivery import columns_of, reports_of
from dacycler._core.scores import CORRECTIONS
from dacycler._cycle.handover import HELD, recall, remember
from dacycler._ensemble.members import Ensemble
from dacycler._forecast.dynamics import Dynamics
from dacycler._forecast.forecast import Destination, Equivalents
from dacycler._interfaces.problem import Start
from dacycler._interfaces.scheme import Sliding
from dacycler._observe.assimilated import Assimilated
from dacycler._observe.stream import Stream


@dataclass(frozen=True)
class Slid:
    """The outcome of a cycle's update."""

    analysis: Ensemble
    equivalents: Sequence[Equivalents]
    start: Start
    kept: Ensemble
    """The members of that next start."""
    arrays: dict[str, NDArray[Any]]
    """To hand over."""
    smoothed: list[tuple[int, Array]]
    corrections: Array | None
    """By point, how many members of the updated start were out of bounds."""


def slide(sliding: Sliding, posing: ProblemBuilder, solution: Solution | None) -> Slid:
    """Update the start, and forecast from it."""
    site, experiment, first = posing.site, posing.experiment, posing.forecast
    cycle, time_of = first.window.cycle, experiment.config.cycle.schedule.time_of
    source, updated = site.tiled(first.start.members), site.scratch("updated")
    updating, forcing = (solution.updating, solution.analysis.forcing) if solution else (None, {})
    task = TileUpdate(experiment.grid, first.start.time, updating, source, updated)
    fields = site.update(task, spend=False)

    old, new = sliding.first(cycle), sliding.first(cycle + 1)
    analysis, kept = site.scratch("forecast"), site.kept(cycle, START)
    passed = {time_of(k): site.scratch(f"passed.{k - old}") for k in range(old + 1, new)}
    outputs: dict[int, list[Destination]] = {time: [own] for time, own in passed.items()}
    outputs[first.window.time] = [analysis]
    if cycle % sliding.shift:
        site.copy(source, kept)
        arrays = _hold(posing.selections, experiment.streams)
    else:
        owed = range(old + 1, new + 1) if sliding.perfect else range(0)
        if experiment.needs.static_scale is not None or not experiment.dynamics.errors:
            owed = range(0)
        outputs.setdefault(time_of(new), []).append(_Owed(experiment.dynamics, owed, kept))
        arrays = {name: field for name, field in fields.items() if name.startswith(MEMORY)}
    start = Start(first.start.time, updated)
    files = first.files and replace(first.files, keep_at=time_of(new))
    again = replace(first, start=start, outputs=outputs, forcing=forcing, files=files)
    equivalents = site.forecast(again)
    smoothed = [(start.time, fields["analysis/mean"])] * (new > old)
    smoothed += [(time, site.mean(own)) for time, own in passed.items()]
    return Slid(
        analysis,
        equivalents,
        Start(time_of(new), kept),
        kept,
        arrays,
        smoothed,
        fields.get(CORRECTIONS),
    )


def take_held(arrays: dict[str, NDArray[Any]], streams: Sequence[Stream]) -> list[Assimilated]:
    """Remove the held observations from the arrays. Their probes follow those of the streams."""
    found: list[Assimilated] = []
    for n in itertools.count():
        if not (held := recall(arrays, key := f"{HELD}{n}.")):
            break
        remember(arrays, key, {})
        stream = next(own for own in streams if own.options.name == held["stream"][0])
        reports = reports_of(held, "")
        number, rows = len(streams) + len(found), np.arange(len(reports))
        found.append(Assimilated.of(stream, number, stream.prober(reports), reports, rows))
    return found


def _hold(selections: Sequence[Assimilated], streams: Sequence[Stream]) -> dict[str, NDArray[Any]]:
    arrays: dict[str, NDArray[Any]] = {}
    for n, own in enumerate(selections):
        name = np.array([streams[own.stream].options.name])
        remember(arrays, f"{HELD}{n}.", columns_of(own.reports, "") | {"stream": name})
    return arrays


@dataclass(frozen=True)
class _Owed:
    """A destination that first adds some cycles' draws of model error."""

    dynamics: Dynamics
    cycles: range
    target: Destination

    def write(self, members: range, state: Array) -> None:
        if self.cycles:
            state = state.copy()
            for cycle in self.cycles:
                self.dynamics.add_draws(state, members, cycle)
            self.dynamics.settle(state)
        self.target.write(members, state)
