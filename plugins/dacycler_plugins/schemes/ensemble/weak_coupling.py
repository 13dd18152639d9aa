"""Weakly coupled analysis: one for each component of the model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dacycler.api import Array, Problem, Setting, Tile, Update


def components_of(setting: Setting) -> list[str | None]:
    """List each variable's component. An estimate has none, and uses all the observations."""
    return [variable.attrs.get("component") for variable in setting.grid.variables.values()]


def by_component(problem: Problem, update_for: Callable[[Problem], Update]) -> Update:
    """Update each component with its own observations, by the update that `update_for` gives."""
    components, names, reports = (
        components_of(problem),
        list(problem.grid.variables),
        problem.observations,
    )
    observed = np.array(
        [components[names.index(variable)] for variable in problem.streams.values()], object
    )
    updates = {}
    for component in dict.fromkeys(components):
        if len(rows := np.flatnonzero((observed[reports.stream] == component) | (not component))):
            updates[component] = update_for(replace(problem, observations=reports[rows]))
    return partial(_dispatch, updates, components)


def _dispatch(
    updates: Mapping[str | None, Update], components: Sequence[str | None], tile: Tile
) -> Array:
    """Apply the update of the tile's component. No two components share a mesh or a tile."""
    update = updates.get(components[tile.variables[0]])
    return update(tile) if update else tile.values
