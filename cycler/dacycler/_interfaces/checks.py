"""The dot-product and Taylor tests, for the authors of models, operators and derivations."""

import pickle
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.observations import Observations
from dacycler._core.quantities import is_of_the_surface
from dacycler._core.random import Random
from dacycler._grid.grid import Grid
from dacycler._interfaces.derivation import Derivation, Formula
from dacycler._interfaces.derivatives import DifferentiableModel, DifferentiableOperator
from dacycler._interfaces.model import Leg
from dacycler._options.values import HOUR

_DIRECTIONS = 3
_USUAL = {
    "water_vapor_partial_pressure_in_air": (1500, 30),
    "K": (290, 230),
    "Pa": (97000, 30000),
    "kg kg-1": (0.01, 0.0005),
    "degC": (20, 4),
    "degree": (30, 30),
    **dict.fromkeys(("psu", "g kg-1"), (35, 34)),
    **dict.fromkeys(("m", "dbar"), (50, 900)),
}
"""The first and last value of a plausible profile, by quantity or by units."""


def check_model(
    model: DifferentiableModel,
    *,
    grid: Grid | None = None,
    state: Array | None = None,
    steps: int = 3,
    tolerance: float = 1e-6,
) -> dict[str, float]:
    """Run the Taylor test and the adjoint (dot-product) test on a model.

    Raise AssertionError unless `tangent` is the derivative of `advance` over `steps` steps, and
    `adjoint` its transpose. Return the relative errors, as `taylor` and `dot_product`. The grid and
    the state (point,) are by default the model's own.
    """
    generator, grid = np.random.default_rng(0), grid or model.make_grid()
    if grid is None:
        raise ValueError(f"{model.plugin_name} has no grid of its own. Give one.")
    state = model.first_state(grid, generator) if state is None else state
    unmasked = ~grid.masked()
    x = np.where(unmasked, generator.standard_normal(grid.size) if state is None else state, np.nan)
    leg = Leg(grid, 0, steps * (model.time_step() or HOUR), range(1), Random("check"))
    changes, gradients = unmasked * generator.standard_normal((2, _DIRECTIONS, grid.size))
    for name, field in grid.fields(changes).items():  # Variables may be of any size.
        field *= np.nanmax(np.abs(x[grid.slices[name]]), initial=0) or 1
    tangent = model.tangent(x.copy(), changes.copy(), leg)
    adjoint = model.adjoint(x.copy(), gradients.copy(), leg)

    def advance(length: float) -> Array:
        moved = [model.advance((x + length * change)[None], leg)[0] for change in changes]
        return np.where(unmasked, moved, 0)

    errors = {
        "taylor": _taylor(advance, tangent),
        "dot_product": _relative(changes @ adjoint.T, tangent @ gradients.T),
    }
    _demand(errors["taylor"], tolerance, "tangent is not the derivative of advance")
    _demand(errors["dot_product"], tolerance / 1e4, "adjoint is not the transpose of tangent")
    return errors


def check_operator(
    operator: DifferentiableOperator,
    samples: Mapping[str, Array],
    *,
    observations: Observations | None = None,
    tolerance: float = 1e-6,
) -> float:
    """Run the Taylor test on an observation operator, and return the largest relative error.

    Raise AssertionError unless `derivatives` are those of `apply` at the samples, which are
    (observation,) by variable. The engine forms the adjoint by transposing the derivatives.
    """
    given = {name: np.array(values, float, ndmin=2) for name, values in samples.items()}
    count = next(iter(given.values())).size
    zeros = np.zeros(count)
    blank = Observations(zeros.astype(np.int64), np.full(count, ""), {}, zeros, zeros + 1)
    reports = blank if observations is None else observations
    derivatives = operator.derivatives(given, reports)

    def error(name: str) -> float:
        change = np.random.default_rng(0).standard_normal(count) * (np.abs(given[name]).max() or 1)
        found = _taylor(
            lambda length: operator.apply(given | {name: given[name] + length * change}, reports),
            derivatives[name] * change,
        )
        _demand(found, tolerance, f"the derivative by {name} is not that of apply")
        return found

    return max(map(error, given))


def check_derivation(
    derivation: Derivation, inputs: Mapping[str, Array] | None = None, *, tolerance: float = 1e-6
) -> float:
    """Run the Taylor and the adjoint test on each formula, and return the largest relative error.

    `inputs` has values (level or 1, column) by quantity, in the units that the formulas need. Any
    other gets values that are usual for its units. Raise AssertionError for a formula that fails.
    """
    generator, worst = np.random.default_rng(0), 0.0
    columns = max((np.array(v, ndmin=2).shape[1] for v in (inputs or {}).values()), default=4)
    for formula in derivation.formulas():
        given = [
            np.array(inputs[quantity], float, ndmin=2)
            if inputs and quantity in inputs
            else _usual(quantity, units) * generator.uniform(0.995, 1.005, (1, columns))
            for quantity, units in formula.needs.items()
        ]
        worst = max(worst, _check_formula(formula, given, generator, tolerance))
    return worst


def _check_formula(
    formula: Formula, given: list[Array], generator: np.random.Generator, tolerance: float
) -> float:
    name, copies = f"the formula for {formula.gives}", [values.copy() for values in given]
    result = pickle.loads(pickle.dumps(formula)).function(*copies)
    if not all(map(partial(np.array_equal, equal_nan=True), given, copies)):
        raise AssertionError(f"{name} must not change its inputs.")
    tangent, adjoint = formula.linearised(given, [True] * len(given))
    changes = [np.nan_to_num(abs(v)) * generator.standard_normal(v.shape) for v in given]
    found, gradient = tangent(changes), generator.standard_normal(result.shape)

    def moved(length: float) -> Array:
        nudged = (values + length * change for values, change in zip(given, changes, strict=True))
        return np.nan_to_num(formula.function(*nudged))

    taylor = _taylor(moved, found)
    backwards = sum(np.sum(part * c) for part, c in zip(adjoint(gradient), changes, strict=True))
    product = abs(backwards - np.sum(gradient * found)) / (np.abs(gradient * found).sum() or 1)
    _demand(taylor, tolerance, f"the tangent of {name} is not its derivative")
    _demand(product, tolerance / 1e4, f"the adjoint of {name} is not the tangent's transpose")
    return max(taylor, float(product))


def _usual(quantity: str, units: str) -> Array:
    """Make a profile (level, 1) that is plausible for a quantity, or one value at the surface."""
    first, last = _USUAL.get(quantity) or _USUAL.get(units, (0.8, 0.3))
    if is_of_the_surface(quantity) or quantity.startswith(("station_", "latitude", "longitude")):
        return np.full((1, 1), first * 1.03)
    return np.geomspace(first, last, 5)[:, None]


def _taylor(function: Callable[[float], Array], tangent: Array) -> float:
    """Return the error of a central difference, at the step length where it is least."""
    with np.errstate(all="ignore"):
        slopes = [(function(h) - function(-h)) / (2 * h) for h in 10.0 ** -np.arange(2, 10)]
    return float(np.fmin.reduce([_relative(tangent, slope) for slope in slopes]))


def _relative(found: Array, expected: Array) -> float:
    return float(np.abs(found - expected).max() / (np.abs(expected).max() or 1))


def _demand(error: float, tolerance: float, fault: str) -> None:
    if not error <= tolerance:
        raise AssertionError(f"{fault}: the relative error is {error:.1e}, above {tolerance:.0e}.")
