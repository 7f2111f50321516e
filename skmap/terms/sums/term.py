"""The term that puts a cost on sums of labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from skmap.kernels.arrays import concatenated_ranges, starts_of
from skmap.model import validation
from skmap.model.counters import Counters
from skmap.model.linear_rows import LinearRows
from skmap.model.term import CostRange, Offer, StoredArrays, Term, examples_of

if TYPE_CHECKING:
    from skmap.dual.subproblems import Subproblems
    from skmap.model.packing import Packed
    from skmap.relaxation.supports import Supports
    from skmap.search.base import Resources, Search


@dataclass(frozen=True, eq=False)
class SumConstraints(Term):
    """Factors that cost ``costs[cost_start[f] + s - least_sum[f]]`` where their labels add up to ``s``.

    Sums outside a factor's row of costs are forbidden; the row may be empty.
    """

    description = "sum constraints"
    offers = Offer.MIN_MARGINALS, Offer.LINEAR_ROWS
    stalls_ascent = True
    stored_as, format_version = "sums", 1
    start: np.ndarray
    variables: np.ndarray
    least_sum: np.ndarray
    cost_start: np.ndarray
    costs: np.ndarray

    @classmethod
    def of(cls, scope: np.ndarray, total: ArrayLike, n_labels: np.ndarray) -> Self:
        """One factor, from the arguments of ``add_sum_constraint``."""
        if validation.as_numbers(total, "total").ndim == 0:
            least, costs = validation.as_count(total, "total"), np.zeros(1)
        else:
            costs = validation.as_costs(total, "total")
            if costs.ndim != 1:
                raise ValueError(f"total must be one sum, or a flat list of costs; got shape {costs.shape}")
            allowed = np.flatnonzero(costs < np.inf)
            least, stop = (int(allowed[0]), int(allowed[-1]) + 1) if len(allowed) else (0, 0)
            costs = costs[least:stop]
        costs = costs[: max(int((n_labels[scope] - 1).sum()) - least + 1, 0)]
        start, cost_start = np.array([0, len(scope)]), np.array([0, len(costs)])
        return cls(start, scope, np.array([least]), cost_start, costs)

    def sums(self, labels: np.ndarray) -> np.ndarray:
        return np.diff(starts_of(labels[self.variables])[self.start])

    def energy(self, labels: np.ndarray) -> float:
        at = self.sums(labels) - self.least_sum
        if ((at < 0) | (at >= np.diff(self.cost_start))).any():
            return np.inf
        return float(self.costs[self.cost_start[:-1] + at].sum())

    def cost_range(self, packed: Packed) -> CostRange:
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

    def subproblems(self, packed: Packed) -> Subproblems:
        from skmap.terms.sums.oracle import SumOracle

        return SumOracle(packed, self)

    def plain_minimum(self, rows: list[np.ndarray]) -> float:
        from skmap.terms.sums.plain import plain_minimum

        return plain_minimum(self, rows)

    def linear_rows(self, packed: Packed) -> LinearRows:
        from skmap.terms.sums.rows import linear_rows

        return linear_rows(self, packed)

    def tables(self, n_labels: np.ndarray) -> list[np.ndarray]:
        from skmap.terms.sums.rows import table_of

        return [table_of(self, factor, n_labels) for factor in range(len(self.least_sum))]

    def expected_cost(self, packed: Packed, supports: Supports) -> tuple[float, float]:
        from skmap.terms.sums.projection import expected_cost

        return expected_cost(packed, self, supports)

    def search(self, resources: Resources) -> Search:
        from skmap.terms.sums.search import SumSearch

        return SumSearch(resources, self)

    def counters(self, packed: Packed) -> Counters:
        counts = packed.graph.n_labels[self.variables]
        counter = np.repeat(np.repeat(np.arange(len(self.least_sum)), np.diff(self.start)), counts)
        labels = concatenated_ranges(np.zeros_like(counts), counts)
        return Counters(counter, np.arange(len(labels)), labels, self.least_sum, self.cost_start, self.costs)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"least": self.least_sum, "n_costs": np.diff(self.cost_start), "costs": self.costs}

    @classmethod
    def from_arrays(cls, scopes: list[np.ndarray], stored: StoredArrays, n_labels: np.ndarray) -> list[Self]:
        least, n_costs, costs = stored.integers("least"), stored.integers("n_costs"), stored.floats("costs")
        stored.require(len(scopes) == len(least) == len(n_costs), "the sum constraints differ in number")
        stored.require(n_costs.sum() == len(costs), "a sum constraint is incomplete")
        stored.check_size(least[n_costs > 0].sum())
        rows = (costs[first:stop] for first, stop in pairwise(starts_of(n_costs)))
        return [
            cls.of(scope, np.r_[np.full(skipped, np.inf), row] if len(row) else row, n_labels)
            for scope, row, skipped in zip(scopes, rows, least, strict=True)
        ]
