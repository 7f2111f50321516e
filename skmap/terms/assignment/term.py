"""The term that makes a labeling a matching."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from skmap.model.counters import Counters
from skmap.model.linear_rows import LinearRows
from skmap.model.term import CostRange, Offer, Term
from skmap.terms.assignment import UNMATCHED

if TYPE_CHECKING:
    from skmap.dual.subproblems import Subproblems
    from skmap.exact.method import ExactMethod
    from skmap.model.packing import Packed, Tightening
    from skmap.relaxation.supports import Supports
    from skmap.search.base import Resources, Search
    from skmap.tightening.separator import Separator


@dataclass(frozen=True, eq=False)
class Assignment(Term):
    """One factor on a model's first variables, which forbids that two of them take the same target.

    Label ``a`` of variable ``v`` takes ``targets[label_start[v] + a]``, so ``targets`` is laid out like
    the unaries, and like the term's multipliers. A variable's targets ascend; its last label may be
    `UNMATCHED`, which takes none. Targets count from 0, and each is some label's.
    """

    description = "assignment constraints"
    offers = Offer.MIN_MARGINALS, Offer.LINEAR_ROWS
    start: np.ndarray
    variables: np.ndarray
    label_start: np.ndarray  # int64
    targets: np.ndarray  # int32

    @classmethod
    def of(cls, label_start: np.ndarray, targets: np.ndarray) -> Self:
        n_variables = len(label_start) - 1
        variables = np.arange(n_variables, dtype=np.int32)
        return cls(np.array([0, n_variables]), variables, label_start, targets.astype(np.int32))

    @property
    def n_targets(self) -> int:
        return int(self.targets.max(initial=UNMATCHED)) + 1

    @property
    def takes_all(self) -> bool:
        """Whether no matching leaves a target free."""
        return self.n_targets == len(self.variables) and UNMATCHED not in self.targets

    @property
    def owners(self) -> np.ndarray:
        """The variable of each label."""
        return np.repeat(self.variables, np.diff(self.label_start))

    def taken(self, labels: np.ndarray) -> np.ndarray:
        """Each variable's target."""
        return self.targets[self.label_start[:-1] + labels[: len(self.variables)]]

    def energy(self, labels: np.ndarray) -> float:
        return np.inf if (np.bincount(self.taken(labels) + 1)[1:] > 1).any() else 0.0

    def cost_range(self, packed: Packed) -> CostRange:
        return CostRange(0.0, 0.0, True)

    def subproblems(self, packed: Packed) -> Subproblems:
        from skmap.terms.assignment.oracle import AssignmentOracle

        return AssignmentOracle(packed, self)

    def plain_minimum(self, rows: list[np.ndarray]) -> float:
        from skmap.terms.assignment.plain import plain_minimum

        return plain_minimum(self, rows)

    def linear_rows(self, packed: Packed) -> LinearRows:
        """Each target is taken at most once."""
        labels, count = np.flatnonzero(self.targets != UNMATCHED), self.n_targets
        items = self.targets[labels], labels, np.ones(len(labels))
        return LinearRows(*items, total=np.ones(count), is_equality=np.full(count, self.takes_all))

    def expected_cost(self, packed: Packed, supports: Supports) -> tuple[float, float]:
        """The matching polytope asks no more than that each target carries a mass of at most 1."""
        from skmap.relaxation.transport import SLACK

        loads = np.bincount(self.targets + 1, supports.marginals[: len(self.targets)])[1:]
        return 0.0 if (loads <= 1 + SLACK).all() else np.inf, 10.0 * len(self.targets)

    def separator(self, packed: Packed) -> Separator:
        from skmap.terms.assignment.separator import MatchingSeparator

        return MatchingSeparator(packed, self)

    def tightened(self, packed: Packed, tightening: Tightening) -> Packed | None:
        from skmap.terms.assignment.two_sided import KIND, rebuild

        return rebuild(packed, self, tightening) if tightening.kind == KIND else None

    def exact_method(self, packed: Packed) -> ExactMethod | None:
        from skmap.terms.assignment.branching.method import ExactMatching, suits_branching

        return ExactMatching(packed, self) if suits_branching(packed) else None

    def search(self, resources: Resources) -> Search:
        from skmap.terms.assignment.search.search import MatchingSearch

        return MatchingSearch(resources, self)

    def counters(self, packed: Packed) -> Counters:
        """Each target's load is 0 or 1."""
        labels, count = np.flatnonzero(self.targets != UNMATCHED), self.n_targets
        items = self.targets[labels], labels, np.ones_like(labels)
        return Counters(*items, np.zeros(count, np.int64), 2 * np.arange(count + 1), np.zeros(2 * count))
