"""State augmentation: estimated parameters and biases follow the model's variables in the state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dacycler._config.extras import EstimateOptions
from dacycler._config.sections import Config
from dacycler._core.arrays import Array
from dacycler._core.errors import suggest
from dacycler._core.moments import moments
from dacycler._core.random import Random
from dacycler._grid.grid import Grid, Variable
from dacycler._grid.mesh import Mesh
from dacycler._interfaces.covariance import CovarianceOperator

_SPREAD_SAMPLES = 16


@dataclass(frozen=True)
class Estimate:
    """An estimated parameter or bias. It has a mesh of its own, and so tiles of its own."""

    options: EstimateOptions
    variable: Variable
    first_guess: float
    covariances: Sequence[CovarianceOperator]
    least_spread: float

    def draw(self, random: Random, member: int) -> Array:
        """Draw a member's initial values, as a flat array."""
        generator = random.generator("estimate", self.variable.name, member)
        if self.options.std:
            return self.bounded(generator.normal(self.first_guess, self.options.std, 1))
        return self.bounded(
            np.sum([covariance.sample(generator) for covariance in self.covariances], axis=0)
        )

    def restrain(self, members: Array) -> Array:
        """Keep the analysed members (member, ...) apart and within bounds.

        Nothing else would stop their spread from shrinking for ever, as no forecast changes them.
        """
        mean, spread = moments(members)
        narrow = (spread > 0) & (spread < self.least_spread)
        factor = np.divide(self.least_spread, spread, out=np.ones_like(spread), where=narrow)
        return self.bounded(members + (factor - 1) * (members - mean))

    def bounded(self, values: Array) -> Array:
        """Bring values within the estimate's limits."""
        return values.clip(*self.options.limits)


def estimates_of(
    config: Config, grid: Grid, observed: Mapping[str, Variable], random: Random
) -> dict[str, Estimate]:
    """Build the estimates that a config asks for, beside a model on this grid.

    `observed` has what each stream observes.
    """
    found: dict[str, Estimate] = {}
    for name, options in config.estimate.items():
        if name in grid.variables or name in grid.coordinates or not is_storable(name):
            raise options.fault(f"the name {name} is taken, or does not suit a Zarr array.")
        if options.parameter:
            if options.parameter in [other.options.parameter for other in found.values()]:
                raise options.fault(f"{options.parameter} is estimated twice.", "parameter")
            found[name] = _number(name, options, _option(config, options, options.parameter))
        else:
            biased = _biased(observed, options, grid)
            found[name] = (
                _number(name, options, 0.0)
                if options.std
                else _field(name, options, biased, random)
            )
    return found


def augmented(grid: Grid, estimates: Mapping[str, Estimate]) -> Grid:
    """Return the grid of the augmented state."""
    extra = [estimate.variable for estimate in estimates.values()]
    return Grid([*grid.variables.values(), *extra], grid.coordinates) if extra else grid


def is_storable(name: str) -> bool:
    """Whether the archive's groups of states can hold a variable or dimension of this name."""
    return name not in ("time", "member", "zarr.json") and "/" not in name and bool(name.strip("."))


def _option(config: Config, options: EstimateOptions, key: str) -> float:
    numbers = config.model.parameters()
    if key not in numbers:
        hint = suggest(key, numbers) if numbers else "It has none."
        model = config.model.plugin_name
        raise options.fault(f"{key} is not a real-valued option of {model}. {hint}", "parameter")
    value = numbers[key]
    for bound, side in (("min", 1), ("max", -1)):
        if (limit := getattr(options, bound)) is not None and side * (value - limit) < 0:
            raise options.fault(f"it rules out the first guess, model.{key} = {value:g}.", bound)
    return value


def _biased(streams: Mapping[str, Variable], options: EstimateOptions, grid: Grid) -> Variable:
    if options.model_bias is not None:
        return grid.find(options.model_bias, options, "model_bias")
    name = str(options.observation_bias)
    if name not in streams:
        hint = suggest(name, streams)
        raise options.fault(f"there is no stream {name}. {hint}", "observation_bias")
    return streams[name]


def _number(name: str, options: EstimateOptions, first_guess: float) -> Estimate:
    least = options.spread_floor * (options.std or 0)
    return Estimate(options, Variable(name, Mesh.point()), first_guess, (), least)


def _field(name: str, options: EstimateOptions, biased: Variable, random: Random) -> Estimate:
    covariances = [covariance.build(Grid([biased])) for covariance in options.covariance]
    variable = replace(
        biased, name=name, mesh=replace(biased.mesh), attrs={}, vector=None, geographic=None
    )
    valid = slice(None) if biased.mask is None else ~biased.mask.ravel()
    variance = sum(  # A covariance is an operator, and does not tell its variance.
        np.mean(covariance.sample(random.generator("spread", name, n))[valid] ** 2)
        / _SPREAD_SAMPLES
        for covariance in covariances
        for n in range(_SPREAD_SAMPLES)
    )
    return Estimate(options, variable, 0.0, covariances, options.spread_floor * variance**0.5)
