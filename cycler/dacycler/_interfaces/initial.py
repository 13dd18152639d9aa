"""The interface of the plugins that give the initial ensemble."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.random import Random
from dacycler._grid.grid import Grid
from dacycler._interfaces.base import Plugin
from dacycler._interfaces.covariance import Covariance, CovarianceOperator


@dataclass(frozen=True)
class Outset:
    """What the engine gives an `Initial` plugin to build the initial ensemble from."""

    grid: Grid
    """The grid of the members."""
    size: int
    """The number of members."""
    random: Random
    """The source of reproducible random numbers."""
    free_run: Callable[[int, int | None], Array]
    """A function that gives a state from a free run of the model. It takes the member's number, and
    the spin-up in microseconds or None for the default."""
    truth: Array | None
    """The truth at cycle.start, for a plugin whose `needs_truth` is true."""
    build: Callable[[Covariance], CovarianceOperator]
    """A function that builds a covariance's operator on the grid."""


class Initial(Plugin):
    """A plugin that gives the initial ensemble: the members at cycle.start."""

    plugin_kind: ClassVar[str] = "initial"
    matches_coordinates: ClassVar[bool] = False
    """True if it matches its files to the grid by coordinates, whatever their order and units."""
    from_files: ClassVar[bool] = False
    """If true, every member is checked before the run starts, and there is no member -1."""

    def make_grid(self) -> Grid | None:
        """Return the grid of the plugin's files, if it has any."""
        return None

    def needs_truth(self) -> bool:
        """Say whether the members are drawn around the truth of a twin experiment (OSSE)."""
        return False

    def error(self) -> Sequence[Covariance]:
        """List the covariances whose sum the members are drawn from, if there are any."""
        return ()

    @abstractmethod
    def open(self, outset: Outset) -> Callable[[int], Array]:
        """Return a picklable function from a member's number to its state (point,).

        Member -1 is a further draw from the same distribution, and is a twin experiment's truth.
        """


class Ignored(Initial):
    """Stands in for the members of a model that ignores its state."""

    def open(self, outset: Outset) -> Callable[[int], Array]:
        return partial(_zeros, outset.grid.size)


def _zeros(size: int, member: int) -> Array:
    return np.zeros(size)
