"""Dual ascent in rounds, between which a separator tightens the relaxation."""

import math
from dataclasses import replace

import numpy as np

from skmap.dual.points import Start
from skmap.dual.sweep import GeneralSweep
from skmap.kernels.work import MODEL_BUILD
from skmap.solvers.algorithm import Algorithm, Context, Report
from skmap.solvers.dual_ascent.annealing import Annealing
from skmap.solvers.dual_ascent.ascent import DEFAULT_SCHEME, DualAscent, Scheme
from skmap.solvers.dual_ascent.low_memory import LowMemoryAscent
from skmap.solvers.stalling import StallWatch
from skmap.tightening.choice import separator_for
from skmap.tightening.separator import Separator
from skmap.tightening.sweep import TriangleSweep

# The iterations in a round. Between these limits, a round's sweeps cost as much as its separation.
_ON_TRIANGLES, _ON_TABLES = (80, 200), (20, 100)
_WEAKEST_CYCLE = 1e-6  # in typical costs
_ROUNDS_TO_SETTLE = 25  # after which another solver may take over; cycles on tables never run out


def tightening_ascent(context: Context, start: Start, scheme: Scheme, tighten: bool | str) -> Algorithm:
    """Dual ascent, with separation if the model or ``tighten`` asks for it."""
    separator = separator_for(context.packed, tighten)
    if separator is None:
        kind = LowMemoryAscent if LowMemoryAscent.suits(start.relaxation, scheme) else DualAscent
        return kind(context, start, scheme)
    return SeparatingAscent(context, start, separator, scheme)


class SeparatingAscent(Algorithm):
    """Triangles alone take their own annealed sweep, and all else takes `DualAscent` with ``scheme``."""

    def __init__(
        self, context: Context, start: Start, separator: Separator, scheme: Scheme = DEFAULT_SCHEME
    ) -> None:
        self._context, self._separator, self._scheme = context, separator, scheme
        self._annealing = Annealing(context, start.relaxation.tightening is not None)
        self._watch = StallWatch(context, least_window=3 * _ON_TABLES[0], share_of_gap=0.02)
        self._slowing = StallWatch(context, least_window=10, share_of_gap=0.1)
        self._rounds, self._is_exhausted = 0, False
        self._round_work = 0.0
        self._sweep: TriangleSweep | DualAscent
        self._adopt(start)
        # The iterations left in this round. Where the model's own relaxation may do, it goes first.
        self._left = math.inf
        if start.relaxation.tightening is not None:
            self._left = self._plan_round()
        elif separator.is_required:
            self._left = 0

    @property
    def has_settled(self) -> bool:
        """Whether the relaxation has had the bulk of its growth."""
        if isinstance(self._sweep, TriangleSweep):
            return self._annealing.has_cooled
        return self._rounds >= _ROUNDS_TO_SETTLE and not self._separator.has_more

    def step(self, n_iter: int) -> None:
        while n_iter:
            if not self._left:
                self._begin_round()
            count = int(min(n_iter, self._left))
            if isinstance(self._sweep, TriangleSweep):
                self._sweep.iterate(count, self._annealing.temperature)
            else:
                self._sweep.step(count)
            n_iter, self._left = n_iter - count, self._left - count

    def report(self) -> Report:
        if not isinstance(self._sweep, TriangleSweep):
            return replace(self._sweep.report(), is_final_relaxation=False)
        multipliers, _ = self._sweep.settled()
        candidates = self._separator.labelings(self._relaxation, multipliers)
        return Report(self._relaxation, multipliers, candidates, is_final_relaxation=False)

    def review(self, iteration: int, bound: float) -> bool:
        if isinstance(self._sweep, TriangleSweep):
            return self._annealing.is_over(bound)
        has_stalled = self._sweep.review(iteration, bound)
        if self._left == math.inf:
            if not self._has_time_for_round():
                return has_stalled
            # Sweeps that still gain go on until they have cost as much as a round would.
            is_due = iteration * self._sweep_work >= self._separator.expected_work(self._relaxation)
            if has_stalled or (self._slowing.has_stalled(iteration, bound) and is_due):
                self._left = 0
                self.step_work += self._relaxation.pass_work
            return False
        if self._separator.has_more:
            return False
        if self._watch.has_stalled(iteration, bound):
            return self._rounds > 2
        return has_stalled and self._is_exhausted

    def _adopt(self, start: Start) -> None:
        self._relaxation, ceiling = start.relaxation, self._context.packed.scale.ceiling
        is_separated = self._separator.is_required or start.relaxation.tightening is not None
        if is_separated and TriangleSweep.suits(start.relaxation, ceiling):
            self._sweep = TriangleSweep(start.relaxation, start.own_multipliers(), ceiling)
            self._sweep_work, self.report_work = self._sweep.work, self._sweep.settling_work
        else:
            self._sweep = DualAscent(self._context, start, self._scheme)
            self._sweep_work = self._sweep.step_work
        self.step_work = self._sweep_work

    def _has_time_for_round(self) -> bool:
        """A round cannot be interrupted, and gains nothing without the sweeps after it."""
        return 1.5 * self._separator.expected_work(self._relaxation) <= self._context.clock.remaining_work()

    def _begin_round(self) -> None:
        if not self._has_time_for_round():
            self._is_exhausted, self._left = True, self._plan_round()
            return
        if isinstance(self._sweep, TriangleSweep):
            multipliers, least = self._sweep.multipliers(), 0.1 * self._annealing.temperature
            self._annealing.next_round(self._relaxation.n_factors, self._round_work)
        else:
            multipliers, least = self._evened_multipliers(), 0.0
        least = max(least, _WEAKEST_CYCLE * self._context.packed.scale.typical)
        tighter = self._separator.separate(self._relaxation, multipliers, least)
        self._rounds, self._is_exhausted = self._rounds + 1, tighter is None
        if tighter is not None:
            self._adopt(Start(*tighter))
        self._left = self._plan_round()

    def _evened_multipliers(self) -> np.ndarray:
        """A directed sweep leaves each cost at one end of a chain; diffusion shows it everywhere."""
        sweep = GeneralSweep(
            Start(self._relaxation, self.report().multipliers), "diffusion", self._context.threads
        )
        sweep.iterate(2)
        return sweep.multipliers()

    def _plan_round(self) -> int:
        overhead = MODEL_BUILD + self._separator.work
        limits = _ON_TRIANGLES if isinstance(self._sweep, TriangleSweep) else _ON_TABLES
        # A separator that has more to give carries on from its own multipliers, not from the sweeps'.
        length = limits[0] if self._separator.has_more else int(np.clip(overhead / self._sweep_work, *limits))
        self.step_work = self._sweep_work + overhead / length
        self._round_work = length * self.step_work
        return length
