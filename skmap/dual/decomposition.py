"""Splits a model into subproblems that share only variables: trees, tables and global terms.

Each subproblem gets a cost for every label of its members. As long as a label's costs add up to its
unary, the sum of the subproblems' minima is a lower bound.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from skmap.dual.expectation import Expectation
from skmap.dual.forest import ForestOracle
from skmap.dual.subproblems import Subproblems, term_oracles
from skmap.dual.table import TableOracle
from skmap.kernels.arrays import concatenated_ranges, starts_of
from skmap.kernels.threads import Threads
from skmap.kernels.work import KERNEL_CALL
from skmap.model.packing import Packed


class Decomposition:
    """All subproblems, numbered through. The arrays are those of `Subproblems`, run together."""

    def __init__(self, packed: Packed, threads: Threads, most_tree_members: int = 2**31) -> None:
        self._packed, self._threads, graph = packed, threads, packed.graph
        forest = ForestOracle(packed, most_tree_members)
        self._batches: list[Subproblems] = [forest, TableOracle(packed), *term_oracles(packed)]
        slots = [
            range(2 * graph.n_edges),
            range(2 * graph.n_edges, graph.scope_start[-1]),
            *packed.term_slots,
        ]
        self._multipliers_of = [packed.multiplier_range(own) for own in slots]
        self._first = starts_of(np.array([batch.count for batch in self._batches])).tolist()
        self.start = starts_of(np.concatenate([np.diff(batch.start) for batch in self._batches]))
        self.variables = np.concatenate([batch.variables for batch in self._batches])
        n_labels = graph.n_labels[self.variables]
        self.cost_start = starts_of(n_labels)
        self._costs_of = [
            slice(*ends) for ends in pairwise(self.cost_start[self.start[self._first]].tolist())
        ]
        # For each cost, the position of its label among the unaries.
        self.label_at = concatenated_ranges(graph.label_start[self.variables], n_labels)
        self.n_copies = np.bincount(self.variables, minlength=packed.n_variables)
        self._label_share = np.repeat(1 / np.maximum(self.n_copies, 1), graph.n_labels)
        self.work = sum(batch.work + KERNEL_CALL for batch in self._batches if batch.count)
        self.labels, self.own_costs = np.zeros(len(self.variables), np.int32), np.zeros(self.count)
        self._everything = self.select(np.arange(self.count))

    @property
    def count(self) -> int:
        return self._first[-1]

    def select(self, subproblems: np.ndarray) -> list[np.ndarray]:
        """Ascending subproblem numbers, in the form that `minimize` takes."""
        groups = np.split(subproblems, np.searchsorted(subproblems, self._first[1:-1]))
        return [(group - first).astype(np.int32) for group, first in zip(groups, self._first, strict=False)]

    def minimize(self, costs: np.ndarray, selection: Sequence[np.ndarray] | None = None) -> None:
        """Solve the selected subproblems, or all, into ``labels`` and ``own_costs``."""
        for index, chosen in enumerate(selection or self._everything):
            if len(chosen):
                first, stop = self._first[index : index + 2]
                outputs = self.labels[self.start[first] : self.start[stop]], self.own_costs[first:stop]
                self._batches[index].minimize(chosen, costs[self._costs_of[index]], *outputs, self._threads)

    def expectations(self) -> list[Expectation]:
        """The looser forms that some batches offer."""
        offered = (
            batch.in_expectation(first) for batch, first in zip(self._batches, self._first, strict=False)
        )
        return [expectation for expectation in offered if expectation is not None]

    def chosen_entries(self) -> np.ndarray:
        """The positions of ``labels`` among the costs."""
        return self.cost_start[:-1] + self.labels

    def node_mean(self, values: np.ndarray) -> np.ndarray:
        """The mean of each label's values over the subproblems that hold it, laid out like the unaries."""
        return np.bincount(self.label_at, values, len(self._label_share)) * self._label_share

    def node_votes(self, entries: np.ndarray) -> np.ndarray:
        """The `node_mean` of one labeling per subproblem, given as its `chosen_entries`."""
        return np.bincount(self.label_at[entries], minlength=len(self._label_share)) * self._label_share

    def node_marginals(self, mean: np.ndarray) -> np.ndarray:
        """``mean`` over the subproblems, with the best label for each variable that is in none."""
        graph, marginals = self._packed.graph, mean.copy()
        if len(alone := np.flatnonzero(self.n_copies == 0)):
            labels = concatenated_ranges(graph.label_start[alone], graph.n_labels[alone])
            order = np.lexsort((graph.unaries[labels], np.repeat(alone, graph.n_labels[alone])))
            marginals[labels[order[starts_of(graph.n_labels[alone])[:-1]]]] = 1.0
        return marginals

    def costs_from(self, multipliers: np.ndarray, node_costs: np.ndarray) -> np.ndarray:
        """Subproblem costs that prove at least what ``multipliers`` do; ``inf`` for dead labels."""
        graph = self._packed.graph
        excess = node_costs - np.repeat(
            np.minimum.reduceat(node_costs, graph.label_start[:-1]), graph.n_labels
        )
        excess = np.where(graph.unaries < np.inf, np.minimum(excess, self._packed.scale.ceiling), np.inf)
        costs = (excess * self._label_share)[self.label_at]
        for batch, own_costs, own in zip(self._batches, self._costs_of, self._multipliers_of, strict=True):
            batch.subtract_multipliers(multipliers[own], costs[own_costs])
        return costs

    def multipliers_from(self, costs: np.ndarray) -> np.ndarray:
        """Multipliers that prove at least what the subproblems' ``costs`` do."""
        multipliers = np.empty(self._packed.n_multipliers)
        for batch, own_costs, own in zip(self._batches, self._costs_of, self._multipliers_of, strict=True):
            batch.write_multipliers(costs[own_costs], multipliers[own], self._threads)
        return multipliers
