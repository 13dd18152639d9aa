"""A linear Gaussian problem, and its exact filter and smoother."""

import numpy as np
import pandas as pd

import dense
from kit import START, offline, prior

SITES, HOURS = 6, 3
STEP = 0.98 * (0.05 * np.eye(SITES) + 0.95 * np.roll(np.eye(SITES), 1, axis=0))


class Linear:
    """Advection round six sites, analysed every three hours and observed in every hour."""

    def __init__(self, cycles=5, size=9, every=1, each=2):
        generator, self.cycles = np.random.default_rng(3), cycles
        self.members = prior(size, site=np.arange(SITES))
        self.hour = np.repeat(np.arange(every, cycles * HOURS + 1, every), each)
        self.site = generator.uniform(0, SITES, len(self.hour))
        self.value = generator.standard_normal(len(self.hour))
        self.error = generator.uniform(0.5, 1.5, len(self.hour))
        self.operator = dense.ring_operator(self.site, SITES)
        self.mean, self.covariance = dense.sample_moments(self.members.x.to_numpy())

    def config(self, analysis, path="out.zarr", **sections):
        time = pd.Timestamp(START) + pd.to_timedelta(self.hour, "h")
        reports = {"time": time, "site": self.site, "value": self.value, "error": self.error}
        return offline(self.members, reports, analysis, path, error=None) | {
            "cycle": {"start": START, "interval": f"{HOURS}h", "count": self.cycles},
            "model": {"type": "advection", "size": SITES, "speed": 0.95, "kept_share": 0.98},
            **sections,
        }

    def exact(self, covariance=None, model_error=0.0, cycles=None):
        """From the start, each cycle's filtered mean and covariance, and its smoothed mean."""
        means, covariances = [self.mean], [self.covariance if covariance is None else covariance]
        forecasts = []
        for hour in range(1, (cycles or self.cycles) * HOURS + 1):
            noise = model_error * (hour % HOURS == 0)
            forecasts.append((STEP @ means[-1], STEP @ covariances[-1] @ STEP.T + noise))
            now = self.hour == hour
            reports = self.operator[now], self.value[now], self.error[now]
            mean, covariance = dense.kalman(*forecasts[-1], *reports)
            means.append(mean)
            covariances.append(covariance)
        smoothed = [means[-1]]
        for n, (mean, covariance) in reversed(list(enumerate(forecasts))):
            gain = np.linalg.solve(covariance, STEP @ covariances[n]).T
            smoothed.insert(0, means[n] + gain @ (smoothed[0] - mean))
        return [np.array(series[::HOURS]) for series in (means, covariances, smoothed)]
