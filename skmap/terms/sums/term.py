"""The term that puts a cost on sums of labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from skmap.kernels.arrays import starts_of
from skmap.model.term import CostRange, Term, examples_of


@dataclass(frozen=True, eq=False)
class SumConstraints(Term):
    """Factors that cost ``costs[cost_start[f] + s - least_sum[f]]`` where their labels add up to ``s``.

    Sums outside a factor's row of costs are forbidden; the row may be empty.
    """

    description = "sum constraints"
    start: np.ndarray
    variables: np.ndarray
    least_sum: np.ndarray
    cost_start: np.ndarray
    costs: np.ndarray

    def sums(self, labels: np.ndarray) -> np.ndarray:
        return np.diff(starts_of(labels[self.variables])[self.start])

    def energy(self, labels: np.ndarray) -> float:
        at = self.sums(labels) - self.least_sum
        if ((at < 0) | (at >= np.diff(self.cost_start))).any():
            return np.inf
        return float(self.costs[self.cost_start[:-1] + at].sum())

    def cost_range(self) -> CostRange:
        first = self.cost_start[:-1][np.diff(self.cost_start) > 0]
        finite = np.where(self.costs < np.inf, self.costs, np.nan)
        low, high = np.fmin.reduceat(finite, first), np.fmax.reduceat(finite, first)
        integral = bool((self.costs == np.floor(self.costs)).all())
        with np.errstate(over="ignore"):
            excess = finite - np.repeat(low, np.diff(first, append=len(finite)))
            return CostRange(
                float(np.nansum(low)), float(np.nansum(high - low)), integral, examples_of(excess)
            )

    @classmethod
    def join(cls, terms: Sequence[Self]) -> list[Self]:
        return [
            cls(
                start=starts_of(np.concatenate([np.diff(term.start) for term in terms])),
                variables=np.concatenate([term.variables for term in terms]),
                least_sum=np.concatenate([term.least_sum for term in terms]),
                cost_start=starts_of(np.concatenate([np.diff(term.cost_start) for term in terms])),
                costs=np.concatenate([term.costs for term in terms]),
            )
        ]
