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
        """A draw with zero mean and this covariance."""

    def multiply(self, state: Array) -> Array:
        """The covariance times a state."""


Climate: TypeAlias = Callable[[int, int | None], Array]
"""(count, microseconds apart or None for a cycle) to states (count, point) of the model's own."""


class Covariance(Plugin):
    """Describes errors: of the initial state, of the model, or of a background."""

    plugin_kind: ClassVar[str] = "covariance"

    @abstractmethod
    def build(self, grid: Grid, climate: Climate | None = None) -> CovarianceOperator:
        """The operator on a grid. There is a climate if that is a model's."""


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Covariances: TypeAlias = Annotated[
    list[Covariance], BeforeValidator(_listed, json_schema_input_type=list[Covariance] | Covariance)
]
"""The type of an option that is one covariance, or a list whose sum is meant."""
