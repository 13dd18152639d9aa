"""The contract for the changes of variable that make an ensemble more nearly Gaussian."""

from abc import abstractmethod
from typing import ClassVar, Protocol

from dacycler._core.arrays import Array
from dacycler._interfaces.base import Plugin


class Warp(Protocol):
    """A function for each point that never falls, and its inverse. Both take (any, point).

    They give finite numbers for any finite ones, and NaN where masked.
    """

    def forward(self, values: Array) -> Array:
        """To the space of the analysis."""

    def inverse(self, values: Array) -> Array:
        """And back."""


class Transform(Plugin):
    """A Gaussian anamorphosis, of a variable or of a stream."""

    plugin_kind: ClassVar[str] = "transform"

    @abstractmethod
    def fit(self, members: Array) -> Warp:
        """For a background (member, point). A point's function must not depend on other points."""
