"""The ETKF's update (Hunt, Kostelich and Szunyogh, 2007), without decomposing a matrix.

S (observation, member) is the equivalents' anomalies and d the innovations, both divided by
error * sqrt(N - 1). With A = I + SᵀS, anomalies X (row, member) become X A^(-1/2), and the mean
moves by X A⁻¹ Sᵀd, which is that times A^(-1/2) Sᵀd. So all that is needed is V A^(-1/2), for V
the rows of X and dᵀS. Each call takes whichever way to it costs least:

- In ensemble space, a Chebyshev series in SᵀS. Its length grows with the root of A's condition
  number, so accurate observations first get Newton-Schulz steps, which each divide that by 27/4.
- In observation space, V + V Sᵀ f(SSᵀ) S with f(λ) = ((1 + λ)^(-1/2) - 1) / λ, by a series too.
- An SVD of S, for a very few observations, or ones so accurate that SᵀS loses too many digits.

The kernels use plain loops and scratch space: allocation would cost as much as the arithmetic.
"""

from collections.abc import Callable

import numpy as np

from dacycler._core.arrays import Array, Integers, kernel

_TOLERANCE = 1e-12
_ILL_CONDITIONED = 1e7
_BLOCK = 4
_CALL = 4000
"""The overhead of a matrix product, in the unit of all costs here: one multiply-add."""

# Series are tabulated for a ladder of bounds on the eigenvalues, from 2⁻¹⁶ to 2⁸.
_RUNGS, _LOWEST, _LONGEST = 4, -16, 512
_BOUNDS = 2.0 ** (np.arange(_LOWEST * _RUNGS, 8 * _RUNGS + 1) / _RUNGS)


def _tabulate(function: Callable[[Array], Array], allowed: Array) -> tuple[Array, Integers]:
    """Return the Chebyshev coefficients on [0, bound] for each bound, and how many matter."""
    nodes = (1 + np.cos(np.arange(2 * _LONGEST) * np.pi / _LONGEST)) / 2
    coefficients = np.fft.rfft(function(_BOUNDS[:, None] * nodes)).real / _LONGEST
    coefficients[:, 0] /= 2
    return coefficients.copy(), np.maximum((np.abs(coefficients) < allowed[:, None]).argmax(1), 1)


_IN_ENSEMBLE, _ENSEMBLE_TERMS = _tabulate(
    lambda x: (1 + x) ** -0.5, _TOLERANCE / np.sqrt(1 + _BOUNDS)
)
_IN_OBSERVATIONS, _OBSERVATION_TERMS = _tabulate(
    lambda x: -1 / (1 + x + np.sqrt(1 + x)), _TOLERANCE / _BOUNDS
)


def scratch_space(size: int) -> Array:
    """Allocate the work array of `transform` for an ensemble of `size` members."""
    return np.empty((11 + _BLOCK, max((size + 1) * size, _LONGEST)))


@kernel
def transform(x: Array, s: Array, d: Array, scratch: Array) -> None:
    """Replace anomalies X (row, member) by X W: the analysis members less the background mean."""
    rows, size = x.shape
    if rows > size:
        _copy(x, np.dot(x, _weights(s, d, scratch)))
        return
    v = _matrix(scratch[0], rows + 1, size)
    _copy(v, x)
    _solve(v, s, d, scratch)
    for row in range(rows):
        _add_shift(v, row, x)


@kernel
def _weights(s: Array, d: Array, scratch: Array) -> Array:
    """Return the ETKF's weights W (member, member), as a view of the scratch space."""
    size = s.shape[1]
    v, w = _matrix(scratch[0], size + 1, size), _matrix(scratch[9], size, size)
    for row in range(size):
        for member in range(size):
            v[row, member] = row == member
    _solve(v, s, d, scratch)
    for row in range(size):
        _add_shift(v, row, w)
    return w


@kernel
def _add_shift(v: Array, row: int, out: Array) -> None:
    shift = 0.0
    for member in range(v.shape[1]):
        shift += v[row, member] * v[-1, member]
    for member in range(v.shape[1]):
        out[row, member] = v[row, member] + shift


