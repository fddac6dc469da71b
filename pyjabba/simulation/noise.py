"""Random numbers that depend only on a seed, a replicate's number and their use."""

from dataclasses import dataclass

import numpy as np

from pyjabba.arrays import Array


@dataclass(frozen=True)
class Noise:
    """Random numbers with axes (time, replicate), from a stream for each replicate and use."""

    #: Their numbers, from 0.
    replicates: range
    seed: int

    def streams(self, stream: int) -> list[np.random.RandomState]:
        """A generator for each replicate."""
        # NumPy freezes RandomState's normals, so a seed gives the same stock in every version.
        bits = (np.random.PCG64([self.seed, replicate, stream]) for replicate in self.replicates)
        return [np.random.RandomState(x) for x in bits]

    def normal(self, stream: int, length: int) -> Array:
        return np.array([random.standard_normal(length) for random in self.streams(stream)]).T

    def with_mean_one(self, stream: int, length: int, sigma: float) -> Array:
        return np.exp(sigma * self.normal(stream, length) - sigma**2 / 2)
