"""SplitMix64: random numbers made from a counter, for compiled code that keeps no generator."""

import numpy as np

from cellgraph.estimation.native.jit import compiled


@compiled
def splitmix(seed: np.uint64, counter: np.uint64) -> np.uint64:
    """The 64 random bits at place `counter` of the stream `seed`."""
    z = seed + counter * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))
