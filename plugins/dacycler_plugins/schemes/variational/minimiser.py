"""Incremental minimisation of J(δ) = δᵀB⁻¹δ / 2 + |y - h(δ)|² / 2, with errors scaled to 1.

Each outer loop linearises h to G, and solves the quadratic problem. δ is kept together with
v = B⁻¹δ, so neither the inverse of B nor its root is needed (Derber and Rosati, 1989).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from pydantic import Field, PositiveInt

from dacycler.api import Array, Linearised, Options, RunError

Product: TypeAlias = Callable[[Array], Array]
DIAGNOSTICS = (
    *("cost_initial", "cost_background", "cost_observations", "gradient_initial", "gradient_final"),
    *("iterations", "outer_loops", "converged"),
)
_DIRECT_UP_TO = 2**15
"""The largest product of observations and unknowns for which `auto` solves directly."""
_OUTER_LOOPS, _TRIALS = 20, 8
_ROUNDING = 1e-20
"""A share of a squared length that is no more than rounding."""


class Stopping(Options):
    """How a cost is minimised."""

    solver: Literal["auto", "observation", "state", "direct"] = "auto"
    """The inner loop's solver: conjugate gradients in observation space or in state space, or a
    direct matrix solution. auto is direct for a tiny problem, and otherwise observation."""
    tolerance: float = Field(default=0.005, gt=0, lt=1)
    """The convergence criterion: the relative error allowed in the increment, in the B⁻¹ norm."""
    max_iterations: PositiveInt = 500
    """The most conjugate-gradient (inner) iterations in each outer loop."""
    outer_loops: PositiveInt | None = None
    """The most outer loops (linearisations). By default, as many as convergence takes, up to 20."""


@dataclass(frozen=True)
class Cost:
    """The cost function J, for increments of one shape (slot, point)."""

    shape: tuple[int, int]
    covariance: Product
    """Multiplies arrays (direction, slot, point) by B."""
    observe: Callable[[Array], Linearised]
    value: Array
    error: Array


class Minimum(NamedTuple):
    """The result of a minimisation."""

    increment: Array
    diagnostics: dict[str, float]
    concern: str | None


class _Point(NamedTuple):
    v: Array
    increment: Array
    linearised: Linearised
    misfit: Array
    """The departures y - h(δ)."""

    def terms(self) -> tuple[float, float]:
        return _dot(self.v, self.increment) / 2, _dot(self.misfit, self.misfit) / 2


class _Solution(NamedTuple):
    """The solution of one outer loop's quadratic problem."""

    v: Array
    increment: Array
    misfit: Array
    """The departures y - h(δ), as the linearisation predicts them."""
    iterate: Array | None
    """What conjugate gradients are to start from next time."""
    gradients: tuple[float, float]
    iterations: int
    fault: str | None


def minimise(cost: Cost, options: Stopping) -> Minimum:
    """Minimise the cost by Gauss-Newton from δ = 0, with a line search."""
    solver = options.solver
    if solver == "auto":
        tiny = len(cost.value) * math.prod(cost.shape) <= _DIRECT_UP_TO
        solver = "direct" if tiny else "observation"
    solve = {"direct": _directly, "observation": _among_observations, "state": _among_states}[
        solver
    ]
    point = _evaluate(cost, np.zeros(cost.shape), np.zeros(cost.shape))
    initial, fault, iterate = sum(point.terms()), None, None
    gradients: list[float] = []
    iterations = 0
    for _ in range(options.outer_loops or _OUTER_LOOPS):
        solution = solve(cost, point, iterate, options)
        iterate, iterations = solution.iterate, iterations + solution.iterations
        gradients += solution.gradients
        allowed = options.tolerance**2 * _dot(solution.v, solution.increment)
        if _dot(solution.v - point.v, solution.increment - point.increment) <= allowed:
            point = _Point(solution.v, solution.increment, point.linearised, solution.misfit)
            break
        if (lower := _descend(cost, point, solution)) is None:
            fault = "no step lowered the cost. The problem may be too nonlinear"
            break
        point, surprise = lower, lower.misfit - solution.misfit
        if _dot(surprise, surprise) <= _ROUNDING * initial:  # The problem is linear.
            break
    else:
        if options.outer_loops is None:
            fault = f"it took over {_OUTER_LOOPS} outer loops. The problem may be too nonlinear"
    fault = solution.fault or fault
    loops = len(gradients) // 2
    numbers = initial, *point.terms(), gradients[0], gradients[-1], iterations, loops, not fault
    concern = fault and f"The minimisation did not converge: {fault}"
    return Minimum(point.increment, dict(zip(DIAGNOSTICS, numbers, strict=True)), concern)


def _dot(a: Array, b: Array) -> float:
    return float(np.vdot(a, b))


def _evaluate(cost: Cost, v: Array, increment: Array) -> _Point:
    linearised = cost.observe(increment)
    return _Point(v, increment, linearised, (cost.value - linearised.equivalents) / cost.error)


