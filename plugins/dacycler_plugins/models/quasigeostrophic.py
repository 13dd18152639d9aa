"""Two quasi-geostrophic layers on a doubly periodic beta plane, made unstable by a mean shear.

The equations are those of Phillips (1954). With ψ the departure from the mean flow U,
    ∂q/∂t = -J(ψ, q) - U ∂q/∂x - Q ∂ψ/∂x - drag ∇²ψ - nu ∇⁴q,    q = ∇²ψ + S ψ,
where S couples the layers, Q = β - S U, and only the lower layer has drag.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from dacycler.api import (
    HOUR,
    Array,
    Axis,
    DifferentiableModel,
    Duration,
    Geometry,
    Grid,
    Leg,
    Mesh,
    Variable,
    kernel,
)

_DAY = 86400.0
_METRES = 1e-4 / 9.81
"""The factor f/g, which converts a streamfunction to a height."""


class QuasiGeostrophic(DifferentiableModel, name="quasigeostrophic"):
    """Two-layer quasi-geostrophic eddies: `upper` is sea surface height, `lower` deep pressure."""

    size: int = Field(default=64, ge=8)
    """The number of points along each side."""
    spacing: PositiveFloat = 25.0
    """The distance between points in km, which is also the unit of x and y."""
    deformation_radius: PositiveFloat = 40.0
    """The Rossby radius of deformation, in km."""
    depth_ratio: PositiveFloat = 0.25
    """The upper layer's thickness over the lower one's."""
    shear: float = 0.12
    """The upper layer's mean eastward flow, in m/s."""
    beta: float = 1e-11
    """The northward gradient of the Coriolis parameter, in 1/(m s)."""
    drag: NonNegativeFloat = 0.05
    """The rate of bottom drag, per day."""
    damping: NonNegativeFloat = 2.0
    """The rate at which the shortest wave is damped, per day."""
    step: Duration = Duration(6 * HOUR)
    """The time step of the Runge-Kutta (RK4) method. Shorten it along with the spacing."""

    def make_grid(self) -> Grid:
        places, length = self.spacing * np.arange(self.size), self.spacing * self.size
        axes = tuple(Axis(name, name, places, length, {"units": "km"}) for name in "yx")
        mesh = Mesh(Geometry(("y", "x"), (length, length, 0.0)), axes)
        labels = {"upper": "sea surface height", "lower": "pressure head of the lower layer"}
        return Grid(
            [Variable(k, mesh, attrs={"units": "m", "long_name": v}) for k, v in labels.items()]
        )

    def time_step(self) -> int:
        return self.step

    def first_state(self, grid: Grid, generator: np.random.Generator) -> Array:
        """Draw random eddies of about the size and strength that the model sustains."""
        waves = np.hypot(*np.meshgrid(*[np.fft.fftfreq(self.size, self.spacing)] * 2))
        scaled = 2 * np.pi * self.deformation_radius * waves / 0.6
        spectrum = scaled**2 * np.exp(-(scaled**2))
        field = np.fft.ifft2(np.fft.fft2(generator.standard_normal(waves.shape)) * spectrum).real
        return np.ravel([field, 0.3 * field]) * 0.15 / (float(field.std()) or 1)

    def advance(self, state: Array, leg: Leg) -> Array:
        tendency = partial(_tendency, self._constants())
        for member in state:
            psi = self._layers(member)
            for _ in range((leg.end - leg.start) // self.step):
                psi = _runge_kutta(psi, tendency)
            member[:] = psi.ravel()
        return state

    def tangent(self, state: Array, changes: Array, leg: Leg) -> Array:
        constants, steps = self._constants(), self._stages(state, leg)
        for change in changes:
            psi = self._layers(change)
            for stages in steps:
                psi = _runge_kutta(psi, partial(_tangent, constants, stages[::-1]))
            change[:] = psi.ravel()
        return changes

    def adjoint(self, state: Array, gradients: Array, leg: Leg) -> Array:
        back, steps = partial(_adjoint, self._constants()), self._stages(state, leg)
        for gradient in gradients:
            end = self._layers(gradient)
            for stages in reversed(steps):
                fourth = back(stages[3], end / 6)
                third = back(stages[2], end / 3 + fourth)
                second = back(stages[1], end / 3 + third / 2)
                end = end + back(stages[0], end / 6 + second / 2) + second + third + fourth
            gradient[:] = end.ravel()
        return gradients

    def _layers(self, state: Array) -> Array:
        return np.array(state).reshape(2, self.size, self.size)

    def _stages(self, state: Array, leg: Leg) -> list[list[Array]]:
        """List, for each step, the four states at which RK4 takes the tendency."""
        constants, psi, stages = self._constants(), self._layers(state), []

        def tendency(stage: Array) -> Array:
            stages.append(stage)
            return _tendency(constants, stage)

        for _ in range((leg.end - leg.start) // self.step):
            psi = _runge_kutta(psi, tendency)
        return [stages[n : n + 4] for n in range(0, len(stages), 4)]

    def _constants(self) -> "_Constants":
        """Compute the equations' constants, in units of the spacing and the step."""
        dx, dt = 1e3 * self.spacing, self.step / 1e6
        upper = (self.spacing / self.deformation_radius) ** 2 / (1 + self.depth_ratio)
        stretching = upper * np.array([[-1, 1], [self.depth_ratio, -self.depth_ratio]])
        flow = np.array([self.shear * dt / dx, 0])
        return _Constants(
            dt / dx**2 / _METRES,
            stretching,
            flow,
            self.beta * dx * dt - stretching @ flow,
            np.array([0, self.drag * dt / _DAY]),
            self.damping * dt / _DAY / 64,
            *_inversion(self.size, upper, self.depth_ratio),
        )


class _Constants(NamedTuple):
    advection: float
    stretching: Array
    flow: Array
    gradient: Array
    drag: Array
    viscosity: float
    basis: Array
    inverse: Array


@lru_cache(16)
def _inversion(size: int, upper: float, ratio: float) -> tuple[Array, Array]:
    """Return the Hartley basis, and (∇² + S)⁻¹ in that basis.

    The basis is its own inverse, and makes ∇² diagonal.
    """
    angles = 2 * np.pi * np.outer(np.arange(size), np.arange(size)) / size
    squares = 4 * np.sin(angles[1] / 2) ** 2
    operator = upper * np.array([[-1, 1], [ratio, -ratio]]) - np.multiply.outer(
        np.add.outer(squares, squares), np.eye(2)
    )
    inverse = np.linalg.pinv(operator).transpose(2, 3, 0, 1)
    return (np.cos(angles) + np.sin(angles)) / np.sqrt(size), np.ascontiguousarray(inverse)


def _runge_kutta(psi: Array, tendency: Callable[[Array], Array]) -> Array:
    first = tendency(psi)
    second = tendency(psi + first / 2)
    third = tendency(psi + second / 2)
    end: Array = psi + (first + 2 * (second + third) + tendency(psi + third)) / 6
    return end


def _invert(c: _Constants, q: Array, inverse: Array) -> Array:
    waves = c.basis @ q @ c.basis
    psi: Array = c.basis @ (inverse[:, 0] * waves[0] + inverse[:, 1] * waves[1]) @ c.basis
    return psi


def _linear(c: _Constants, psi: Array, q: Array, rate: Array) -> Array:
    """Add the linear terms to `rate`, a part of q's tendency, and invert for ψ's tendency."""
    zeros = np.zeros(2)
    _add_derivatives(rate, psi, -c.gradient, -c.drag)
    _add_derivatives(rate, q, -c.flow, zeros)
    _add_derivatives(rate, _vorticity(q, np.zeros((2, 2))), zeros, zeros - c.viscosity)
    return _invert(c, rate, c.inverse)


def _tendency(c: _Constants, psi: Array) -> Array:
    q = _vorticity(psi, c.stretching)
    return _linear(c, psi, q, _jacobian(psi, q, -c.advection))


def _tangent(c: _Constants, stages: list[Array], change: Array) -> Array:
    """Apply the tangent linear of the tendency at the last of the stages, and pop that stage."""
    psi, q = stages.pop(), _vorticity(change, c.stretching)
    rate = _jacobian(psi, q, -c.advection) + _jacobian(
        change, _vorticity(psi, c.stretching), -c.advection
    )
    return _linear(c, change, q, rate)


def _adjoint(c: _Constants, psi: Array, gradient: Array) -> Array:
    """Apply the adjoint of the tendency at psi.

    Arakawa's Jacobian keeps Σ c J(a, b) = Σ a J(b, c), which gives its transposes.
    """
    rate, zeros = _invert(c, gradient, c.inverse.swapaxes(0, 1)), np.zeros(2)
    by_q = _jacobian(rate, psi, -c.advection)
    _add_derivatives(by_q, rate, c.flow, zeros)
    _add_derivatives(by_q, _vorticity(rate, np.zeros((2, 2))), zeros, zeros - c.viscosity)
    by_psi = _jacobian(_vorticity(psi, c.stretching), rate, -c.advection)
    _add_derivatives(by_psi, rate, c.gradient, -c.drag)
    return by_psi + _vorticity(by_q, c.stretching.T.copy())


@kernel
def _padded(field: Array) -> Array:
    """Return one layer with a periodic border."""
    size = len(field)
    padded = np.empty((size + 2, size + 2))
    for j in range(size + 2):
        row = field[(j - 1) % size]
        for i in range(size):
            padded[j, i + 1] = row[i]
        padded[j, 0], padded[j, size + 1] = row[size - 1], row[0]
    return padded


@kernel
def _add_derivatives(total: Array, field: Array, along: Array, around: Array) -> None:
    """Add, for each layer, `along` times ∂/∂x and `around` times ∇²."""
    for layer in range(2):
        f, a, b = _padded(field[layer]), along[layer] / 2, around[layer]
        for j in range(len(f) - 2):
            south, here, north, row = f[j], f[j + 1], f[j + 2], total[layer, j]
            for i in range(len(row)):
                near = south[i + 1] + north[i + 1] + here[i] + here[i + 2] - 4 * here[i + 1]
                row[i] += a * (here[i + 2] - here[i]) + b * near


@kernel
def _vorticity(psi: Array, stretching: Array) -> Array:
    """Compute the potential vorticity q = ∇²ψ + Sψ."""
    q = np.empty(psi.shape)
    for layer in range(2):
        for j in range(psi.shape[1]):
            for i in range(psi.shape[2]):
                q[layer, j, i] = (
                    stretching[layer, 0] * psi[0, j, i] + stretching[layer, 1] * psi[1, j, i]
                )
    _add_derivatives(q, psi, np.zeros(2), np.ones(2))
    return q


@kernel
def _jacobian(first: Array, second: Array, factor: float) -> Array:
    """Compute factor * J(first, second), conserving energy and enstrophy (Arakawa, 1966)."""
    found = np.empty(first.shape)
    for layer in range(2):
        p, q = _padded(first[layer]), _padded(second[layer])
        for j in range(len(p) - 2):
            ps, pc, pn, qs, qc, qn = p[j], p[j + 1], p[j + 2], q[j], q[j + 1], q[j + 2]
            row = found[layer, j]
            for w in range(len(row)):
                c, e = w + 1, w + 2
                row[w] = (factor / 12) * (
                    (pc[e] - pc[w]) * (qn[c] - qs[c]) - (pn[c] - ps[c]) * (qc[e] - qc[w])
                    + pc[e] * (qn[e] - qs[e]) - pc[w] * (qn[w] - qs[w])
                    - pn[c] * (qn[e] - qn[w]) + ps[c] * (qs[e] - qs[w])
                    + qn[c] * (pn[e] - pn[w]) - qs[c] * (ps[e] - ps[w])
                    - qc[e] * (pn[e] - ps[e]) + qc[w] * (pn[w] - ps[w])
                )  # fmt: skip
    return found
