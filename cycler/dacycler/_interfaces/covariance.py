"""The interface of covariances."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Protocol, TypeAlias

import numpy as np
from pydantic import BeforeValidator

from dacycler._core.arrays import Array
from dacycler._grid.grid import Grid
from dacycler._interfaces.base import Plugin


class CovarianceOperator(Protocol):
    """A covariance on one grid. States are (point,), and zero where masked."""

    def sample(self, generator: np.random.Generator) -> Array:
        """Draw a random state (point,) with zero mean and this covariance."""

    def multiply(self, state: Array) -> Array:
        """Multiply a state (point,) by the covariance."""


Climate: TypeAlias = Callable[[int, int | None], Array]
"""A function that samples states (count, point) from a free run of the model. It takes their count,
and the microseconds between them, or None for one cycle."""


class Covariance(Plugin):
    """An error covariance: of the initial state, of the model (Q), or of a background (B)."""

    plugin_kind: ClassVar[str] = "covariance"

    @abstractmethod
    def build(self, grid: Grid, climate: Climate | None = None) -> CovarianceOperator:
        """Build the operator on a grid. `climate` is given if the grid is a model's."""


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Covariances: TypeAlias = Annotated[
    list[Covariance], BeforeValidator(_listed, json_schema_input_type=list[Covariance] | Covariance)
]
"""The type of an option that is one covariance, or a list whose sum is meant."""
