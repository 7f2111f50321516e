"""Solves a small model by elimination on its own costs, which no multiplier or tolerance can blur."""

from skmap.exact.budget import Budget, planning_work
from skmap.exact.elimination.exact import solve_exactly
from skmap.exact.method import NOTHING, ExactResult
from skmap.exact.reduction.tabulation import is_small, tabulated, tabulation_work
from skmap.model.packing import Packed


def solve_outright(packed: Packed, budget: Budget) -> ExactResult:
    terms = packed.terms
    if not all(is_small(term, packed) for term in terms):
        return NOTHING
    if (work := tabulation_work(packed, terms) + planning_work(packed)) > budget.work:
        return NOTHING
    budget.spend(work)
    plain = tabulated(packed, terms, budget.clock) if terms else packed
    if plain is None or (labels := solve_exactly(plain, budget.entries())) is None:
        return NOTHING
    return ExactResult(labels, plain.energy(labels), "elimination", True)
