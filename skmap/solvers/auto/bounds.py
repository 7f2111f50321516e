"""Raises the bound of one model, and moves on to a stronger method whenever one stalls."""

import math
from collections.abc import Callable

from skmap.relaxation.bound import DualObjective
from skmap.rounding.search import Guide
from skmap.solvers.algorithm import Algorithm, Context, Report, Start
from skmap.solvers.dual_ascent.ascent import DualAscent

# In the units of `Packed.pass_work`.
_CHECK_OVERHEAD = 300_000
_WORK_BETWEEN_CLOCK_READINGS = 30_000_000

Method = tuple[str, Callable[[Context, Start], Algorithm]]


class Bounds:
    """``best`` holds the multipliers behind ``value``, and ``plain`` the best on the untightened model."""

    def __init__(self, context: Context, start: Start) -> None:
        self._context = context
        self._methods = _methods_for(context)
        self.latest = self.best = Guide(
            DualObjective(start.relaxation, context.threads), start.own_multipliers()
        )
        self.plain = start if start.relaxation is context.packed else Start(context.packed)
        self.value = self._plain_value = -math.inf
        self.n_stalls = 0
        self._begin_next()

    @property
    def is_exhausted(self) -> bool:
        return self._algorithm is None

    def advance(self) -> tuple[Report, float]:
        """Iterate up to the next check. Returns its report, and the work that it took."""
        algorithm, began = self._algorithm, self._work
        assert algorithm is not None
        check_work = _CHECK_OVERHEAD + 3 * self.latest.objective.work + algorithm.report_work
        due = began + min(max(0.25 * began, 2 * check_work), 30 * check_work)
        while self._work == began or (self._work < due and not self._context.clock.expired()):
            step_work = max(algorithm.step_work, 1.0)
            n_iter = math.ceil(min(due - self._work, _WORK_BETWEEN_CLOCK_READINGS) / step_work)
            algorithm.step(n_iter)
            self._iteration, self._work = self._iteration + n_iter, self._work + n_iter * step_work
        report, work = algorithm.report(), self._work - began + check_work
        if algorithm.review(self._iteration, self._evaluate(report)):
            self.n_stalls += 1
            self._begin_next()
        return report, work

    def _evaluate(self, report: Report) -> float:
        objective = self.latest.objective
        if report.relaxation is not objective.relaxation:
            objective = DualObjective(report.relaxation, self._context.threads)
        self.latest, value = Guide(objective, report.multipliers), objective(report.multipliers)
        if value >= self.value:
            self.best, self.value = self.latest, value
        if report.relaxation is self._context.packed and value >= self._plain_value:
            self.plain, self._plain_value = Start(report.relaxation, report.multipliers), value
        self._context.incumbent.bound = max(self._context.incumbent.bound, value)
        return value

    def _begin_next(self) -> None:
        self._algorithm: Algorithm | None = None  # frees its arrays before the next are made
        self._iteration, self._work = 0, 0.0
        if self._methods:
            self.phase, begin = self._methods.pop(0)
            self._algorithm = begin(
                self._context, Start(self.best.objective.relaxation, self.best.multipliers)
            )


def _methods_for(context: Context) -> list[Method]:
    return [("ascent", DualAscent)]
