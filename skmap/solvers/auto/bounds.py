"""Raises the bound of one model, and moves on to a stronger method whenever one stalls."""

import math
from collections.abc import Iterator

from skmap.dual.objective import DualObjective
from skmap.dual.points import DualPoint, Start
from skmap.model.term import Offer
from skmap.solvers.algorithm import Algorithm, Context, Report, StallWatch
from skmap.solvers.dual_ascent.ascent import Scheme
from skmap.solvers.dual_ascent.separating import tightening_ascent
from skmap.solvers.pace import Pace
from skmap.tightening.choice import own_separator
from skmap.tightening.sweep import TriangleSweep

_CHECK_OVERHEAD = 300_000  # in the units of `Packed.pass_work`
# Of the gap, which one turn of each method must close to earn another.
_WORTHWHILE_SHARE = 0.1


class Bounds:
    """``best`` holds the multipliers behind ``value``, and ``plain`` the best on the untightened model."""

    def __init__(self, context: Context, start: Start) -> None:
        self._context, self._first = context, start
        self._waiting = self._methods()
        self.latest = self.best = DualPoint(
            DualObjective(start.relaxation, context.threads), start.own_multipliers()
        )
        self.plain = start if start.relaxation is context.packed else Start(context.packed)
        self.value = self._plain_value = -math.inf
        self._algorithm: Algorithm | None
        self._begin_next()

    @property
    def is_exhausted(self) -> bool:
        return self._algorithm is None

    @property
    def phase(self) -> str:
        """What the history calls the present work."""
        if self.is_exhausted:
            return "search"
        is_tightened = self.latest.objective.relaxation is not self._context.packed
        return "tighten" if self._name == "ascent" and is_tightened else self._name

    def advance(self) -> tuple[Report, float]:
        """Iterate up to the next check. Returns its report, and the work that it took."""
        algorithm, pace, began = self._algorithm, self._pace, self._pace.work
        assert algorithm is not None
        check_work = _CHECK_OVERHEAD + 3 * self.latest.objective.work + algorithm.report_work
        due = pace.next_check(check_work)
        while pace.work == began or (pace.work < due and not self._context.clock.expired()):
            pace.step(algorithm, due)
        report, work = algorithm.report(), pace.work - began + check_work
        if self._has_stalled(algorithm, self._evaluate(report)):
            self._begin_next()
        return report, work

    def stop(self) -> None:
        self._algorithm = None

    def _evaluate(self, report: Report) -> float:
        objective = self.latest.objective
        if report.relaxation is not objective.relaxation:
            objective = DualObjective(report.relaxation, self._context.threads)
        self.latest, value = DualPoint(objective, report.multipliers), objective(report.multipliers)
        if value >= self.value:
            self.best, self.value = self.latest, value
        if report.relaxation is self._context.packed and value >= self._plain_value:
            self.plain, self._plain_value = Start(report.relaxation, report.multipliers), value
        self._context.incumbent.bound = max(self._context.incumbent.bound, value)
        return value

    def _has_stalled(self, algorithm: Algorithm, value: float) -> bool:
        # Frank-Wolfe by itself goes on until the relaxation is solved, whatever the gap.
        is_slow = self._name == "converge" and self._watch.has_stalled(self._pace.iteration, value)
        return algorithm.review(self._pace.iteration, value) or is_slow

    def _methods(self) -> Iterator[tuple[str, Algorithm]]:
        """Dual ascent tightens and Frank-Wolfe frees it where it sticks, in turns while that gains."""
        context, packed = self._context, self._context.packed
        separator = own_separator(packed)
        # Only dual ascent runs a term's own separator.
        is_useful = separator is not None or not any(term.stalls_ascent for term in packed.terms)
        may_ascend = is_useful and packed.terms_offer(Offer.MIN_MARGINALS)
        converges = separator is not None and separator.converges and len(packed.terms) == 1
        before = -math.inf
        while True:
            if may_ascend:
                yield "ascent", tightening_ascent(context, self._start(), Scheme(), tighten=True)
                # These two are solved at a falling temperature, which does not stick.
                if converges or TriangleSweep.suits(self._start().relaxation, packed.scale.ceiling):
                    return
            if before > -math.inf and not self.value - before > _WORTHWHILE_SHARE * (
                context.incumbent.energy - self.value
            ):
                return
            before = self.value
            from skmap.solvers.frank_wolfe.algorithm import FrankWolfe  # most fits end before they need it

            yield "converge", FrankWolfe(context, self._start())
            if not may_ascend:
                return

    def _start(self) -> Start:
        objective, multipliers = self.best
        return Start(objective.relaxation, multipliers) if self.value > -math.inf else self._first

    def _begin_next(self) -> None:
        self.stop()  # frees its arrays before the next are made
        self._pace = Pace()
        self._watch = StallWatch(self._context, least_window=100, share_of_gap=0.01)
        if not self._context.clock.expired() or self.value == -math.inf:
            self._name, self._algorithm = next(self._waiting, ("search", None))
