"""The local analysis that all contenders get, and a plain NumPy loop for it.

Only NumPy and SciPy are imported, so that the peers' environments can use this too.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree

HALF_WIDTH = 10


@dataclass(frozen=True)
class Case:
    """A square of columns with one observation, of the top value, for every 16 of them."""

    members: int = 40
    values: int = 10
    error: float = 1.0
    length: float = 7.0
    """Of the prior's Gaussian correlation. 0 is white noise."""
    side: int = 256

    def make(self):
        """Members (member, value, y, x), and the observations' places (y, x) and values."""
        generator = np.random.default_rng(0)
        members = generator.standard_normal((self.members, self.values, self.side, self.side))
        if self.length:
            members = gaussian_filter(members, self.length / np.sqrt(2), mode="wrap", axes=(2, 3))
            members /= members.std()
        observed = generator.choice(self.side**2, self.side**2 // 16, replace=False)
        places = np.column_stack(np.divmod(observed, self.side))
        return members, places, generator.standard_normal(len(places))

    def sample(self):
        """The columns on which slow contenders are timed: eight whole rows, evenly spaced."""
        rows = range(self.side // 16, self.side, self.side // 8)
        return [(y, x) for y in rows for x in range(self.side)]


def taper(distance):
    z = distance / HALF_WIDTH
    near = 1 + z * z * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
    far = (
        4 + z * (-5 + z * (5 / 3 + z * (5 / 8 + z * (z / 12 - 1 / 2)))) - 2 / (3 * np.maximum(z, 1))
    )
    return np.maximum(np.where(z <= 1, near, far), 0)


def local_observations(places, columns):
    """For each column, the indices and tapers of the observations near it, from a k-d tree."""
    for column, near in zip(
        columns, cKDTree(places).query_ball_point(columns, 2 * HALF_WIDTH), strict=True
    ):
        near = np.array(near)
        yield near, taper(np.hypot(*(places[near] - column).T))


def numpy_loop(members, places, value, error, columns):
    """The analysis (column, member, value) of some columns."""
    equivalents = members[:, 0, *places.T].T
    scale = error * np.sqrt(len(members) - 1)
    s_all = np.ascontiguousarray(equivalents - equivalents.mean(axis=1, keepdims=True)) / scale
    d_all = (value - equivalents.mean(axis=1)) / scale
    analysis = np.empty((len(columns), *members.shape[:2]))
    for n, (near, tapers) in enumerate(local_observations(places, columns)):
        s = s_all[near]
        weighted = s.T * tapers
        eigenvalues, vectors = np.linalg.eigh(weighted @ s)
        shift = vectors @ (vectors.T @ (weighted @ d_all[near]) / (1 + eigenvalues))
        weights = (vectors / np.sqrt(1 + eigenvalues)) @ vectors.T + shift
        x = members[:, :, *columns[n]]
        mean = x.mean(axis=0)
        analysis[n] = mean + weights @ (x - mean)
    return analysis
