"""Costs on the values of counters, continued past the allowed values so that a search can leave them."""

from typing import NamedTuple, Self

import numpy as np

from skmap.kernels.arrays import plain
from skmap.kernels.jit import inline


class CountCosts(NamedTuple):
    """As in `Counters`. No row of costs is empty."""

    least: np.ndarray
    cost_start: np.ndarray
    costs: np.ndarray
    dearest: np.ndarray  # each counter's largest finite cost

    @classmethod
    def of(cls, least: np.ndarray, cost_start: np.ndarray, costs: np.ndarray) -> Self:
        dearest = np.maximum.reduceat(np.where(costs < np.inf, costs, -np.inf), cost_start[:-1])
        return cls(plain(least, np.int64), plain(cost_start, np.int64), plain(costs, np.float64), dearest)


@inline
def miss_and_cost(counts: CountCosts, counter: int, value: int) -> tuple[int, float]:
    """By how much a value misses the allowed ones, and the cost of the nearest. A gap counts as 1."""
    at = counts.cost_start[counter] + value - counts.least[counter]
    nearest = min(max(at, counts.cost_start[counter]), counts.cost_start[counter + 1] - 1)
    cost = counts.costs[np.uint64(nearest)]
    return (at - nearest, cost) if cost < np.inf else (1, counts.dearest[counter])
