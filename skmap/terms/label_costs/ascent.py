"""The dual ascent step of label costs: each label in turn shares its cost out among the members.

A member's *advantage* is what it gains by the label over its best other one. The step charges each member
its advantage above one common level, so that the charges add up to the label's cost. That is optimal for
the label's multipliers, and of the optimal choices it is the one that leaves no needless ties.
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.jit import inline, lean_kernel


class Factors(NamedTuple):
    """`LabelCosts` as kernels see it."""

    start: np.ndarray  # by factor: its members
    slot_start: np.ndarray  # by member, into the term's multipliers
    node_start: np.ndarray  # by member, into the unaries
    cost_start: np.ndarray  # by factor
    costs: np.ndarray


@lean_kernel
def update_labels(
    factors: Factors,
    node_costs: np.ndarray,
    multipliers: np.ndarray,
    ceiling: float,
    free: np.ndarray,
    later: np.ndarray,
    charges: np.ndarray,
) -> None:
    """The last three are scratch, by label and then member, so that a label's step reads memory in order."""
    for factor in range(len(factors.start) - 1):
        first, n_members = factors.start[factor], factors.start[factor + 1] - factors.start[factor]
        n_labels = factors.cost_start[factor + 1] - factors.cost_start[factor]
        for rank in range(n_members):
            node, slot = factors.node_start[first + rank], factors.slot_start[first + rank]
            count, least = factors.slot_start[first + rank + 1] - slot, np.inf
            for label in range(n_labels - 1, -1, -1):
                at = np.uint64(label * n_members + rank)
                free[at], later[at] = np.inf, least
                if label < count:
                    cost = node_costs[np.uint64(node + label)]
                    free[at] = cost - multipliers[np.uint64(slot + label)]
                    least = cost if cost < least else least
        # The first row of `later` is used up first, and then holds the least cost of the earlier labels.
        earlier = later[:n_members]
        for label in range(n_labels):
            row = slice(label * n_members, (label + 1) * n_members)
            cost = min(factors.costs[factors.cost_start[factor] + label], ceiling)
            _charge(free[row], earlier, later[row], cost, ceiling, charges[row])
            _keep_least(earlier, free[row], charges[row], label == 0)
        for rank in range(n_members):
            node, slot = factors.node_start[first + rank], factors.slot_start[first + rank]
            for label in range(factors.slot_start[first + rank + 1] - slot):
                at = np.uint64(label * n_members + rank)
                multipliers[np.uint64(slot + label)] = charges[at]
                node_costs[np.uint64(node + label)] = free[at] + charges[at]


@inline
def _charge(
    free: np.ndarray, earlier: np.ndarray, later: np.ndarray, cost: float, ceiling: float, charges: np.ndarray
) -> None:
    """Project the advantages onto the simplex of size ``cost``, by Michelot's method."""
    peak = -np.inf
    for rank in range(len(free)):
        other = earlier[rank] if earlier[rank] < later[rank] else later[rank]
        charges[rank] = min(other - free[rank], ceiling) if free[rank] < np.inf else -np.inf
        peak = charges[rank] if charges[rank] > peak else peak
    # Measured from the peak, the level lies within the cost, however large the advantages are.
    level, n_before = -cost, len(free) + 1
    while True:
        total, n_above = 0.0, 0
        for rank in range(len(free)):
            total += charges[rank] - peak if charges[rank] - peak > level else 0.0
            n_above += charges[rank] - peak > level
        if not 0 < n_above < n_before:
            break
        level, n_before = (total - cost) / n_above, n_above
    for rank in range(len(free)):
        charges[rank] = charges[rank] - peak - level if charges[rank] - peak > level else 0.0


@inline
def _keep_least(earlier: np.ndarray, free: np.ndarray, charges: np.ndarray, is_first: bool) -> None:
    for rank in range(len(free)):
        cost = free[rank] + charges[rank]
        earlier[rank] = cost if is_first or cost < earlier[rank] else earlier[rank]
