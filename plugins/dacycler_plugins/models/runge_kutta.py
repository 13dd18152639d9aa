"""Lorenz's systems under the classical Runge-Kutta method, with tangent linear and adjoint.

One set of kernels serves all the systems, since numba cannot cache one that is passed a function.
"""

from typing import NamedTuple

import numpy as np

from dacycler.api import Array, Integers, kernel

LORENZ63, LORENZ96, TWO_SCALES = range(3)
_REACHES, _WEIGHTS = (0.0, 0.5, 0.5, 1.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)


class _Jacobian(NamedTuple):
    """The terms of a tendency's derivative."""

    places: Integers
    """Each term's row and column (term, 2): which tendency is differentiated, and by which site."""
    slopes: Array


@kernel
def integrate(state: Array, system: int, parameters: Array, dt: float, steps: int) -> Array:
    """Advance each row of a state (member, site) in place."""
    slopes, stages = np.empty((4, state.shape[1])), np.empty((4, state.shape[1]))
    for x in state:
        for _ in range(steps):
            _step(system, x, parameters, dt, slopes, stages)
    return state


@kernel
def differentiate(
    state: Array,
    vectors: Array,
    transposed: bool,
    system: int,
    parameters: Array,
    dt: float,
    steps: int,
) -> Array:
    """Apply the tangent linear of `integrate`, or its transpose, to vectors (direction, site).

    It is linearised about a state (site,).
    """
    size, x = len(state), state.copy()
    slopes, stages = np.empty((4, size)), np.empty((steps, 4, size))
    for step in range(steps):
        _step(system, x, parameters, dt, slopes, stages[step])
    jacobian = _Jacobian(np.empty((6 * size, 2), np.int64), np.empty(6 * size))
    total = vectors.T.copy()  # Directions last, so that the loops over them vectorise.
    first, trial, slope = total.copy(), total.copy(), np.zeros(total.shape)
    for step in range(steps):
        _combine(first, 1.0, total, 0.0, total)
        for n in range(4):
            if transposed:
                stage, later = 3 - n, dt * _REACHES[4 - n] if n else 0.0
                _combine(trial, dt * _WEIGHTS[stage], first, later, slope)
                count = _derive(system, stages[steps - 1 - step, stage], parameters, jacobian)
                _multiply(jacobian, count, 1, trial, slope)
                _combine(total, 1.0, total, 1.0, slope)
            else:
                _combine(trial, 1.0, first, dt * _REACHES[n], slope)
                count = _derive(system, stages[step, n], parameters, jacobian)
                _multiply(jacobian, count, 0, trial, slope)
                _combine(total, 1.0, total, dt * _WEIGHTS[n], slope)
    return total.T.copy()


@kernel
def _step(
    system: int, x: Array, parameters: Array, dt: float, slopes: Array, stages: Array
) -> None:
    """Advance x by a step, and leave the states at which its four slopes were taken."""
    for stage in range(4):
        reach = dt * _REACHES[stage]
        for i in range(len(x)):
            stages[stage, i] = x[i] + reach * slopes[stage - 1, i] if stage else x[i]
        _tendency(system, stages[stage], parameters, slopes[stage])
    for i in range(len(x)):
        x[i] += dt / 6 * (slopes[0, i] + 2 * (slopes[1, i] + slopes[2, i]) + slopes[3, i])


@kernel
def _tendency(system: int, x: Array, parameters: Array, out: Array) -> None:
    if system == LORENZ63:
        sigma, rho, beta = parameters[0], parameters[1], parameters[2]
        out[0] = sigma * (x[1] - x[0])
        out[1] = x[0] * (rho - x[2]) - x[1]
        out[2] = x[0] * x[1] - beta * x[2]
        return
    subsites = int(parameters[1]) if system == TWO_SCALES else 0
    size = len(x) // (1 + subsites)
    x, y = x[:size], x[size:]
    for i in range(size):
        out[i] = (x[i + 1 - size] - x[i - 2]) * x[i - 1] - x[i] + parameters[0]
    for j in range(len(y)):
        h, b, c = parameters[2], parameters[3], parameters[4]
        carried = b * y[j + 1 - len(y)] * (y[j - 1] - y[j + 2 - len(y)])
        out[size + j] = c * (carried - y[j] + h / b * x[j // subsites])
        out[j // subsites] -= h * c / b * y[j]


@kernel
def _derive(system: int, x: Array, parameters: Array, jacobian: _Jacobian) -> int:
    """Fill in the derivative of `_tendency` at x, and return its number of terms."""
    n = 0
    if system == LORENZ63:
        sigma, rho, beta = parameters[0], parameters[1], parameters[2]
        slopes = -sigma, sigma, 0.0, rho - x[2], -1.0, -x[0], x[1], x[0], -beta
        for k in range(9):
            n = _put(jacobian, n, k // 3, k % 3, slopes[k])
        return n
    subsites = int(parameters[1]) if system == TWO_SCALES else 0
    size = len(x) // (1 + subsites)
    for i in range(size):
        far, behind, ahead = _on_ring(i - 2, size), _on_ring(i - 1, size), _on_ring(i + 1, size)
        n = _put(jacobian, n, i, far, -x[behind])
        n = _put(jacobian, n, i, behind, x[ahead] - x[far])
        n = _put(jacobian, n, i, i, -1.0)
        n = _put(jacobian, n, i, ahead, x[behind])
    fast = size * subsites
    for j in range(fast):
        h, b, c = parameters[2], parameters[3], parameters[4]
        behind, ahead = size + _on_ring(j - 1, fast), size + _on_ring(j + 1, fast)
        here, far = size + j, size + _on_ring(j + 2, fast)
        n = _put(jacobian, n, here, behind, c * b * x[ahead])
        n = _put(jacobian, n, here, here, -c)
        n = _put(jacobian, n, here, ahead, c * b * (x[behind] - x[far]))
        n = _put(jacobian, n, here, far, -c * b * x[ahead])
        n = _put(jacobian, n, here, j // subsites, h * c / b)
        n = _put(jacobian, n, j // subsites, here, -h * c / b)
    return n


@kernel
def _on_ring(i: int, size: int) -> int:
    return i + size if i < 0 else i - size if i >= size else i


@kernel
def _put(jacobian: _Jacobian, n: int, of: int, by: int, slope: float) -> int:
    jacobian.places[n, 0], jacobian.places[n, 1], jacobian.slopes[n] = of, by, slope
    return n + 1


@kernel
def _multiply(jacobian: _Jacobian, count: int, side: int, vectors: Array, out: Array) -> None:
    """Multiply vectors (site, direction) by the Jacobian, or with side 1 by its transpose."""
    out.fill(0.0)
    for n in range(count):
        to, source = jacobian.places[n, side], jacobian.places[n, 1 - side]
        slope = jacobian.slopes[n]
        for k in range(out.shape[1]):
            out[to, k] += slope * vectors[source, k]


@kernel
def _combine(out: Array, a: float, x: Array, b: float, y: Array) -> None:
    for i in range(len(out)):
        for k in range(out.shape[1]):
            out[i, k] = a * x[i, k] + b * y[i, k]
