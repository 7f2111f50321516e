"""The outer loop of the proximal bundle method: when the centre moves, and how the weight adapts."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from skmap.dual.points import Start
from skmap.dual.sweep import GeneralSweep
from skmap.kernels.work import PYTHON_STEP
from skmap.model.term import Offer
from skmap.solvers.algorithm import Context, Report
from skmap.solvers.decomposed import DecomposedAlgorithm
from skmap.solvers.dual_ascent.ascent import SINGLE_PRECISION, DualAscent
from skmap.solvers.frank_wolfe.proximal import Evaluation, ProximalProblem
from skmap.solvers.frank_wolfe.steps import PAIRWISE_CAPACITY
from skmap.solvers.frank_wolfe.tuning import WeightTuner
from skmap.solvers.stalling import StallWatch

Weight = float | Literal["auto", "paper"]

_MOST_CACHED_PASSES = 3  # with only one, the bound rises less per iteration
_SETTLED_INNER_GAP = 1e-5  # as a share of the bound's rise above the floor
_PLATEAU_PATIENCE = 4  # a plateau may make the run this many times as long


class _ProximalBundle(DecomposedAlgorithm):
    _problem: ProximalProblem

    def __init__(self, context: Context, start: Start, weight: Weight, most_tree_members: int) -> None:
        super().__init__(context, start, most_tree_members)
        self._choice = weight
        self._watch = StallWatch(context, least_window=100, share_of_gap=1e-4)
        self._oracle_work = self._parts.work + 12.0 * len(self._parts.label_at) + PYTHON_STEP
        self._latest = Evaluation(-np.inf, np.inf, np.inf)
        self._best_value = -np.inf
        self._flat_since: int | None = None

    def _begin_problem(
        self, costs: np.ndarray, capacity: int, in_expectation: bool, auto_weight: float
    ) -> None:
        self._problem = ProximalProblem(
            self._packed, self._parts, costs, capacity, in_expectation, self._context.threads
        )
        if self._choice == "paper":
            self._problem.weight = 1_500_000 / (self._parts.count + 22) ** 2
        else:
            self._problem.weight = auto_weight if self._choice == "auto" else float(self._choice)
        self._best, self._costs = costs, costs.copy()
        self._tuner = WeightTuner(self._problem, costs)
        self._is_infeasible = bool(self._parts.own_costs.sum() == np.inf)

    def _cached_passes(self, gain: float, run_pass: Callable[[], tuple[float, float]]) -> None:
        """The paper's rule: go on while the iteration's gain per unit of work rises."""
        work = self._oracle_work
        for _ in range(_MOST_CACHED_PASSES):
            new_gain, new_work = run_pass()
            pays = new_gain * work > gain * new_work
            gain, work = gain + new_gain, work + new_work
            if not pays:
                break
        self._count_work(work)
        self.step_work = work

    def _evaluate(self) -> None:
        self._latest = self._problem.evaluate(self._costs)
        if self._latest.value > self._best_value:
            self._best_value, self._best = self._latest.value, self._costs.copy()
        if self._choice == "auto":
            self._tuner.update(self._costs, self._latest)

    def _report_on(self, multipliers: np.ndarray) -> Report:
        problem = self._problem
        columns = {"A": self._latest.inner_gap, "B": problem.spread(), "proximal_weight": problem.weight}
        return self._report(multipliers, problem.state.mean, dict(columns))

    def review(self, iteration: int, bound: float) -> bool:
        """A flat bound with a wide inner gap often rises again once the steps catch up, so wait a while."""
        if not self._watch.has_stalled(iteration, bound):
            self._flat_since = None
            return False
        self._flat_since = self._flat_since or iteration
        precision = max(_SETTLED_INNER_GAP, self._context.tol)
        is_settled = self._latest.inner_gap <= precision * self._packed.scale.rise_to(bound)
        return is_settled or iteration >= _PLATEAU_PATIENCE * self._flat_since


class PaperFrankWolfe(_ProximalBundle):
    """Algorithm 1 as published: whole trees, dense steps, and the best point as the centre."""

    def __init__(self, context: Context, start: Start, weight: Weight) -> None:
        super().__init__(context, start, weight, 2**31)
        self._begin_problem(self._costs_from(start.own_multipliers()), 100, False, self._packed.scale.typical)
        self._pass_work = 20.0 * len(self._costs) + PYTHON_STEP / 4
        self.step_work = 1.2 * self._oracle_work + 3 * self._pass_work

    def step(self, n_iter: int) -> None:
        problem = self._problem
        for _ in range(0 if self._is_infeasible else n_iter):
            problem.iteration += 1
            gain = problem.exact_pass(self._costs)
            self._cached_passes(gain, lambda: (problem.dense_pass(), self._pass_work))
            if problem.iteration % 5 == 0 or problem.iteration == 1:
                self._evaluate()
            if problem.iteration % 10 == 0:
                problem.move_centre(self._best, self._best, 0.0)

    def report(self) -> Report:
        return self._report_on(self._parts.multipliers_from(self._best))


class FrankWolfe(_ProximalBundle):
    """Starts from dual ascent, steps sparsely on small trees, and extrapolates the centre each iteration.

    Kolmogorov and Pock, "One-sided Frank-Wolfe Algorithms for Saddle Problems", for the extrapolation.
    """

    # Each tree takes steps of its own length, so small ones settle far sooner.
    _TREE_MEMBERS = 8
    _QUICK_SWEEPS = 10  # iterations in single precision, which take about as long as one general one

    def __init__(self, context: Context, start: Start, weight: Weight = "auto") -> None:
        super().__init__(context, start, weight, self._TREE_MEMBERS)
        # Without dual ascent to start from, the multipliers have far to go, so the weight starts high.
        is_cold = any(term.stalls_ascent for term in self._packed.terms)
        self._quick_ascent: DualAscent | None = None
        multipliers = start.own_multipliers() if is_cold else self._ascend(start)
        # A higher weight is noisier but goes further, which pays where many sweeps remove the noise.
        first_weight = self._packed.scale.typical * (3.0 if is_cold else 0.25 if self._quick_ascent else 0.1)
        self._restart(self._costs_from(multipliers), True, first_weight)
        self.step_work = self._oracle_work + 40.0 * len(self._costs)
        if ascent := self._quick_ascent:
            self.wants_early_check = ascent.wants_early_check
            self.report_work += self._QUICK_SWEEPS * ascent.step_work + ascent.report_work
        else:
            self.report_work += self._sweep.work
        self.report_work += 10 * len(self._costs)

    @cached_property
    def _sweep(self) -> GeneralSweep:
        return GeneralSweep(Start(self._packed), "srmp", self._context.threads, holds_terms=True)

    def _ascend(self, start: Start) -> np.ndarray:
        """Run dual ascent for as long as doubling its iterations gains much. Keep it if it is quick."""
        if not self._packed.terms_offer(Offer.MIN_MARGINALS):
            return start.own_multipliers()
        ascent, clock, bound = DualAscent(self._context, start), self._context.clock, -np.inf
        self._quick_ascent = ascent if ascent.is_single else None
        for n_iter in (5, 5, 10, 20, 40, 80):
            for _ in range(n_iter):
                ascent.step(1)
                if is_late := clock.elapsed() > 0.5 * clock.limit:
                    break
            multipliers = ascent.multipliers()
            before, bound = bound, self._objective(multipliers)
            if is_late or not bound - before > 5e-4 * abs(bound - self._packed.scale.floor):
                break
        return multipliers.astype(np.float64)

    def _restart(self, costs: np.ndarray, in_expectation: bool, auto_weight: float) -> None:
        self._begin_problem(costs, PAIRWISE_CAPACITY, in_expectation, auto_weight)
        self._previous, self._n_rises = costs.copy(), 0
        self._best_value, self._best_prices = -np.inf, self._problem.prices()
        if not self._is_infeasible:
            self._evaluate()

    def step(self, n_iter: int) -> None:
        problem = self._problem
        for _ in range(0 if self._is_infeasible else n_iter):
            problem.iteration += 1
            gain = problem.dense_pass(only_with_unnamed_mass=True) if problem.iteration % 2 == 0 else 0.0
            self._cached_passes(gain, problem.sparse_pass)
            before = self._latest.value
            self._evaluate()
            if self._latest.value == self._best_value:
                self._best_prices = problem.prices()
            self._n_rises = self._n_rises + 1 if self._latest.value >= before else 0
            problem.move_centre(self._costs, self._previous, self._n_rises / (self._n_rises + 3))
            self._costs, self._previous = self._previous, self._costs

    def report(self) -> Report:
        """Dual ascent removes much of the noise that inexact steps leave in the costs."""
        costs = self._best
        if self._problem.is_in_expectation:
            costs = self._problem.priced(costs, self._best_prices)
        multipliers = self._parts.multipliers_from(costs)
        if self._quick_ascent is None:
            self._sweep.resume_from(multipliers)
            self._sweep.iterate(1)
            return self._report_on(self._sweep.multipliers())
        self._quick_ascent.resume_from(multipliers)
        self._quick_ascent.step(self._QUICK_SWEEPS)
        swept = self._quick_ascent.report()
        report = self._report_on(swept.multipliers)
        return replace(report, candidates=report.candidates + swept.candidates, is_rounded=swept.is_rounded)

    def review(self, iteration: int, bound: float) -> bool:
        if bound - (self._offset + self._best_value) < SINGLE_PRECISION * self._packed.scale.rise_to(bound):
            self._quick_ascent = None  # what is left to gain needs double precision
        if not self._problem.is_in_expectation:
            return super().review(iteration, bound)
        if self._watch.has_stalled(iteration, bound, precision=2e-5):
            self._restart(self._best, False, 0.01 * self._problem.weight)
            self._watch = StallWatch(self._context, least_window=100, share_of_gap=1e-4)
        return False
