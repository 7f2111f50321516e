"""Takes an algorithm from check to check: keeps the best bound, rounds, and gives the search its share.

The fit loop makes one run. `AutoMAP` makes another for each model that it simplifies to. Checks are spaced
by counted work, so they fall on the same iterations on any machine.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from skmap.dual.points import DualPoint
from skmap.kernels.work import LONGEST_CALL, PYTHON_STEP
from skmap.search.base import Search
from skmap.search.choice import search_for
from skmap.solvers.algorithm import Algorithm, Context, Report


class Run:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.iteration, self.work = 0, 0.0  # of the algorithm's steps
        self.other_work = 0.0  # of checks, rounding and search
        self._work_at_rounding = -math.inf

    @cached_property
    def search(self) -> Search:
        return search_for(self.context)

    @property
    def total_work(self) -> float:
        return self.work + self.other_work

    @property
    def may_search(self) -> bool:
        context = self.context
        is_open = context.incumbent.bound < np.inf and not context.incumbent.is_optimal()
        return context.polish and is_open and not context.clock.expired()

    def step_to_check(
        self, algorithm: Algorithm, must_stop: Callable[[], bool], max_iter: float = math.inf
    ) -> None:
        """Iterate at least once. Checks thin out, so they cost little and overshoot by little."""
        check_work = 2 * PYTHON_STEP + 3 * self.context.duals.objective.work + algorithm.report_work
        due = self.work + min(max(0.25 * self.work, 2 * check_work), 30 * check_work)
        self.other_work += check_work
        while True:
            step_work = max(algorithm.step_work, 1.0)
            n_iter = math.ceil(min(due - self.work, LONGEST_CALL) / step_work)
            n_iter = int(max(min(n_iter, max_iter - self.iteration), 1))
            algorithm.step(n_iter)
            self.iteration, self.work = self.iteration + n_iter, self.work + n_iter * step_work
            if self.work >= due or self.iteration >= max_iter or must_stop():
                return

    def take_bound(self, report: Report) -> float:
        bound, scale = (
            self.context.duals.evaluate(report.relaxation, report.multipliers),
            self.context.packed.scale,
        )
        # A bound above every finite energy proves that there is none.
        dearest = scale.floor + scale.span + 1e-6 * (scale.span + scale.typical)
        self.context.incumbent.raise_bound(bound if bound <= dearest else np.inf, "dual")
        return bound

    def take_labelings(self, report: Report, is_last: bool) -> None:
        """Offer the report's labelings. Once the steps have outweighed a rounding, round and search too."""
        search, work = self.search, self.work - self._work_at_rounding
        dual = DualPoint(self.context.duals.objective, report.multipliers)
        candidates = [search.admit(labels) for labels in report.candidates]
        is_due = is_last or work >= (2 if self.context.polish else 16) * search.round_work
        if is_due and not report.is_rounded:
            candidates.append(search.round(dual))
            self.other_work += search.round_work
        for labels in candidates:
            self.context.incumbent.offer(labels)
        if is_due:
            self._work_at_rounding = self.work
            self.improve(candidates, dual, min(work, self.work))

    def improve(self, candidates: list[np.ndarray], dual: DualPoint, solver_work: float) -> None:
        """Give the search its share of this much work."""
        if self.may_search:
            work = self.search.polish_share * solver_work
            self.search.improve(candidates, dual, work)
            self.other_work += work + PYTHON_STEP
