"""Exact block steps for hard sum constraints that need only hold on average.

Frank-Wolfe needs many planes to cross the large faces of a long sum. If only the expected sum has to
match, the step is a projection with one unknown, the price of a unit of the sum. That relaxation is
nearly as tight, so it serves as a first stage. Its costs are valid for the true constraints too.
"""

from typing import NamedTuple

import numpy as np

from skmap.dual.expectation import Expectation, Iterate
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.vectors import DOUBLES, WIDTH, keep_loops_rolled, load, lowest, splat, store, where_less

_FAR_BELOW = -1e30  # the target of a dead label, and of padding
_SUM_TOLERANCE = 1e-4  # it only shapes a start; the bound comes from the exact oracle


class _Totals(NamedTuple):
    total: np.ndarray  # by subproblem; -1 unless it is a hard sum
    price: np.ndarray


class _Block(NamedTuple):
    """Scratch for one constraint. Members run along the vectors."""

    targets: np.ndarray  # by label and member: where the marginals would go, were they free
    reach: np.ndarray  # by member: how far a unit of cost moves its targets
    level: np.ndarray  # by member: the projection onto the simplex keeps what lies above this
    totals: np.ndarray


class ExpectedSums(Expectation):
    def __init__(self, totals: np.ndarray, most_labels: int, most_members: int) -> None:
        self._totals, self.prices = totals, np.zeros(len(totals))
        self.subproblems = np.flatnonzero(totals >= 0)
        self._most_labels, self._row = most_labels, most_members + WIDTH

    def project(self, chosen: np.ndarray, state: Iterate, weight: float) -> None:
        row = self._row
        block = _Block(np.empty(self._most_labels * row), np.empty(row), np.empty(row), np.empty(2 * WIDTH))
        _project(chosen, state, _Totals(self._totals, self.prices), weight, block)

    def minimize(
        self, chosen: np.ndarray, state: Iterate, costs: np.ndarray, labels: np.ndarray, own_costs: np.ndarray
    ) -> None:
        _minimize_at_price(chosen, state, _Totals(self._totals, self.prices), costs, labels, own_costs)

    def write_priced_costs(self, state: Iterate, prices: np.ndarray, costs: np.ndarray) -> None:
        start = state.start[: len(prices) + 1]
        cost_start = state.cost_start[: start[-1] + 1]
        labels = np.arange(cost_start[-1]) - np.repeat(cost_start[:-1], np.diff(cost_start))
        sizes = np.diff(cost_start[start])
        is_own = np.repeat(self._totals >= 0, sizes)
        np.copyto(costs[: len(labels)], np.repeat(prices, sizes) * labels, where=is_own)


@lean_kernel
def _project(chosen: np.ndarray, state: Iterate, sums: _Totals, weight: float, block: _Block) -> None:
    """Move each chosen constraint's marginals to the best point with the right expected sum."""
    keep_loops_rolled()
    for index in range(len(chosen)):
        part = chosen[index]
        start, n_members = state.start[part], state.start[part + 1] - state.start[part]
        size, n_labels = (n_members + WIDTH - 1) & -WIDTH, 1
        for column in range(n_members):
            member = np.uint64(start + column)
            n_labels = max(n_labels, state.cost_start[member + np.uint64(1)] - state.cost_start[member])
        for at in range(np.uint64(n_labels * size)):
            block.targets[at] = _FAR_BELOW
        for column in range(n_members, size):
            block.targets[column], block.reach[column] = 0.0, 0.0
        for column in range(n_members):
            member = np.uint64(start + column)
            first, node = np.uint64(state.cost_start[member]), np.uint64(state.node_start[member])
            reach = block.reach[column] = 1 / (weight * (1 - min(state.share[member], 0.5)))
            for label in range(np.uint64(state.cost_start[member + np.uint64(1)]) - first):
                marginal = state.marginals[first + label]
                target = marginal - reach * (
                    state.centre[first + label] + weight * (marginal - state.mean[node + label])
                )
                block.targets[np.uint64(np.int64(label) * size + column)] = (
                    target if target > _FAR_BELOW else _FAR_BELOW
                )
        price = sums.price[part] = _find_price(
            block, size, n_labels, sums.total[part], sums.price[part], weight
        )
        for column in range(n_members):
            member = np.uint64(start + column)
            first, node = np.uint64(state.cost_start[member]), np.uint64(state.node_start[member])
            slope, level, share = price * block.reach[column], block.level[column], state.share[member]
            for label in range(np.uint64(state.cost_start[member + np.uint64(1)]) - first):
                marginal = (
                    block.targets[np.uint64(np.int64(label) * size + column)]
                    + slope * np.int64(label)
                    - level
                )
                marginal = marginal if marginal > 0 else 0.0
                state.mean[node + label] += share * (marginal - state.marginals[first + label])
                state.marginals[first + label] = marginal