@kernel
def _solve(v: Array, s: Array, d: Array, scratch: Array) -> None:
    """Put dᵀS in V's last row, and multiply V by A^(-1/2)."""
    (count, size), rows = s.shape, len(v)
    few = min(count, size)
    gram = _matrix(scratch[1], few, few)
    if count < size:
        np.dot(s, s.T, gram)
    else:
        np.dot(s.T, s, gram)
    bound = _norm(gram, scratch[2])
    steps, cost = _plan_steps(bound, rows, size)
    cost += (count < size) * count * size**2
    by_observations = np.inf
    if count < size and bound <= _BOUNDS[-1]:
        terms = _OBSERVATION_TERMS[_rung(bound)]
        by_observations = _plan_series(terms, rows, count)[1] + 2 * rows * count * size
    by_svd = 200_000 + few**2 * (6000 + 20 * max(count, size))
    if not bound < _ILL_CONDITIONED or by_svd < min(cost, by_observations):
        _solve_by_svd(v, s, d)
        return
    np.dot(d.reshape(1, count), s, v[rows - 1 :])
    if by_observations < cost:
        projected, change = _matrix(scratch[2], rows, count), _matrix(scratch[3], rows, size)
        np.dot(v, s.T, projected)
        rung = _rung(bound)
        _series(
            projected,
            gram,
            _BOUNDS[rung],
            _IN_OBSERVATIONS[rung, : _OBSERVATION_TERMS[rung]],
            scratch,
        )
        np.dot(projected, s, change)
        for row in range(rows):
            for member in range(size):
                v[row, member] += change[row, member]
        return
    if count < size:
        gram = np.dot(s.T, s, _matrix(scratch[1], size, size))
    for _ in range(steps):
        bound = _step(v, gram, bound, scratch)
    rung = _rung(bound)
    _series(v, gram, _BOUNDS[rung], _IN_ENSEMBLE[rung, : _ENSEMBLE_TERMS[rung]], scratch)


@kernel
def _plan_steps(bound: float, rows: int, size: int) -> tuple[int, float]:
    """Return the number of Newton-Schulz steps that makes the series cheapest, and the cost."""
    term = rows * size**2 + _CALL
    best, least = 0, np.inf
    for steps in range(16):
        spent = steps * (term + 2 * (size**3 + _CALL))
        if spent >= least:
            break
        if bound <= _BOUNDS[-1]:
            cost = spent + _plan_series(_ENSEMBLE_TERMS[_rung(bound)], rows, size)[1]
            if cost < least:
                best, least = steps, cost
        bound = _narrowed(bound)[1]
    return best, least


@kernel
def _narrowed(bound: float) -> tuple[float, float]:
    """Return the best c for a step Z = I - c(A - I), and the new bound.

    A's eigenvalues are in [1, 1 + bound]. This c narrows those of ZAZ most, keeping them above 1.
    """
    k = 1 / (2 + bound + np.sqrt(1 + bound))
    return k / (1 - k), 4 / (27 * k * (1 - k) ** 2) - 1


@kernel
def _step(v: Array, gram: Array, bound: float, scratch: Array) -> float:
    """V becomes V Z and A becomes ZAZ, which leaves V A^(-1/2) as it was. `gram` is A - I."""
    c, narrowed = _narrowed(bound)
    rows, size = v.shape
    z, product = _matrix(scratch[2], size, size), _matrix(scratch[3], size, size)
    for i in range(size):
        for j in range(size):
            z[i, j] = -c * gram[i, j]
        z[i, i] += 1
        gram[i, i] += 1
    _product(z, gram, product)
    _product(product, z, gram)
    for i in range(size):
        gram[i, i] -= 1
    _copy(v, _product(v, z, _matrix(scratch[3], rows, size)))
    return narrowed


