"""Improves matchings, one short step at a time. Each method that searches returns its work."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from skmap.dual.points import DualPoint
from skmap.kernels.arrays import plain
from skmap.kernels.work import (
    PYTHON_STEP,
)
from skmap.search.base import Resources
from skmap.terms.assignment import UNMATCHED
from skmap.terms.assignment.search.annealing import anneal
from skmap.terms.assignment.search.moves import Region, fuse, regrow_regions
from skmap.terms.assignment.search.population import Population
from skmap.terms.assignment.search.state import State, links_of, relabel_work, reset
from skmap.terms.assignment.search.tabu import search_swaps, swaps_of

if TYPE_CHECKING:
    from skmap.terms.assignment.term import Assignment

_LONGEST_STEP = 1e8  # in work, since the clock is seen only between steps
_SWAP_WORK, _VISIT_WORK = 8, 60  # of pricing one swap, and of one variable in a sweep
# Tabu search needs this share of all matches to be candidates.
_LEAST_DENSITY = 0.25
_MOVES_PER_VARIABLE = 20  # of one tabu run; short, since the population supplies new starts
# Of one annealing run. The temperature adapts until this share of the moves goes uphill.
_SWEEPS, _UPHILL_SHARE = 50, 0.06


class LocalSearch:
    """The kernels see unaries and edges. The incumbent judges their results by the whole energy."""

    def __init__(self, resources: Resources, term: Assignment) -> None:
        self._resources, self._term = resources, term
        packed, n_variables = resources.packed, len(term.variables)
        self._links = links_of(packed, term)
        self._state = State(
            labels=np.zeros(n_variables, np.int32),
            holder=np.zeros(term.n_targets, np.int32),
            field=np.zeros(len(term.targets)),
            random=resources.rng.integers(2**63, size=1, dtype=np.uint64),
        )
        self._region = Region.empty(n_variables)
        self._unaries = self._hints = self._levelled(packed.graph.unaries)
        self._relabel_work = relabel_work(self._links)
        self._temperature = 0.5 * packed.scale.typical
        # Where no node may stay unmatched, annealing lacks the long chains that regrowing finds.
        is_complete = UNMATCHED not in term.targets
        self._regrowing_share = 0.5 if is_complete else 0.15
        # Swaps suit a problem to the degree that its nodes are linked, or must all be matched.
        self._tabu_share, self._tabu_debt = 0.0, 0.0
        if len(term.targets) >= _LEAST_DENSITY * n_variables * term.n_targets:
            linked = len(self._links.neighbour) / n_variables**2
            self._tabu_share = min(linked + 0.5 * is_complete, 0.85 if is_complete else 0.5)
            self._swaps = swaps_of(term)
            self._population = Population(term, packed.graph.unaries < np.inf, resources.rng)

    def follow(self, dual: DualPoint) -> None:
        """Take hints from these multipliers in the steps to come."""
        self._hints = self._levelled(dual.objective.node_costs(dual.multipliers)[: len(self._hints)])

    def absorb(self, labels: np.ndarray) -> float:
        """Improve a fresh matching a little, then fuse it with the incumbent."""
        if self._term.energy(labels) > 0:
            return 0.0
        return self._anneal(labels, _SWEEPS // 5) + self._fuse()

    def step(self) -> float:
        """One run from the incumbent, or of the tabu search."""
        if self._tabu_debt > 0:
            work = self._run_tabu()
            self._tabu_debt -= (1 - self._tabu_share) * work
        else:
            if self._resources.rng.random() < self._regrowing_share:
                work = self._regrow()
            else:
                work = self._anneal(self._incumbent(), _SWEEPS, adapts=True) + self._fuse()
            self._tabu_debt += self._tabu_share * work
        return work

    def _incumbent(self) -> np.ndarray:
        labels = self._resources.incumbent.labels
        assert labels is not None
        return labels

    def _levelled(self, costs: np.ndarray) -> np.ndarray:
        """Finite costs per label, of which each variable's least is 0."""
        low = np.minimum.reduceat(costs, self._term.label_start[:-1])
        return np.minimum(costs - np.where(low < np.inf, low, 0.0)[self._term.owners], self._links.cap)

    def _start_at(self, labels: np.ndarray) -> float:
        reset(self._links, self._state, self._unaries, plain(labels, np.int32))
        return PYTHON_STEP + 2 * len(labels) * self._relabel_work

    def _anneal(self, labels: np.ndarray, n_sweeps: int, adapts: bool = False) -> float:
        """If it ``adapts``, the temperature moves towards one at which a set share of moves goes uphill."""
        work, n_variables = self._start_at(labels), len(labels)
        scan_work = _VISIT_WORK * n_variables + 3 * len(self._unaries)
        n_sweeps = int(
            np.clip(3 * _LONGEST_STEP / (scan_work + n_variables * self._relabel_work), 2, n_sweeps)
        )
        n_tried, n_uphill = anneal(self._links, self._state, self._region, n_sweeps, self._temperature)
        if adapts:
            self._temperature *= 1.15 if n_uphill < _UPHILL_SHARE * n_sweeps * n_variables else 1 / 1.15
            self._temperature = min(self._temperature, self._links.cap / 64)
        return work + n_sweeps * scan_work + 2 * n_tried * self._relabel_work

    def _regrow(self) -> float:
        work = self._start_at(self._incumbent())
        n_changes = int(min(_SWEEPS * len(self._state.labels), _LONGEST_STEP / self._relabel_work)) + 1
        regrow_regions(self._links, self._state, self._region, self._hints, n_changes)
        self._resources.incumbent.offer(self._state.labels)
        return work + n_changes * self._relabel_work

    def _fuse(self) -> float:
        """Offer the state, and then the better of it and the incumbent with the gains of the other."""
        former, fresh = self._incumbent(), self._state.labels.copy()
        self._resources.incumbent.offer(fresh)
        proposal = fresh if self._incumbent() is former else former
        seeds = self._resources.rng.permutation(np.flatnonzero(fresh != former))
        if not len(seeds):
            return 0.0
        work = self._start_at(self._incumbent())
        n_switches = fuse(self._links, self._state, self._region, proposal, seeds)
        self._resources.incumbent.offer(self._state.labels)
        return work + 2 * n_switches * self._relabel_work

    def _run_tabu(self) -> float:
        start, n_variables = self._population.offspring(), len(self._state.labels)
        assert start is not None, "the incumbent shows that a matching exists"
        n_options = n_variables**2 / 2 + self._swaps.has_spare * len(self._term.targets) / 2
        move_work = _SWAP_WORK * n_options + 3 * self._relabel_work
        n_moves = int(min(_MOVES_PER_VARIABLE * n_variables, max(2 * _LONGEST_STEP / move_work, 1)))
        tenure = 2 + int(n_variables * self._resources.rng.uniform(0.1, 1.0))
        work = self._start_at(start)
        search_swaps(self._links, self._state, self._swaps, n_moves, tenure)
        self._population.add(self._swaps.best, self._resources.incumbent.offer(self._swaps.best))
        return work + PYTHON_STEP + n_moves * move_work
