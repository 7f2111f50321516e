"""Improves matchings, one short step at a time. Each method that searches returns its work."""

import numpy as np

from skmap.kernels.arrays import plain
from skmap.model.assignment import Assignment
from skmap.rounding.matching.moves import Region, fuse, regrow_regions
from skmap.rounding.matching.population import Population
from skmap.rounding.matching.rounding import assignment_costs
from skmap.rounding.matching.state import State, links_of, relabel_work, reset
from skmap.rounding.matching.tabu import search_swaps, swaps_of
from skmap.rounding.search import Guide, Resources

_CALL_WORK = 150_000  # the Python code around one kernel
_LONGEST_STEP = 1e8
_SWAP_WORK = 8
# Tabu search needs this share of all matches to be candidates.
_LEAST_DENSITY = 0.25
_MOVES_PER_VARIABLE = 20
_CHANGES_PER_VARIABLE = 200


class LocalSearch:
    """The kernels see unaries and edges. Terms that a user added besides act through their multipliers,
    and through a slower descent on the true energy."""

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
        self._has_other_terms = len(packed.terms) > 1 or packed.n_factors > packed.graph.n_edges
        # Swaps suit a problem to the degree that its nodes are linked, or must all be matched.
        self._tabu_share, self._tabu_debt = 0.0, 0.0
        if len(term.targets) >= _LEAST_DENSITY * n_variables * term.n_targets:
            linked = len(self._links.neighbour) / n_variables**2
            self._tabu_share = 0.9 if term.targets.min() >= 0 else min(linked, 0.6)
            self._swaps = swaps_of(term)
            self._population = Population(term, packed.graph.unaries < np.inf, resources.rng)

    def follow(self, guide: Guide) -> None:
        """Take hints from these multipliers in the steps to come."""
        self._hints = self._levelled(guide.objective.node_costs(guide.multipliers)[: len(self._hints)])

    def absorb(self, labels: np.ndarray) -> float:
        """Improve a fresh matching a little, then fuse it with the incumbent."""
        if self._term.energy(labels) > 0:
            return 0.0
        work = self._regrow(labels, 0.1 * _CHANGES_PER_VARIABLE)
        return work + self._fuse_with_incumbent(self._state.labels.copy())

    def step(self, work: float) -> float:
        """Search for about ``work``, but not for long."""
        work = min(work, _LONGEST_STEP)
        if self._tabu_debt > 0:
            spent = self._run_tabu()
            self._tabu_debt -= (1 - self._tabu_share) * spent
        else:
            changes = min(work / (self._relabel_work * len(self._state.labels)), _CHANGES_PER_VARIABLE)
            spent = self._regrow(self._incumbent(), max(changes, 4))
            self._tabu_debt += self._tabu_share * spent
        return spent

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
        return _CALL_WORK + 2 * len(labels) * self._relabel_work

    def _regrow(self, labels: np.ndarray, changes_per_variable: float) -> float:
        work = self._start_at(labels)
        n_changes = int(min(changes_per_variable * len(labels), _LONGEST_STEP / self._relabel_work)) + 1
        regrow_regions(self._links, self._state, self._region, self._hints, n_changes)
        self._resources.incumbent.offer(self._state.labels)
        return work + n_changes * self._relabel_work

    def _fuse_with_incumbent(self, proposal: np.ndarray) -> float:
        seeds = self._resources.rng.permutation(np.flatnonzero(proposal != self._incumbent()))
        if not len(seeds):
            return 0.0
        work = self._start_at(self._incumbent())
        fuse(self._links, self._state, self._region, proposal, seeds)
        self._resources.incumbent.offer(self._state.labels)
        return work + 2 * len(seeds) * min(len(seeds), 32) * self._relabel_work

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
        return work + _CALL_WORK + n_moves * move_work
