"""Constraints on sums of labels, solved by recursive halving with min-convolutions.

Swoboda and Kolmogorov, "MAP Inference via Block-Coordinate Frank-Wolfe Algorithm", section 3.2.
The halves form a heap: part 1 is the whole, part ``p`` splits into ``2p`` and ``2p + 1``, and the
last ``n`` parts are the ``n`` variables. Each part keeps only the sums that can lead to an allowed total.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skmap.dual.expectation import Expectation
from skmap.dual.subproblems import Subproblems
from skmap.kernels.arrays import plain
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.messages import least
from skmap.kernels.threads import Threads
from skmap.kernels.vectors import DOUBLES, WIDTH, load, load_first, lowest, minimum, splat, store
from skmap.model.packing import Packed

if TYPE_CHECKING:
    from skmap.terms.sums.term import SumConstraints


class _Sums(NamedTuple):
    start: np.ndarray
    cost_start: np.ndarray
    least_total: np.ndarray
    total_start: np.ndarray
    total_costs: np.ndarray


class _Halves(NamedTuple):
    """Part ``p`` reaches a sum ``s`` from ``low[p]`` to ``high[p]`` at the cost ``values[origin[p] + s]``."""

    capacity: np.ndarray
    low: np.ndarray
    high: np.ndarray
    origin: np.ndarray
    values: np.ndarray  # a vector of inf lies between any two parts
    outside: np.ndarray  # like values: the least cost of everything but the part


class SumOracle(Subproblems):
    def __init__(self, packed: Packed, term: SumConstraints) -> None:
        super().__init__(packed, term.start, term.variables)
        totals = (
            plain(term.least_sum, np.int64),
            plain(term.cost_start, np.int64),
            plain(term.costs, np.float64),
        )
        self._sums = _Sums(self.start, self.cost_start, *totals)
        self._label_start = packed.graph.label_start[self.variables]
        n_members, n_costs = np.diff(self.start), np.diff(self.cost_start[self.start])
        self._n_parts = 2 * int(n_members.max(initial=1)) + 2
        self._n_values = (int(n_costs.max(initial=1)) + 1) * (self._n_parts.bit_length() + 1) + (
            WIDTH + 1
        ) * (self._n_parts + 3)
        reach = np.minimum(n_costs - n_members, term.least_sum + np.diff(term.cost_start))
        self.work = float((0.1 * reach * n_costs + 80 * n_members).sum())

    def minimize(
        self,
        chosen: np.ndarray,
        costs: np.ndarray,
        labels: np.ndarray,
        own_costs: np.ndarray,
        threads: Threads,
    ) -> None:
        def solve(start: int, stop: int) -> None:
            _minimize(chosen[start:stop], self._sums, costs, self._halves(), labels, own_costs)

        threads.split(solve, len(chosen), self.work * len(chosen) / max(self.count, 1))

    def exchange(self, node_costs: np.ndarray, multipliers: np.ndarray, ceiling: float) -> None:
        costs = np.empty(len(multipliers))
        _exchange(self._sums, self._label_start, node_costs, multipliers, ceiling, costs, self._halves())

    def in_expectation(self, first: int) -> Expectation | None:
        from skmap.terms.sums.expectation import ExpectedSums

        n_members = np.diff(self.start)
        is_hard = (np.diff(self._sums.total_start) == 1) & (n_members > 0)
        if not is_hard.any():
            return None
        totals = np.r_[np.full(first, -1), np.where(is_hard, self._sums.least_total, -1)]
        return ExpectedSums(totals, int(np.diff(self.cost_start).max()), int(n_members.max()))

    def _halves(self) -> _Halves:
        return _Halves(*np.empty((4, self._n_parts), np.int64), *np.empty((2, self._n_values)))


@lean_kernel
def _convolve_upward(sums: _Sums, index: int, costs: np.ndarray, halves: _Halves) -> int:
    """Fill in every part's values. Returns the best total, or -1 if none is allowed."""
    first, n_members = sums.start[index], sums.start[index + 1] - sums.start[index]
    n_totals, least_total = sums.total_start[index + 1] - sums.total_start[index], sums.least_total[index]
    full = sums.cost_start[first + n_members] - sums.cost_start[first] - n_members
    if n_totals == 0 or least_total > full:
        return -1
    if n_members == 0:
        return 0
    capacity, low, high, origin, values, _ = halves
    infinite, used = splat(np.inf, DOUBLES), WIDTH
    store(values, 0, infinite)
    for part in range(2 * n_members - 1, 0, -1):
        left, right, member = 2 * part, 2 * part + 1, first + part - n_members
        if part >= n_members:
            capacity[part] = sums.cost_start[member + 1] - sums.cost_start[member] - 1
        else:
            capacity[part] = capacity[left] + capacity[right]
        low[part] = max(least_total - (full - capacity[part]), 0)
        high[part] = min(least_total + n_totals - 1, capacity[part])
        origin[part] = used - low[part]
        for total in range(low[part], high[part] + 1, WIDTH):
            if part >= n_members:
                best = load_first(
                    costs, sums.cost_start[member] + total, high[part] + 1 - total, np.inf, DOUBLES
                )
            else:
                best = infinite
                for share in range(
                    max(low[left], total - high[right]), min(high[left], total + WIDTH - 1 - low[right]) + 1
                ):
                    rest = load(values, origin[right] + total - share, DOUBLES)
                    best = minimum(splat(values[np.uint64(origin[left] + share)], DOUBLES) + rest, best)
            store(values, origin[part] + total, best)
        store(values, origin[part] + high[part] + 1, infinite)
        used = origin[part] + high[part] + 1 + WIDTH
    best_total, lowest_cost = -1, np.inf
    for total in range(low[1], high[1] + 1):
        cost = values[origin[1] + total] + sums.total_costs[sums.total_start[index] + total - least_total]
        if cost < lowest_cost:
            best_total, lowest_cost = total, cost
    return best_total