def _descend(cost: Cost, point: _Point, solution: _Solution) -> _Point | None:
    """Search the line toward a solution for a point of lower cost.

    A step that gains under half of what it promised is shortened to a parabola's minimum, since
    whole steps would then swing about the minimum.
    """
    level, length, best = sum(point.terms()), 1.0, None
    promised = (
        level - (_dot(solution.v, solution.increment) + _dot(solution.misfit, solution.misfit)) / 2
    )
    slack = 1e-10 * level
    for _ in range(_TRIALS):
        v = point.v + length * (solution.v - point.v)
        increment = point.increment + length * (solution.increment - point.increment)
        try:
            trial = _evaluate(cost, v, increment)
        except RunError:  # The model blew up, so the step is too long.
            length /= 2
            continue
        gained = level - sum(trial.terms())
        if best is not None:
            return min(best, trial, key=lambda candidate: sum(candidate.terms()))
        if gained >= (promised / 2 if length == 1 else 0) - slack:
            return trial
        best = trial if gained > 0 else None
        vertex = promised * length / (2 * promised * length - gained)
        length *= vertex if vertex > 0.1 else 0.1
    return best


def _directly(cost: Cost, point: _Point, _: Array | None, options: Stopping) -> _Solution:
    count = len(cost.value)
    rows = point.linearised.adjoint(np.diag(1 / cost.error))
    g, spread = rows.reshape(count, -1), cost.covariance(rows).reshape(count, -1)
    s, innovation = g @ spread.T, point.misfit + g @ point.increment.ravel()
    weights = np.linalg.solve(s + np.eye(count), innovation)
    left = innovation - weights - s @ weights
    gradients = math.sqrt(abs(innovation @ s @ innovation)), math.sqrt(abs(left @ s @ left))
    v, increment = (weights @ g).reshape(cost.shape), (weights @ spread).reshape(cost.shape)
    return _Solution(v, increment, weights, None, gradients, 0, None)


def _maps(cost: Cost, point: _Point) -> tuple[Product, Product, Product, Array]:
    """Return B, G and Gᵀ as functions of one vector, and the linearised problem's innovation."""

    def tangent(increment: Array) -> Array:
        change: Array = point.linearised.tangent(increment[None])[0] / cost.error
        return change

    return (
        lambda v: cost.covariance(v[None])[0],
        tangent,
        lambda weights: point.linearised.adjoint(weights[None] / cost.error)[0],
        point.misfit + tangent(point.increment) if point.increment.any() else point.misfit,
    )


def _among_states(cost: Cost, point: _Point, start: Array | None, options: Stopping) -> _Solution:
    b, g, gt, innovation = _maps(cost, point)
    v, increment, effort = _conjugate(b, lambda x: gt(g(x)), gt(innovation), start, options)
    return _Solution(v, increment, innovation - g(increment), v, *effort)


def _among_observations(
    cost: Cost, point: _Point, start: Array | None, options: Stopping
) -> _Solution:
    """Solve by representers, with the state-space iterates (Gratton and Tshimanga, 2009)."""
    b, g, gt, innovation = _maps(cost, point)
    weights, fitted, effort = _conjugate(
        lambda w: g(b(gt(w))), lambda x: x, innovation, start, options
    )
    v = gt(weights)
    return _Solution(v, b(v), innovation - fitted, weights, *effort)


def _conjugate(
    c: Product, f: Product, right: Array, start: Array | None, options: Stopping
) -> tuple[Array, Array, tuple[tuple[float, float], int, str | None]]:
    """Conjugate gradients for (I + FC) v = right, in the inner product of C. Gives v and Cv first.

    In that norm the residual is the gradient of J. It bounds the error, as I + FC is at least I.
    """
    v, x = (np.zeros(right.shape),) * 2 if start is None else (start, c(start))
    residual = right if start is None else right - v - f(x)
    dual, direction = residual, c(residual)
    first = square = _dot(residual, direction)
    gain = _dot(direction, direction) / square if square > 0 else 0.0
    fault, iterations = None, 0
    while abs(square) > max(
        options.tolerance**2 * _dot(v, x), 1e-16 * gain * _dot(residual, residual)
    ):
        if square < 0:
            fault = "B is not a covariance. Shorten the localization"
            break
        if iterations == options.max_iterations:
            fault = f"it took over {iterations} iterations. Raise max_iterations or tolerance"
            break
        image = dual + f(direction)
        step = square / _dot(direction, image)
        v, x, residual = v + step * dual, x + step * direction, residual - step * image
        smoothed, last = c(residual), square
        square, iterations = _dot(residual, smoothed), iterations + 1
        dual, direction = residual + square / last * dual, smoothed + square / last * direction
    return v, x, ((math.sqrt(abs(first)), math.sqrt(abs(square))), iterations, fault)
