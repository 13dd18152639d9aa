"""The contract for inflations."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, Self, TypeAlias

from dacycler._core.arrays import Array
from dacycler._interfaces.base import Plugin
from dacycler._interfaces.covariance import Covariance
from dacycler._interfaces.problem import Problem, Setting, Tile


@dataclass(frozen=True)
class Inflating:
    """One tile of the ensemble, as it is passed to an inflation. Its arrays must not be changed."""

    members: Array
    """The ensemble (member, row, column), as the steps before this inflation left it."""
    background: Tile
    """The tile that the update was applied to. Before the analysis, it is the forecast."""
    memory: Array | None
    """The field (row, column) that the inflation's `learn` last gave. It is None at first."""
    noise: Array | None
    """Draws (member, row, column) from the inflation's `noise` covariances, if it has any."""


Adjust: TypeAlias = Callable[[Inflating], Array]
"""A function that gives a tile's new members, or its new memory. It must be picklable, and a
column's result must not depend on the tile that holds it."""


class Inflation(Plugin):
    """A covariance inflation, which changes the anomalies of the model's variables."""

    plugin_kind: ClassVar[str] = "inflation"
    mixes_members: ClassVar[bool] = False
    """True if it recombines the members with the same weights at every point. Estimated parameters
    and a smoother's earlier ensembles then get it too, which keeps their covariances with the
    state."""
    archives_memory: ClassVar[bool] = False
    """True if its memory is a factor, to be archived as the group `inflation`."""

    def stage(self) -> Literal["before", "after"]:
        """Say whether the inflation comes before the analysis (prior) or after it (posterior).

        Before the analysis, it is applied to the equivalents as well as to the background.
        """
        return "after"

    def check(self, setting: Setting) -> None:
        """Raise `self.fault(...)` if the inflation does not fit the run."""

    def for_scheme(self, scheme: Plugin) -> Self:
        """Return the inflation as it applies with a scheme, which may supply its defaults."""
        return self

    def error_factor(self) -> float:
        """Give a factor on R for the update of the anomalies, while the mean is updated with R.

        If it is not 1, the engine has the scheme analyse twice, and joins the two updates.
        """
        return 1.0

    def noise(self) -> Sequence[Covariance]:
        """List covariances. The engine draws from their sum, for each member and analysis."""
        return ()

    @abstractmethod
    def adjust(self, problem: Problem) -> Adjust | None:
        """Return the function that gives each tile's new members in this analysis."""

    def learn(self, problem: Problem) -> Adjust | None:
        """Return the function that gives each tile's new memory, to be committed with the cycle.

        It is called straight after the update, and the problem is the one that the scheme saw.
        """
        return None
