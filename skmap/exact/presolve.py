"""Finds a simpler model that can stand for a given one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skmap.dual.points import Start
from skmap.exact.binary.roof_dual import RoofDual
from skmap.exact.budget import Budget, planning_work
from skmap.exact.elimination.exact import eliminate_cheap
from skmap.exact.elimination.planning import MOST_NEIGHBOURS
from skmap.exact.method import SolveState
from skmap.exact.reduction.restriction import LiveLabels, Reduction
from skmap.exact.reduction.tabulation import small_terms_without_rows, tabulated, tabulation_work
from skmap.exact.simplify import may_simplify, simplify

# Elimination loses the multipliers, so what it leaves must take at most this share of the work of a pass.
_SHARE_AFTER_ELIMINATION = 0.7
_LEAST_SHARE_OF_THIN_VARIABLES = 0.1  # with fewer, planning is in vain
_LEAST_DECIDED_SHARE = 0.2
_LARGEST_NEW_TABLE = 2**7  # larger ones make a pass dearer than it was


class Successor(NamedTuple):
    """A simpler model. Its optimum plus ``offset`` is the optimum of the one before."""

    start: Start
    labels: np.ndarray
    offset: float
    lift: Callable[[np.ndarray], np.ndarray]


def presolved(
    state: SolveState, budget: Budget, most_share: float, offer: Callable[[np.ndarray], object]
) -> Successor | None:
    """A model over which a pass takes at most this share of the work. Better labelings go to ``offer``."""
    packed = state.packed
    if packed.terms:
        return _with_tables(state, budget)
    if not may_simplify(packed, state.gap):
        return None
    whole = Reduction.of(state.plain_costs(), state.labels)
    reduction = simplify(whole, budget, packed.pass_work, state.allowed_by_tightening())
    if reduction.packed.pass_work <= most_share * packed.pass_work or reduction.is_settled:
        return _successor(reduction)
    offer(reduction.lift(reduction.labels))
    return _thinned(reduction, budget, _SHARE_AFTER_ELIMINATION * packed.pass_work)


def with_decided(state: SolveState, roof: RoofDual) -> Successor | None:
    """The variables that the roof dual leaves open, if they are markedly fewer."""
    scale = state.packed.scale
    # The flow saw costs only up to the ceiling, and a huge one that must be paid blurs the others.
    is_blurred = state.incumbent.is_huge(state.duals.bound - scale.floor)
    may_pay_ceiling = min(state.incumbent.energy - scale.floor, scale.span) >= scale.ceiling
    if is_blurred or may_pay_ceiling or roof.is_decided.mean() < _LEAST_DECIDED_SHARE:
        return None
    whole = Reduction.of(state.plain_costs(), np.where(roof.is_decided, roof.labels, state.labels))
    live = np.repeat(~roof.is_decided, 2) & (state.packed.graph.unaries < np.inf)
    live[2 * np.arange(len(whole.labels)) + whole.labels] = True
    return _successor(whole.restricted(LiveLabels(state.packed, live)))


def _successor(reduction: Reduction) -> Successor:
    start = Start(reduction.packed, reduction.costs.multipliers)
    return Successor(start, reduction.labels, reduction.offset, reduction.lift)


def _thinned(reduction: Reduction, budget: Budget, most_work: float) -> Successor | None:
    """Eliminate the variables that have few neighbours. Pairwise models stay so: they tighten best."""
    packed = reduction.packed
    is_pairwise = packed.n_factors == packed.graph.n_edges
    if is_pairwise and (np.diff(packed.graph.node_start) <= 2).mean() < _LEAST_SHARE_OF_THIN_VARIABLES:
        return None
    budget.spend(planning_work(packed))
    most_neighbours = 2 if is_pairwise else MOST_NEIGHBOURS
    thin = eliminate_cheap(packed, _LARGEST_NEW_TABLE, most_neighbours, budget.entries())
    if thin.remainder.pass_work > most_work:
        return None
    labels, offset = reduction.labels[thin.kept], reduction.offset + thin.constant
    return Successor(Start(thin.remainder.pruned()), labels, offset, lambda x: reduction.lift(thin.extend(x)))


def _with_tables(state: SolveState, budget: Budget) -> Successor | None:
    small = small_terms_without_rows(state.packed)
    work = tabulation_work(state.packed, small)
    if not 0 < work <= budget.work or (packed := tabulated(state.packed, small, budget.clock)) is None:
        return None
    budget.spend(work)
    return Successor(Start(packed.pruned()), state.labels, 0.0, np.asarray)
