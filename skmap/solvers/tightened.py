"""Lets any solver work on a relaxation that grows as the run goes."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from skmap.dual.points import Start
from skmap.solvers.algorithm import Algorithm, Context, Report
from skmap.solvers.dual_ascent.separating import SeparatingAscent
from skmap.solvers.phases import Phase, Phases
from skmap.tightening.choice import separator_for
from skmap.tightening.separator import Separator

Begin = Callable[[Context, Start], Algorithm]

# While dual ascent separates for another solver, this much of its work counts as one iteration, so
# that it does not use up a ``max_iter`` that was meant for that solver.
_WORK_PER_ITERATION, _MOST_SWEEPS = 20_000_000, 400
_WORTHWHILE = 0.05  # the share of the gap that a turn must close to earn another
# Under ``max_time`` the solver has the last word, so that the fit ends with its relaxed point.
_SHARE_OF_TIME_FOR_TURNS = 0.6


def with_tightening(context: Context, start: Start, begin: Begin, tighten: bool) -> Algorithm:
    """The algorithm that ``begin`` makes, with separation if the model or ``tighten`` asks for it."""
    separator = separator_for(context.packed, tighten)
    return begin(context, start) if separator is None else Phases(_turns(context, start, begin, separator))


def _turns(context: Context, start: Start, begin: Begin, separator: Separator) -> Iterator[Phase]:
    """Dual ascent grows the relaxation, the solver solves it, and so on while the bound gains."""
    duals = context.duals
    # The solver runs up to the first check, so that it names its columns.
    yield Phase("solve", begin(context, start), lambda *_: True)
    while True:
        before = duals.bound
        yield Phase("tighten", _Separation(context, duals.resumable, separator))
        if _is_late(context) or not duals.bound - before > _worthwhile_gain(context):
            yield Phase("solve", begin(context, duals.resumable), is_final_relaxation=True)
            return
        yield Phase("solve", begin(context, duals.resumable), partial(_has_little_left, context))
        if _is_late(context):
            return


def _is_late(context: Context) -> bool:
    return context.clock.elapsed() > _SHARE_OF_TIME_FOR_TURNS * context.clock.limit


def _worthwhile_gain(context: Context) -> float:
    bound = context.duals.bound
    return _WORTHWHILE * max(min(context.incumbent.energy - bound, bound - context.packed.scale.floor), 0.0)


def _has_little_left(context: Context, report: Report, *_: object) -> bool:
    """Whether the solver has next to nothing to gain on this relaxation, and there is time for another."""
    if report.relaxed is None or _is_late(context):
        return False
    is_near = report.relaxed.energy - context.duals.bound < _worthwhile_gain(context)
    return is_near or context.incumbent.is_close(report.relaxed.energy)


class _Separation(Algorithm):
    """`SeparatingAscent` with many sweeps to an iteration, until the relaxation has settled."""

    def __init__(self, context: Context, start: Start, separator: Separator) -> None:
        self._context, self._ascent = context, SeparatingAscent(context, start, separator)
        self._n_sweeps = 0
        self._take_work()

    def step(self, n_iter: int) -> None:
        for _ in range(n_iter):
            count = self._sweeps_per_iteration()
            self._ascent.step(count)
            self._n_sweeps += count
        self._take_work()

    def report(self) -> Report:
        return self._ascent.report()

    def review(self, iteration: int, bound: float) -> bool:
        has_stalled = self._ascent.review(self._n_sweeps, bound)
        self._take_work()
        return has_stalled or self._ascent.has_settled or _is_late(self._context)

    def _sweeps_per_iteration(self) -> int:
        return int(np.clip(_WORK_PER_ITERATION / self._ascent.step_work, 1, _MOST_SWEEPS))

    def _take_work(self) -> None:
        self.step_work = self._sweeps_per_iteration() * self._ascent.step_work
        self.report_work = self._ascent.report_work
