"""What passes from one cycle to the next, and how it is committed and taken up again."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._archive.writer import START, Restart, Writer
from dacycler._engine.ensemble import Ensemble, MemoryEnsemble
from dacycler._plugins.problem import Start

INCREMENTS, LAGGED = "increments", "lagged."


@dataclass(frozen=True)
class Handover:
    """All that the next cycle needs."""

    start: Start
    arrays: dict[str, NDArray[Any]]
    """The `truth`, what the scheme, the inflations and the streams remember, and held reports."""
    analysis: Ensemble | None = None
    """None before the first cycle."""
    kept: dict[str, Ensemble] = field(default_factory=dict)
    """The start, if it is not the analysis; increments still to be added; and a smoother's
    earlier ensembles, by their age in cycles."""

    def restart(self, attrs: dict[str, Any]) -> Restart:
        unwritten = {
            name: own.values if isinstance(own, MemoryEnsemble) else None
            for name, own in self.kept.items()
        }
        return Restart(attrs | {"start_time": self.start.time}, self.arrays, unwritten)

    @classmethod
    def resume(cls, restart: Restart, writer: Writer) -> "Handover":
        done = writer.record.cycles_done
        kept: dict[str, Ensemble] = {name: writer.kept(done, name) for name in restart.ensembles}
        analysis = writer.members(done)
        start = Start(restart.attrs["start_time"], kept.get(START, analysis))
        return cls(start, dict(restart.arrays), analysis, kept)

    def lagged(self) -> list[Ensemble]:
        """The analysis, then a smoother's earlier ones, going back in time."""
        ages = range(1, 1 + sum(name.startswith(LAGGED) for name in self.kept))
        earlier = [self.kept[f"{LAGGED}{age}"] for age in ages]
        return [self.analysis, *earlier] if self.analysis else []


def recall(arrays: Mapping[str, NDArray[Any]], key: str) -> dict[str, NDArray[Any]]:
    """The arrays whose names start with a key, without it. Text is as it was before a commit."""
    return {
        name.removeprefix(key): own.astype(str) if own.dtype == object else own
        for name, own in arrays.items()
        if name.startswith(key)
    }


def remember(arrays: dict[str, NDArray[Any]], key: str, new: Mapping[str, NDArray[Any]]) -> None:
    """Replace those arrays."""
    for name in [name for name in arrays if name.startswith(key)]:
        del arrays[name]
    arrays |= {key + name: np.asarray(own) for name, own in new.items()}
