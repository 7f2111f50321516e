"""Lets any solver work on a relaxation that grows as the run goes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skmap.dual.points import Start
from skmap.solvers.algorithm import Algorithm, Context, Report
from skmap.solvers.dual_ascent.separating import SeparatingAscent
from skmap.tightening.choice import separator_for
from skmap.tightening.separator import Separator

Begin = Callable[[Context, Start], Algorithm]

# While dual ascent separates for another solver, this much of its work counts as one iteration, so
# that it does not use up a ``max_iter`` that was meant for that solver.
_WORK_PER_ITERATION, _MOST_SWEEPS = 20_000_000, 400
_WORTHWHILE = 0.05  # the share of the gap that a turn must close to earn another
_SHARE_OF_TIME_FOR_TURNS = 0.6


def with_tightening(context: Context, start: Start, begin: Begin, tighten: bool) -> Algorithm:
    """The algorithm that ``begin`` makes, with separation if the model or ``tighten`` asks for it."""
    separator = separator_for(context.packed, tighten)
    return begin(context, start) if separator is None else _Turns(context, start, begin, separator)


class _Turns(Algorithm):
    """Dual ascent grows the relaxation, the solver solves it, and so on while the bound gains.

    The solver runs up to the first check, so that it can refuse the model and name its columns.
    """

    def __init__(self, context: Context, start: Start, begin: Begin, separator: Separator) -> None:
        self._context, self._begin, self._separator = context, begin, separator
        self._best, self._bound = start, -np.inf
        self._bound_before = -np.inf  # this turn of dual ascent
        self._is_first, self._is_final = True, False
        self._columns: dict[str, float | str] = {}
        self._switch_to(begin(context, start))

    def step(self, n_iter: int) -> None:
        active = self._active
        if isinstance(active, SeparatingAscent):
            for _ in range(n_iter):
                count = self._sweeps_per_iteration()
                active.step(count)
                self._iteration += count
        else:
            active.step(n_iter)
            self._iteration += n_iter
        self._update_work()

    def report(self) -> Report:
        report = self._last = self._active.report()
        self._columns = report.columns or self._columns
        return replace(report, columns=self._columns, is_final_relaxation=self._is_final)

    def review(self, iteration: int, bound: float) -> bool:
        active, report = self._active, self._last
        has_stalled = active.review(self._iteration, bound)
        if bound >= self._bound or report.relaxation is not self._best.relaxation:
            self._best, self._bound = Start(report.relaxation, report.multipliers), max(bound, self._bound)
        if isinstance(active, SeparatingAscent):
            if has_stalled or active.has_settled or self._is_late():
                self._is_final = self._is_late() or not self._has_gained()
                self._switch_to(self._begin(self._context, self._best))
        elif self._is_final or (self._is_late() and not self._is_first):
            return has_stalled
        elif self._is_first or has_stalled or self._is_solved(report):
            self._is_first, self._bound_before = False, self._bound
            self._switch_to(SeparatingAscent(self._context, self._best, self._separator))
        self._update_work()
        return False

    def _is_solved(self, report: Report) -> bool:
        """Whether the solver has next to nothing left to gain on this relaxation."""
        if report.relaxed is None:
            return False
        is_near = report.relaxed.energy - self._bound < _WORTHWHILE * self._gap()
        return is_near or self._context.incumbent.is_close(report.relaxed.energy)

    def _is_late(self) -> bool:
        """Under ``max_time`` the solver has the last word, so that the fit ends with its relaxed point."""
        return self._context.clock.elapsed() > _SHARE_OF_TIME_FOR_TURNS * self._context.clock.limit

    def _has_gained(self) -> bool:
        return self._bound - self._bound_before > _WORTHWHILE * self._gap()

    def _gap(self) -> float:
        rise = self._bound - self._context.packed.scale.floor
        return max(min(self._context.incumbent.energy - self._bound, rise), 0.0)

    def _switch_to(self, algorithm: Algorithm) -> None:
        self._active, self._iteration = algorithm, 0
        self._update_work()

    def _sweeps_per_iteration(self) -> int:
        return int(np.clip(_WORK_PER_ITERATION / self._active.step_work, 1, _MOST_SWEEPS))

    def _update_work(self) -> None:
        count = self._sweeps_per_iteration() if isinstance(self._active, SeparatingAscent) else 1
        self.step_work, self.report_work = count * self._active.step_work, self._active.report_work
