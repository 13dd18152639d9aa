"""The density of a cycle's observations under a Gaussian background (Carrassi and others, 2017)."""

import numpy as np

from dacycler.api import Array, Screened, kernel
from dacycler_plugins.ensemble_algebra import standardised


def ensemble_evidence(reports: Screened) -> float:
    """Return the observations' log density under the ensemble's mean and covariance."""
    s, d = standardised(reports, np.arange(len(reports.value)))
    return log_evidence(s.T, d * np.sqrt(s.shape[1] - 1), reports.error)


def log_evidence(s: Array, d: Array, error: Array) -> float:
    """Return the log density of innovations d with covariance I + SᵀS, in units of the errors.

    S is (any, observation). The smaller of its two Gram matrices is used.
    """
    few = s.shape[1] <= len(s)
    gram = s.T @ s if few else s @ s.T
    quadratic, logarithm = _by_cholesky(gram, d if few else s @ d)
    quadratic = quadratic if few else d @ d - quadratic
    return float(-(quadratic + logarithm) / 2 - np.log(np.sqrt(2 * np.pi) * error).sum())


@kernel
def _by_cholesky(gram: Array, v: Array) -> tuple[float, float]:
    """Return vᵀ(I + G)⁻¹v and log det(I + G), overwriting G. Rounding takes no pivot below 1."""
    z, quadratic, logarithm = v.copy(), 0.0, 0.0
    for i in range(len(v)):
        for j in range(i + 1):
            total = gram[i, j] + (i == j)
            for k in range(j):
                total -= gram[i, k] * gram[j, k]
            gram[i, j] = np.sqrt(max(total, 1.0)) if i == j else total / gram[j, j]
        for k in range(i):
            z[i] -= gram[i, k] * z[k]
        z[i] /= gram[i, i]
        quadratic, logarithm = quadratic + z[i] ** 2, logarithm + 2 * np.log(gram[i, i])
    return quadratic, logarithm
