"""Splits a model into subproblems that share only variables: trees, tables and global terms.

Each subproblem gets a cost for every label of its members. As long as a label's costs add up to its
unary, the sum of the subproblems' minima is a lower bound.
"""

from collections.abc import Sequence

import numpy as np

from skmap.dual.forest import ForestOracle
from skmap.dual.registry import term_oracles
from skmap.dual.subproblems import Subproblems
from skmap.dual.table import TableOracle
from skmap.kernels.arrays import concatenated_ranges, starts_of
from skmap.kernels.threads import Threads
from skmap.model.packing import Packed
from skmap.terms.sums.term import SumConstraints


class Decomposition:
    """All subproblems, numbered through. The arrays are those of `Subproblems`, run together."""

    def __init__(self, packed: Packed, threads: Threads, most_tree_members: int = 2**31) -> None:
        self._packed, self._threads, graph = packed, threads, packed.graph
        self._forest = ForestOracle(packed, most_tree_members)
        self._batches: list[Subproblems] = [self._forest, TableOracle(packed), *term_oracles(packed)]
        self._first = starts_of(np.array([batch.count for batch in self._batches])).tolist()
        self.start = starts_of(np.concatenate([np.diff(batch.start) for batch in self._batches]))
        self.variables = np.concatenate([batch.variables for batch in self._batches])
        n_labels = graph.n_labels[self.variables]
        self.cost_start = starts_of(n_labels)
        # For each cost, the position of its label among the unaries.
        self.label_at = concatenated_ranges(graph.label_start[self.variables], n_labels)
        self.n_copies = np.bincount(self.variables, minlength=packed.n_variables)
        self._label_share = np.repeat(1 / np.maximum(self.n_copies, 1), graph.n_labels)
        self.work = sum(batch.work + 15_000 for batch in self._batches if batch.count)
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
                members = slice(self.start[first], self.start[stop])
                own_costs = costs[self.cost_start[members.start] : self.cost_start[members.stop]]
                outputs = self.labels[members], self.own_costs[first:stop]
                self._batches[index].minimize(chosen, own_costs, *outputs, self._threads)

    def hard_totals(self) -> np.ndarray:
        """For each subproblem, the one sum that it allows its labels; -1 if it is of another kind."""
        totals = np.full(self.count, -1)
        for term, first in zip(self._packed.terms, self._first[2:], strict=False):
            if isinstance(term, SumConstraints):
                is_hard = (np.diff(term.cost_start) == 1) & (np.diff(term.start) > 0)
                totals[first : first + len(is_hard)] = np.where(is_hard, term.least_sum, -1)
        return totals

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
        graph, n_tree_costs = self._packed.graph, self._forest.cost_start[-1]
        excess = node_costs - np.repeat(
            np.minimum.reduceat(node_costs, graph.label_start[:-1]), graph.n_labels
        )
        excess = np.where(graph.unaries < np.inf, np.minimum(excess, self._packed.scale.ceiling), np.inf)
        costs = (excess * self._label_share)[self.label_at]
        self._forest.subtract_multipliers(multipliers, costs)
        costs[n_tree_costs:] -= multipliers[graph.slot_start[2 * graph.n_edges] :]
        return costs

    def multipliers_from(self, costs: np.ndarray) -> np.ndarray:
        """Multipliers that prove at least what the subproblems' ``costs`` do."""
        graph, others = self._packed.graph, costs[self._forest.cost_start[-1] :]
        multipliers = np.empty(self._packed.n_multipliers)
        self._forest.write_multipliers(costs, multipliers, self._threads)
        multipliers[graph.slot_start[2 * graph.n_edges] :] = np.where(others < np.inf, -others, 0.0)
        return multipliers
