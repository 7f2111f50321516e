"""Simulated annealing in which sums may be violated, at a price that follows the violation.

A sum that misses its allowed range by ``d`` pays ``price * d + penalty * d²``. After each sweep the
price moves with ``d``, as in an augmented Lagrangian, so that no violation can last.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skmap.kernels.arrays import group_by
from skmap.kernels.graph import Graph
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.randomness import next_random, random_below
from skmap.kernels.work import (
    KERNEL_CALL,
)
from skmap.model.packing import Packed
from skmap.search.count_costs import CountCosts, miss_and_cost
from skmap.search.landscape import Landscape, add_slot_costs, landscape_of

if TYPE_CHECKING:
    from skmap.terms.sums.term import SumConstraints


class AnnealingParameters(NamedTuple):
    temperature: float
    penalty: float
    price_rate: float


class _Rays(NamedTuple):
    """The sum constraints, and which of them pass through each variable."""

    costs: CountCosts
    variable_start: np.ndarray
    through: np.ndarray


class _State(NamedTuple):
    labels: np.ndarray
    label_costs: np.ndarray  # laid out like the unaries: what each label pays, given the other labels
    sums: np.ndarray
    prices: np.ndarray
    changes: np.ndarray  # by ray, and by step from -(K - 1) to K - 1: what that step of its sum would cost
    best: np.ndarray


class SumAnnealing:
    """One chain of labelings. ``best`` is the last run's: the fewest violations, then the least cost."""

    def __init__(self, packed: Packed, term: SumConstraints, rng: np.random.Generator) -> None:
        self._graph, self._term, self._rng = packed.graph, term, rng
        self._landscape, n_rays = landscape_of(packed), len(term.least_sum)
        variable_start, members = group_by(term.variables, packed.n_variables)
        through = np.repeat(np.arange(n_rays, dtype=np.uint32), np.diff(term.start))[members]
        self._rays = _Rays(
            CountCosts.of(term.least_sum, term.cost_start, term.costs), variable_start, through
        )
        self.labels, self.best = np.zeros((2, packed.n_variables), np.int32)
        self.prices = np.zeros(n_rays)
        self._scratch = np.empty(len(packed.graph.unaries)), np.empty((n_rays, 2 * packed.most_labels - 1))
        self._thresholds = rng.exponential(size=4096)
        self._setup_work = 10 * packed.pass_work + KERNEL_CALL

    def run(self, n_sweeps: int, parameters: AnnealingParameters) -> tuple[int, float]:
        """Go on from ``labels``. Returns how far ``best`` misses the sums in all, and the work."""
        label_costs, changes = self._scratch
        label_costs[:] = self._landscape.unaries
        state = _State(
            self.labels, label_costs, self._term.sums(self.labels), self.prices, changes, self.best
        )
        seed = np.uint64(self._rng.integers(2**63))
        violation, n_flips = _anneal(
            self._graph, self._landscape, self._rays, state, parameters, n_sweeps, self._thresholds, seed
        )
        visit_work = 25 * len(self.labels) + 4 * len(self._term.variables) + 8 * changes.size
        flip_work = (self._setup_work / 2 + 6 * changes.shape[1] * len(self._term.variables)) / len(
            self.labels
        )
        return violation, self._setup_work + n_sweeps * visit_work + n_flips * flip_work


@inline
def _price_steps(rays: _Rays, state: _State, parameters: AnnealingParameters, ray: int) -> None:
    reach, price = state.changes.shape[1] // 2, state.prices[ray]
    for step in range(2 * reach + 1):
        miss, cost = miss_and_cost(rays.costs, ray, state.sums[ray] + step - reach)
        state.changes[ray, step] = cost + miss * (price + parameters.penalty * miss)
    present = state.changes[ray, reach]
    for step in range(2 * reach + 1):
        state.changes[ray, step] -= present


@inline
def _tell_neighbours(graph: Graph, landscape: Landscape, state: _State, variable: int, sign: float) -> None:
    for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
        factor = graph.slot_factor[graph.node_slots[at]]
        for slot in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
            if slot != graph.node_slots[at]:
                first = graph.label_start[graph.slot_variable[slot]]
                add_slot_costs(graph, landscape, state.labels, as_index(slot), sign, state.label_costs, first)


@lean_kernel
def _anneal(
    graph: Graph,
    landscape: Landscape,
    rays: _Rays,
    state: _State,
    parameters: AnnealingParameters,
    n_sweeps: int,
    thresholds: np.ndarray,
    random: np.uint64,
) -> tuple[int, int]:
    labels, reach = state.labels, state.changes.shape[1] // 2
    for slot in range(len(graph.slot_factor)):
        first = graph.label_start[graph.slot_variable[slot]]
        add_slot_costs(graph, landscape, labels, slot, np.float64(1.0), state.label_costs, first)
    violation, cost, n_flips = 0, 0.0, 0
    for ray in range(len(state.sums)):
        violation += abs(miss_and_cost(rays.costs, ray, state.sums[ray])[0])
    least_violation, least_cost, is_saved = violation, cost, False
    for _ in range(n_sweeps):
        for ray in range(len(state.sums)):
            state.prices[ray] += parameters.price_rate * miss_and_cost(rays.costs, ray, state.sums[ray])[0]
            _price_steps(rays, state, parameters, ray)
        for variable in range(len(labels)):
            random, old, count = next_random(random), labels[variable], graph.n_labels[variable]
            new = random_below(random, count - 1)
            new = min(new + (new >= old), count - 1)
            first = graph.label_start[variable]
            change = own_change = (
                state.label_costs[np.uint64(first + new)] - state.label_costs[np.uint64(first + old)]
            )
            for at in range(
                np.uint32(rays.variable_start[variable]), np.uint32(rays.variable_start[variable + 1])
            ):
                change += state.changes[rays.through[at], np.uint64(reach + new - old)]
            if not change < parameters.temperature * thresholds[(random >> np.uint64(20)) & np.uint64(4095)]:
                continue
            for at in range(rays.variable_start[variable], rays.variable_start[variable + 1]):
                ray = as_index(rays.through[at])
                miss_before, cost_before = miss_and_cost(rays.costs, ray, state.sums[ray])
                state.sums[ray] += new - old
                miss_after, cost_after = miss_and_cost(rays.costs, ray, state.sums[ray])
                violation, own_change = (
                    violation + abs(miss_after) - abs(miss_before),
                    own_change + cost_after - cost_before,
                )
                _price_steps(rays, state, parameters, ray)
            cost, n_flips = cost + own_change, n_flips + 1
            if violation < least_violation or (violation == least_violation and cost < least_cost):
                least_violation, least_cost, is_saved = violation, cost, False
            elif not is_saved:
                # The best labeling is copied only as the chain leaves it.
                for other in range(len(labels)):
                    state.best[other] = labels[other]
                is_saved = True
            for side in range(2):
                _tell_neighbours(graph, landscape, state, variable, 2.0 * side - 1.0)
                labels[variable] = new
    for other in range(0 if is_saved else len(labels)):
        state.best[other] = labels[other]
    return least_violation, n_flips