@kernel
def _plan_series(terms: int, rows: int, size: int) -> tuple[int, int]:
    """Return the block length that makes a series cheapest, and its cost."""
    term, square = rows * size**2 + _CALL, size**3 + _CALL
    best, least = 1, (terms - 1) * term
    for doublings, block in enumerate((2, _BLOCK), 1):
        cost = doublings * square + (block - 1 + (terms - 1) // block) * term
        if cost < least:
            best, least = block, cost
    return best, least


@kernel
def _series(v: Array, gram: Array, bound: float, coefficients: Array, scratch: Array) -> None:
    """Multiply V in place by a Chebyshev series in `gram`, which is overwritten.

    With T(k) the k-th polynomial and b the block length, the series is regrouped as a sum of
    T(j) T(i b), j < b. Clenshaw's rule in T(b) then needs 1/b of the products, for a few squarings.
    """
    (rows, size), count, terms = v.shape, v.size, len(coefficients)
    block = _plan_series(terms, rows, size)[0]
    blocks = (terms - 1) // block + 1
    regrouped = scratch[10]
    for k in range(blocks * block):
        regrouped[k] = coefficients[k] if k < terms else 0.0
    for k in range(terms - 1, block, -1):
        if k % block:  # T(ib + j) = 2 T(j) T(ib) - T(ib - j)
            regrouped[k - 2 * (k % block)] -= regrouped[k]
            regrouped[k] *= 2

    for i in range(size):  # From here on, gram is twice the polynomials' argument.
        for j in range(size):
            gram[i, j] *= 4 / bound
        gram[i, i] -= 2
    basis, flat, product = scratch[11:], scratch[4], _matrix(scratch[4], rows, size)
    _copy(_matrix(basis[0], rows, size), v)
    for j in range(1, block):  # V T(j)
        _product(_matrix(basis[j - 1], rows, size), gram, product)
        polynomial, older = basis[j], basis[max(j - 2, 0)]
        for n in range(count):
            polynomial[n] = flat[n] - older[n] if j > 1 else flat[n] / 2
    for doubling in range(block // 2):
        gram = _product(gram, gram, _matrix(scratch[7 + doubling], size, size))
        for i in range(size):
            gram[i, i] -= 2

    later, latest = scratch[5], scratch[6]
    for n in range(count):
        later[n] = latest[n] = flat[n] = 0.0
    for i in range(blocks - 1, -1, -1):
        if i < blocks - 1:
            _product(_matrix(latest, rows, size), gram, product)
        share, polynomial, coefficient = 1.0 if i else 0.5, basis[0], regrouped[i * block]
        for n in range(count):
            later[n] = coefficient * polynomial[n] + share * flat[n] - later[n]
        for j in range(1, block):
            polynomial, coefficient = basis[j], regrouped[i * block + j]
            for n in range(count):
                later[n] += coefficient * polynomial[n]
        later, latest = latest, later
    _copy(v, _matrix(latest, rows, size))


@kernel
def _product(a: Array, b: Array, out: Array) -> Array:
    """Put a b in `out`.

    OpenBLAS is faster up to a million multiply-adds, so a product just above that is split.
    """
    if 1e6 < len(a) * b.size <= 1.9e6:
        half = len(a) // 2
        np.dot(a[:half], b, out[:half])
        np.dot(a[half:], b, out[half:])
    else:
        np.dot(a, b, out)
    return out


@kernel
def _solve_by_svd(v: Array, s: Array, d: Array) -> None:
    """Do the work of `_solve` by an SVD, but add the mean's increment here and zero the last row.

    As a product with that row, it would magnify rounding errors by the largest singular value.
    """
    u, singular, vt = np.linalg.svd(s, False)
    projected, shift = np.dot(v, vt.T), np.zeros(len(v))
    for k in range(len(singular)):
        gain = 0.0
        for n in range(len(d)):
            gain += d[n] * u[n, k] * singular[k] / (1 + singular[k] ** 2)
        for row in range(len(v)):
            shift[row] += gain * projected[row, k]
            projected[row, k] *= 1 / np.sqrt(1 + singular[k] ** 2) - 1
    change = np.dot(projected, vt)
    for member in range(v.shape[1]):
        for row in range(len(v) - 1):
            v[row, member] += change[row, member] + shift[row]
        v[-1, member] = 0.0


@kernel
def _norm(gram: Array, sums: Array) -> float:
    """The Frobenius norm, which no eigenvalue exceeds. Summing by column lets it be vectorised."""
    size = len(gram)
    for j in range(size):
        sums[j] = 0.0
    for i in range(size):
        for j in range(size):
            sums[j] += gram[i, j] ** 2
    total = 0.0
    for j in range(size):
        total += sums[j]
    return float(np.sqrt(total))


@kernel
def _rung(bound: float) -> int:
    return int(np.ceil(_RUNGS * (np.log2(max(bound, _BOUNDS[0])) - _LOWEST)))


@kernel
def _matrix(space: Array, rows: int, columns: int) -> Array:
    return space[: rows * columns].reshape(rows, columns)


@kernel
def _copy(target: Array, source: Array) -> None:
    for row in range(len(source)):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]
