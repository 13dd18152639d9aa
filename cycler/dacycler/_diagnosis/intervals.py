"""Confidence intervals for the means of series whose terms are correlated in time."""

import numpy as np

from dacycler._core.arrays import Array


def mean_and_margin(series: Array, level: float = 0.95) -> tuple[float, float]:
    """Return the mean of the finite terms, and the half-width of its confidence interval.

    The autocovariances are summed while pairs of them stay positive (Geyer, 1992). That gives the
    effective sample size, for Student's t. With under four terms, the half-width is NaN.
    """
    from scipy.special import stdtrit

    values = series[np.isfinite(series)]
    if (count := len(values)) < 4:
        return float(values.mean()) if count else np.nan, np.nan
    power = np.abs(np.fft.rfft(values - values.mean(), 2 * count)) ** 2
    covariances = np.fft.irfft(power)[: count - count % 2] / count
    if not covariances[0] > 0:
        return float(values.mean()), 0.0
    pairs = covariances.reshape(-1, 2).sum(axis=1)
    total = 2 * pairs[np.cumprod(pairs > 0, dtype=bool)].sum() - covariances[0]
    independent = min(max(count * covariances[0] / max(total, 1e-300), 2), count)
    freedom = max((independent - 1) / (1 if independent == count else 2), 1)
    error = np.sqrt(covariances[0] / (independent - 1))
    return float(values.mean()), float(stdtrit(freedom, (1 + level) / 2) * error)
