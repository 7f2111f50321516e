"""Solves a model exactly, as far as a budget allows: by simplification, elimination and HiGHS."""

from typing import NamedTuple

import numpy as np

from skmap.exact.budget import Budget, planning_work, program_work
from skmap.exact.elimination.exact import solve_exactly
from skmap.exact.method import NOTHING, ExactMethod, Finding, SolveState
from skmap.exact.program import LabelProgram
from skmap.exact.reduction.components import components_of, induced
from skmap.exact.reduction.reduced_costs import ReducedCosts
from skmap.exact.reduction.restriction import LiveLabels, Reduction
from skmap.exact.simplify import affordable, simplify
from skmap.model.packing import Packed
from skmap.model.result import Proof

_ORDERS_TO_TRY = 3


class Settlement(NamedTuple):
    labels: np.ndarray
    doubts: np.ndarray  # per variable; over a component, they add up to the most that `labels` may lose
    proof: Proof
    is_complete: bool


def exact_method_for(packed: Packed) -> ExactMethod:
    """A term's own method, or else the general one."""
    return next(filter(None, (term.exact_method(packed) for term in packed.terms)), None) or _General()


class _General(ExactMethod):
    def solve(self, state: SolveState, budget: Budget) -> Finding:
        method = solve_as_program if state.packed.terms else solve_whole
        return method(state.plain_costs(), state.labels, budget, state.allowed_by_tightening())


def solve_whole(
    costs: ReducedCosts, labels: np.ndarray, budget: Budget, allowed: np.ndarray | None
) -> Finding:
    """Solve a model without global terms. ``allowed`` marks labels among which an optimum lies."""
    found = settle(costs, labels, budget, allowed)
    doubt = float(found.doubts.sum())
    bound = costs.packed.energy(found.labels) - doubt if doubt < np.inf else -np.inf
    return Finding(found.labels, bound, found.proof, found.is_complete)


def settle(
    costs: ReducedCosts, labels: np.ndarray, budget: Budget, allowed: np.ndarray | None = None
) -> Settlement:
    """Solve each component of a model without global terms, small ones first, starting from ``labels``."""
    reduction = simplify(Reduction.of(costs, labels), budget, budget.entries(), allowed)
    doubts, labels = np.zeros(len(labels)), reduction.labels.copy()
    if reduction.is_settled:
        return Settlement(reduction.lift(labels), doubts, "elimination", True)
    components, findings = components_of(reduction.packed), []
    gaps = components.totals(reduction.costs.paid_by(labels))
    _, leaders, sizes = np.unique(components.of_variables, return_index=True, return_counts=True)
    doubts[reduction.variables[leaders]] = gaps * (1 + 1e-12)
    for component in np.argsort(sizes, kind="stable"):
        if budget.is_used_up:
            break
        inside = components.of_variables == component
        part = induced(reduction.costs, inside)
        findings.append(found := _solve_component(part, labels[inside], budget))
        if found.bound == np.inf:
            return Settlement(reduction.lift(labels), np.zeros(len(doubts)), found.proof, True)
        if found.labels is not None:
            labels[inside], energy = found.labels, part.packed.energy(found.labels)
            doubt = energy - max(found.bound, part.minima.sum())
            doubts[reduction.variables[leaders[component]]] = max(doubt, 0.0) * (1 + 1e-12)
    proof: Proof = "milp" if any(found.proof == "milp" for found in findings) else "elimination"
    is_complete = sum(found.is_complete for found in findings) == components.size
    return Settlement(reduction.lift(labels), doubts, proof, is_complete)


def _solve_component(costs: ReducedCosts, labels: np.ndarray, budget: Budget) -> Finding:
    packed = costs.packed
    budget.spend(_ORDERS_TO_TRY * planning_work(packed))
    if (best := solve_exactly(packed, budget.entries(), _ORDERS_TO_TRY)) is not None:
        return Finding(best, packed.energy(best), "elimination", True)
    return solve_as_program(costs, labels, budget)


def solve_as_program(
    costs: ReducedCosts, labels: np.ndarray, budget: Budget, allowed: np.ndarray | None = None
) -> Finding:
    """Give HiGHS the labels and table entries that a labeling as good as ``labels`` can use."""
    packed, found = costs.packed, NOTHING
    floor, energy = costs.objective(costs.multipliers), packed.energy(labels)
    while True:
        gap = (energy - floor) * (1 + 1e-9)
        live = affordable(costs, gap) & (True if allowed is None else allowed)
        live[packed.graph.label_start[:-1] + labels] |= energy < np.inf
        if not np.logical_or.reduceat(live, packed.graph.label_start[:-1]).all():
            return Finding(None, np.inf, "elimination", True)
        depth = gap / packed.scale.typical if gap < packed.scale.ceiling else np.inf
        kept = LiveLabels(packed, live)
        # Many entries will prove too dear; a tenth of them is a hopeful guess.
        if found is NOTHING and not budget.allows_program(
            len(kept.labels) + kept.table_sizes.sum() / 10, depth
        ):
            return found
        budget.spend(300 * kept.table_sizes.sum())
        problem = LabelProgram(costs, kept, gap, labels if energy < np.inf else None)
        if found is NOTHING and not budget.allows_program(len(problem.program.costs), depth):
            return found
        answer = budget.solve(problem.program, program_work(len(problem.program.costs), depth))
        if answer.point is not None and packed.energy(better := problem.labels_at(answer.point)) < energy:
            labels, energy = better, packed.energy(better)
        is_complete = answer.is_complete and problem.is_exact
        found = Finding(labels, max(problem.offset + answer.bound, found.bound), "milp", is_complete)
        # The tolerance grows with the gap, so a much better labeling is worth a second, finer program.
        if not (is_complete and 0 < energy - floor < gap / 100 and found.bound < np.inf):
            return found
