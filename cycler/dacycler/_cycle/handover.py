"""What passes from one cycle to the next, and how it is committed and taken up again."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dacycler._archive.restart import START, Ensembles, Restart
from dacycler._core.memory import Memory, Owners
from dacycler._ensemble.members import Ensemble, MemoryEnsemble
from dacycler._interfaces.problem import Start


@dataclass(frozen=True)
class Handover:
    """Holds all that the next cycle needs."""

    start: Start
    memory: Memory
    analysis: Ensemble | None = None
    """The analysis members. There are none before the first cycle."""
    kept: Mapping[str, Ensemble] = field(default_factory=dict)
    """The further ensembles that the kind of cycling needs, by their names in the archive."""

    def restart(self, attrs: dict[str, Any], owners: Owners) -> Restart:
        """Describe the hand-over as the archive stores it."""
        unwritten = {
            name: ensemble.values if isinstance(ensemble, MemoryEnsemble) else None
            for name, ensemble in self.kept.items()
        }
        attrs = attrs | {"start_time": self.start.time, "owners": owners.keys}
        return Restart(attrs, self.memory.arrays, unwritten)

    @classmethod
    def resume(cls, restart: Restart, stored: Ensembles, cycle: int, owners: Owners) -> "Handover":
        """Take up a stored hand-over, under a config that may have changed."""
        kept: dict[str, Ensemble] = {name: stored.kept(cycle, name) for name in restart.ensembles}
        analysis = stored.members(cycle)
        start = Start(restart.attrs["start_time"], kept.get(START, analysis))
        memory = Memory(restart.arrays).inherited(restart.attrs["owners"], owners)
        return cls(start, memory, analysis, kept)
