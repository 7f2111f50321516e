"""The term that holds a user's oracle."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from skmap.kernels.arrays import starts_of
from skmap.model.term import Offer, Term
from skmap.model.validation import as_integers
from skmap.terms.user_oracle.interface import Oracle

if TYPE_CHECKING:
    from skmap.dual.subproblems import Subproblems
    from skmap.model.packing import Packed


@dataclass(frozen=True, eq=False)
class OracleFactor(Term):
    description = "oracle factors"
    start: np.ndarray
    variables: np.ndarray
    oracle: Oracle
    n_labels: np.ndarray

    @classmethod
    def of(cls, scope: np.ndarray, oracle: Oracle, n_labels: np.ndarray) -> Self:
        """From the arguments of ``add_oracle_factor``."""
        if isinstance(oracle, type):
            raise ValueError(f"the oracle must be an instance: write {oracle.__name__}(...)")
        for method in ("minimize", "evaluate"):
            if not callable(getattr(oracle, method, None)):
                raise ValueError(f"the oracle has no method {method!r}; see skmap.Oracle")
        if not len(scope):
            raise ValueError("an oracle factor needs at least one variable")
        start = np.array([0, len(scope)])
        return cls(start, scope, copy.deepcopy(oracle), n_labels[scope])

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

    def subproblems(self, packed: Packed) -> Subproblems:
        from skmap.terms.user_oracle.oracle import UserOracle

        return UserOracle(packed, self)

    def lacking(self, offer: Offer) -> str | None:
        if offer is not Offer.MIN_MARGINALS:
            return self.description
        if callable(getattr(self.oracle, "min_marginals", None)):
            return None
        return f"an oracle factor whose {type(self.oracle).__name__} has no min_marginals method"

    def plain_minimum(self, rows: list[np.ndarray]) -> float:
        """There is no second implementation of a user's oracle, so `verify` trusts its choice of labels."""
        labels, own_cost = self.oracle.minimize([row.copy() for row in rows])
        if own_cost == np.inf:
            return np.inf
        labels = np.asarray(labels, np.intp)
        return self.cost_of(labels) + float(sum(row[label] for row, label in zip(rows, labels, strict=True)))
