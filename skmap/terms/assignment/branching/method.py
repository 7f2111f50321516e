"""The exact method of a matching: its own branch and bound first, and then the integer program."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from skmap.exact.budget import Budget
from skmap.exact.method import ExactMethod, ExactResult, SolveState
from skmap.exact.solving import solve_as_program
from skmap.kernels.work import LONGEST_CALL, VISIT
from skmap.model.packing import Packed
from skmap.terms.assignment.branching.layout import energy_of, lay_out, widths_of
from skmap.terms.assignment.branching.tree import Tree

if TYPE_CHECKING:
    from skmap.terms.assignment.term import Assignment

_MOST_ENTRIES = 2**22  # in the tables, and again in the waiting subtrees
# A tree that outgrows this many passes, or these limits on work, needs a tighter relaxation.
_PASSES, _LEAST_WORK, _MOST_WORK = 2000, 2e8, 5e8
_TOLERANCE = 1e-10  # as a share of the cap; far above the rounding errors, so that ties end a subtree


def suits_branching(packed: Packed) -> bool:
    if len(packed.terms) > 1 or not 0 < packed.graph.n_edges == packed.n_factors:
        return False
    widths = widths_of(packed)[packed.edges]
    return bool(max(2 * widths.prod(axis=1).sum(), packed.n_variables * widths.sum()) <= _MOST_ENTRIES)


class ExactMatching(ExactMethod):
    def __init__(self, packed: Packed, term: Assignment) -> None:
        self._term, self._cap = term, 0.0
        self._tree: Tree | None = None
        self._work_left = min(max(_PASSES * packed.pass_work, _LEAST_WORK), _MOST_WORK)

    def solve(self, state: SolveState, budget: Budget) -> ExactResult:
        incumbent = state.incumbent
        # Beside a huge cost that is paid, the tolerance would hide the others.
        if self._work_left > 0 and not incumbent.is_huge(incumbent.energy - state.packed.scale.floor):
            incumbent.raise_bound(self.branch(state, budget), "milp")
            if incumbent.is_optimal():
                return ExactResult(state.labels, incumbent.bound, incumbent.proof, True)
        return solve_as_program(state.plain_costs(), state.labels, budget, state.allowed_by_tightening())

    def branch(self, state: SolveState, budget: Budget) -> float:
        """Walk on, and offer the best matching found. The bound is ``-inf`` until the tree is exhausted."""
        packed, labels, work = state.packed, state.labels.copy(), 0.0
        if self._tree is None:
            self._cap = 2 * abs(state.incumbent.energy - packed.scale.floor) + packed.scale.typical
            self._tree = Tree(lay_out(packed, self._term, self._cap), self._cap)
            work += VISIT * packed.pass_work
        tree, tolerance = self._tree, _TOLERANCE * self._cap
        if energy_of(tree.layout, labels) >= self._cap:  # a huge floor has swallowed the rise
            self._work_left = 0.0
            return -math.inf
        is_whole = packed.scale.integral and tolerance < 0.5
        least_gain = 1 - tolerance if is_whole else tolerance
        most_work = min(self._work_left, budget.work - budget.spent)
        while not tree.is_exhausted and work < most_work and not budget.clock.expired():
            work += tree.walk(labels, least_gain, float(min(most_work - work, LONGEST_CALL)))
        budget.spend(work)
        self._work_left = 0.0 if tree.is_exhausted else self._work_left - work
        energy = state.incumbent.offer(labels)
        return energy - 2 * tolerance * (not is_whole) if tree.is_exhausted else -math.inf
