"""What passes from one cycle to the next, and how it is committed and taken up again."""

from dataclasses import dataclass, field
from typing import Any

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
    """The `truth`, the scheme's state, the inflations' memory, and observations that are held."""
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
