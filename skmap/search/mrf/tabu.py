"""Tabu search on conflicts, for labelings that leave most terms at their least cost, or break a hard one.

Hertz and de Werra, "Using Tabu Search Techniques for Graph Coloring", with the tenure of Galinier and Hao,
"Hybrid Evolutionary Algorithms for Graph Coloring". A *conflict* is a term that costs more than its least.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skmap.kernels.graph import Graph
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.randomness import draw_below
from skmap.kernels.work import LONGEST_CALL, PYTHON_STEP, SCATTERED_VISIT, VISIT
from skmap.search.base import Resources
from skmap.search.landscape import Landscape, conditional_costs, relabel, relabel_work

_MOST_SCANNED = 256  # variables in conflict that a step looks at
_LEAST_STEPS_PER_VARIABLE = 20
_SHARE_OF_SEARCH = 0.05  # the length of a run, by the work of the whole search so far
_ROUNDING = 1e-6  # in typical costs


class _Walk(NamedTuple):
    labels: np.ndarray
    costs: np.ndarray  # of each label, given the other variables
    harmless: np.ndarray  # a variable whose label costs more than this is in conflict
    conflicted: np.ndarray  # those variables, in the first `counts[_N_CONFLICTED]` places
    place: np.ndarray  # each variable's place there, or -1
    tabu_until: np.ndarray  # the step from which each label may be taken again
    counts: np.ndarray
    best: np.ndarray
    energies: np.ndarray  # of `labels` and of `best`, up to a constant
    generator: np.ndarray


_STEP, _N_CONFLICTED, _N_SCANNED = range(3)


class TabuSearch:
    def __init__(self, resources: Resources, landscape: Landscape) -> None:
        self._resources, self._landscape = resources, landscape
        self._step_work = 2 * relabel_work(resources.packed)
        self._scan_work = SCATTERED_VISIT + VISIT * len(landscape.unaries) / resources.packed.n_variables
        self._position = np.empty(0, np.int32)  # where the last run ended
        self._conflicts = (0, np.inf)  # of the labeling that it was given

    def suits(self, labels: np.ndarray) -> bool:
        """Where nearly every term is in conflict, nothing says which variables to move."""
        excess = self._excess(labels)
        n_conflicts = np.count_nonzero(excess > _ROUNDING * self._resources.packed.scale.typical)
        is_sparse = n_conflicts <= min(len(labels) / 2, 4 * _MOST_SCANNED)
        return bool(is_sparse or (excess >= self._landscape.penalty / 2).any())

    def run(self, best: np.ndarray, search_work: float) -> Iterator[float]:
        """Overwrite a labeling with the best one met. Yields the work of each step.

        Plateaus are wide, so the walk goes on from where it was, until it is given a better labeling.
        """
        excess, penalty = self._excess(best), self._landscape.penalty
        is_broken = excess >= penalty / 2
        conflicts = int(is_broken.sum()), 0.0 if is_broken.any() else float(excess.sum())
        if conflicts != self._conflicts:
            self._position, self._conflicts = best.copy(), conflicts
        # While a hard term is broken, all other costs count as ties.
        tie = penalty / 2 if is_broken.any() else _ROUNDING * self._resources.packed.scale.typical
        walk = self._walk_from(self._position, best, tie)
        step_work = self._step_work + self._scan_work * min(walk.counts[_N_CONFLICTED], _MOST_SCANNED)
        n_left = int(max(_LEAST_STEPS_PER_VARIABLE * len(best), _SHARE_OF_SEARCH * search_work / step_work))
        work = self._step_work * len(best)
        while n_left:
            n_steps, before = min(n_left, int(LONGEST_CALL / step_work) + 1), walk.counts.copy()
            _take_steps(self._resources.packed.graph, self._landscape, walk, tie, n_steps)
            done = walk.counts - before
            work += done[_STEP] * self._step_work + done[_N_SCANNED] * self._scan_work
            n_left = n_left - n_steps if walk.counts[_N_CONFLICTED] else 0
            yield work + PYTHON_STEP
            work = 0.0

    def _excess(self, labels: np.ndarray) -> np.ndarray:
        """What each term costs above its least, with the penalty for what is forbidden."""
        packed = self._resources.packed
        with np.errstate(over="ignore"):
            excess = packed.costs_at(labels) - np.concatenate(
                [packed.scale.unary_floor, self._landscape.floor]
            )
        return np.minimum(excess, self._landscape.penalty)

    def _walk_from(self, labels: np.ndarray, best: np.ndarray, tie: float) -> _Walk:
        graph, landscape = self._resources.packed.graph, self._landscape
        costs, first = conditional_costs(graph, landscape, labels), graph.label_start[:-1]
        harmless = np.minimum.reduceat(landscape.unaries, first) + tie
        is_conflicted = costs[first + labels] > harmless
        return _Walk(
            labels=labels,
            costs=costs,
            harmless=harmless,
            conflicted=np.argsort(~is_conflicted, kind="stable"),
            place=np.where(is_conflicted, np.cumsum(is_conflicted) - 1, -1),
            tabu_until=np.zeros(len(costs), np.int64),
            counts=np.array([0, is_conflicted.sum(), 0], np.int64),
            best=best,
            energies=np.array([self._excess(labels).sum(), self._excess(best).sum()]),
            generator=self._resources.rng.integers(2**62, size=1, dtype=np.uint64),
        )


@lean_kernel
def _take_steps(graph: Graph, landscape: Landscape, walk: _Walk, tie: float, n_steps: int) -> None:
    """Make the best change that is not tabu, again and again, for as long as there is a conflict."""
    labels, counts, energies = walk.labels, walk.counts, walk.energies
    for _ in range(n_steps):
        if not counts[_N_CONFLICTED]:
            return
        counts[_STEP] += 1
        variable, label = _best_change(graph, walk, tie)
        if variable < 0:
            continue
        first = graph.label_start[variable]
        energies[0] += walk.costs[first + label] - walk.costs[first + labels[variable]]
        tenure = draw_below(walk.generator, as_index(10)) + 6 * counts[_N_CONFLICTED] // 10
        walk.tabu_until[first + labels[variable]] = counts[_STEP] + tenure + 1
        relabel(graph, landscape, labels, walk.costs, variable, label)
        _review(graph, walk, variable)
        for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
            factor = graph.slot_factor[graph.node_slots[at]]
            for member in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
                _review(graph, walk, as_index(graph.slot_variable[member]))
        if energies[0] < energies[1] - tie:
            energies[1] = energies[0]
            for other in range(len(labels)):
                walk.best[other] = labels[other]


@inline
def _best_change(graph: Graph, walk: _Walk, tie: float) -> tuple[int, int]:
    """A variable and its new label, drawn among ties; -1 if all are tabu. A new record lifts a tabu."""
    n_conflicted, record = walk.counts[_N_CONFLICTED], walk.energies[1] - walk.energies[0] - tie
    n_scanned, offset = min(n_conflicted, _MOST_SCANNED), draw_below(walk.generator, n_conflicted)
    walk.counts[_N_SCANNED] += n_scanned
    chosen_variable = chosen_label = as_index(-1)
    least, n_ties = np.inf, as_index(0)
    for index in range(offset, offset + n_scanned):
        variable = walk.conflicted[index if index < n_conflicted else index - n_conflicted]
        first, own = graph.label_start[variable], walk.labels[variable]
        for label in range(graph.n_labels[variable]):
            change = walk.costs[first + label] - walk.costs[first + own]
            if label == own or not change < least + tie:
                continue
            if walk.tabu_until[first + label] > walk.counts[_STEP] and change >= record:
                continue
            if change < least - tie:
                least, n_ties = change, as_index(0)
            n_ties += 1
            if draw_below(walk.generator, n_ties) == 0:
                chosen_variable, chosen_label = variable, as_index(label)
    return chosen_variable, chosen_label


@inline
def _review(graph: Graph, walk: _Walk, variable: int) -> None:
    """List a variable, or take it off the list, by whether it is in conflict now."""
    is_conflicted = walk.costs[graph.label_start[variable] + walk.labels[variable]] > walk.harmless[variable]
    place, count = walk.place[variable], walk.counts[_N_CONFLICTED]
    if is_conflicted and place < 0:
        walk.conflicted[count], walk.place[variable] = variable, count
        walk.counts[_N_CONFLICTED] += 1
    elif not is_conflicted and place >= 0:
        last = walk.conflicted[count - 1]
        walk.conflicted[place], walk.place[last] = last, place
        walk.place[variable] = -1
        walk.counts[_N_CONFLICTED] -= 1
