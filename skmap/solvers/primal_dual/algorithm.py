"""The primal-dual algorithms, as the fit loop runs them."""

import bisect

import numpy as np

from skmap.dual.objective import DualObjective
from skmap.dual.points import Start
from skmap.relaxation.projection import Projector
from skmap.search.rounding import likeliest_labels
from skmap.solvers.algorithm import Algorithm, Context, RelaxedPoint, Report
from skmap.solvers.dual_ascent.ascent import DualAscent
from skmap.solvers.primal_dual.layout import Layout
from skmap.solvers.primal_dual.schemes import RestartedSteps, Steps
from skmap.solvers.primal_dual.shortlist import (
    first_shortlist,
    grown_shortlist,
    is_worth_listing,
    spread_slack,
)
from skmap.solvers.primal_dual.side_rows import linear_terms, with_small_term_as_tables
from skmap.solvers.primal_dual.step_size import eigenvalue_by_power_iteration, eigenvalue_by_theorem
from skmap.solvers.stalling import StallWatch

_WARM_UP_SWEEPS = 30  # of dual ascent; without them a fit takes about three times the iterations
_SPREADING_SWEEPS = 2  # the second sees what the first did to later neighbours
# The bound is not monotone, so only a long flat stretch is a stall.
_LEAST_WINDOW, _LEAST_INFEASIBILITY = 2000, 1e-14
# The loop runs twice a report's work between reports, so projecting gets a seventh of the work at most.
_PROJECTION_WEIGHT = 3


class _PrimalDual(Algorithm):
    _steps: Steps

    def __init__(self, context: Context, start: Start) -> None:
        self._context, self._relaxation = context, start.relaxation
        self._packed = with_small_term_as_tables(start.relaxation)
        self._terms = linear_terms(self._packed)
        self._live = self._packed.graph.unaries < np.inf
        self._project = Projector(start.relaxation, context.threads)
        self._watch = StallWatch(context, _LEAST_WINDOW, share_of_gap=0.0)
        self._relaxed_energy = np.inf
        # At each check, the least relaxed gap and infeasibility so far.
        self._errors: list[tuple[int, float, float]] = [(0, np.inf, np.inf)]

    def _lay_out(self, kept: np.ndarray, multipliers: np.ndarray) -> Layout:
        return Layout(self._packed, self._terms, kept, multipliers, self._context.packed.scale.typical)

    def report(self) -> Report:
        layout, state = self._steps.layout, self._steps.state
        # Labels without mass are put out of the projection's reach, which keeps the supports small.
        marginals = layout.spread(np.where(state.marginals > 0, state.marginals + 2, 1))
        point = RelaxedPoint(*self._project(marginals[: len(self._live)]))
        self._relaxed_energy, self.report_work = point.energy, _PROJECTION_WEIGHT * self._project.work
        likeliest = likeliest_labels(self._packed.graph, point.marginals)
        return Report(self._relaxation, layout.multipliers(state.point), [likeliest], relaxed=point)

    def review(self, iteration: int, bound: float) -> bool:
        """The bound often settles long before the primal point does, so both must have."""
        _, gap, infeasibility = self._errors[-1]
        gap = min(gap, max(self._relaxed_energy - bound, 0.0))
        infeasibility = min(infeasibility, self._steps.infeasibility)
        self._errors.append((iteration, gap, infeasibility))
        earlier = bisect.bisect_right(self._errors, iteration // 2, key=lambda errors: errors[0]) - 1
        _, earlier_gap, earlier_infeasibility = self._errors[earlier]
        nears_feasible = (
            self._terms.is_tight.all() and _LEAST_INFEASIBILITY < infeasibility < 0.3 * earlier_infeasibility
        )
        is_gaining = gap < 0.9 * earlier_gap or nears_feasible
        return self._watch.has_stalled(iteration, bound) and not is_gaining


class PlainPrimalDual(_PrimalDual):
    """The paper's iteration, with one step size."""

    def __init__(self, context: Context, start: Start, on_simplex: bool, by_theorem: bool) -> None:
        super().__init__(context, start)
        is_pairwise = np.diff(self._packed.graph.scope_start).max(initial=0) <= 2
        eigenvalue = eigenvalue_by_theorem if by_theorem and is_pairwise else eigenvalue_by_power_iteration
        layout = self._lay_out(self._live, start.own_multipliers())
        layout.use_one_step(eigenvalue(self._packed, on_simplex), on_simplex)
        self._steps = Steps(layout, context.threads)
        self.step_work = self._steps.work

    def step(self, n_iter: int) -> None:
        self._steps.advance(n_iter)


class RestartedPrimalDual(_PrimalDual):
    """Some sweeps of dual ascent, then restarted steps on the labels that may matter."""

    _steps: RestartedSteps

    def __init__(self, context: Context, start: Start) -> None:
        super().__init__(context, start)
        self._objective = DualObjective(self._packed, context.threads)
        self._kept, self._sweeps_left = self._live, _WARM_UP_SWEEPS
        self._ascent: DualAscent | None = None
        if any(term.stalls_ascent for term in self._packed.terms):
            self._begin_steps(start.own_multipliers())
        else:
            self._ascent = DualAscent(context, Start(self._packed, start.multipliers))
            self.step_work = self._ascent.step_work

    def step(self, n_iter: int) -> None:
        if self._ascent is not None:
            if n_sweeps := min(n_iter, self._sweeps_left):
                self._ascent.step(n_sweeps)
            self._sweeps_left, n_iter = self._sweeps_left - n_sweeps, n_iter - n_sweeps
            if not n_iter:
                return
            multipliers, self._ascent = self._ascent.multipliers().astype(np.float64), None
            self._begin_steps(multipliers)
        self._steps.advance(n_iter)

    def report(self) -> Report:
        if self._ascent is not None:
            # With this, the loop takes its best labeling for the relaxed point.
            no_point = RelaxedPoint(np.inf, np.zeros(len(self._live)))
            return Report(self._relaxation, self._ascent.multipliers(), relaxed=no_point)
        report = super().report()
        if (self._kept != self._live).any():
            self._price_other_labels(report.multipliers)
        return report

    def review(self, iteration: int, bound: float) -> bool:
        return self._ascent is None and super().review(iteration, bound)

    def _begin_steps(self, multipliers: np.ndarray) -> None:
        slack = self._spread_slack(multipliers, np.zeros_like(self._live))
        if is_worth_listing(self._packed):
            self._kept = first_shortlist(self._packed, slack)
        self._use_kept_labels(multipliers, None)

    def _price_other_labels(self, multipliers: np.ndarray) -> None:
        """Complete ``multipliers`` in place, and take in the labels that still lower the bound."""
        slack = self._spread_slack(multipliers, self._kept)
        self.report_work += 4 * self._packed.pass_work
        if slack.min() < 0:
            self._kept = grown_shortlist(self._packed, self._kept, slack)
            self._use_kept_labels(multipliers, self._steps)
        else:
            self._steps.layout.rebase(multipliers)

    def _use_kept_labels(self, multipliers: np.ndarray, previous: RestartedSteps | None) -> None:
        self._steps = RestartedSteps(self._lay_out(self._kept, multipliers), self._context.threads, previous)
        self.step_work = self._steps.work

    def _spread_slack(self, multipliers: np.ndarray, kept: np.ndarray) -> np.ndarray:
        unaries = self._objective.unaries_with_terms(multipliers)
        for _ in range(_SPREADING_SWEEPS):
            slack = spread_slack(self._packed, unaries, multipliers, kept)
        return slack
