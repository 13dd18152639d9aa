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
"""Gives further columns for `Observations.extra`."""


class Operator(Plugin):
    """Turns the model's variables, sampled at the observations, into what was observed."""

    plugin_kind: ClassVar[str] = "operator"
    sums_levels: ClassVar[bool] = False
    """If true, a sample is a sum over the levels by `weights`, and observations need no level."""
    circular: ClassVar[bool] = False
    """True if its values are angles, which cannot be averaged as they are."""

    def variables(self, variable: str) -> tuple[str, ...]:
        """The variables to sample, given the stream's `variable`."""
        return (variable,)

    def interpolation(self) -> Method:
        """How they are sampled."""
        return "linear"

    def extras(self) -> tuple[str, ...]:
        """The keys of `Observations.extra` that it needs from the reader."""
        return ()

    def extra_units(self, variable: Variable) -> Mapping[str, str]:
        """The units in which it needs some of those. A reader of files converts them."""
        return {}

    def units(self, sampled: str | None) -> str | None:
        """Of its equivalents, given those of the first variable. With None nothing is converted."""
        return None

    def prepare(self, request: Request) -> Annotate | None:
        """Get ready for a stream, or raise `self.fault(...)` if the operator does not fit it."""
        return None

    def weights(self, levels: Array, observations: Observations) -> Array:
        """With `sums_levels`: from the vertical coordinate (observation, level) to the weights."""
        raise NotImplementedError

    @abstractmethod
    def apply(self, samples: Mapping[str, Array], observations: Observations) -> Array:
        """Equivalents (member, observation) from samples of that shape. Members are independent."""
