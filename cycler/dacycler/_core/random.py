"""Random numbers that depend on a key alone, never on what was drawn before."""

import hashlib
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Random:
    """Random numbers keyed by the run's seed, a cycle, a purpose, a member and so on."""

    key: str

    def at(self, *key: object) -> "Random":
        """Return a source whose key is extended by these parts, which are compared as text."""
        return Random("\0".join((self.key, *map(str, key))))

    def generator(self, *key: object) -> np.random.Generator:
        """Return a fresh generator. The same key always gives the same numbers."""
        return np.random.Generator(np.random.PCG64(self.at(*key)._digest(16)))

    def uniform(self, *key: object) -> float:
        """Return one number in [0, 1). This is much cheaper than making a generator."""
        return self.at(*key)._digest(6) / 2**48

    def _digest(self, size: int) -> int:
        return int.from_bytes(hashlib.blake2b(self.key.encode(), digest_size=size).digest())
