"""The work on one model: the user's own, or a simpler one that stands for it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from skmap.dual.points import Start
from skmap.exact import core
from skmap.exact.budget import Budget, pruning_work
from skmap.exact.method import NOTHING, ExactMethod, ExactResult, SolveState
from skmap.exact.presolve import Successor, presolved
from skmap.exact.solving import exact_method_for
from skmap.model.incumbent import Incumbent
from skmap.model.packing import Packed
from skmap.search.choice import search_for
from skmap.solvers.algorithm import Context
from skmap.solvers.auto.bounds import Bounds

# A simpler model replaces this one if a pass over it takes at most this share of the work.
_SHARE_TO_RESTART_ASCENT, _SHARE_TO_RESTART_MORE = 0.8, 0.5
_SEARCH_CALL_WORK = 100_000


class Stage:
    def __init__(self, context: Context, start: Start) -> None:
        self.packed: Packed = context.packed
        self.incumbent = Incumbent(self.packed, context.tol)
        self._context = replace(context, incumbent=self.incumbent)
        self._search = search_for(self._context)
        self.bounds = Bounds(self._context, start)
        self._unsearched_work = np.inf
        self._candidates: list[np.ndarray] = []

    @property
    def gap(self) -> float:
        return self.incumbent.energy - self.bounds.value

    @property
    def is_idle(self) -> bool:
        """Whether neither the bound nor the search has anything left to do."""
        return self.incumbent.is_optimal() or (self.bounds.is_exhausted and not self._context.polish)

    @property
    def bound(self) -> float:
        """The dual bound, rounded up if all energies are whole."""
        value = self.bounds.value
        is_whole = self.packed.scale.integral and np.isfinite(value)
        return max(value, float(np.ceil(value - 1e-6 - 1e-12 * abs(value)))) if is_whole else value

    def raise_bound(self) -> float:
        """Take the bound one check further. Returns the work."""
        report, work = self.bounds.advance()
        self._unsearched_work += work
        for labels in report.candidates:
            self.offer(labels)
        if report.is_rounded:
            return work
        if self._unsearched_work < 2 * self._search.round_work and not self.bounds.is_exhausted:
            return work
        self._unsearched_work = 0.0
        self.offer(self._search.round(self.bounds.latest))
        return work + self._search.round_work

    def offer(self, labels: np.ndarray) -> None:
        labels = self._search.admit(labels)
        self.incumbent.offer(labels)
        self._candidates = [*self._candidates[-3:], labels]

    def search(self, work: float) -> float:
        """Improve the labelings for about ``work`` times the search's usual share. Returns the work."""
        if not self._context.polish or self.incumbent.is_optimal():
            return 0.0
        work *= self._search.polish_share
        self._search.improve(self._candidates, self.bounds.latest, work)
        self._candidates = []
        return work + _SEARCH_CALL_WORK

    def simplified(self, budget: Budget) -> Successor | None:
        share = _SHARE_TO_RESTART_MORE if self.bounds.phase != "ascent" else _SHARE_TO_RESTART_ASCENT
        return presolved(self._state(), budget, share, self.offer)

    def solve_exactly(self, budget: Budget) -> ExactResult:
        return self._exact_method.solve(self._state(), budget)

    def solve_core(self, budget: Budget, negligible: float) -> ExactResult:
        """Solve the part where the relaxation is loose, if the bound has come to rest."""
        is_ready = self.bounds.phase != "ascent" and self.incumbent.energy < np.inf and not self.packed.terms
        if not is_ready or budget.work < core.LEAST_ROUNDS * pruning_work(self.packed):
            return NOTHING
        state = self._state()
        return core.solve_core(state.plain_costs(), state.labels, budget, negligible)

    @cached_property
    def _exact_method(self) -> ExactMethod:
        return exact_method_for(self.packed)

    def _state(self) -> SolveState:
        bounds, threads = self.bounds, self._context.threads
        return SolveState(
            self.packed, self.incumbent, bounds.best, bounds.plain, bounds.is_exhausted, threads
        )
