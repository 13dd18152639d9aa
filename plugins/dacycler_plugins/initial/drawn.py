"""Initial ensembles that are drawn at random."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dacycler.api import (
    Array,
    Covariance,
    CovarianceOperator,
    Covariances,
    Duration,
    Grid,
    GridHints,
    Initial,
    Location,
    Outset,
    Random,
)
from dacycler_plugins.state_files.files import MemberFiles


class Perturbed(Initial, name="perturbed"):
    """A mean state, plus an independent draw from each covariance for each member."""

    mean: Literal["truth", "model"] | float | dict[str, float | list[float]] | Location
    """The mean state: truth; model, for the model's first state; a number; a file; or, by variable,
    a number or a list along its first dimension."""
    covariance: Covariances = Field(default=[])
    """The covariances of the perturbations. Their sum is the covariance of the members."""
    variables: list[str] | None = None
    """The state's variables, if the mean is a file. By default, all the file's fields."""
    grid: GridHints = Field(default_factory=GridHints)
    """Hints about the grid, for what the files' metadata lack."""
    matches_coordinates: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.variables or self.grid.model_dump(exclude_defaults=True)) and not isinstance(
            self.mean, Location
        ):
            raise ValueError("variables and grid are for a mean that is a file")
        return self

    def files(self) -> MemberFiles | None:
        """Return the file of the mean, or None if the mean is not a file."""
        if not isinstance(self.mean, Location):
            return None
        return MemberFiles.find(self, "mean", self.mean, self.grid, single=True)

    def make_grid(self) -> Grid | None:
        return files.grid(self.variables) if (files := self.files()) else None

    def needs_truth(self) -> bool:
        return self.mean == "truth"

    def error(self) -> Sequence[Covariance]:
        return self.covariance

    def open(self, outset: Outset) -> Callable[[int], Array]:
        operators = [outset.build(covariance) for covariance in self.covariance]
        return _Draw(self._mean(outset), operators, outset.random)

    def _mean(self, outset: Outset) -> Callable[[], Array]:
        """Return a maker of copies of the mean, so a large constant need not be held or sent."""
        grid = outset.grid
        if isinstance(self.mean, Location):
            return MemberFiles.find(self, "mean", self.mean, self.grid, True).read(grid, 0).copy
        if self.mean == "model":
            return outset.free_run(0, 0).copy
        if isinstance(self.mean, str):
            assert outset.truth is not None
            return outset.truth.copy
        given = (
            self.mean if isinstance(self.mean, dict) else dict.fromkeys(grid.variables, self.mean)
        )
        for name in given:
            grid.find(name, self, "mean")
        for name, variable in grid.variables.items():
            if name not in given:
                raise self.fault(f"it gives no value for {name}.", "mean")
            if np.size(given[name]) not in (1, variable.shape[0]):
                wanted = f"{variable.shape[0]} for {variable.dims[0]}"
                raise self.fault(f"{name} needs one value, or {wanted}.", "mean")
        return partial(_filled, grid, given)


def _filled(grid: Grid, values: Mapping[str, float | list[float]]) -> Array:
    state = np.empty(grid.size)
    for name, field in grid.fields(state).items():
        field.T[...] = values[name]
    return state


@dataclass(frozen=True)
class _Draw:
    mean: Callable[[], Array]
    covariances: Sequence[CovarianceOperator]
    random: Random

    def __call__(self, member: int) -> Array:
        state = self.mean()
        for number, covariance in enumerate(self.covariances):
            state += covariance.sample(self.random.generator(number, member))
        return state


class Climatology(Initial, name="climatology"):
    """A climatological ensemble: each member is the end of an independent free run of the model."""

    spinup: Duration | None = None
    """The length of each run. By default, 2000 of the model's steps."""

    def open(self, outset: Outset) -> Callable[[int], Array]:
        return partial(_spin_up, outset.free_run, self.spinup)


def _spin_up(
    free_run: Callable[[int, int | None], Array], spinup: int | None, member: int
) -> Array:
    return free_run(member, spinup)
