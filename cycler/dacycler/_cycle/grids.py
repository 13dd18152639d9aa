"""Choosing the grids of a run, and holding its models and files to them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dacycler._config.sections import Config
from dacycler._core.errors import InputError, suggest
from dacycler._forecast.augmentation import is_storable
from dacycler._grid.grid import Grid, Variable
from dacycler._grid_metadata.matching import Matcher
from dacycler._interfaces.initial import Initial
from dacycler._interfaces.model import Model
from dacycler._localization.options import Localization
from dacycler._observe.observed import Observed
from dacycler._options.base import Options, sections
from dacycler._physics.localizing import CommonLevels
from dacycler._physics.ways import Physics

if TYPE_CHECKING:
    import xarray as xr


def model_grid(config: Config) -> Grid:
    """Return the model's grid with the initial files' masks, or else the grid of those files."""
    initial = config.ensemble.source
    modelled, from_files = config.model.make_grid(), initial.make_grid()
    grid = (
        _with_masks(modelled, from_files, initial, "file")
        if modelled and from_files
        else modelled or from_files
    )
    if grid is None:
        raise config.model.fault(
            f"{config.model.plugin_name} has no grid. Give it one, or start from a file."
        )
    dims = {dim for variable in grid.variables.values() for dim in variable.dims}
    for name in (*grid.variables, *dims):
        if not is_storable(name) or name in dims & set(grid.variables):
            section = config.model if modelled else initial
            raise section.fault(f"the archive cannot hold a variable or dimension called {name!r}.")
    return grid


def truth_grid(config: Config, grid: Grid) -> Grid:
    """Return the model's grid, unless the truth's model has further variables."""
    if config.truth_model and (of_truth := config.truth_model.make_grid()):
        _with_masks(grid, of_truth, config.truth_model, "truth")
        grid = grid if of_truth.variables.keys() == grid.variables.keys() else of_truth
    if config.truth and (from_files := config.truth.make_grid()):
        _with_masks(grid, from_files, config.truth, "file")
    return grid


def common_levels(
    config: Config, physics: Physics, observed: Sequence[Observed]
) -> CommonLevels | None:
    """Choose the coordinate of the vertical localization, unless the grid's own levels serve."""
    parts = (part for _, part in sections(config.analysis) if isinstance(part, Localization))
    if (options := next((part for part in parts if part.is_vertical), None)) is None:
        return None
    surface = options.vertical_scale if options.surface_level is None else "none"
    try:
        needed = any(stream.is_top_of_levels for stream in observed)
        common = CommonLevels.of(physics, options.vertical_coordinate, surface, needed)
    except LookupError as fault:
        raise options.fault(str(fault), "vertical_coordinate") from None
    if common:
        common.explain()
    return common


def _with_masks(modelled: Grid, given: Grid, section: Options, label: str) -> Grid:
    """Give the model's grid the masks of another grid, which must have all its variables.

    A plugin whose `matches_coordinates` is true reads its files onto any grid that has the same
    points, so their order and units may differ. Any other must have the model's own order.
    """
    for name in (name for name in modelled.variables if name not in given.variables):
        hint = suggest(name, given.variables)
        raise section.fault(f"the {label} lacks the model's variable {name}. {hint}")
    matcher, variables = None, []
    if (
        isinstance(section, Model | Initial)
        and section.matches_coordinates
        and (label == "file" or given.variables.keys() == modelled.variables.keys())
    ):
        matcher = Matcher(modelled, _outline(given), f"the {label}", trusted=True)
    for name, variable in modelled.variables.items():
        other = given.variables[name]
        masks = {key: getattr(other, key) for key in ("mask", "invalid")}
        if matcher is None or sorted(other.shape) != sorted(variable.shape):
            _check_same(variable, other, given, section, label)
        elif variable.axes:
            try:
                dims, points = matcher.arrangement(name)
            except InputError as error:
                raise section.fault(str(error)) from None
            for key, mask in ((key, mask) for key, mask in masks.items() if mask is not None):
                flat = mask.transpose([other.dims.index(dim) for dim in dims]).ravel()
                masks[key] = (flat if points is None else flat[points]).reshape(variable.shape)
        variables.append(variable if other.mask is None else replace(variable, **masks))
    return Grid(variables, modelled.coordinates)


def _outline(grid: Grid) -> "xr.Dataset":
    """Describe a grid as a file would hold it, with fields that take no memory."""
    import xarray as xr

    fields = {
        name: (variable.dims, np.broadcast_to(0.0, variable.shape), variable.attrs)
        for name, variable in grid.variables.items()
    }
    labels = {
        name: (coord.dims, coord.values, coord.attrs) for name, coord in grid.coordinates.items()
    }
    return xr.Dataset(fields, labels)


def _check_same(
    variable: Variable, other: Variable, given: Grid, section: Options, label: str
) -> None:
    """Refuse a variable whose dimensions or coordinates are not the model's, in the same order."""
    if (other.dims, other.shape) != (variable.dims, variable.shape):
        theirs, ours = (dict(zip(v.dims, v.shape, strict=True)) for v in (other, variable))
        raise section.fault(
            f"{variable.name} has the dimensions {theirs}, but the model's are {ours}."
        )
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
