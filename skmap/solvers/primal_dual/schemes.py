"""The sequences of steps on one layout: the paper's, and the restarted one."""

import math
from itertools import pairwise

import numpy as np

from skmap.kernels.threads import Threads
from skmap.kernels.vectors import WIDTH, aligned_empty
from skmap.kernels.work import PYTHON_STEP, THREAD_WAKE
from skmap.solvers.primal_dual.iteration import (
    Rule,
    State,
    iterate_serially,
    pull_to_anchor,
    squared_distance,
    update_batches,
    update_nodes,
    update_side_rows,
)
from skmap.solvers.primal_dual.layout import Layout

_STEPS_BETWEEN_TESTS = 32  # a test for a restart costs a step of Python and a pass of its own
# Restart when the residual has fallen to this share, or the anchor is older than that share of the run.
_ENOUGH_DECAY, _OLDEST_ANCHOR = 0.2, 0.36
_LEAST_WEIGHT, _MOST_WEIGHT = 1e-12, 1e30  # keeps the steps finite when one side stops moving
# Large programs wait for memory, so they are stored in float32 while a step moves more than that resolves.
_LEAST_SINGLE_SIZE, _MOST_SINGLE_STEPS, _MOST_SINGLE_COST, _SINGLE_RESOLUTION = 1_000_000, 1500, 1e4, 1e-6


