"""Chains of links between the model's space and the space in which a scheme works.

One chain serves each stream's observations, and one each tile of the state. `spaces.py` builds
them. A new change of variables is a new link, and needs no branch elsewhere.
"""

from typing import ClassVar

from dacycler._core.arrays import Array
from dacycler._core.errors import RunError
from dacycler._core.observations import Observations


class Link:
    """One step from the model's space toward the scheme's. A subclass adds what it can do."""

    name: ClassVar[str]
    """The name that messages use for the link."""
    pointwise: ClassVar[bool] = True
    """False if the link mixes values from different places."""
    keeps_density: ClassVar[bool] = True
    """False if a probability density would need the link's Jacobian."""

    def forward(self, values: Array) -> Array:
        """Take members' values, or their equivalents, toward the scheme's space."""
        return values

    def observed(self, reports: Observations) -> Observations:
        """Take the observed values and their errors toward the scheme's space."""
        return reports

    def inverse(self, values: Array) -> Array:
        """Take analysed values back toward the model's space."""
        raise self._lacks("inverse")

    def tangent(self, changes: Array) -> Array:
        """Apply the derivative of `forward`."""
        raise self._lacks("tangent linear")

    def adjoint(self, gradients: Array) -> Array:
        """Apply the transpose of `tangent`."""
        raise self._lacks("adjoint")

    def _lacks(self, what: str) -> RunError:
        return RunError(f"The {self.name} has no {what}, and the scheme needs one.")


class Chain(tuple[Link, ...]):
    """Links in order, from the model's space to the scheme's."""

    def forward(self, values: Array) -> Array:
        for link in self:
            values = link.forward(values)
        return values

    def inverse(self, values: Array) -> Array:
        for link in reversed(self):
            values = link.inverse(values)
        return values

    def tangent(self, changes: Array) -> Array:
        for link in self:
            changes = link.tangent(changes)
        return changes

    def adjoint(self, gradients: Array) -> Array:
        for link in reversed(self):
            gradients = link.adjoint(gradients)
        return gradients

    def split(self) -> tuple["Chain", "Chain"]:
        """Split the chain before the first link that mixes values from different places."""
        count = next((n for n, link in enumerate(self) if not link.pointwise), len(self))
        return Chain(self[:count]), Chain(self[count:])
