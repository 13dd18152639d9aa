"""The interface of observation operators."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, TypeAlias

from dacycler._core.arrays import Array
from dacycler._core.observations import Observations
from dacycler._core.schedule import Window
from dacycler._grid.grid import Variable
from dacycler._grid.stencil import Method
from dacycler._interfaces.base import Plugin
from dacycler._interfaces.reader import Request

Annotate: TypeAlias = Callable[[Observations, Window], dict[str, Array]]
"""A function that gives further columns for the `Observations.extra` of a window."""


class Operator(Plugin):
    """An observation operator, H(x).

    It turns the model's variables, sampled at the observations, into the quantity observed.
    """

    plugin_kind: ClassVar[str] = "operator"
    sums_levels: ClassVar[bool] = False
    """If true, a sample is a sum over the levels by `weights`, and observations need no level."""
    circular: ClassVar[bool] = False
    """True if its values are angles: in degrees, unless `units` says radians. The engine then adds
    whole turns to the equivalents, so that the members lie on one side of the circle."""

    def variables(self, variable: str) -> tuple[str, ...]:
        """Name the variables or quantities to sample, given the stream's own."""
        return (variable,)

    def keeps_quantity(self) -> bool:
        """Say whether the equivalents are of the same quantity as the stream's variable.

        If so, a variable of another quantity than the observations' is converted first.
        """
        return False

    def interpolation(self) -> Method:
        """Name the method that interpolates the variables to the observations."""
        return "linear"

    def extras(self) -> tuple[str, ...]:
        """List the keys of `Observations.extra` that the operator needs from the reader."""
        return ()

    def extra_units(self, variable: Variable) -> Mapping[str, str]:
        """Give the units in which some `extras` are needed. A reader of files converts to them."""
        return {}

    def units(self, sampled: str | None) -> str | None:
        """Give the units of the equivalents, from those of the first sampled variable.

        If the result is None, nothing is converted.
        """
        return None

    def prepare(self, request: Request) -> Annotate | None:
        """Get ready for a stream, or raise `self.fault(...)` if the operator does not fit it."""
        return None

    def weights(self, levels: Array, observations: Observations) -> Array:
        """Weigh each level for `sums_levels`, from the vertical coordinate (observation, level)."""
        raise NotImplementedError

    @abstractmethod
    def apply(self, samples: Mapping[str, Array], observations: Observations) -> Array:
        """Compute the model equivalents (member, observation) from samples of that shape.

        Each member must be treated independently of the others.
        """
