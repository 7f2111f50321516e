"""Random numbers for the searches. A kernel keeps the state of its own generator."""

import numpy as np

from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline


@inline
def next_random(state: np.uint64) -> np.uint64:
    """A step of Knuth's linear congruential generator; only the high bits are good."""
    return state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)


@inline
def random_below(state: np.uint64, count: int) -> int:
    return as_index((state >> np.uint64(32)) * np.uint64(count) >> np.uint64(32))


@inline
def draw_below(generator: np.ndarray, count: int) -> int:
    """Advance the state that ``generator`` holds as its one entry, and return a number below ``count``."""
    generator[0] = next_random(generator[0])
    return random_below(generator[0], count)


@inline
def draw_exponential(generator: np.ndarray) -> float:
    """Times a temperature, this is the largest rise that a Metropolis step accepts."""
    return -np.log((draw_below(generator, 2**24) + 1) / 2**24)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()
