"""Textbook formulas with dense matrices, written without the package."""

import numpy as np
from scipy.linalg import sqrtm


def gaspari_cohn(z):
    z = np.abs(z)
    near = -(z**5) / 4 + z**4 / 2 + 5 * z**3 / 8 - 5 * z**2 / 3 + 1
    far = (
        z**5 / 12 - z**4 / 2 + 5 * z**3 / 8 + 5 * z**2 / 3 - 5 * z + 4 - 2 / (3 * np.maximum(z, 1))
    )
    return np.where(z <= 1, near, np.where(z < 2, far, 0)).clip(0)


def great_circle(lat, lon, other_lat, other_lon):
    """Kilometres, by the haversine formula."""
    a, b, turn = np.radians(lat), np.radians(other_lat), np.radians(lon - other_lon)
    half = np.sin((a - b) / 2) ** 2 + np.cos(a) * np.cos(b) * np.sin(turn / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(half.clip(0, 1)))


def ring_operator(places, sites):
    """H (observation, site) of linear interpolation round a ring."""
    hats = [np.interp(places, range(sites), unit, period=sites) for unit in np.eye(sites)]
    return np.array(hats).T


def ring_gaps(places, others, sites):
    gaps = np.abs(np.subtract.outer(places, others))
    return np.minimum(gaps, sites - gaps)


def sample_moments(members):
    return members.mean(axis=0), np.cov(members.T)


def kalman(mean, covariance, operator, value, error):
    """`error` holds standard deviations, or is R itself."""
    r = error if error.ndim == 2 else np.diag(error**2)
    innovation = operator @ covariance @ operator.T + r
    gain = np.linalg.solve(innovation, operator @ covariance).T
    return mean + gain @ (value - operator @ mean), covariance - gain @ operator @ covariance


def etkf_weights(equivalents, value, precision):
    """Hunt et al.'s W + w for equivalents (member, observation) and the diagonal of R⁻¹."""
    size, y = len(equivalents), equivalents - equivalents.mean(axis=0)
    spread = np.linalg.inv((size - 1) * np.eye(size) + (y * precision) @ y.T)
    shift = spread @ (y * precision) @ (value - equivalents.mean(axis=0))
    return sqrtm((size - 1) * spread).real + shift[:, None]


def apply_weights(members, weights):
    mean = members.mean(axis=0)
    return mean + np.tensordot(weights, members - mean, (0, 0))


def letkf(members, equivalents, value, error, tapers):
    """Members (member, ..., column), with tapers (column, observation)."""
    columns = [
        apply_weights(members[..., n], etkf_weights(equivalents, value, taper / error**2))
        for n, taper in enumerate(tapers)
    ]
    return np.stack(columns, axis=-1)


def lorenz96(x, steps, forcing=8.0):
    def slope(x):
        return (np.roll(x, -1, -1) - np.roll(x, 2, -1)) * np.roll(x, 1, -1) - x + forcing

    for _ in range(steps):
        a = slope(x)
        b = slope(x + 0.025 * a)
        c = slope(x + 0.025 * b)
        x = x + 0.05 / 6 * (a + 2 * b + 2 * c + slope(x + 0.05 * c))
    return x


def withheld_errors(table):
    """RMS errors at withheld stations after the fourth cycle: ours, and that of weighting the
    four nearest assimilated stations by inverse squared distance."""
    ours, weighted = [], []
    for _, reports in table[table.cycle > 4].groupby("cycle"):
        withheld = reports[reports.flag == "withheld"]
        used = reports[reports.qc == 0].groupby("station")[["lat", "lon", "value"]].mean()
        lat, lon = withheld[["lat"]].to_numpy(), withheld[["lon"]].to_numpy()
        distances = great_circle(lat, lon, used.lat.to_numpy(), used.lon.to_numpy())
        nearest = np.argsort(distances, axis=1)[:, :4]
        weights = np.take_along_axis(distances, nearest, 1).clip(1e-3) ** -2
        weighted.extend(np.average(used.value.to_numpy()[nearest], 1, weights) - withheld.value)
        ours.extend(withheld.analysis - withheld.value)
    return np.sqrt(np.mean(np.square([ours, weighted]), axis=1))


def impacts(members, operator, reports, truth, sections):
    """Each stream's part in what the Kalman update does to the mean's squared error.

    `sections` cuts the observations into streams, as for `np.split`.
    """
    mean, p = sample_moments(members)
    gain = (
        p @ operator.T @ np.linalg.inv(operator @ p @ operator.T + np.diag(reports["error"] ** 2))
    )
    parts = gain * (reports["value"] - operator @ mean)
    total = 2 * (mean - truth) + parts.sum(axis=1)
    return np.array(
        [(part.sum(axis=1) * total).mean() for part in np.split(parts, sections, axis=1)]
    )
