"""The work on one model: the user's own, or a simpler one that stands for it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skmap.dual.points import Start
from skmap.exact import core
from skmap.exact.budget import Budget, planning_work, pruning_work
from skmap.exact.elimination.exact import eliminate_cheap
from skmap.exact.elimination.planning import MOST_NEIGHBOURS
from skmap.exact.reduction.reduced_costs import ReducedCosts
from skmap.exact.reduction.restriction import Reduction
from skmap.exact.reduction.tabulation import entries_to_tabulate, tabulated
from skmap.exact.simplify import affordable, may_simplify, simplify
from skmap.exact.solving import NOTHING, Finding, solve_as_program, solve_whole
from skmap.model.incumbent import Incumbent
from skmap.model.packing import Packed
from skmap.search.registry import search_for
from skmap.solvers.algorithm import Context
from skmap.solvers.auto.bounds import Bounds
from skmap.terms.partition.cutting_planes import CuttingPlanes
from skmap.terms.partition.term import Partition

# A simpler model replaces this one if a pass over it takes at most this share of the work.
_SHARE_TO_RESTART_ASCENT, _SHARE_TO_RESTART_MORE = 0.8, 0.5
_SHARE_TO_RESTART_DUAL = 0.7
_SHARE_OF_LINKS_TO_WAIT = 0.5
_LEAST_SHARE_OF_THIN_VARIABLES = 0.1
_LARGEST_NEW_TABLE = 2**7
_ORACLE_CALL_WORK = 20_000
_SEARCH_CALL_WORK = 100_000


class Successor(NamedTuple):
    """A simpler model. Its optimum plus ``offset`` is the optimum of the one before."""

    start: Start
    labels: np.ndarray
    offset: float
    lift: Callable[[np.ndarray], np.ndarray]


class Stage:
    def __init__(self, context: Context, start: Start) -> None:
        self.packed: Packed = context.packed
        self.incumbent = Incumbent(self.packed, context.tol)
        self._context = replace(context, incumbent=self.incumbent)
        self._search = search_for(self._context)
        self.bounds = Bounds(self._context, start)
        self._unsearched_work = np.inf
        self._planes: CuttingPlanes | None = None
        self._candidates: list[np.ndarray] = []

    @property
    def gap(self) -> float:
        return self.incumbent.energy - self.bounds.value

    @property
    def is_idle(self) -> bool:
        """Whether neither the bound nor the search has anything left to do."""
        return self.incumbent.is_optimal() or (self.bounds.is_exhausted and not self._context.polish)

    @property
    def bound(self) -> float:
        """The dual bound, rounded up if all energies are whole."""
        value = self.bounds.value
        is_whole = self.packed.scale.integral and np.isfinite(value)
        return max(value, float(np.ceil(value - 1e-6 - 1e-12 * abs(value)))) if is_whole else value

    @property
    def _labels(self) -> np.ndarray:
        assert self.incumbent.labels is not None
        return self.incumbent.labels

    def raise_bound(self) -> float:
        """Take the bound one check further. Returns the work."""
        report, work = self.bounds.advance()
        self._unsearched_work += work
        for labels in report.candidates:
            self.offer(labels)
        if report.is_rounded:
            return work
        if self._unsearched_work < 2 * self._search.round_work and not self.bounds.is_exhausted:
            return work
        self._unsearched_work = 0.0
        self.offer(self._search.round(self.bounds.latest))
        return work + self._search.round_work

    def offer(self, labels: np.ndarray) -> None:
        labels = self._search.admit(labels)
        self.incumbent.offer(labels)
        self._candidates = [*self._candidates[-3:], labels]

    def search(self, work: float) -> float:
        """Improve the labelings for about ``work`` times the search's usual share. Returns the work."""
        if not self._context.polish or self.incumbent.is_optimal():
            return 0.0
        work *= self._search.polish_share
        self._search.improve(self._candidates, self.bounds.latest, work)
        self._candidates = []
        return work + _SEARCH_CALL_WORK

    def simplified(self, budget: Budget) -> Successor | None:
        if self.packed.terms:
            return self._tabulated(budget)
        if not may_simplify(self.packed, self.gap):
            return None
        whole = Reduction.of(self._plain_costs(), self._labels)
        share = _SHARE_TO_RESTART_MORE if self.bounds.phase != "ascent" else _SHARE_TO_RESTART_ASCENT
        most_work = share * self.packed.pass_work
        reduction = simplify(whole, budget, self.packed.pass_work, self._allowed_by_tightening())
        if reduction.packed.pass_work <= most_work or reduction.is_settled:
            start = Start(reduction.packed, reduction.costs.multipliers)
            return Successor(start, reduction.labels, reduction.offset, reduction.lift)
        self.offer(reduction.lift(reduction.labels))
        return self._thinned(reduction, budget)

    def _thinned(self, reduction: Reduction, budget: Budget) -> Successor | None:
        """Eliminate the variables that have few neighbours. Pairwise models stay so: they tighten best."""
        packed = reduction.packed
        is_pairwise = packed.n_factors == packed.graph.n_edges
        if is_pairwise and (np.diff(packed.graph.node_start) <= 2).mean() < _LEAST_SHARE_OF_THIN_VARIABLES:
            return None
        budget.spend(planning_work(packed))
        most_neighbours = 2 if is_pairwise else MOST_NEIGHBOURS
        thin = eliminate_cheap(packed, _LARGEST_NEW_TABLE, most_neighbours, budget.entries())
        if thin.remainder.pass_work > _SHARE_TO_RESTART_DUAL * self.packed.pass_work:
            return None
        labels, offset = reduction.labels[thin.kept], reduction.offset + thin.constant
        return Successor(
            Start(thin.remainder.pruned()), labels, offset, lambda x: reduction.lift(thin.extend(x))
        )

    def _tabulated(self, budget: Budget) -> Successor | None:
        work = _ORACLE_CALL_WORK * entries_to_tabulate(self.packed)
        if not 0 < work <= budget.work or (packed := tabulated(self.packed, budget.clock)) is None:
            return None
        budget.spend(work)
        return Successor(Start(packed.pruned()), self._labels, 0.0, np.asarray)

    def solve_exactly(self, budget: Budget) -> Finding:
        """Solve as much as the budget allows."""
        if (
            len(self.packed.terms) == 1
            and isinstance(self.packed.terms[0], Partition)
            and not self.packed.n_factors
        ):
            return self._solve_cuts(self.packed.terms[0], budget)
        costs, allowed = self._plain_costs(), self._allowed_by_tightening()
        if self.packed.terms:
            return solve_as_program(costs, self._labels, budget, allowed)
        return solve_whole(costs, self._labels, budget, allowed)

    def _solve_cuts(self, term: Partition, budget: Budget) -> Finding:
        costs = self._best_costs()
        live = affordable(costs, self.gap).reshape(-1, 2)
        budget.spend(pruning_work(costs.packed))
        is_undecided = live.all(axis=1)
        if is_undecided.mean() > _SHARE_OF_LINKS_TO_WAIT and not self.bounds.is_exhausted:
            return NOTHING
        if self._planes is None or is_undecided.sum() < _SHARE_TO_RESTART_DUAL * self._planes.n_undecided:
            self._planes = CuttingPlanes(costs, term, live, self.incumbent, self.packed.scale.typical)
        return self._planes.run(budget)

    def solve_core(self, budget: Budget, negligible: float) -> Finding:
        """Solve the part where the relaxation is loose, if the bound has come to rest."""
        is_ready = self.bounds.phase != "ascent" and self.incumbent.energy < np.inf and not self.packed.terms
        if not is_ready or budget.work < core.LEAST_ROUNDS * pruning_work(self.packed):
            return NOTHING
        return core.solve_core(self._plain_costs(), self._labels, budget, negligible)

    def _plain_costs(self) -> ReducedCosts:
        return ReducedCosts(self.packed, self.bounds.plain.own_multipliers(), self._context.threads)

    def _best_costs(self) -> ReducedCosts:
        objective, multipliers = self.bounds.best
        return ReducedCosts(objective.relaxation, multipliers, self._context.threads)

    def _allowed_by_tightening(self) -> np.ndarray | None:
        if self.bounds.best.objective.relaxation is self.packed:
            return None
        return affordable(self._best_costs(), self.gap)[: len(self.packed.graph.unaries)]
