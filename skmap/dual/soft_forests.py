"""Exact sum-product on a cover of the factors with forests.

Each forest gets its own copies of the variables. That makes one large model without cycles, which has
the slots of the original, so that its messages are multipliers of the original too.
"""

import numpy as np

from skmap.dual.cover import cover_with_forests
from skmap.dual.soft_sweep import BACKWARD, FORWARD, SoftSweep
from skmap.kernels.arrays import concatenated_ranges, group_by, starts_of
from skmap.kernels.jit import lean_kernel
from skmap.kernels.threads import Threads
from skmap.kernels.union_find import find_root
from skmap.kernels.work import THREAD_WAKE
from skmap.model.ordering import Ordering, order_variables
from skmap.model.packing import Packed


def cover_all_factors(packed: Packed) -> np.ndarray:
    """A forest number per factor. Each table of higher order joins the first forest that stays acyclic."""
    graph = packed.graph
    forest_of = np.full(packed.n_factors, -1, np.int32)
    forest_of[: graph.n_edges] = cover_with_forests(packed)
    forest = 0
    while (forest_of < 0).any():
        leader = np.arange(packed.n_variables, dtype=np.int32)
        factors = np.r_[np.flatnonzero(forest_of == forest), np.flatnonzero(forest_of < 0)]
        _grow_forest(graph.scope_start, graph.slot_variable, factors, forest, forest_of, leader)
        forest += 1
    return forest_of


@lean_kernel
def _grow_forest(
    scope_start: np.ndarray,
    slot_variable: np.ndarray,
    factors: np.ndarray,
    forest: int,
    forest_of: np.ndarray,
    leader: np.ndarray,
) -> None:
    for index in range(len(factors)):
        first, stop = scope_start[factors[index]], scope_start[factors[index] + 1]
        closes_cycle = False
        for slot in range(first + 1, stop):
            tree = find_root(leader, slot_variable[slot])
            for other in range(first, slot):
                closes_cycle |= find_root(leader, slot_variable[other]) == tree
        if not closes_cycle:
            forest_of[factors[index]] = forest
            for slot in range(first + 1, stop):
                leader[find_root(leader, slot_variable[slot])] = find_root(leader, slot_variable[first])


class SoftForests:
    """The forests of a model without global terms. Costs and marginals are laid out like ``origin``.

    With ``spanning``, every forest has a copy of every variable, and not only of those in its factors.
    """

    def __init__(self, packed: Packed, threads: Threads, spanning: bool = False) -> None:
        graph, n_variables = packed.graph, packed.n_variables
        forest_of = cover_all_factors(packed).astype(np.int64)
        keys = forest_of[graph.slot_factor] * n_variables + graph.slot_variable
        if spanning:
            copies = np.arange((forest_of.max(initial=0) + 1) * n_variables)
        else:
            copies = np.union1d(keys, np.flatnonzero(np.diff(graph.node_start) == 0))
        forests, variables = np.divmod(copies, n_variables)
        slot_copy = np.searchsorted(copies, keys).astype(np.int32)
        n_labels = graph.n_labels[variables]
        node_start, node_slots = group_by(slot_copy, len(variables))

        self.n_trees = np.bincount(variables).astype(np.float64)
        self.origin = concatenated_ranges(graph.label_start[variables], n_labels)  # among the unaries
        unrolled = graph._replace(
            n_labels=n_labels,
            label_start=starts_of(n_labels),
            unaries=graph.unaries[self.origin],
            slot_variable=slot_copy,
            node_start=node_start,
            node_slots=node_slots,
        )
        self._copies = Packed(unrolled, least_ceiling=packed.scale.ceiling)
        ordering = _roots_first(self._copies, forests)
        self._sweep = SoftSweep(self._copies, ordering, np.ones(len(variables)), threads)
        self.work = self._sweep.work  # of one pass
        self.multipliers = np.zeros(packed.n_multipliers)

    def soft_minimum(self, costs: np.ndarray, temperature: float) -> float:
        """The sum over all trees. Leaves the messages towards the roots in ``multipliers``."""
        self.multipliers.fill(0.0)
        return self._sweep.run(BACKWARD, temperature, costs, self.multipliers)

    def soft_minimum_and_marginals(self, costs: np.ndarray, temperature: float) -> tuple[float, np.ndarray]:
        value = self.soft_minimum(costs, temperature)
        self._sweep.run(FORWARD, temperature, costs, self.multipliers)
        return value, self._sweep.marginals(FORWARD, temperature)

    def gather(self, multipliers: np.ndarray) -> np.ndarray:
        """For each label of each copy, the sum of the multipliers of its factors."""
        labels = self._copies.slot_labels(range(len(self._copies.graph.slot_variable)))
        return np.bincount(labels, multipliers, len(self.origin)).astype(np.float64)


def _roots_first(copies: Packed, forests: np.ndarray) -> Ordering:
    """An ordering whose parts consist of whole forests."""
    variables = order_variables(copies.graph, 0.0).variables
    n_parts = int(min(forests[-1] + 1, copies.pass_work // THREAD_WAKE + 1))
    part_start, order = group_by(forests[variables] % n_parts, n_parts)
    variables, position = variables[order], np.empty_like(variables)
    position[variables] = np.arange(len(variables))
    return Ordering(variables, position, part_start.tolist(), 0)
