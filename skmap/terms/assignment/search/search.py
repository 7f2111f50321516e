"""Chooses and budgets the steps that find a matching."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from skmap.dual.points import DualPoint
from skmap.search.base import Resources, Search
from skmap.terms.assignment import UNMATCHED
from skmap.terms.assignment.oracle import LinearAssignment, claims_of
from skmap.terms.assignment.search.local import LocalSearch
from skmap.terms.assignment.search.rounding import assignment_costs, round_in_order

if TYPE_CHECKING:
    from skmap.terms.assignment.term import Assignment

# How long the last search goes on without a gain. With a time limit it is more patient.
_PATIENT_PASSES, _MOST_PATIENCE, _PATIENCE_UNDER_LIMIT = 2000, 1e9, 20
_FIRST_PASSES = 20  # granted at once, since a good early matching can end the fit
_EAGER_SHARE, _RESTING_SHARE = 2.0, 0.25  # of the solver's work: while the search gains, and afterwards


class MatchingSearch(Search):
    polish_share = _EAGER_SHARE

    def __init__(self, resources: Resources, term: Assignment) -> None:
        super().__init__(resources)
        self._term, self._index = term, resources.packed.terms.index(term)
        self._claims, self._assign = claims_of(self._term), LinearAssignment(self._term)
        self.suffices = resources.packed.n_factors == resources.packed.graph.n_edges
        self.round_work += self._assign.work
        self._credit = min(_FIRST_PASSES * resources.packed.pass_work, 0.1 * _MOST_PATIENCE)
        size = max(resources.packed.pass_work, len(self._term.targets) ** 2 / 4)
        self._patience = min(_PATIENT_PASSES * size, _MOST_PATIENCE)
        self._last_patience = self._patience * (_PATIENCE_UNDER_LIMIT if resources.clock.is_limit_set else 1)
        # The bound of a complete matching seldom ends the fit, so its search does not step back early.
        self._early_patience = self._patience / 10 if UNMATCHED in self._term.targets else self._last_patience
        self._spent = self._spent_at_gain = 0.0

    @cached_property
    def _local(self) -> LocalSearch:
        return LocalSearch(self.resources, self._term)

    def round(self, dual: DualPoint) -> np.ndarray:
        in_order = self.admit(round_in_order(dual, self._claims))
        assigned = self._assign(assignment_costs(dual, self._index))
        return in_order if assigned is None else min(in_order, assigned, key=self.resources.packed.energy)

    def admit(self, labels: np.ndarray) -> np.ndarray:
        """The matching that keeps most of ``labels``; they themselves if there is none at all."""
        term = self._term
        labels = labels[: len(term.variables)].astype(np.int32)
        if term.energy(labels) == 0:
            return labels
        costs = np.where(term.targets == UNMATCHED, 1.0, 1.5)
        costs[term.label_start[:-1] + labels] = 0.0
        costs[self.resources.packed.graph.unaries == np.inf] = 2.0 * len(labels)
        repaired = self._assign(costs)
        return labels if repaired is None else repaired

    def improve(self, candidates: list[np.ndarray], dual: DualPoint, work: float) -> None:
        # Steps come in lumps, so what one call overspends is owed by the next.
        self._credit += work
        if self._credit > 0 and self._is_open():
            self._local.follow(dual)
            self._credit -= sum(self._spend(partial(self._local.absorb, labels)) for labels in candidates)
            while self._credit > 0 and self._is_open():
                self._credit -= self._spend(self._local.step)
        self.polish_share = _RESTING_SHARE if self._has_stagnated(self._early_patience) else _EAGER_SHARE

    def finish(self, dual: DualPoint, solver_work: float) -> None:
        patience = self._last_patience
        most_work = self._spent + 8 * patience
        if self._is_open():
            self._local.follow(dual)
            self._spend(partial(self._local.absorb, self.round(dual)))
        while self._spent < most_work and not self._has_stagnated(patience) and self._is_open():
            self._spend(self._local.step)

    def _spend(self, search: Callable[[], float]) -> float:
        before, work = self.resources.incumbent.energy, search()
        self._spent += work
        if self.resources.incumbent.energy < before:
            self._spent_at_gain = self._spent
        return work

    def _has_stagnated(self, patience: float) -> bool:
        """Whether nothing was gained for ``patience`` more work than it took to get here."""
        return self._spent > 2 * self._spent_at_gain + patience

    def _is_open(self) -> bool:
        """Whether there is a matching to start from, and the time and a reason to look for a better one."""
        incumbent = self.resources.incumbent
        has_matching = incumbent.labels is not None and self._term.energy(incumbent.labels) == 0
        return has_matching and not incumbent.is_optimal() and not self.resources.clock.expired()
