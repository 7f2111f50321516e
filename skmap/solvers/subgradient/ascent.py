"""Subgradient ascent on the subproblems' costs, with averaged labelings as the primal estimate.

Savchynskyy and Schmidt, "Getting Feasible Variable Estimates From Infeasible Ones", section 1.4.2.
"""

from typing import NamedTuple

import numpy as np

from skmap.dual.points import Start
from skmap.kernels.work import PYTHON_STEP
from skmap.solvers.algorithm import Context, Report
from skmap.solvers.decomposed import DecomposedAlgorithm
from skmap.solvers.stalling import StallWatch


class Answer(NamedTuple):
    """What the oracles say at some costs."""

    bound: float
    votes: np.ndarray  # the share of its subproblems that chose each label, laid out like the unaries
    direction: np.ndarray  # the subgradient, projected so that each label's costs keep their sum
    squared_norm: float


class SubgradientMethod(DecomposedAlgorithm):
    """Keeps the best costs that the oracles were asked about."""

    def __init__(self, context: Context, start: Start) -> None:
        super().__init__(context, start)
        self._costs = self._costs_from(start.own_multipliers())
        self._best, self._best_bound = self._costs, -np.inf
        self._answer = self._ask(self._costs)
        self._watch = StallWatch(context, least_window=300, share_of_gap=3e-3)
        self.step_work = self._parts.work + 15.0 * len(self._costs) + PYTHON_STEP

    def _ask(self, costs: np.ndarray) -> Answer:
        parts = self._parts
        parts.minimize(costs)
        entries = parts.chosen_entries()
        bound = float(parts.own_costs.sum() + costs[entries].sum()) + self._offset
        if bound > self._best_bound:
            self._best, self._best_bound = costs, bound
        votes = parts.node_votes(entries)
        direction = -votes[parts.label_at]
        direction[entries] += 1.0
        return Answer(bound, votes, direction, float(direction[entries].sum()))

    def _is_done(self) -> bool:
        """Whether the subproblems agree, or one of them is infeasible."""
        return self._answer.squared_norm < 1e-9 or self._answer.bound == np.inf

    def _first_step_size(self) -> float:
        return 0.3 * self._packed.scale.typical

    def _report_with(self, mean: np.ndarray, step_size: float) -> Report:
        estimate = self._answer.votes if self._is_done() else mean
        return self._report(self._parts.multipliers_from(self._best), estimate, {"step_size": step_size})

    def review(self, iteration: int, bound: float) -> bool:
        return self._watch.has_stalled(iteration, bound) or self._is_done()


class SubgradientAscent(SubgradientMethod):
    def __init__(self, context: Context, start: Start, rule: str, average: str) -> None:
        super().__init__(context, start)
        self._rule, self._weighs_by_step = rule, average == "step"
        self._iteration, self._size = 0, self._first_step_size()
        # Polyak's rule aims this far above the best bound.
        self._target_gap = self._size * self._answer.squared_norm
        self._n_failures, self._bound_to_beat = 0, self._best_bound
        # Early labelings are poor, so the average covers the previous doubling of the count, and this one.
        self._vote_sums, self._weights = np.zeros((2, len(self._answer.votes))), np.zeros(2)

    def step(self, n_iter: int) -> None:
        for _ in range(n_iter):
            if self._is_done():
                return
            self._iteration += 1
            if self._rule == "polyak":
                self._size = self._polyak_size()
            else:
                self._size = self._first_step_size() / (1 + self._iteration / 10) ** 0.75
            self._add_to_average(self._size if self._weighs_by_step else 1.0)
            self._costs = self._costs + self._size * self._answer.direction
            self._answer = self._ask(self._costs)
            self._count_work(self.step_work)

    def _polyak_size(self) -> float:
        """Aim at the best labeling's energy, or lower at a target that follows the bound's progress."""
        if self._best_bound >= self._bound_to_beat + 0.5 * self._target_gap:
            self._target_gap, self._bound_to_beat, self._n_failures = (
                1.3 * self._target_gap,
                self._best_bound,
                0,
            )
        elif self._n_failures > 10 + self._iteration // 10:
            self._target_gap, self._bound_to_beat, self._n_failures = (
                0.6 * self._target_gap,
                self._best_bound,
                0,
            )
        self._n_failures += 1
        target = min(
            self._best_bound + self._target_gap, max(self._context.incumbent.energy, self._best_bound)
        )
        return (target - self._answer.bound) / self._answer.squared_norm

    def _add_to_average(self, weight: float) -> None:
        if self._iteration & (self._iteration - 1) == 0:
            self._vote_sums[0], self._weights[0] = self._vote_sums[1], self._weights[1]
            self._vote_sums[1], self._weights[1] = 0.0, 0.0
        self._vote_sums[1] += weight * self._answer.votes
        self._weights[1] += weight

    def report(self) -> Report:
        total = self._weights.sum()
        return self._report_with(
            self._vote_sums.sum(axis=0) / total if total > 0 else self._answer.votes, self._size
        )
