"""The contract for the changes of variable that make an ensemble more nearly Gaussian."""

from abc import abstractmethod
from typing import ClassVar, Protocol

from dacycler._core.arrays import Array
from dacycler._interfaces.base import Plugin


class Warp(Protocol):
    """A fitted anamorphosis: a non-decreasing function for each point, and its inverse.

    Both methods take arrays (any, point). They give finite numbers for any finite ones, and NaN
    where masked.
    """

    def forward(self, values: Array) -> Array:
        """Transform physical values to the space in which the analysis is made."""

    def inverse(self, values: Array) -> Array:
        """Transform values from the space of the analysis back to physical values."""


class Transform(Plugin):
    """A Gaussian anamorphosis: a change of variable for a model variable or a stream."""

    plugin_kind: ClassVar[str] = "transform"

    @abstractmethod
    def fit(self, members: Array) -> Warp:
        """Fit the transform to a background (member, point), treating each point independently."""