@inline
def _find_price(block: _Block, size: int, n_labels: int, total: int, price: float, stride: float) -> float:
    """Newton's method inside a bracket. The expected sum rises with the price, piecewise linearly."""
    below, above = -np.inf, np.inf
    for attempt in range(40):
        expected, slope = _expected_sum(block, size, n_labels, price)
        if abs(expected - total) < _SUM_TOLERANCE or attempt == 39:
            break
        below, above = (price, above) if expected < total else (below, price)
        stride *= 2
        change = (total - expected) / slope if slope > 0 else np.inf * (total - expected)
        price += min(max(change, -stride), stride)
        if not below < price < above:
            price = 0.5 * (below + above)
    return price


@inline
def _expected_sum(block: _Block, size: int, n_labels: int, price: float) -> tuple[float, float]:
    """Project every member onto its simplex (Michelot's method). Returns the sum and its derivative."""
    zero, one = splat(0.0, DOUBLES), splat(1.0, DOUBLES)
    expected = derivative = zero
    for column in range(0, size, WIDTH):
        reach = load(block.reach, column, DOUBLES)
        slope, level, n_before = reach * splat(price, DOUBLES), splat(0.5 * _FAR_BELOW, DOUBLES), zero
        for _round in range(n_labels + 1):
            count = mass = first_moment = second_moment = moment_of_mass = zero
            for label in range(n_labels):
                value = splat(label, DOUBLES)
                target = load(block.targets, label * size + column, DOUBLES) + slope * value
                kept = where_less(level, target, one, zero)
                count, mass = count + kept, mass + kept * target
                first_moment, second_moment = (
                    first_moment + kept * value,
                    second_moment + kept * value * value,
                )
                moment_of_mass = moment_of_mass + kept * target * value
            share = one / count
            level = (mass - one) * share
            if _round + 1 == n_labels or (_round > 2 and lowest(count - n_before) == 0):
                break
            n_before = count
        store(block.level, column, level)
        expected = expected + moment_of_mass - level * first_moment
        derivative = derivative + reach * (second_moment - first_moment * first_moment * share)
    store(block.totals, 0, expected)
    store(block.totals, WIDTH, derivative)
    summed = summed_derivative = 0.0
    for lane in range(WIDTH):
        summed += block.totals[lane]
        summed_derivative += block.totals[WIDTH + lane]
    return summed, summed_derivative


@lean_kernel
def _minimize_at_price(
    chosen: np.ndarray,
    state: Iterate,
    sums: _Totals,
    costs: np.ndarray,
    labels: np.ndarray,
    own_costs: np.ndarray,
) -> None:
    """Stand in for the oracle: pay the price for missing the total, instead of being forbidden to."""
    keep_loops_rolled()
    for index in range(len(chosen)):
        part = chosen[index]
        price, missing = sums.price[part], sums.total[part]
        for member in range(np.uint64(state.start[part]), np.uint64(state.start[part + 1])):
            first, best, lowest_cost = state.cost_start[member], 0, np.inf
            for label in range(state.cost_start[member + np.uint64(1)] - first):
                cost = costs[np.uint64(first + label)] - price * label
                best = label if cost < lowest_cost else best
                lowest_cost = cost if cost < lowest_cost else lowest_cost
            labels[member] = best
            missing -= best
        own_costs[part] = state.own_mean[part] + price * missing
