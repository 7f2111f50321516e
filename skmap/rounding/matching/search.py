"""Chooses and budgets the steps that find a matching."""

from functools import cached_property

import numpy as np

from skmap.model.assignment import UNMATCHED, Assignment
from skmap.oracles.assignment import LinearAssignment, claims_of
from skmap.rounding.matching.local import LocalSearch
from skmap.rounding.matching.rounding import assignment_costs, round_in_order
from skmap.rounding.search import Guide, Resources, Search

# The last search ends once it has gained nothing for this many passes' worth of work, or for as much
# work as it took to get there. With a time limit it is more patient.
_PATIENT_PASSES, _MOST_PATIENCE, _PATIENCE_UNDER_LIMIT = 2000, 1e9, 30
_FIRST_PASSES = 20


class MatchingSearch(Search):
    polish_share = 1.0

    def __init__(self, resources: Resources) -> None:
        super().__init__(resources)
        self._term = next(term for term in resources.packed.terms if isinstance(term, Assignment))
        self._claims, self._assign = claims_of(self._term), LinearAssignment(self._term)
        self.round_work += self._assign.work
        self._credit = min(_FIRST_PASSES * resources.packed.pass_work, 0.1 * _MOST_PATIENCE)

    @cached_property
    def _local(self) -> LocalSearch:
        return LocalSearch(self.resources, self._term)

    def round(self, guide: Guide) -> np.ndarray:
        in_order = self.admit(round_in_order(guide, self._claims))
        assigned = self._assign(assignment_costs(guide))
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

    def improve(self, candidates: list[np.ndarray], guide: Guide, work: float) -> None:
        # Steps come in lumps, so what one call overspends is owed by the next.
        self._credit += work
        if self._credit > 0 and self._is_open():
            self._local.follow(guide)
            for labels in candidates:
                self._credit -= self._local.absorb(labels)
            while self._credit > 0 and self._is_open():
                self._credit -= self._local.step(self._credit)

    def finish(self, guide: Guide, solver_work: float) -> None:
        incumbent, clock = self.resources.incumbent, self.resources.clock
        patience = min(_PATIENT_PASSES * self.resources.packed.pass_work, _MOST_PATIENCE)
        patience *= _PATIENCE_UNDER_LIMIT if clock.limit < np.inf else 1
        if not self._is_open():
            return
        self._local.follow(guide)
        spent, spent_at_gain = self._local.absorb(self.round(guide)), 0.0
        while spent < min(2 * spent_at_gain + patience, 8 * patience) and self._is_open():
            before = incumbent.energy
            spent += self._local.step(patience / 4)
            spent_at_gain = spent if incumbent.energy < before else spent_at_gain

    def _is_open(self) -> bool:
        """Whether there is a matching to start from, and the time and a reason to look for a better one."""
        incumbent = self.resources.incumbent
        has_matching = incumbent.labels is not None and self._term.energy(incumbent.labels) == 0
        return has_matching and not incumbent.is_optimal() and not self.resources.clock.expired()