@lean_kernel
def _minimize(
    chosen: np.ndarray,
    sums: _Sums,
    costs: np.ndarray,
    halves: _Halves,
    labels: np.ndarray,
    own_costs: np.ndarray,
) -> None:
    taken, low, high, origin, values, _ = halves  # the capacities are no longer needed on the way down
    for position in range(len(chosen)):
        index = as_index(chosen[position])
        first, n_members = sums.start[index], sums.start[index + 1] - sums.start[index]
        total = _convolve_upward(sums, index, costs, halves)
        taken[1] = total
        own_costs[index] = (
            np.inf
            if total < 0
            else sums.total_costs[sums.total_start[index] + total - sums.least_total[index]]
        )
        for part in range(1, n_members if total >= 0 else 0):
            left, right, best, lowest_cost = 2 * part, 2 * part + 1, 0, np.inf
            for share in range(
                max(low[left], taken[part] - high[right]), min(high[left], taken[part] - low[right]) + 1
            ):
                cost = (
                    values[np.uint64(origin[left] + share)]
                    + values[np.uint64(origin[right] + taken[part] - share)]
                )
                best = share if cost < lowest_cost else best
                lowest_cost = cost if cost < lowest_cost else lowest_cost
            taken[left], taken[right] = best, taken[part] - best
        for member in range(n_members):
            labels[first + member] = taken[n_members + member] if total >= 0 else 0


@inline
def _convolve_downward(sums: _Sums, index: int, halves: _Halves) -> None:
    _, low, high, origin, values, outside = halves
    for total in range(low[1], high[1] + 1):
        outside[origin[1] + total] = sums.total_costs[
            sums.total_start[index] + total - sums.least_total[index]
        ]
    for part in range(2, 2 * (sums.start[index + 1] - sums.start[index])):
        whole, sibling = part >> 1, part ^ 1
        for share in range(low[part], high[part] + 1):
            best, stop = splat(np.inf, DOUBLES), min(high[sibling], high[whole] - share) + 1
            for rest in range(max(low[sibling], low[whole] - share), stop, WIDTH):
                beyond = load_first(outside, origin[whole] + share + rest, stop - rest, np.inf, DOUBLES)
                best = minimum(load(values, origin[sibling] + rest, DOUBLES) + beyond, best)
            outside[origin[part] + share] = lowest(best)


@lean_kernel
def _exchange(
    sums: _Sums,
    label_start: np.ndarray,
    node_costs: np.ndarray,
    multipliers: np.ndarray,
    ceiling: float,
    costs: np.ndarray,
    halves: _Halves,
) -> None:
    """Each constraint takes its variables' costs, and hands each an equal share of the min-marginals."""
    for index in range(len(sums.start) - 1):
        first, n_members = sums.start[index], sums.start[index + 1] - sums.start[index]
        for member in range(first, first + n_members):
            node, at = label_start[member], sums.cost_start[member]
            count = sums.cost_start[member + 1] - at
            cheapest = least(node_costs, node, count)
            for label in range(count):
                is_live = node_costs[node + label] < np.inf
                moved = min(node_costs[node + label] - cheapest, ceiling) if is_live else 0.0
                node_costs[node + label] -= moved
                multipliers[at + label] -= moved
                costs[at + label] = -multipliers[at + label] if is_live else np.inf
        total = _convolve_upward(sums, index, costs, halves)
        if total < 0 or n_members == 0:
            continue
        _convolve_downward(sums, index, halves)
        cheapest = halves.values[halves.origin[1] + total] + halves.outside[halves.origin[1] + total]
        for member in range(first, first + n_members):
            part, at = n_members + member - first, sums.cost_start[member]
            for label in range(sums.cost_start[member + 1] - at):
                excess = ceiling if costs[at + label] < np.inf else 0.0
                if halves.low[part] <= label <= halves.high[part]:
                    excess = min(
                        costs[at + label] + halves.outside[halves.origin[part] + label] - cheapest, excess
                    )
                node_costs[label_start[member] + label] += excess / n_members
                multipliers[at + label] += excess / n_members
