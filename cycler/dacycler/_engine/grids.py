"""Choosing the grids of a run, and holding its models and files to them."""

from dataclasses import replace

import numpy as np

from dacycler._config.options import Options
from dacycler._config.sections import Config
from dacycler._engine.augmentation import is_storable
from dacycler._errors import suggest
from dacycler._grid.grid import Grid


def model_grid(config: Config) -> Grid:
    """The model's grid with the masks of the initial files, or else the grid of those files."""
    initial = config.ensemble.source
    own, filed = config.model.make_grid(), initial.make_grid()
    grid = _with_masks(own, filed, initial, "file") if own and filed else own or filed
    if grid is None:
        raise config.model.fault(
            f"{config.model.plugin_name} has no grid. Give it one, or start from a file."
        )
    dims = {dim for variable in grid.variables.values() for dim in variable.dims}
    for name in (*grid.variables, *dims):
        if not is_storable(name) or name in dims & set(grid.variables):
            section = config.model if own else initial
            raise section.fault(f"the archive cannot hold a variable or dimension called {name!r}.")
    return grid


def truth_grid(config: Config, grid: Grid) -> Grid:
    """The model's grid, unless the truth's model has further variables."""
    if config.truth_model and (own := config.truth_model.make_grid()):
        _with_masks(grid, own, config.truth_model, "truth")
        grid = grid if own.variables.keys() == grid.variables.keys() else own
    if config.truth and (filed := config.truth.make_grid()):
        _with_masks(grid, filed, config.truth, "file")
    return grid


def _with_masks(own: Grid, given: Grid, section: Options, label: str) -> Grid:
    """The model's grid with the masks of another, which must have all its variables."""
    variables = []
    for name, variable in own.variables.items():
        if name not in given.variables:
            hint = suggest(name, given.variables)
            raise section.fault(f"the {label} lacks the model's variable {name}. {hint}")
        other = given.variables[name]
        if (other.dims, other.shape) != (variable.dims, variable.shape):
            theirs, ours = (dict(zip(v.dims, v.shape, strict=True)) for v in (other, variable))
            raise section.fault(f"{name} has the dimensions {theirs}, but the model's are {ours}.")
        for axis, found in zip(variable.axes, other.axes, strict=True):
            gap = axis.values - found.values
            gap = (gap + 180) % 360 - 180 if axis.name == "lon" else gap
            differs = (np.abs(gap) > 1e-5 * np.abs(axis.values).max()).any()
            if differs and other.mesh.rectilinear and axis.dim in given.coordinates:
                raise section.fault(
                    f"{axis.dim} runs from {found.values[0]:g} to {found.values[-1]:g} in the "
                    f"{label}, and differs from the model's {axis.values[0]:g} to "
                    f"{axis.values[-1]:g}."
                )
        variables.append(variable if other.mask is None else replace(variable, mask=other.mask))
    return Grid(variables, own.coordinates)
