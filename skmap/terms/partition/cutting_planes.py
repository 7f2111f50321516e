"""Solves what is undecided of a multicut problem by cutting planes.

The *links* are the tightened relaxation's variables: the edges, and chords that cost nothing.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from skmap.exact.budget import Budget, pruning_work
from skmap.exact.highs.answer import Program, Rows
from skmap.exact.highs.call import Outcome
from skmap.exact.method import NOTHING, ExactMethod, ExactResult, SolveState
from skmap.exact.reduction.reduced_costs import ReducedCosts
from skmap.exact.simplify import affordable
from skmap.kernels.keys import pair_keys, pairs_of
from skmap.kernels.union_find import components
from skmap.kernels.work import (
    HIGHS_COEFFICIENT,
)
from skmap.model.incumbent import Incumbent
from skmap.terms.partition import CUT, JOINED
from skmap.terms.partition.cycles import CycleFinder
from skmap.terms.partition.separator import links_of

if TYPE_CHECKING:
    from skmap.terms.partition.term import Partition

# Of the links: while more are undecided, raising the bound is the cheaper way to decide them.
_MOST_UNDECIDED_SHARE = 0.5
# Starting over loses the cycles found so far, so it waits until only this share is still undecided.
_SHARE_TO_RESTART = 0.7
# Linear programs give way to integer ones once a round gains less than this share of the gap.
_LEAST_GAIN = 0.1
# The triangles that are left out at first hold up this share of the gap.
_NEGLECTED_SHARE = 0.02


class ExactMulticut(ExactMethod):
    """Waits until the gap decides most links, and resumes its cutting planes until it decides many more."""

    def __init__(self, term: Partition) -> None:
        self._term = term
        self._planes: CuttingPlanes | None = None

    def solve(self, state: SolveState, budget: Budget) -> ExactResult:
        costs = state.best_costs()
        live = affordable(costs, state.gap).reshape(-1, 2)
        budget.spend(pruning_work(costs.packed))
        is_undecided = live.all(axis=1)
        if is_undecided.mean() > _MOST_UNDECIDED_SHARE and not state.is_bound_final:
            return NOTHING
        if self._planes is None or is_undecided.sum() < _SHARE_TO_RESTART * self._planes.n_undecided:
            self._planes = CuttingPlanes(costs, self._term, live, state.incumbent, state.packed.scale.typical)
        return self._planes.run(budget)


class CuttingPlanes:
    """Contracts the links that cannot be cut, starts from the dual's triangles, and adds violated cycles.

    ``live`` has a row for each link, and allows an optimal labeling.
    """

    def __init__(
        self, costs: ReducedCosts, term: Partition, live: np.ndarray, incumbent: Incumbent, typical: float
    ) -> None:
        self._term, self._incumbent, self._typical = term, incumbent, typical
        self.n_undecided = int(live.all(axis=1).sum())
        links = links_of(term, costs.packed)
        if (clusters := self._best_clusters()) is not None:
            live[np.arange(len(links)), (clusters[links[:, 0]] != clusters[links[:, 1]]).astype(int)] = True
        self._nodes = components(links[~live[:, CUT]], term.n_nodes)
        column = self._merge_links(self._nodes[links], costs.packed.graph.unaries.reshape(-1, 2), live)
        self._finder = CycleFinder(term.n_nodes, self._edges, self._attracts, self._repels)
        self._cut = (~self._attracts).astype(float)
        self._cycles = _loaded_triangles(costs, column, self._is_free, incumbent.energy - costs.minima.sum())
        if not self._cycles.shape[0]:
            self._cycles = self._finder.violated(self._cut)
        self._bound = self._offset + float(np.minimum(self._costs, 0.0).sum())
        self._is_integer, self._is_done = False, not self._cycles.shape[0]

    def run(self, budget: Budget) -> ExactResult:
        """Go on for as long as the budget lasts."""
        while (
            not self._is_done
            and budget.may_branch
            and not budget.is_used_up
            and not self._incumbent.is_optimal()
        ):
            if (work := self._round_work()) > budget.work - budget.spent:
                break
            self._learn(budget.solve(self._program(), work))
        return ExactResult(self._labels(), self._bound, "milp", self._is_done)

    def _round_work(self) -> float:
        """A guess. Branching grows fast with the gap, counted in typical costs."""
        size, gap = self._cycles.nnz * (1 + self._cycles.nnz / 1e5), self._incumbent.energy - self._bound
        depth = gap / self._typical if gap < np.inf else 1.0
        return size * HIGHS_COEFFICIENT * (10 * (1 + depth) ** 1.5 if self._is_integer else 1)

    def _best_clusters(self) -> np.ndarray | None:
        labels = self._incumbent.labels
        return None if labels is None or self._incumbent.energy == np.inf else self._term.clusters(labels)

    def _merge_links(self, ends: np.ndarray, unaries: np.ndarray, live: np.ndarray) -> np.ndarray:
        """Set up the contracted graph. Returns each link's edge in it, or -1."""
        is_outer = ends[:, 0] != ends[:, 1]
        keys, merged = np.unique(pair_keys(ends[is_outer]), return_inverse=True)
        edges = pairs_of(keys)
        joined, cut = (np.bincount(merged, unaries[is_outer, side], len(keys)) for side in (JOINED, CUT))
        is_free = np.bincount(merged, ~live[is_outer, JOINED], len(keys)) == 0
        attracts, repels = is_free & (cut > joined), ~is_free | (cut < joined)
        # Some optimum cuts every edge whose ends no attractive path connects.
        islands = components(edges[attracts], self._term.n_nodes)
        stays = islands[edges[:, 0]] == islands[edges[:, 1]]
        self._offset = float(unaries[~is_outer, JOINED].sum() + np.where(is_free & stays, joined, cut).sum())
        self._edges, self._is_free = edges[stays], is_free[stays]
        self._attracts, self._repels = attracts[stays], repels[stays]
        self._costs = cut[is_free & stays] - joined[is_free & stays]
        column = np.full(len(ends), -1)
        column[is_outer] = np.where(stays, np.cumsum(stays) - 1, -1)[merged]
        return column

    def _program(self) -> Program:
        low, known = -(self._cycles @ (~self._is_free).astype(float)), None
        rows = [Rows(self._cycles[:, self._is_free].tocoo(), low, np.full(len(low), np.inf))]
        if self._is_integer and (clusters := self._best_clusters()) is not None:
            merged = np.zeros(len(clusters), int)
            merged[self._nodes] = clusters
            known = np.diff(merged[self._edges[self._is_free]])[:, 0] != 0
        return Program(
            self._costs, rows, np.full(len(self._costs), self._is_integer), len(self._costs), known
        )

    def _learn(self, answer: Outcome) -> None:
        gain = self._offset + answer.bound - self._bound
        self._bound = max(self._bound, self._offset + answer.bound)
        if answer.point is None:
            self._is_done = answer.is_complete
            return
        self._cut[self._is_free] = answer.point.round() if self._is_integer else answer.point
        self._incumbent.offer(self._labels())
        fresh = self._finder.violated(self._cut)
        is_whole = np.abs(self._cut - self._cut.round()).max() < 1e-9
        self._is_done = bool(answer.is_complete and is_whole and not fresh.shape[0])
        self._is_integer |= bool(
            not fresh.shape[0] or gain < _LEAST_GAIN * (self._incumbent.energy - self._bound)
        )
        self._cycles = sparse.vstack([self._cycles, fresh], format="csr")

    def _labels(self) -> np.ndarray:
        """The partition that the last answer's uncut attractive edges form."""
        clusters = components(self._edges[self._attracts & (self._cut < 0.5)], self._term.n_nodes)
        return self._term.labels(clusters[self._nodes])


