"""The interface of derivations, which lead from a model's variables to observed quantities."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from dacycler._core.angles import nearest_turn
from dacycler._core.arrays import Array
from dacycler._interfaces.base import Plugin

Tangent: TypeAlias = Callable[[Sequence[Array]], Array]
"""A function from small changes of a formula's inputs to the change of its result."""

Adjoint: TypeAlias = Callable[[Array], Sequence[Array]]
"""The transpose of a `Tangent`: from the gradient by the result to those by the inputs."""


@dataclass(frozen=True)
class Formula:
    """Computes one quantity from others at the same point, for one member at a time."""

    gives: str
    """The name of the quantity: a CF standard name, wherever CF has one."""
    units: str
    """The units of the result."""
    needs: Mapping[str, str]
    """The quantities that `function` takes, in order, with the units that it takes them in.
    Besides the model's, there are `latitude`, `longitude` and `station_altitude`."""
    function: Callable[..., Array]
    """It must be picklable, and leave its inputs as they are. They are arrays (level or 1, column
    or 1) that broadcast against each other, with NaN where the model has no value."""
    at_observation: bool = False
    """If true, the inputs are interpolated to each observation, and the formula is applied there.
    Otherwise it is applied on the model's levels, and its result is interpolated."""
    circular: bool = False
    """True if the result is a direction in degrees."""
    assumption: str = ""
    """What the formula takes for granted, if it only stands in for a better one. It is then the
    last resort, never gives the observed quantity itself, and is reported as an assumption."""

    def linearised(
        self, inputs: Sequence[Array], varying: Sequence[bool]
    ) -> tuple[Tangent, Adjoint]:
        """Return the tangent linear and the adjoint at some inputs, by central differences.

        Only the inputs that are `varying` ever change. The others' changes are zero, and their
        gradients are not used.
        """
        slopes = [self._slope(inputs, n) if varies else None for n, varies in enumerate(varying)]
        shape = np.broadcast_shapes(*(values.shape for values in inputs))

        def tangent(changes: Sequence[Array]) -> Array:
            pairs = zip(slopes, changes, strict=True)
            return sum((s * change for s, change in pairs if s is not None), np.zeros(shape))

        def adjoint(gradient: Array) -> list[Array]:
            return [
                np.zeros((1, 1)) if slope is None else _summed_to(slope * gradient, values.shape)
                for slope, values in zip(slopes, inputs, strict=True)
            ]

        return tangent, adjoint

    def _slope(self, inputs: Sequence[Array], number: int) -> Array:
        """Differentiate by one input. Where the formula has no value, the slope is 0."""
        values = inputs[number]
        size = np.abs(values)
        step = 1e-5 * (size + 1e-4 * (np.fmax.reduce(size, axis=None, initial=0) or 1))
        with np.errstate(all="ignore"):
            more, less = (
                self.function(*inputs[:number], values + h, *inputs[number + 1 :])
                for h in (step, -step)
            )
            change = nearest_turn(more - less, 0.0, 360.0 * self.circular)
            return np.asarray(np.nan_to_num(change / (2 * step), posinf=0, neginf=0))


@dataclass(frozen=True, kw_only=True)
class ColumnFormula(Formula):
    """Computes a quantity from whole columns (level, column), in the order of the model's file."""

    derivatives: Callable[..., tuple[Tangent, Adjoint]]
    """It takes the inputs as `function` does, and returns the tangent linear and the adjoint."""
    keeps_levels: bool = False
    """True if the result has the inputs' levels. Otherwise it is (1, column)."""

    def linearised(
        self, inputs: Sequence[Array], varying: Sequence[bool]
    ) -> tuple[Tangent, Adjoint]:
        return self.derivatives(*inputs)


class Derivation(Plugin):
    """A set of formulas between quantities, among which the engine finds its way.

    Those that come with dacycler and need no options are always at hand. A config names any
    others under `derivations`, and they are then preferred.
    """

    plugin_kind: ClassVar[str] = "derivation"

    @abstractmethod
    def formulas(self) -> Iterable[Formula]:
        """List the formulas. Of two ways that are equally short, the earlier one is taken."""


def _summed_to(values: Array, shape: tuple[int, ...]) -> Array:
    """Transpose the broadcasting of an array of this shape."""
    axes = tuple(n for n, size in enumerate(shape) if size == 1 != values.shape[n])
    return np.asarray(values.sum(axis=axes, keepdims=True)) if axes else values
