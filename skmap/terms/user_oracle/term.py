"""The term that holds a user's oracle."""

import math
from dataclasses import dataclass

import numpy as np

from skmap.kernels.arrays import starts_of
from skmap.model.term import _N_EXAMPLES, CostRange, Term, examples_of
from skmap.model.validation import as_integers
from skmap.terms.user_oracle.interface import Oracle


@dataclass(frozen=True, eq=False)
class OracleFactor(Term):
    description = "oracle factors"
    start: np.ndarray
    variables: np.ndarray
    oracle: Oracle
    n_labels: np.ndarray

    def energy(self, labels: np.ndarray) -> float:
        return self.cost_of(labels[self.variables])

    def cost_of(self, own_labels: np.ndarray) -> float:
        cost = float(self.oracle.evaluate(own_labels.astype(np.intp)))
        if not cost > -np.inf:
            raise ValueError(
                f"{type(self.oracle).__name__}.evaluate returned {cost}; a cost is finite or inf"
            )
        return cost

    def minimize(self, costs: np.ndarray) -> tuple[np.ndarray, float]:
        """`Oracle.minimize` on flat label costs. Its answer is checked, since bounds rest on it."""
        name, cost_start = f"{type(self.oracle).__name__}.minimize", starts_of(self.n_labels)
        answer = self.oracle.minimize(np.split(costs.copy(), cost_start[1:-1]))
        if not isinstance(answer, tuple | list) or len(answer) != 2 or np.ndim(answer[1]):
            raise ValueError(f"{name} must return the labels and their own cost")
        best, claimed = as_integers(answer[0], f"the labels from {name}"), float(answer[1])
        if best.shape != self.n_labels.shape or ((best < 0) | (best >= self.n_labels)).any():
            raise ValueError(f"{name} returned {best}, which is no labeling of its variables")
        if claimed == np.inf:
            return best, np.inf
        evaluated, size = self.cost_of(best), np.abs(costs[costs < np.inf]).sum()
        if not math.isclose(claimed, evaluated, rel_tol=1e-6, abs_tol=1e-9 * size):
            raise ValueError(
                f"{name} gave the cost {claimed} for {best}, but evaluate gives {evaluated}; "
                "minimize must return the factor's own cost, without the given label costs"
            )
        return best, evaluated if costs[cost_start[:-1] + best].max() < np.inf else np.inf

    def cost_range(self) -> CostRange:
        """Asks for the least cost, and for some that are one label away from it."""
        best, floor = self.minimize(np.zeros(self.n_labels.sum()))
        if floor == np.inf:
            return CostRange(0.0, np.inf, False)
        nearby = []
        for member in range(0, len(best), len(best) // _N_EXAMPLES + 1):
            labels = best.copy()
            labels[member] = (labels[member] + 1) % self.n_labels[member]
            nearby.append(self.cost_of(labels) - floor)
        return CostRange(floor, np.inf, False, examples_of(np.array(nearby)))
