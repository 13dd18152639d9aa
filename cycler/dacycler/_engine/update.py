"""Applying an analysis: to each tile of the background, and to the observations' equivalents."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dacycler._archive.layout import SUMMARIES
from dacycler._arrays import Array, Integers
from dacycler._engine.dynamics import round_to_single
from dacycler._engine.ensemble import Ensemble
from dacycler._engine.streams import Feedback, Probe
from dacycler._grid.grid import Grid
from dacycler._grid.tiles import Span
from dacycler._moments import moments
from dacycler._observations import ASSIMILATED
from dacycler._plugins.analysis import Adjust, Screened, Tile

MEMORY = "memory."
"""Starts the names of the fields that inflations carry from cycle to cycle."""


@dataclass(frozen=True)
class TileUpdate:
    """A task that is safe to repeat: from a tile of `background` to that of `analysis`."""

    grid: Grid
    update: Callable[[Tile], Array] | None
    adjustments: Sequence[Adjust]
    memory: Mapping[str, Array]
    background: Ensemble
    analysis: Ensemble

    def __call__(self, span: Span) -> dict[str, Array]:
        """The tile's (row, column) part of the means, the spreads and the inflations' memory."""
        background = values = self.background.read_tile(span)
        fields = {}
        if self.update:
            values = self.update(Tile(background, span.positions, span.levels, span))
        for number, adjust in enumerate(self.adjustments):
            before = self.memory.get(f"{MEMORY}{number}")
            values, after = adjust(background, values, None if before is None else span.of(before))
            if after is not None:
                fields[f"{MEMORY}{number}"] = after
        if values is not background:
            values = np.require(values, float, ["C", "W"])
            for name, rows in span.rows.items():
                if self.grid.variables[name].dtype == "float32":
                    width = values.shape[2]
                    round_to_single(
                        values.reshape(len(values), -1), rows.start * width, rows.stop * width
                    )
        self.analysis.write_tile(span, values)
        fields |= zip(SUMMARIES, (*moments(background), *moments(values)), strict=True)
        return {name: part.astype(self.grid.dtype, copy=False) for name, part in fields.items()}


def gather(streams: Sequence[Feedback]) -> Screened | None:
    """The observations to assimilate, or None if there are none."""
    parts = []
    for stream in streams:
        reports, places, used = stream.observations, stream.places, stream.qc == ASSIMILATED
        columns = [reports.value, reports.error, reports.time, places.positions, places.levels]
        if used.all() and len(used):
            parts.append((stream.equivalents, *columns))
        elif used.any():
            parts.append((stream.equivalents.compress(used, 1), *(c[used] for c in columns)))
    if len(parts) > 1:
        equivalents, *columns = zip(*parts, strict=True)
        parts = [(np.hstack(equivalents), *map(np.concatenate, columns))]
    return Screened(*parts[0]) if parts else None


def analysis_equivalents(probe: Probe, feedback: Feedback, fields: Mapping[str, Array]) -> Array:
    """The background's equivalents, plus what the analysis changed in those of the mean."""
    before, after = (probe.observe(fields[f"{s}/mean"][None]) for s in ("background", "analysis"))
    equivalents: Array = feedback.background + (after - before)[0]
    return equivalents


@dataclass(frozen=True)
class DriftUpdate:
    """How an ensemble transform changes the drift of equivalents away from the analysis time.

    With it, an observation's `analysis` is valid at its own time, as its `background` is.
    """

    update: Callable[[Tile], Array]

    def __call__(self, part: tuple[Integers, Array, Array, Array]) -> Array:
        _, drift, positions, levels = part
        tile = Tile(np.ascontiguousarray(drift[:, None]), positions, levels[None], None)
        change: Array = moments(self.update(tile)[:, 0])[0] - moments(drift)[0]
        return change
