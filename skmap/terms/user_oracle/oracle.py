"""A user's own subproblem."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from skmap.dual.subproblems import Subproblems
from skmap.kernels.arrays import concatenated_ranges
from skmap.kernels.threads import Threads
from skmap.kernels.work import (
    PYTHON_STEP,
)
from skmap.model.packing import Packed
from skmap.model.validation import as_cost_rows

if TYPE_CHECKING:
    from skmap.terms.user_oracle.term import OracleFactor


class UserOracle(Subproblems):
    def __init__(self, packed: Packed, term: OracleFactor) -> None:
        super().__init__(packed, term.start, term.variables)
        self._term, self._name = term, type(term.oracle).__name__
        self._n_labels = term.n_labels
        self._label_at = concatenated_ranges(packed.graph.label_start[term.variables], term.n_labels)
        self.work = PYTHON_STEP + 100 * self.cost_start[-1]

    def minimize(
        self,
        chosen: np.ndarray,
        costs: np.ndarray,
        labels: np.ndarray,
        own_costs: np.ndarray,
        threads: Threads,
    ) -> None:
        if len(chosen):
            labels[:], own_costs[0] = self._term.minimize(costs)

    def own_cost(self, subproblem: int, labels: np.ndarray) -> float:
        return self._term.cost_of(labels)

    def exchange(self, node_costs: np.ndarray, multipliers: np.ndarray, ceiling: float) -> None:
        """Take the variables' costs, and hand each an equal share of the min-marginals."""
        live, before = node_costs[self._label_at] < np.inf, multipliers.copy()
        multipliers -= np.where(live, self._excess(node_costs[self._label_at], ceiling), 0.0)
        costs = np.split(np.where(live, -multipliers, np.inf), self.cost_start[1:-1])
        answer = self._term.oracle.min_marginals(costs)  # type: ignore[attr-defined]
        name = f"the result of {self._name}.min_marginals"
        shapes = self._n_labels[:, None]
        min_marginals = as_cost_rows(answer, len(shapes), shapes, name, lambda row: f"its variable {row}")
        multipliers += np.where(live, self._excess(min_marginals, ceiling), 0.0) / len(self.variables)
        node_costs[self._label_at] += multipliers - before

    def _excess(self, costs: np.ndarray, ceiling: float) -> np.ndarray:
        low = np.minimum.reduceat(costs, self.cost_start[:-1])
        return np.minimum(costs - np.repeat(np.where(low < np.inf, low, 0.0), self._n_labels), ceiling)
