"""Dual ascent: chooses the sweep that suits a model, and its precision."""

from typing import NamedTuple

import numpy as np

from skmap.dual.points import Start
from skmap.dual.sweep import GeneralSweep
from skmap.model.packing import Packed
from skmap.solvers.algorithm import Algorithm, Context, Report
from skmap.solvers.dual_ascent.pairwise import TRWSSweep
from skmap.solvers.stalling import StallWatch

# Below this much work, laying a model out for TRW-S costs more than it saves.
_LEAST_TRWS_WORK = 100_000
_DEAR_CHECK_WORK = 1_000_000
# Single precision resolves a bound to about this share of its rise.
SINGLE_PRECISION = 2e-6
_BRAKE = 0.2  # what each fall of the bound takes off the momentum
_DEEP_FALL = 1e-3  # as a share of the bound's rise


class Scheme(NamedTuple):
    schedule: str = "srmp"
    momentum: float = 0.8


DEFAULT_SCHEME = Scheme()


class DualAscent(Algorithm):
    _may_double_precision = True

    def __init__(self, context: Context, start: Start, scheme: Scheme = DEFAULT_SCHEME) -> None:
        schedule, momentum = scheme
        self._context, self._relaxation = context, start.relaxation
        self._sweep: GeneralSweep | TRWSSweep
        self.is_single = False
        if schedule == "srmp" and is_large_and_pairwise(start.relaxation):
            self.is_single = _suits_single_precision(start.relaxation)
            dtype = np.float32 if self.is_single else np.float64
            self._sweep = TRWSSweep(start, dtype, context.threads, momentum)
            self.report_work = self._sweep.report_work
            self.wants_early_check = not _has_dear_checks(start)
        else:
            self._sweep = GeneralSweep(start, schedule, context.threads, momentum)
        self._last_bound = -np.inf
        self._watch = self._new_watch()
        self.step_work = self._sweep.work

    def step(self, n_iter: int) -> None:
        self._sweep.iterate(n_iter)

    def resume_from(self, multipliers: np.ndarray) -> None:
        """Go on from other multipliers, which it then owns."""
        self._sweep.resume_from(multipliers)

    def multipliers(self) -> np.ndarray:
        return self._sweep.multipliers()

    def report(self) -> Report:
        report, scale = Report(self._relaxation, self.multipliers()), self._context.packed.scale
        # Only the search's rounding steers around what is forbidden.
        if isinstance(self._sweep, TRWSSweep) and not scale.forbids and scale.largest < scale.ceiling:
            report.candidates, report.is_rounded = [self._sweep.labels()], not self._context.packed.terms
        return report

    def review(self, iteration: int, bound: float) -> bool:
        self._brake_if_fallen(bound)
        if not self.is_single:
            return self._watch.has_stalled(iteration, bound)
        gap, rise = self._context.incumbent.energy - bound, bound - self._relaxation.scale.floor
        is_fine = gap < 5 * SINGLE_PRECISION * rise
        has_stalled = self._watch.has_stalled(iteration, bound, SINGLE_PRECISION)
        if not self._may_double_precision or not (has_stalled or is_fine):
            return has_stalled
        if self._context.tol > 0 and 100 * SINGLE_PRECISION * rise < gap < np.inf:
            return True
        start, momentum = Start(self._relaxation, self._sweep.multipliers()), self._sweep.momentum
        del self._sweep  # frees its arrays before the next are made
        self._sweep = TRWSSweep(start, np.float64, self._context.threads, momentum)
        self.is_single = False
        self._watch = self._new_watch()
        self.step_work = self._sweep.work
        return False

    def _brake_if_fallen(self, bound: float) -> None:
        """Momentum can overshoot. Without it the bound cannot fall, so repeated falls end the momentum."""
        if bound < self._last_bound and self._sweep.momentum:
            self._sweep.momentum = max(self._sweep.momentum - _BRAKE, 0.0)
            if self._last_bound - bound > _DEEP_FALL * abs(self._last_bound - self._relaxation.scale.floor):
                self._watch = self._new_watch()  # climbing back is no stall
        self._last_bound = bound

    def _new_watch(self) -> StallWatch:
        return StallWatch(self._context, least_window=20, share_of_gap=0.01)


def is_large_and_pairwise(packed: Packed) -> bool:
    is_pairwise = packed.n_factors == packed.graph.n_edges and not packed.terms
    return is_pairwise and packed.graph.n_edges > 0 and packed.pass_work >= _LEAST_TRWS_WORK


def _has_dear_checks(start: Start) -> bool:
    """A check costs several sweeps, and one sweep from nothing rarely solves a large model with cycles."""
    packed = start.relaxation
    return start.multipliers is None and packed.pass_work >= _DEAR_CHECK_WORK and packed.ordering.n_core > 0


def _suits_single_precision(packed: Packed) -> bool:
    """Costs must span few digits, and lie well inside float32's range. Trees take one exact sweep."""
    scale, weight = packed.scale, np.abs(packed.graph.weight)
    in_range = all(1e-15 < size < 1e15 for size in (scale.typical, weight.max()))
    return in_range and scale.largest <= 2**14 * scale.typical and packed.ordering.n_core > 0
