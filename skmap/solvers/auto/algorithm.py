"""Shares the work among bounding, searching, simplifying and exact solving. It counts work, not time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from skmap.dual.points import BestDuals, Start
from skmap.exact import core
from skmap.exact.budget import Budget, fits_in_memory, planning_work, pruning_work
from skmap.exact.method import NOTHING, ExactResult, SolveState
from skmap.exact.outright import solve_outright
from skmap.exact.presolve import Successor, presolved
from skmap.exact.solving import can_be_proved
from skmap.kernels.work import MODEL_BUILD
from skmap.model.incumbent import Incumbent
from skmap.model.result import Proof
from skmap.solvers.algorithm import Algorithm, Context, Report
from skmap.solvers.auto.patience import patience_for
from skmap.solvers.auto.stage import Stage

_MOST_WORK_BETWEEN_CHECKS = 5e8  # so that callbacks and the progress bar stay lively
# A simpler model takes over if a pass over it takes at most this share of the work. Past plain ascent,
# taking over loses the tightening, so it must save more.
_SHARE_TO_RESTART_ASCENT, _SHARE_TO_RESTART_MORE = 0.8, 0.5
_LAST_SEARCH_SHARE = 0.3  # of all the work before it
_PASSES_FOR_FLOW = 1000  # the most that the roof dual may take
_SETTLING_WORK = 1e9
_TO_THE_PROOF = "set max_time to go on for longer, or to inf to go on to the proof"
_BEYOND_PROOF = "this model is beyond the exact methods, but a finite max_time lets the search go on"


class Auto(Algorithm):
    """An iteration is one phase, or a slice of a long one, and ends in a check."""

    searches_itself = True
    advice = "what gap is left lies within the tolerances of the exact methods"
    step_work = 1e18  # more than the loop ever does between two checks

    def __init__(self, context: Context, start: Start) -> None:
        self._context = context
        self._stage = Stage(context, start)
        self._incumbent = context.incumbent
        self._lifts: list[Callable[[np.ndarray], np.ndarray]] = []
        self._offset, self._published = 0.0, math.nan
        self._patience = patience_for(context)
        self._work = self._exact_due = self._work_at_simplifying = self._work_at_failure = 0.0
        self._gap_at_simplifying = self._gap_at_failure = math.nan
        self._is_finished = False
        self._phase, self._phases = "", self._run()

    def step(self, n_iter: int) -> None:
        for _ in range(n_iter):
            self._phase = next(self._phases)
        if self._is_finished or self._incumbent.is_optimal():
            self._settle()

    def report(self) -> Report:
        assert self._context.duals.best is not None
        objective, multipliers = self._context.duals.best
        return Report(objective.relaxation, multipliers, columns={"phase": self._phase}, work=self._work)

    def review(self, iteration: int, bound: float) -> bool:
        return self._is_finished

    def _run(self) -> Iterator[str]:
        for work in self._stage.opening():
            self._work += work
            yield "search"
        if self._has_room() and self._cut():
            yield "cut"
        while True:
            yield self._bound_and_search()
            if is_last := self._is_at_an_end():
                yield from self._search_alone()
            if self._has_room():
                if self._should_simplify() and self._simplify():
                    yield "simplify"
                    continue
                if (is_last or self._should_solve()) and self._solve(is_last):
                    yield "exact"
            if is_last:
                self._give_up()
                yield self._phase

    def _cut(self) -> bool:
        budget = Budget(self._context.clock, _PASSES_FOR_FLOW * self._stage.packed.pass_work + MODEL_BUILD)
        roof = self._stage.cut(budget)
        self._work += budget.spent
        if roof and (successor := self._stage.decided_by(roof)):
            self._work += pruning_work(self._stage.packed)
            self._move_to(successor)
        return roof is not None

    def _search_alone(self) -> Iterator[str]:
        """A search that has only run beside the bound has not yet had its strongest moves."""
        due = self._work * (1 + _LAST_SEARCH_SHARE * (self._stage.phase != "search"))
        self._stage.bounding.stop()
        while self._work < due and not self._stage.is_idle:
            yield self._bound_and_search()

    def _settle(self) -> None:
        """Costs of very different sizes defeat tolerances, so cheap elimination has the last word."""
        is_optimal = self._incumbent.is_optimal()
        if self._incumbent.bound == math.inf or (is_optimal and not self._incumbent.may_hide_a_term()):
            return
        budget = Budget(self._context.clock, _SETTLING_WORK)
        result = solve_outright(self._context.packed, budget)
        self._work += budget.spent
        if result.labels is not None:
            self._incumbent.offer(result.labels)
        # A proof that `verify` can check is not given up for one that it cannot.
        if not self._incumbent.is_optimal():
            self._incumbent.raise_bound(result.bound, result.proof)

    def _give_up(self) -> None:
        if not self._is_finished and not self._incumbent.is_optimal():
            self.advice = _TO_THE_PROOF if can_be_proved(self._stage.packed) else _BEYOND_PROOF
        self._is_finished = True

    def _has_room(self) -> bool:
        """Whether memory and time allow a step of simplification, which cannot be interrupted."""
        packed = self._stage.packed
        is_in_time = 2 * (pruning_work(packed) + planning_work(packed)) < self._context.clock.remaining_work()
        return is_in_time and fits_in_memory(packed)

    def _is_at_an_end(self) -> bool:
        return self._patience.is_over(self._work) or self._stage.is_idle

    def _bound_and_search(self) -> str:
        stage, phase = self._stage, self._stage.phase
        slice_work = min(0.2 * self._work, _MOST_WORK_BETWEEN_CHECKS)
        due = self._work + slice_work
        while True:
            self._work += stage.advance(search_work=2 * slice_work)
            self._publish()
            is_over = stage.is_idle or self._incumbent.is_optimal() or self._context.clock.expired()
            if is_over or self._work >= due or stage.phase != phase or phase == "search":
                return phase

    def _publish(self) -> None:
        """Pass a simpler model's labeling and bound on to the user's."""
        if not self._lifts:
            return
        incumbent = self._stage.incumbent
        if incumbent.labels is not None and incumbent.energy != self._published:
            self._offer(incumbent.labels)
            self._published = incumbent.energy
        self._prove(incumbent.whole_bound, "elimination")

    def _offer(self, labels: np.ndarray) -> None:
        for lift in reversed(self._lifts):
            labels = lift(labels)
        self._incumbent.offer(labels)

    def _prove(self, bound: float, proof: Proof) -> None:
        """Take a bound on the stage's model."""
        self._incumbent.raise_bound(bound + self._offset, proof)

    def _should_simplify(self) -> bool:
        cost = pruning_work(self._stage.packed) + MODEL_BUILD
        has_news = bool(self._stage.packed.terms) or not self._stage.gap >= 0.7 * self._gap_at_simplifying
        return has_news and self._work - self._work_at_simplifying >= cost

    def _simplify(self) -> bool:
        budget, self._gap_at_simplifying = Budget(self._context.clock, 4 * self._work), self._stage.gap
        share = _SHARE_TO_RESTART_ASCENT if self._stage.phase == "ascent" else _SHARE_TO_RESTART_MORE
        successor = presolved(self._stage.state(), budget, share, self._stage.offer)
        self._work += budget.spent
        # What found nothing is tried ever more rarely.
        self._work_at_simplifying = self._work * (1.0 if successor else 1.5)
        if successor:
            self._move_to(successor)
        return successor is not None

    def _move_to(self, successor: Successor) -> None:
        self._lifts.append(successor.lift)
        self._offset += successor.offset
        self._offer(successor.labels)
        packed = successor.start.relaxation
        if not packed.n_variables or self._offset == math.inf or packed.has_dead_variable:
            self._prove(math.inf if packed.n_variables else 0.0, "elimination")
            self._is_finished = True
            return
        incumbent, duals = Incumbent(packed, self._context.tol), BestDuals(packed, self._context.threads)
        context = replace(self._context, packed=packed, incumbent=incumbent, duals=duals)
        self._stage, self._published = Stage(context, successor.start), math.nan
        self._stage.offer(successor.labels)
        self._gap_at_simplifying = math.nan

    def _should_solve(self) -> bool:
        # Plain ascent often closes the gap by itself, so it is seldom interrupted.
        packed, ratio = self._stage.packed, 8 if self._stage.phase == "ascent" else 2
        least = ratio * (pruning_work(packed) + planning_work(packed)) + MODEL_BUILD
        return self._work >= max(self._exact_due, least)

    def _solve(self, is_last: bool) -> bool:
        """Say whether an exact method gained anything."""
        before, began = (self._incumbent.energy, self._incumbent.bound), self._work
        work = self._patience.attempt_work(self._work, is_last)
        self._attempt(self._stage.exact_method.solve, work, is_last)
        # The core is where the relaxation is loose, which shows only once the bound has come to rest.
        if not self._is_finished and self._stage.phase != "ascent":
            self._attempt(self._solve_core, work / 2, is_last)
        self._exact_due = self._work + max(0.3 * began, self._patience.pause * (self._work - began))
        return self._is_finished or before != (self._incumbent.energy, self._incumbent.bound)

    def _attempt(
        self, method: Callable[[SolveState, Budget], ExactResult], work: float, is_last: bool
    ) -> None:
        # HiGHS cannot resume, so after a failure it needs a smaller problem or a larger budget.
        is_larger = (is_last or self._patience.retries) and work >= 2 * self._work_at_failure
        may_branch = is_larger or not self._stage.gap >= 0.7 * self._gap_at_failure
        budget = Budget(
            self._context.clock,
            work,
            may_branch,
            self._keep_going if self._context.threads.count > 1 else None,
        )
        self._take(method(self._stage.state(), budget))
        self._work += budget.spent
        if budget.has_failed_to_branch:
            self._gap_at_failure, self._work_at_failure = self._stage.gap, work

    def _keep_going(self) -> bool:
        if has_work := not (self._is_finished or self._incumbent.is_optimal() or self._stage.is_idle):
            self._bound_and_search()
        return has_work

    def _take(self, result: ExactResult) -> None:
        if result.labels is not None:
            self._stage.offer(result.labels)
        self._prove(result.bound, result.proof)
        self._publish()
        self._is_finished |= result.is_complete or self._incumbent.is_optimal()

    def _solve_core(self, state: SolveState, budget: Budget) -> ExactResult:
        if not core.is_worth_trying(state, budget):
            return NOTHING
        scale = self._context.packed.scale
        negligible = 0.25 * max(
            self._context.tol * (self._incumbent.bound - scale.floor), float(scale.integral)
        )
        return core.solve_core(state.plain_costs(), state.labels, budget, negligible)
