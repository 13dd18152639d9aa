"""What passes from one cycle to the next, and how it is committed and taken up again."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._archive.restart import START, Ensembles, Restart
from dacycler._ensemble.members import Ensemble, MemoryEnsemble
from dacycler._interfaces.problem import Start

INCREMENTS, LAGGED = "increments", "lagged."
STATE, ERROR, HELD = "state.", "background_error", "held."
"""What the names of arrays start with: those of the scheme, and of the observations that the next
cycle assimilates again."""
WEIGHTS, PARENTS = "weights", "parents"
"""Of the members that the next forecast starts from."""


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

    def restart(self, attrs: dict[str, Any], owners: Mapping[str, str]) -> Restart:
        """`owners` says whose the arrays are, as `Experiment.owners` does."""
        unwritten = {
            name: own.values if isinstance(own, MemoryEnsemble) else None
            for name, own in self.kept.items()
        }
        attrs = attrs | {"start_time": self.start.time, "owners": owners}
        return Restart(attrs, self.arrays, unwritten)

    @classmethod
    def resume(
        cls, restart: Restart, stored: Ensembles, cycle: int, owners: Mapping[str, str]
    ) -> "Handover":
        kept: dict[str, Ensemble] = {name: stored.kept(cycle, name) for name in restart.ensembles}
        analysis = stored.members(cycle)
        start = Start(restart.attrs["start_time"], kept.get(START, analysis))
        return cls(
            start, passed_on(restart.arrays, restart.attrs["owners"], owners), analysis, kept
        )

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


def passed_on(
    arrays: Mapping[str, NDArray[Any]], old: Mapping[str, str], new: Mapping[str, str]
) -> dict[str, NDArray[Any]]:
    """Under a changed config, each owner that is still there keeps its arrays."""
    found = {}
    for name, values in arrays.items():
        owner = next((own for own, key in old.items() if f"{name}.".startswith(f"{key}.")), None)
        if owner is None:
            found[name] = values
        elif owner in new:
            found[new[owner] + name.removeprefix(old[owner])] = values
    return found


def numbered(kinds: Iterable[str]) -> list[str]:
    """Each with how many of its kind there are so far, which adding another kind leaves alone."""
    seen: Counter[str] = Counter()
    found = []
    for kind in kinds:
        seen[kind] += 1
        found.append(f"{kind} {seen[kind]}")
    return found
