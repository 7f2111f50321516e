"""Solves a model exactly, as far as a budget allows: by simplification, elimination and HiGHS."""

from typing import NamedTuple

import numpy as np

from skmap.exact.budget import Budget, fits_in_memory, planning_work, program_work
from skmap.exact.elimination.exact import solve_exactly
from skmap.exact.method import NOTHING, ExactMethod, ExactResult, SolveState
from skmap.exact.program import LabelProgram
from skmap.exact.reduction.components import components_of, induced
from skmap.exact.reduction.reduced_costs import ReducedCosts
from skmap.exact.reduction.restriction import LiveLabels, Reduction
from skmap.exact.reduction.tabulation import is_small
from skmap.exact.simplify import affordable, simplify
from skmap.model.packing import Packed
from skmap.model.result import Proof
from skmap.model.term import Offer

_ORDERS_TO_TRY = 3  # a greedy order's width depends on how it breaks ties


class ComponentResults(NamedTuple):
    labels: np.ndarray
    gaps: np.ndarray  # per variable; over a component, they add up to the most that `labels` may lose
    proof: Proof
    is_complete: bool


def exact_method_for(packed: Packed) -> ExactMethod:
    """A term's own method, or else the general one."""
    return next(filter(None, (term.exact_method(packed) for term in packed.terms)), None) or _General()


def can_be_proved(packed: Packed) -> bool:
    """Whether some exact method sees all of a model, given enough work."""
    is_seen = all(
        term.is_sum_of_factors and (not term.lacking(Offer.LINEAR_ROWS) or is_small(term, packed))
        for term in packed.terms
    )
    return fits_in_memory(packed) and (is_seen or not isinstance(exact_method_for(packed), _General))


class _General(ExactMethod):
    def solve(self, state: SolveState, budget: Budget) -> ExactResult:
        method = solve_as_program if state.packed.terms else solve_whole
        return method(state.plain_costs(), state.labels, budget, state.allowed_by_tightening())


def solve_whole(
    costs: ReducedCosts, labels: np.ndarray, budget: Budget, allowed: np.ndarray | None
) -> ExactResult:
    """Solve a model without global terms. ``allowed`` marks labels among which an optimum lies."""
    found = solve_components(costs, labels, budget, allowed)
    gap = float(found.gaps.sum())
    bound = costs.packed.energy(found.labels) - gap if gap < np.inf else -np.inf
    return ExactResult(found.labels, bound, found.proof, found.is_complete)


def solve_components(
    costs: ReducedCosts, labels: np.ndarray, budget: Budget, allowed: np.ndarray | None = None
) -> ComponentResults:
    """Solve each component of a model without global terms, small ones first, starting from ``labels``."""
    reduction = simplify(Reduction.of(costs, labels), budget, budget.entries(), allowed)
    gaps, labels = np.zeros(len(labels)), reduction.labels.copy()
    if reduction.is_settled:
        return ComponentResults(reduction.lift(labels), gaps, "elimination", True)
    components, results = components_of(reduction.packed), []
    first_gaps = components.totals(reduction.costs.paid_by(labels))
    _, leaders, sizes = np.unique(components.of_variables, return_index=True, return_counts=True)
    gaps[reduction.variables[leaders]] = first_gaps * (1 + 1e-12)
    for component in np.argsort(sizes, kind="stable"):
        if budget.is_used_up:
            break
        inside = components.of_variables == component
        part = induced(reduction.costs, inside)
        results.append(found := _solve_component(part, labels[inside], budget))
        if found.bound == np.inf:
            return ComponentResults(reduction.lift(labels), np.zeros(len(gaps)), found.proof, True)
        if found.labels is not None:
            labels[inside], energy = found.labels, part.packed.energy(found.labels)
            gap = energy - max(found.bound, part.minima.sum())
            gaps[reduction.variables[leaders[component]]] = max(gap, 0.0) * (1 + 1e-12)
    proof: Proof = "milp" if any(found.proof == "milp" for found in results) else "elimination"
    is_complete = sum(found.is_complete for found in results) == components.size
    return ComponentResults(reduction.lift(labels), gaps, proof, is_complete)


def _solve_component(costs: ReducedCosts, labels: np.ndarray, budget: Budget) -> ExactResult:
    packed = costs.packed
    budget.spend(_ORDERS_TO_TRY * planning_work(packed))
    if (best := solve_exactly(packed, budget.entries(), _ORDERS_TO_TRY)) is not None:
        return ExactResult(best, packed.energy(best), "elimination", True)
    return solve_as_program(costs, labels, budget)


def solve_as_program(
    costs: ReducedCosts, labels: np.ndarray, budget: Budget, allowed: np.ndarray | None = None
) -> ExactResult:
    """Give HiGHS the labels and table entries that a labeling as good as ``labels`` can use."""
    packed, found = costs.packed, NOTHING
    floor, energy = costs.objective(costs.multipliers), packed.energy(labels)
    while True:
        gap = (energy - floor) * (1 + 1e-9)
        live = affordable(costs, gap) & (True if allowed is None else allowed)
        live[packed.graph.label_start[:-1] + labels] |= energy < np.inf
        if not np.logical_or.reduceat(live, packed.graph.label_start[:-1]).all():
            return ExactResult(None, np.inf, "elimination", True)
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
        found = ExactResult(labels, max(problem.offset + answer.bound, found.bound), "milp", is_complete)
        # The tolerance grows with the gap, so a much better labeling is worth a second, finer program.
        if not (is_complete and 0 < energy - floor < gap / 100 and found.bound < np.inf):
            return found
