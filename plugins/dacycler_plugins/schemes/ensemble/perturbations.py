"""Random numbers that belong to an observation, whichever others arrive with it."""

import numpy as np

from dacycler.api import Array, Integers, Problem


def observation_keys(problem: Problem, purpose: str) -> Integers:
    """Return 64 random bits for each observation, from the seed, cycle, stream, time and place."""
    observations = problem.observations
    seeds = [problem.random.uniform(purpose, name) * 2**48 for name in problem.streams]
    keys: Integers = np.array(seeds, np.uint64)[observations.stream]
    # Rounded, so that both conventions of longitude give one key.
    place = np.nan_to_num(np.vstack([observations.positions.T, observations.levels])) * 1e5
    for part in (observations.time, *(np.rint(place) + 0.0)):
        keys = _mix(keys ^ np.ascontiguousarray(part).view(np.uint64))
    order = np.argsort(keys, kind="stable")
    repeats = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    keys[order] += repeats.astype(np.uint64)
    return _mix(keys)


def perturbations(problem: Problem) -> Array:
    """Draw standard normal perturbations (observation, member), centred for each observation."""
    from scipy.special import ndtri

    members = _mix(np.arange(problem.size, dtype=np.uint64))
    bits = _mix(observation_keys(problem, "perturbations")[:, None] ^ members)
    draws: Array = ndtri(((bits >> 12) + 0.5) / 2**52)
    draws -= draws.mean(axis=1, keepdims=True)
    return draws


def _mix(keys: Integers) -> Integers:
    """A step of SplitMix64 (Steele, Lea and Flood, 2014), with Stafford's constants."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ keys >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ keys >> 27) * np.uint64(0x94D049BB133111EB)
    return keys ^ keys >> 31
