"""A user's own subproblem. Its answers are checked, since kernels and bounds rest on them."""

import math

import numpy as np

from skmap.kernels.threads import Threads
from skmap.model.packing import Packed
from skmap.model.terms import OracleFactor
from skmap.model.validation import as_cost_rows, as_integers
from skmap.oracles.base import Subproblems


class UserOracle(Subproblems):
    def __init__(self, packed: Packed, term: OracleFactor) -> None:
        super().__init__(packed, term.start, term.variables)
        self._term, self._name = term, type(term.oracle).__name__
        self._n_labels = np.diff(self.cost_start)
        self._label_at = packed.slot_labels(packed.term_slots[packed.terms.index(term)])
        self.work = 200_000.0 + 100 * self.cost_start[-1]

    def minimize(
        self,
        chosen: np.ndarray,
        costs: np.ndarray,
        labels: np.ndarray,
        own_costs: np.ndarray,
        threads: Threads,
    ) -> None:
        if not len(chosen):
            return
        answer = self._term.oracle.minimize(self._per_variable(costs))
        if not isinstance(answer, tuple | list) or len(answer) != 2 or np.ndim(answer[1]):
            raise ValueError(f"{self._name}.minimize must return the labels and their own cost")
        best, own_cost = as_integers(answer[0], f"the labels from {self._name}.minimize"), float(answer[1])
        if best.shape != self._n_labels.shape or ((best < 0) | (best >= self._n_labels)).any():
            raise ValueError(f"{self._name}.minimize returned {best}, which is no labeling of its variables")
        if own_cost != np.inf:
            evaluated = self._term.cost_of(best)
            if not math.isclose(own_cost, evaluated, rel_tol=1e-6, abs_tol=1e-9 * _size_of(costs)):
                raise ValueError(
                    f"{self._name}.minimize gave the cost {own_cost} for {best}, but evaluate gives {evaluated}; "
                    "minimize must return the factor's own cost, without the given label costs"
                )
            own_cost = evaluated if costs[self.cost_start[:-1] + best].max() < np.inf else np.inf
        labels[:], own_costs[0] = best, own_cost

    def exchange_obstacle(self) -> str | None:
        offers = callable(getattr(self._term.oracle, "min_marginals", None))
        return None if offers else f"its oracle {self._name} has no min_marginals method"

    def exchange(self, node_costs: np.ndarray, multipliers: np.ndarray, ceiling: float) -> None:
        """Take the variables' costs, and hand each an equal share of the min-marginals."""
        live, before = node_costs[self._label_at] < np.inf, multipliers.copy()
        multipliers -= np.where(live, self._excess(node_costs[self._label_at], ceiling), 0.0)
        answer = self._term.oracle.min_marginals(self._per_variable(np.where(live, -multipliers, np.inf)))  # type: ignore[attr-defined]
        name = f"the result of {self._name}.min_marginals"
        min_marginals = as_cost_rows(answer, self._n_labels[:, None], name, lambda row: f"its variable {row}")
        multipliers += np.where(live, self._excess(min_marginals, ceiling), 0.0) / len(self.variables)
        node_costs[self._label_at] += multipliers - before

    def _per_variable(self, costs: np.ndarray) -> list[np.ndarray]:
        return np.split(costs.copy(), self.cost_start[1:-1])

    def _excess(self, costs: np.ndarray, ceiling: float) -> np.ndarray:
        low = np.minimum.reduceat(costs, self.cost_start[:-1])
        return np.minimum(costs - np.repeat(np.where(low < np.inf, low, 0.0), self._n_labels), ceiling)


def _size_of(costs: np.ndarray) -> float:
    return float(np.abs(costs[costs < np.inf]).sum())
