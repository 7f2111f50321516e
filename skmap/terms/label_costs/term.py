"""The term that charges for each label in use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from skmap.kernels.arrays import concatenated_ranges, starts_of
from skmap.kernels.work import SCATTERED_VISIT
from skmap.model import validation
from skmap.model.blocks import Unaries
from skmap.model.counters import Counters
from skmap.model.linear_rows import LinearRows
from skmap.model.term import CostRange, Offer, StoredArrays, Term, examples_of

if TYPE_CHECKING:
    from skmap.dual.subproblems import Subproblems
    from skmap.model.packing import Packed
    from skmap.relaxation.supports import Supports
    from skmap.search.base import Resources, Search


@dataclass(frozen=True, eq=False)
class LabelCosts(Term):
    """Factor ``f`` costs ``costs[cost_start[f] + l]`` for each label ``l`` that one of its members takes.

    A factor has members, and a finite cost for each label that they have. Some cost is positive.
    """

    description = "label costs"
    offers = Offer.MIN_MARGINALS, Offer.LINEAR_ROWS
    stored_as = "label_costs"

    start: np.ndarray
    variables: np.ndarray
    cost_start: np.ndarray
    costs: np.ndarray

    @classmethod
    def blocks(
        cls, costs: ArrayLike, variables: ArrayLike | None, n_labels: np.ndarray
    ) -> tuple[list[Unaries], list[Term]]:
        """What ``add_label_costs`` adds. An infinite cost becomes unaries, by which every method prunes."""
        scope = np.arange(len(n_labels), dtype=np.int32)
        if variables is not None:
            scope = validation.as_scope(variables, len(n_labels), "variables")
        counts = n_labels[scope]
        row = _as_row(costs, int(counts.max(initial=0)), int(n_labels.max(initial=0)))
        unaries, is_forbidden = [], row == np.inf
        if is_forbidden.any():
            labels = concatenated_ranges(np.zeros_like(counts), counts)
            unaries.append(Unaries(scope, np.where(is_forbidden[labels], np.inf, 0.0)))
        row[is_forbidden] = 0.0
        return unaries, [cls._one(scope, row)] if row.any() else []

    @classmethod
    def _one(cls, scope: np.ndarray, row: np.ndarray) -> Self:
        return cls(np.array([0, len(scope)]), scope, np.array([0, len(row)]), row)

    @classmethod
    def join(cls, terms: Sequence[Self]) -> list[Self]:
        return [
            cls(
                start=starts_of(np.concatenate([np.diff(term.start) for term in terms])),
                variables=np.concatenate([term.variables for term in terms]),
                cost_start=starts_of(np.concatenate([np.diff(term.cost_start) for term in terms])),
                costs=np.concatenate([term.costs for term in terms]),
            )
        ]

    def first_costs(self) -> np.ndarray:
        """For each member, where its factor's costs begin."""
        return np.repeat(self.cost_start[:-1], np.diff(self.start))

    def cost_places(self, n_labels: np.ndarray) -> np.ndarray:
        """For each label of each member, its place among the costs."""
        return concatenated_ranges(self.first_costs(), n_labels[self.variables])

    def in_use(self, labels: np.ndarray) -> np.ndarray:
        """Which of the costs a labeling pays."""
        is_used = np.zeros(len(self.costs), bool)
        is_used[self.first_costs() + labels[self.variables]] = True
        return is_used

    def energy(self, labels: np.ndarray) -> float:
        return float(self.costs[self.in_use(labels)].sum())

    def cost_range(self, packed: Packed) -> CostRange:
        is_whole = bool((self.costs == np.floor(self.costs)).all())
        with np.errstate(over="ignore"):
            return CostRange(0.0, float(self.costs.sum()), is_whole, examples_of(self.costs))

    def subproblems(self, packed: Packed) -> Subproblems:
        from skmap.terms.label_costs.oracle import LabelCostOracle

        return LabelCostOracle(packed, self)

    def plain_minimum(self, rows: list[np.ndarray]) -> float:
        """A label's part either stays unused, or pays its cost and collects every negative one."""
        places = self.first_costs().tolist()
        collected = np.zeros(len(self.costs))
        for first, row in zip(places, rows, strict=True):
            collected[first : first + len(row)] += np.minimum(row, 0.0)
        return float(np.minimum(self.costs + collected, 0.0).sum())

    def linear_rows(self, packed: Packed) -> LinearRows:
        """A binary variable opens each label that costs something, and a member takes only open ones."""
        columns, part, is_charged = self._charged_labels(packed)
        rows, costs = np.arange(len(columns)), self.costs[is_charged]
        opened = packed.graph.n_labels[self.variables].sum() + 2 * part + 1
        return LinearRows(
            row=np.r_[rows, rows],
            column=np.r_[columns, opened],
            weight=np.repeat([1.0, -1.0], len(rows)),
            total=np.zeros(len(rows)),
            is_equality=np.zeros(len(rows), bool),
            auxiliary_sizes=np.full(len(costs), 2),
            auxiliary_costs=np.column_stack([np.zeros(len(costs)), costs]).ravel(),
            auxiliary_labels=lambda labels: self.in_use(labels)[is_charged].astype(int),
        )

    def counters(self, packed: Packed) -> Counters:
        columns, part, is_charged = self._charged_labels(packed)
        sizes = np.bincount(part) + 1
        cost_start, costs = starts_of(sizes), np.repeat(self.costs[is_charged], sizes)
        costs[cost_start[:-1]] = 0.0
        return Counters(part, columns, np.ones_like(part), np.zeros_like(sizes), cost_start, costs)

    def _charged_labels(self, packed: Packed) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The members' labels whose cost is positive, the rank of each one's cost among those, and those."""
        places, is_charged = self.cost_places(packed.graph.n_labels), self.costs > 0
        columns = np.flatnonzero(is_charged[places])
        return columns, (np.cumsum(is_charged) - 1)[places[columns]], is_charged

    def expected_cost(self, packed: Packed, supports: Supports) -> tuple[float, float]:
        """A label is in use at least as often as any member takes it, and need not be more often."""
        graph, shares = packed.graph, np.zeros(len(self.costs))
        positions = concatenated_ranges(graph.label_start[self.variables], graph.n_labels[self.variables])
        np.maximum.at(shares, self.cost_places(graph.n_labels), supports.marginals[positions])
        return float((shares * self.costs).sum()), float(SCATTERED_VISIT * len(positions))

    def search(self, resources: Resources) -> Search:
        from skmap.terms.label_costs.search import LabelSetSearch

        return LabelSetSearch(resources, self)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"costs": self.costs}

    @classmethod
    def from_arrays(cls, scopes: list[np.ndarray], stored: StoredArrays, n_labels: np.ndarray) -> list[Self]:
        costs, start = (
            stored.floats("costs"),
            starts_of(np.array([n_labels[s].max(initial=0) for s in scopes])),
        )
        stored.require(start[-1] == len(costs), "the label costs do not fit their variables")
        stored.require(
            bool(((costs >= 0) & (costs < np.inf)).all()), "a label cost is negative or not finite"
        )
        rows = (costs[first:stop] for first, stop in pairwise(start))
        return [cls._one(scope, row) for scope, row in zip(scopes, rows, strict=True) if row.any()]


def _as_row(costs: ArrayLike, n_needed: int, most: int) -> np.ndarray:
    row = validation.as_floats(costs, "costs")
    if row.ndim > 1 or (row.ndim == 1 and not n_needed <= len(row) <= most):
        raise ValueError(
            f"costs has shape {row.shape}; give one number, or one for each of {n_needed} labels"
        )
    if (wrong := ~(row >= 0)).any():
        name, value = f"costs[{np.argmax(wrong)}]" if row.ndim else "costs", row[wrong][0]
        cause = "NaN" if np.isnan(value) else f"negative ({value})"
        raise ValueError(f"{name} is {cause}; a label cost is at least 0, or inf to forbid the label")
    return row[:n_needed] if row.ndim else np.full(n_needed, row)