class Steps:
    """Plain steps, each the same."""

    infeasibility = math.inf  # of the primal point, if it is measured

    def __init__(self, layout: Layout, threads: Threads) -> None:
        self.layout, self._threads, self.weight = layout, threads, 1.0
        self._program = program = layout.program
        n_labels = len(layout.labels)
        point = aligned_empty(layout.size, np.float64)
        point[:] = 0.0
        point[layout.size - len(layout.prices) :] = layout.prices
        self.state = State(point, point, np.zeros(n_labels), np.zeros(n_labels))
        batch_work = 2 * program.entry_start + 3 * program.row_start
        node_work = 6 * program.label_start + 2 * program.group_start[program.label_start // WIDTH]
        self.work = float(
            batch_work[-1] + node_work[-1] + 6 * len(layout.side.labels) + PYTHON_STEP / _STEPS_BETWEEN_TESTS
        )
        # Each iteration wakes the threads twice, which may take half of a part's time.
        n_parts = max(min(threads.count, int(self.work // (4 * THREAD_WAKE))), 1)
        self._batch_parts = _even_parts(batch_work, np.arange(len(batch_work)), n_parts)
        self._node_parts = _even_parts(node_work, np.flatnonzero(program.label_start % WIDTH == 0), n_parts)
        n_rows, n_axes = (
            int(np.diff(start).max(initial=0)) for start in (program.row_start, program.axis_start)
        )
        # The spare room keeps the threads off each other's cache lines.
        self._scratch = [
            (aligned_empty(n_rows, np.float64), np.zeros(n_axes + 16, np.int64)) for _ in range(n_parts)
        ]

    def advance(self, n_iter: int) -> None:
        self._iterate(n_iter, -1)

    def _iterate(self, n_iter: int, age: int) -> None:
        if len(self._scratch) == 1:
            rule = Rule(self.weight, age)
            iterate_serially(n_iter, self._program, self.layout.side, self.state, rule, *self._scratch[0])
            return
        for done in range(n_iter):
            self._step_on_threads(Rule(self.weight, age + done if age >= 0 else age))

    def _step_on_threads(self, rule: Rule) -> None:
        program, side, state, n_parts = self._program, self.layout.side, self.state, len(self._scratch)
        self._threads.run(
            lambda part: update_nodes(*self._node_parts[part], program, side, state, rule), n_parts
        )
        update_side_rows(program, side, state, rule)
        self._threads.run(
            lambda part: update_batches(*self._batch_parts[part], program, state, rule, *self._scratch[part]),
            n_parts,
        )


def _aligned_copy(values: np.ndarray, dtype: type) -> np.ndarray:
    copy = aligned_empty(len(values), dtype)
    copy[:] = values
    return copy


def _even_parts(work_before: np.ndarray, cuts: np.ndarray, n_parts: int) -> list[tuple[int, int]]:
    """Ranges of about equal work, which begin at some of the ``cuts``."""
    wanted = work_before[-1] * np.arange(1, n_parts) / n_parts
    inner = cuts[np.searchsorted(work_before[cuts], wanted, side="right") - 1].tolist()
    return list(pairwise([0, *inner, len(work_before) - 1]))


class RestartedSteps(Steps):
    """Reflected Halpern iteration with restarts, and a weight that balances primal and dual progress.

    Applegate et al., "Practical Large-Scale Linear Programming using Primal-Dual Hybrid Gradient".
    Lu and Yang, "Restarted Halpern PDHG for Linear Programming".
    """

    def __init__(self, layout: Layout, threads: Threads, previous: "RestartedSteps | None" = None) -> None:
        super().__init__(layout, threads)
        self._age = self._n_steps = 0
        self._first_residual = math.inf
        if previous is not None:
            self._take_over(previous)
        costs = layout.program.costs
        is_large = layout.size >= _LEAST_SINGLE_SIZE and self._n_steps < _MOST_SINGLE_STEPS
        is_single = is_large and np.abs(costs).max(where=costs < np.inf, initial=0) < _MOST_SINGLE_COST
        self._store_as(np.float32 if is_single else np.float64)

    def _store_as(self, dtype: type) -> None:
        """Change the precision in which the point and the costs are kept, and anchor at the point."""
        point, anchor = (_aligned_copy(self.state.point, dtype) for _ in range(2))
        self.state, self._spare = self.state._replace(point=point, anchor=anchor), np.empty_like(point)
        self._program, self._age = self.layout.program, 0
        if dtype == np.float32:
            self._program = self._program._replace(costs=_aligned_copy(self._program.costs, dtype))

    def _take_over(self, previous: "RestartedSteps") -> None:
        """Continue from the primal point of a layout with fewer labels."""
        old, new, point = previous.layout, self.layout, self.state.point
        self.weight, self._n_steps = previous.weight, previous._n_steps
        has_mass = np.flatnonzero((previous.state.point[: old.n_entries] > 0) & (old.keys >= 0))
        _, there, here = np.intersect1d(old.keys[has_mass], new.keys, return_indices=True)
        point[here] = previous.state.point[has_mass[there]]
        self.state.marginals[:] = old.spread(previous.state.marginals)[new.labels]
        point[new.n_entries : new.n_primal] = self.state.marginals

    def advance(self, n_iter: int) -> None:
        while n_iter:
            count = min(n_iter, -(self._age + 1) % _STEPS_BETWEEN_TESTS)
            if count:
                self._iterate(count, self._age)
                self._age, self._n_steps = self._age + count, self._n_steps + count
            else:
                self._step_and_test()
            n_iter -= count or 1

    def _step_and_test(self) -> None:
        self._spare[:] = self.state.point
        self._iterate(1, -1)
        self._n_steps += 1
        primal, dual = self._distances(self._spare)
        self.infeasibility = dual / self.weight
        if (
            self._residual(primal, dual) <= _ENOUGH_DECAY * self._first_residual
            or self._age >= _OLDEST_ANCHOR * self._n_steps
        ):
            self._restart(primal, dual)
        else:
            pull_to_anchor(self.state, self._spare, self._age)
            self._age += 1
        is_fine = min(primal, dual) < _SINGLE_RESOLUTION * math.sqrt(self.layout.size)
        is_due = is_fine or (self._age == 0 and self._n_steps >= _MOST_SINGLE_STEPS)
        if is_due and self.state.point.dtype == np.float32:
            self._store_as(np.float64)

    def _restart(self, primal_residual: float, dual_residual: float) -> None:
        primal, dual = self._distances(self.state.anchor)
        if primal > 1e-13 and dual > 1e-13 * self.weight:
            self.weight = min(max(math.sqrt(self.weight * dual / primal), _LEAST_WEIGHT), _MOST_WEIGHT)
        self._first_residual = self._residual(primal_residual, dual_residual)
        self.state.anchor[:], self._age = self.state.point, 0

    def _residual(self, primal: float, dual: float) -> float:
        return math.hypot(primal * self.weight, dual) / math.sqrt(self.weight)

    def _distances(self, other: np.ndarray) -> list[float]:
        """From the point to another, in its primal and in its dual part."""
        parts = slice(self.layout.n_primal), slice(self.layout.n_primal, None)
        point, steps = self.state.point, self.layout.program.steps
        return [math.sqrt(squared_distance(point[part], other[part], steps[part])) for part in parts]
