"""Contracts for derivatives: what models and operators may offer, and what schemes get of it."""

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
        """What small changes (direction, point) of a state (point,) become over the leg.

        The state is that at `leg.start`, and must not be altered. The changes may be. They are
        zero at masked points, and so must the result be.
        """

    @abstractmethod
    def adjoint(self, state: Array, gradients: Array, leg: Leg) -> Array:
        """The transpose of `tangent`: from gradients at `leg.end` to those at `leg.start`."""


class DifferentiableOperator(Operator):
    """An operator whose equivalents each depend on their own observation's samples alone."""

    @abstractmethod
    def derivatives(
        self, samples: Mapping[str, Array], observations: Observations
    ) -> Mapping[str, Array | float]:
        """The derivative of `apply` by each variable's sample. `check_operator` tests it."""


class Linearised(Protocol):
    """The map from states at some times, called slots, to equivalents, near given states."""

    equivalents: Array
    """(observation,), in the order and units of `Screened`."""

    def tangent(self, changes: Array) -> Array:
        """From (direction, slot, point) to (direction, observation)."""

    def adjoint(self, gradients: Array) -> Array:
        """The transpose of `tangent`."""


class Trajectory(Linearised, Protocol):
    """The same through a run of the model."""

    end: Array
    """The state at the analysis time."""

    def carry(self, changes: Array) -> Array:
        """From changes (direction, slot, point) to those (direction, point) of `end`."""


class Forward(Protocol):
    """The ways from states (slot, point) to a problem's equivalents. It is picklable."""

    def between(self, times: Sequence[int], states: Array) -> Linearised:
        """Without the model: linear in time between the slots, and constant beyond them."""

    def through(self, times: Sequence[int], states: Array, member: int | None = None) -> Trajectory:
        """By a run from the first slot, to which each later one is added at its time.

        A member also gets the draws of model error that its forecast got.
        """
