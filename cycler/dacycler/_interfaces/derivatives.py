"""The tangent linear and adjoint interfaces: what models and operators offer, and schemes use."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Protocol

from dacycler._core.arrays import Array
from dacycler._core.observations import Observations
from dacycler._interfaces.model import Leg, Model
from dacycler._interfaces.operator import Operator


class DifferentiableModel(Model):
    """A model with tangent linear and adjoint code. `check_model` tests it."""

    @abstractmethod
    def tangent(self, state: Array, changes: Array, leg: Leg) -> Array:
        """Apply the tangent linear model to small changes (direction, point) over the leg.

        `state` (point,) is valid at `leg.start`, and must not be altered. `changes` may be altered.
        They are zero at masked points, and the result must be too.
        """

    @abstractmethod
    def adjoint(self, state: Array, gradients: Array, leg: Leg) -> Array:
        """Apply the transpose of `tangent`: take gradients at `leg.end` back to `leg.start`."""


class DifferentiableOperator(Operator):
    """An observation operator with derivatives.

    Each equivalent must depend only on the samples at its own observation.
    """

    @abstractmethod
    def derivatives(
        self, samples: Mapping[str, Array], observations: Observations
    ) -> Mapping[str, Array | float]:
        """Differentiate `apply` by each variable's sample. `check_operator` tests the result."""


class Linearised(Protocol):
    """The map from states to model equivalents, H(x), linearised about given states.

    The states may be at several times, which are called slots.
    """

    equivalents: Array
    """H(x) of the given states (observation,), in the order and units of `Screened`."""

    def tangent(self, changes: Array) -> Array:
        """Map changes (direction, slot, point) to changes (direction, observation) of H(x)."""

    def adjoint(self, gradients: Array) -> Array:
        """Apply the transpose of `tangent` to gradients (direction, observation)."""


class Trajectory(Linearised, Protocol):
    """A `Linearised` map that reaches the observations through a run of the model."""

    end: Array
    """The state at the analysis time."""

    def carry(self, changes: Array) -> Array:
        """Propagate changes (direction, slot, point) to the changes (direction, point) of `end`."""


class Forward(Protocol):
    """Maps states (slot, point) to a problem's model equivalents, H(x). It is picklable."""

    def between(self, times: Sequence[int], states: Array) -> Linearised:
        """Observe the states without running the model.

        The state is taken to be linear in time between the slots' `times`, and constant beyond.
        """

    def through(self, times: Sequence[int], states: Array, member: int | None = None) -> Trajectory:
        """Observe a model run from the first slot's state, adding each later slot's at its time.

        A member also gets the draws of model error that its forecast got.
        """
