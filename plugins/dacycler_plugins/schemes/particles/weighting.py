"""Particle weights, and resampling by them."""

from typing import Literal, TypeAlias

import numpy as np

from dacycler.api import Array, Integers, Screened

Method: TypeAlias = Literal["systematic", "residual", "multinomial"]
SIZE = "effective_size"


def log_likelihoods(reports: Screened) -> Array:
    """Return each member's log likelihood."""
    squares = (((reports.value - reports.equivalents) / reports.error) ** 2).sum(axis=1)
    found: Array = -squares / 2 - np.log(np.sqrt(2 * np.pi) * reports.error).sum()
    return found


def reweighted(weights: Array, logs: Array) -> tuple[Array, float]:
    """Apply Bayes's rule with log likelihoods, and return the new weights and the log evidence."""
    with np.errstate(divide="ignore"):
        logs = logs + np.log(weights)
    shares = np.exp(logs - logs.max())
    return shares / shares.sum(), float(logs.max() + np.log(shares.sum()))


def effective_size(weights: Array) -> float:
    """Return the effective sample size 1 / Σw², which is between 1 and N (for equal weights)."""
    return float(1 / (weights**2).sum())


def choose_parents(weights: Array, method: Method, generator: np.random.Generator) -> Integers:
    """Resample N members, each N w times on average. A member that survives keeps its place."""
    size = len(weights)
    if method == "systematic":
        edges = np.cumsum(weights)
        counts = np.diff(np.floor(size * edges / edges[-1] + generator.random()), prepend=0)
    else:
        counts = np.floor(size * weights) * (method == "residual")
        if left := size - int(counts.sum()):
            rest = size * weights - counts
            counts += generator.multinomial(left, rest / rest.sum())
    parents: Integers = np.arange(size)
    parents[counts == 0] = np.repeat(parents, np.maximum(counts.astype(int) - 1, 0))
    return parents


def weighted_root(members: Array, weights: Array) -> Array:
    """Return A (any, point) such that AᵀA is the weighted covariance of members (member, point).

    If one member has all the weight, it says nothing of the spread, and all count alike.
    """
    if weights.max() > 1 - 1e-9:
        weights = np.full(len(weights), 1 / len(weights))
    shifted = np.nan_to_num(members - members[weights.argmax()])
    pairs = 2 * weights[1:] @ np.cumsum(weights)[:-1]
    root: Array = np.sqrt(weights / pairs)[:, None] * (shifted - weights @ shifted)
    return np.asarray(np.linalg.qr(root, "r")) if root.shape[1] < len(root) else root


def bandwidth(size: int, dimensions: int) -> float:
    """Scott's rule for a Gaussian kernel, in units of the spread."""
    return float(size ** (-1 / (dimensions + 4)))
