"""The contract for inflations."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, TypeAlias

from dacycler._core.arrays import Array
from dacycler._interfaces.base import Plugin
from dacycler._interfaces.covariance import Covariance
from dacycler._interfaces.problem import Problem, Setting, Tile


@dataclass(frozen=True)
class Inflating:
    """A tile, as an inflation sees it. None of it may be changed."""

    members: Array
    """(member, row, column): the ensemble so far."""
    background: Tile
    """What the update was applied to. Before the analysis, the forecast."""
    memory: Array | None
    """(row, column): what the inflation last learnt. None at first."""
    noise: Array | None
    """Shaped as the members: their draws from the inflation's `noise`, if it has any."""


Adjust: TypeAlias = Callable[[Inflating], Array]
"""It must be picklable, and a column's result must not depend on the tile that holds it."""


class Inflation(Plugin):
    """Changes the anomalies of the model's variables."""

    plugin_kind: ClassVar[str] = "inflation"
    mixes_members: ClassVar[bool] = False
    """True if it makes each member from all, alike everywhere. Estimated parameters and a
    smoother's earlier ensembles then get it too, which keeps their covariances with the state."""
    archives_memory: ClassVar[bool] = False
    """True if its memory is a factor, to be archived as the group `inflation`."""

    def stage(self) -> Literal["before", "after"]:
        """Before the analysis, it is applied to the equivalents as well as to the background."""
        return "after"

    def check(self, setting: Setting) -> None:
        """Raise `self.fault(...)` if it does not fit the run."""

    def noise(self) -> Sequence[Covariance]:
        """Covariances whose sum is to be drawn from, for each member and analysis."""
        return ()

    @abstractmethod
    def adjust(self, problem: Problem) -> Adjust | None:
        """The function that gives each tile's new members in this analysis."""

    def learn(self, problem: Problem) -> Adjust | None:
        """The function that gives each tile's new memory, which is committed with the cycle.

        It is called straight after the update, and the problem is the one that the scheme saw.
        """
        return None
