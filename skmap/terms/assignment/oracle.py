"""The oracle of the term that makes a labeling a matching.

Its dual ascent step is that of the label factors in Swoboda, Kuske and Savchynskyy, "A Dual Ascent
Framework for Lagrangean Decomposition of Combinatorial Problems", example 2. They work on the term's
own multipliers, and the least cost of an assignment is never below the sum of their minima.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from skmap.dual.subproblems import Subproblems
from skmap.kernels.arrays import group_by, plain
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.threads import Threads
from skmap.kernels.work import (
    PYTHON_STEP,
    SCATTERED_VISIT,
)
from skmap.model.packing import Packed
from skmap.terms.assignment import UNMATCHED

if TYPE_CHECKING:
    from skmap.terms.assignment.term import Assignment

# A dense matrix serves while it is small, or has no more than this many entries per label.
_SMALL_MATRIX, _DENSE_ENTRIES_PER_LABEL = 40_000, 16


class Claims(NamedTuple):
    """The `Assignment` term as kernels see it. A *position* is a label's place among the unaries."""

    label_start: np.ndarray  # int64, per variable
    targets: np.ndarray  # int32, per position
    owners: np.ndarray  # int32, per position: its variable
    claim_start: np.ndarray  # int32, per target, into claims
    claims: np.ndarray  # int32: the positions that take each target, ascending


def claims_of(term: Assignment) -> Claims:
    start, order = group_by(term.targets + 1, term.n_targets + 1)
    label_start, targets = plain(term.label_start, np.int64), plain(term.targets, np.int32)
    return Claims(label_start, targets, term.owners, start[1:], order)


class LinearAssignment:
    """Finds the cheapest labeling that takes no target twice, given a cost per label."""

    def __init__(self, term: Assignment) -> None:
        self._label_start, self._owners = term.label_start, term.owners
        is_spare, n_variables = term.targets == UNMATCHED, len(term.variables)
        # Staying unmatched is a column of the variable's own.
        self._columns = np.where(is_spare, term.n_targets + np.cumsum(is_spare) - 1, term.targets)
        # One column is always idle: on a square matrix, SciPy's sparse solver can cycle among near ties.
        self._shape = n_variables, max(term.n_targets + int(is_spare.sum()), n_variables) + 1
        most_entries = max(_SMALL_MATRIX, _DENSE_ENTRIES_PER_LABEL * len(term.targets))
        self._is_dense = self._shape[0] * self._shape[1] <= most_entries
        self.work = PYTHON_STEP + SCATTERED_VISIT * len(term.targets) + 2.0 * self._shape[0] * self._shape[1]

    def __call__(self, costs: np.ndarray) -> np.ndarray | None:
        """An int32 label per variable, or None if no assignment has a finite cost."""
        if not costs.min() > -np.inf:
            raise FloatingPointError("the costs of an assignment hold NaN or -inf")
        try:
            columns = self._solve_dense(costs) if self._is_dense else self._solve_sparse(costs)
        except ValueError:  # how both of SciPy's solvers report that
            return None
        positions = np.flatnonzero(self._columns == columns[self._owners])
        return (positions - self._label_start[:-1]).astype(np.int32)

    def _solve_dense(self, costs: np.ndarray) -> np.ndarray:
        matrix = np.full(self._shape, np.inf)
        matrix[self._owners, self._columns] = costs
        return linear_sum_assignment(matrix)[1]

    def _solve_sparse(self, costs: np.ndarray) -> np.ndarray:
        live = costs < np.inf
        excess = costs[live] - np.minimum.reduceat(costs, self._label_start[:-1])[self._owners[live]]
        # SciPy takes a weight of 0 for no edge.
        weights = np.maximum(excess, np.finfo(float).tiny)
        matrix = csr_array((weights, (self._owners[live], self._columns[live])), self._shape)
        return min_weight_full_bipartite_matching(matrix)[1]


class AssignmentOracle(Subproblems):
    def __init__(self, packed: Packed, term: Assignment) -> None:
        super().__init__(packed, term.start, term.variables)
        self._claims, self._assign = claims_of(term), LinearAssignment(term)
        self._takes_all = term.takes_all
        self._is_whole_model = not packed.n_factors and len(packed.terms) == 1
        self.work = self._assign.work

    def minimize(
        self,
        chosen: np.ndarray,
        costs: np.ndarray,
        labels: np.ndarray,
        own_costs: np.ndarray,
        threads: Threads,
    ) -> None:
        if len(chosen):
            best = self._assign(costs)
            labels[:], own_costs[0] = (0, np.inf) if best is None else (best, 0.0)

    def exchange(self, node_costs: np.ndarray, multipliers: np.ndarray, ceiling: float) -> None:
        if self._is_whole_model:
            # A linear assignment problem is solved outright once the term holds all costs.
            low = np.minimum.reduceat(node_costs, self.cost_start[:-1])[self._claims.owners]
            moved = np.where(node_costs < np.inf, np.minimum(node_costs - low, ceiling), 0.0)
            node_costs -= moved
            multipliers -= moved
        else:
            _update_label_factors(self._claims, node_costs, multipliers, self._takes_all, ceiling)


@lean_kernel
def _update_label_factors(
    term: Claims,
    node_costs: np.ndarray,
    multipliers: np.ndarray,
    takes_all: bool,
    ceiling: float,
) -> None:
    """Each target receives what its claimants would gain by it, and sends back all but one price."""
    for target in range(len(term.claim_start) - 1):
        best = second = ceiling if takes_all else 0.0
        for at in range(term.claim_start[target], term.claim_start[target + 1]):
            position = term.claims[at]
            if node_costs[position] < np.inf:
                margin = (
                    node_costs[position] - multipliers[position] - _best_other(term, node_costs, position)
                )
                margin = max(margin, -ceiling)
                best, second = min(best, margin), min(second, max(best, margin))
        price = -0.5 * (best + second)
        for at in range(term.claim_start[target], term.claim_start[target + 1]):
            position = term.claims[at]
            node_costs[position] += price - multipliers[position]
            multipliers[position] = price


@inline
def _best_other(term: Claims, node_costs: np.ndarray, position: int) -> float:
    variable, best = term.owners[position], np.inf
    for other in range(term.label_start[variable], term.label_start[variable + 1]):
        if other != position and node_costs[other] < best:
            best = node_costs[other]
    return best
