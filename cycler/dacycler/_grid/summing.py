"""Asking an operator that sums levels for its weights, whatever order the levels are in."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.errors import InputError
from dacycler._grid.axis import sorting
from dacycler._grid.grid import Variable

Weigh: TypeAlias = Callable[[Array], Array]
"""A function from the vertical coordinate (observation, level) to the weights of the levels."""


def level_weights(variable: Variable, levels: Array, weigh: Weigh) -> Array:
    """Return weights (observation, level) for levels in the order of the model's file.

    The operator is given levels that rise or fall throughout. Weights that do not depend on them,
    such as a list in the config, are meant for the file's order and keep it.
    """
    axis, order = variable.vertical, sorting(levels.T)
    assert axis is not None
    if order is not None:
        levels = np.take_along_axis(levels, order.T, axis=1)
    weights = _weighed(levels, weigh)
    if (order is None and not axis.unevaluated) or _ignores(levels, weigh, weights):
        return weights
    # A sum over dimensionless levels stands, unless it seeks levels far beyond them.
    at_an_end = not np.nan_to_num(weights[:, 1:-1]).any() and levels.shape[1] > 2
    if axis.unevaluated and (axis.nominal_measure or at_an_end):
        raise InputError(f"An operator sums the levels of {variable.name}, but {axis.unevaluated}")
    return weights if order is None else np.take_along_axis(weights, order.T.argsort(axis=1), 1)


def _weighed(levels: Array, weigh: Weigh) -> Array:
    return np.broadcast_to(np.asarray(weigh(levels), float), levels.shape)


def _ignores(levels: Array, weigh: Weigh, weights: Array) -> bool:
    """Whether the weights stay the same for levels that are reversed and spaced otherwise."""
    shares = np.linspace(0.95, 0.2, levels.shape[1]) ** 1.7
    others = levels[:, :1] + shares * (levels[:, -1:] - levels[:, :1])
    slack = 1e-9 * np.abs(np.nan_to_num(weights)).max(initial=0)
    return np.allclose(_weighed(others, weigh), weights, rtol=0, atol=slack, equal_nan=True)