def _loaded_triangles(
    costs: ReducedCosts, column: np.ndarray, is_free: np.ndarray, gap: float
) -> sparse.csr_array:
    """The triangle inequalities that bear the bound: one side is cut no more than the other two together."""
    graph = costs.packed.graph
    sides = column[graph.slot_variable].reshape(-1, 3)
    weights = -np.diff(costs.multipliers.reshape(-1, 3, 2))[..., 0]
    order = np.argsort(weights, axis=1)
    sides, loads = np.take_along_axis(sides, order, axis=1), -weights.min(axis=1)
    sides[:, 1:].sort(axis=1)
    can_bind = (loads > 0) & (sides[:, 0] >= 0) & np.append(is_free, False)[sides[:, 1:]].all(axis=1)
    sides, same = np.unique(sides[can_bind], axis=0, return_inverse=True)
    loads = np.bincount(same.ravel(), loads[can_bind], len(sides))
    order = np.argsort(loads)
    sides = sides[order[loads[order].cumsum() > _NEGLECTED_SHARE * min(gap, loads.sum())]]
    values, start = np.tile([-1.0, 1.0, 1.0], len(sides)), 3 * np.arange(len(sides) + 1)
    return sparse.csr_array((values, sides.ravel(), start), (len(sides), len(is_free)))
