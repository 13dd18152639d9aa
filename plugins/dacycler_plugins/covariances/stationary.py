"""Covariances given by a standard deviation and a function of distance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from dacycler.api import Array, Climate, Covariance, Distance, Grid, Location, Mesh, Variable
from dacycler_plugins.covariances.lattice import GaussianRoot, lattice_scales
from dacycler_plugins.state_files.files import read_series


@dataclass(frozen=True)
class _Block:
    """One variable's covariance: a vertical times a horizontal correlation, scaled by std."""

    variable: Variable
    points: slice
    std: float | Array
    """The standard deviation: one number, or a field (row, column)."""
    roots: Sequence[tuple[float, GaussianRoot]] = ()
    """The weights and roots that sum to the horizontal correlation. If empty, there is none."""
    vertical: Array | None = None
    """A symmetric square root of the correlation between rows."""

    def sample(self, generator: np.random.Generator, field: Array) -> None:
        if not self.roots:
            generator.standard_normal(out=field)
        for weight, root in self.roots:
            field += math.sqrt(weight) * root.apply(
                generator.standard_normal((len(field), root.nodes))
            )
        if self.vertical is not None:
            field[...] = self.vertical @ field
        field *= self.std

    def multiply(self, field: Array) -> Array:
        field = self.std * field
        if self.vertical is not None:
            field = self.vertical @ (self.vertical @ field)
        if self.roots:
            field = np.sum(
                [w * root.apply(root.transpose(field)) for w, root in self.roots], axis=0
            )
        product: Array = self.std * field
        return product

    def of(self, state: Array) -> Array:
        """Return the variable's view (row, column) of a state."""
        return state[self.points].reshape(self.variable.rows, -1)

    def clear_masked(self, field: Array) -> Array:
        if self.variable.mask is not None:
            field[self.variable.mask.reshape(field.shape)] = 0
        return field


@dataclass(frozen=True)
class _Blocks:
    """A block-diagonal covariance, in which the variables are independent of each other."""

    size: int
    blocks: Sequence[_Block]

    def sample(self, generator: np.random.Generator) -> Array:
        state = np.zeros(self.size)
        for block in self.blocks:
            block.sample(generator, block.of(state))
            block.clear_masked(block.of(state))
        return state

    def multiply(self, state: Array) -> Array:
        product = np.zeros(self.size)
        for block in self.blocks:
            field = block.clear_masked(block.of(state).astype(float))
            block.of(product)[...] = block.clear_masked(block.multiply(field))
        return product


class _Stationary(Covariance):
    std: NonNegativeFloat | dict[str, NonNegativeFloat] | Location
    """The error standard deviation: one number for all variables, a number for each variable that
    has errors, or a file with a field of standard deviations for each variable."""

    def build(self, grid: Grid, climate: Climate | None = None) -> _Blocks:
        stds = self._stds(grid)
        variables = [v for name, v in grid.variables.items() if np.any(stds.get(name, 0))]
        roots = {mesh: self._roots(mesh) for mesh in dict.fromkeys(v.mesh for v in variables)}
        blocks = [
            _Block(v, grid.slices[v.name], stds[v.name], roots[v.mesh], self._vertical(v))
            for v in variables
        ]
        return _Blocks(grid.size, blocks)

    def _stds(self, grid: Grid) -> Mapping[str, float | Array]:
        if isinstance(self.std, dict):
            return {grid.find(name, self, "std").name: std for name, std in self.std.items()}
        if not isinstance(self.std, Location):
            return dict.fromkeys(grid.variables, self.std)
        stds = read_series(self, "std", self.std, grid, errors=True)
        state, *others = np.where(grid.masked(), 0, stds)
        if others or state.min() < 0:
            raise self.fault(f"{self.std} must hold one state, with no negative value.", "std")
        return {k: state[grid.slices[k]].reshape(v.rows, -1) for k, v in grid.variables.items()}

    def _roots(self, mesh: Mesh) -> Sequence[tuple[float, GaussianRoot]]:
        return ()

    def _vertical(self, variable: Variable) -> Array | None:
        return None


class Diagonal(_Stationary, name="diagonal"):
    """Independent errors at every point."""


class _Correlated(_Stationary):
    length: Distance
    """The horizontal correlation length L. The distance r is the chord between two points."""
    vertical_length: PositiveFloat | None = None
    """The vertical correlation length, in the levels' units. Without it, levels are independent."""
    gaussians: ClassVar[tuple[tuple[float, float], ...]]
    """The correlation as a sum of Gaussians: the weight of each, and its length in units of L."""

    def _roots(self, mesh: Mesh) -> Sequence[tuple[float, GaussianRoot]]:
        points, length = lattice_scales(self, mesh.geometry, mesh.positions())
        return [(weight, GaussianRoot(points, scale * length)) for weight, scale in self.gaussians]

    def _vertical(self, variable: Variable) -> Array | None:
        if self.vertical_length is None or not variable.layers:
            return None
        levels = variable.levels[: len(variable.layers[-1])]
        gaps = np.subtract.outer(levels, levels) / self.vertical_length
        correlation = np.sum(
            [w * np.exp(-((gaps / s) ** 2) / 2) for w, s in self.gaussians], axis=0
        )
        values, vectors = np.linalg.eigh(np.nan_to_num(correlation))
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        return np.kron(np.eye(variable.rows // len(levels)), root)


class Gaussian(_Correlated, name="gaussian"):
    """Smooth errors, correlated as exp(-r²/2L²)."""

    gaussians = ((1.0, 1.0),)


class Matern(_Correlated, name="matern"):
    """Rougher errors with longer tails, correlated as (1 + r/L) exp(-r/L)."""

    # A minimax fit, within 0.0026 of the formula at every distance.
    gaussians = ((0.1236, 0.5397), (0.5270, 1.2919), (0.3494, 2.4177))
