"""The filters that analyse in ensemble space, as one function with a choice of rules.

S and d are as in `etkf_kernel`. The rules are None unless chosen, so that numba compiles only the
one in use.
"""

from typing import NamedTuple

import numpy as np

from dacycler._core.arrays import Array, Integers, kernel
from dacycler._localization.etkf_kernel import scratch_space, transform

_ILL_CONDITIONED = 1e7


class Gain(NamedTuple):
    """The rule by which members move by the Kalman gain times D = d - shrink S + E.

    S and d are the scaled anomalies of the equivalents and the innovations, as in `LocalAnalysis`.
    """

    shrink: float
    """The factor on S: 1 with perturbed observations, 1/2 for the DEnKF, 0 for the mean alone."""
    perturbations: Array = np.empty((0, 0))
    """The observation perturbations E (observation, member), scaled as S. No rows means zero."""

    def innovations(self, s: Array, d: Array) -> Array:
        """Return D (observation, member), the innovations by which each member is updated."""
        extra = self.perturbations if len(self.perturbations) else 0.0
        members: Array = d[:, None] - self.shrink * s + extra
        return members


def ensemble_weights(
    s: Array, d: Array, gain: Gain | None = None, confidence: float | None = None
) -> Array:
    """Find the weights W (member, member) of an analysis without localization.

    Member i becomes the background's mean plus the sum over j of W[j, i] times anomaly j. The
    arguments are those of `LocalAnalysis`.
    """
    s, d = checked_shapes(s, d, gain, len(d))
    weights = np.eye(size := s.shape[1])
    if len(d):
        solve(weights, s.copy(), d, np.arange(len(d)), gain, confidence, scratch_space(size))
    return weights


def checked_shapes(s: Array, d: Array, gain: Gain | None, count: int) -> tuple[Array, Array]:
    """Check S and d and make them contiguous, since the kernels do not check their indices."""
    s, d = np.ascontiguousarray(s, float), np.ascontiguousarray(d, float)
    if s.ndim != 2 or len(s) != count or d.shape != (count,):
        raise ValueError(
            f"For {count} observations, s must be (observation, member) and d (observation,). "
            f"Their shapes are {s.shape} and {d.shape}."
        )
    if gain and len(gain.perturbations) and gain.perturbations.shape != s.shape:
        raise ValueError(f"The gain's perturbations must have the shape of s, {s.shape}.")
    return s, d


@kernel
def solve(
    x: Array,
    s: Array,
    d: Array,
    used: Integers,
    gain: Gain | None,
    confidence: float | None,
    scratch: Array,
) -> None:
    """Replace anomalies X (row, member) by the analysis members less the background mean.

    S and d cover the observations `used`, and S may be overwritten. Without a gain it is the ETKF,
    and with a `confidence` the finite-size one.
    """
    if gain is not None:
        _move_by_gain(x, s, d, used, gain)
        return
    if confidence is not None:
        factor = finite_size_factor(s, d, confidence)
        _scale(x, factor)
        _scale(s, factor)
    transform(x, s, d, scratch)


@kernel
def _move_by_gain(x: Array, s: Array, d: Array, used: Integers, gain: Gain) -> None:
    """X += X Sᵀ(I + SSᵀ)⁻¹ D. A taper scales S and d but not E, as R is divided by it."""
    (rows, size), perturbations = x.shape, gain.perturbations
    innovations = np.empty(s.shape)
    for n in range(len(d)):
        for member in range(size):
            extra = perturbations[used[n], member] if len(perturbations) else 0.0
            innovations[n, member] = d[n] - gain.shrink * s[n, member] + extra
    if rows > size:
        change = np.dot(x, np.dot(_gains(np.eye(size), s), innovations))
    else:
        change = np.dot(_gains(x, s), innovations)
    for row in range(rows):
        for member in range(size):
            x[row, member] += change[row, member]


@kernel
def _gains(x: Array, s: Array) -> Array:
    """Return X Sᵀ(I + SSᵀ)⁻¹, in the smaller space, or by an SVD if that loses too many digits."""
    few = len(s) < s.shape[1]
    gram, trace = np.dot(s, s.T) if few else np.dot(s.T, s), 0.0
    for n in range(len(gram)):
        trace += gram[n, n]
        gram[n, n] += 1
    if trace < _ILL_CONDITIONED:
        root, v = np.linalg.cholesky(gram), np.dot(x, s.T) if few else x.copy()
        _divide(v, root)
        return v if few else np.dot(v, s.T)
    u, singular, vt = np.linalg.svd(s, False)
    v = np.dot(x, vt.T)
    for row in range(len(v)):
        for k, value in enumerate(singular):  # What is only rounding would be magnified.
            v[row, k] *= value / (1 + value**2) if value > 1e-14 * singular[0] else 0.0
    gains: Array = np.dot(v, u.T)
    return gains


@kernel
def _divide(v: Array, root: Array) -> None:
    """V becomes V (LLᵀ)⁻¹ for a lower triangular L."""
    for row in range(len(v)):
        for i in range(len(root)):
            total = v[row, i]
            for j in range(i):
                total -= root[i, j] * v[row, j]
            v[row, i] = total / root[i, i]
        for i in range(len(root) - 1, -1, -1):
            v[row, i] = solved = v[row, i] / root[i, i]
            for j in range(i):
                v[row, j] -= solved * root[i, j]


@kernel
def finite_size_factor(s: Array, d: Array, confidence: float) -> float:
    """Return the EnKF-N's factor on the background anomalies (Bocquet, Raanes and Hannart, 2015).

    The weights w minimise |d - Sw|² + c ln(e + w·w), and the factor's square is (e + w·w) / c.
    Given that square, w is the ETKF's for the inflated ensemble. Iterating between the two climbs
    to the minimum nearest w = 0. `mode` makes the factor 1 when observations say nothing.
    """
    size = s.shape[1]
    values, vectors = np.linalg.eigh(np.dot(s.T, s))
    pulls, unexplained = np.dot(np.dot(d.reshape(1, -1), s), vectors), 0.0
    for k in range(size):
        if values[k] < 1e-14 * values[-1]:
            values[k] = pulls[0, k] = 0.0
        unexplained += 1 / (1 + values[k]) / size
    mode = (1 - 1 / size**2) ** (unexplained / 2)
    e, c = confidence * (1 + 1 / size) / mode, confidence * mode * size / (size - 1)
    square = e / c
    for _ in range(500):
        length = 0.0
        for k in range(size):
            length += (pulls[0, k] / (1 / square + values[k])) ** 2
        square, last = (e + length) / c, square
        if square - last < 1e-13 * square:
            break
    return float(np.sqrt(square))


@kernel
def _scale(values: Array, factor: float) -> None:
    for row in range(len(values)):
        for column in range(values.shape[1]):
            values[row, column] *= factor
