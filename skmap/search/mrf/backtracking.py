"""Finds a labeling that avoids every forbidden combination, by propagation, backtracking and restarts.

Variables are chosen as in Boussemart, Hemery, Lecoutre and Sais, "Boosting Systematic Search by
Weighting Constraints", and Lecoutre, Sais, Tabary and Vidal, "Reasoning from Last Conflict(s) in
Constraint Programming".
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.graph import Graph, factor_cost
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.work import PROPAGATED_ENTRY, PYTHON_STEP
from skmap.search.base import Resources

_WINDOW = 128  # the next variable to branch on is one of so many
_LEAST_PASSES, _MOST_PASSES, _MOST_WORK = 30, 100, 300_000_000  # for one search
_FOUND, _GAVE_UP, _IMPOSSIBLE = 0, 1, 2
_TRAIL, _QUEUE, _ENTRIES = 0, 1, 2


class _State(NamedTuple):
    limit: np.ndarray  # per factor: costs from here on are forbidden
    idle: np.ndarray  # per factor: it can forbid something, and is not in the queue
    queue: np.ndarray
    live: np.ndarray  # per label
    n_live: np.ndarray  # per variable
    conflicts: np.ndarray  # per variable
    trail: np.ndarray  # a variable and a label for each removal
    decisions: np.ndarray  # a variable, its label, the trail's length, and the place in the order
    labels: np.ndarray
    supported: np.ndarray
    counts: np.ndarray


class Backtracking:
    """Avoids whatever exceeds its term's least cost by ``margin``. What it learns carries over."""

    def __init__(self, resources: Resources, floor: np.ndarray, margin: float) -> None:
        self._resources = resources
        graph, scale = resources.packed.graph, resources.packed.scale
        infinite = np.flatnonzero(graph.tables == np.inf)
        forbids = np.diff(np.searchsorted(infinite, graph.table_start)) > 0
        with np.errstate(over="ignore"):
            spans = np.abs(graph.weight) * (scale.form_high - scale.form_low)[graph.form]
        self._limit = np.nextafter(floor + margin, np.inf)
        self._is_hard = forbids[graph.form] | (spans >= margin)
        self._live = graph.unaries - np.repeat(scale.unary_floor, graph.n_labels) < margin
        self._conflicts = np.ones(len(graph.n_labels))
        self._n_restarts = 0
        self._has_succeeded = False
        self._futile_work = 0.0
        self._n_live = np.add.reduceat(self._live, graph.label_start[:-1], dtype=np.int32)
        self.is_impossible = not self._n_live.all()

    def search(self, preference: np.ndarray) -> tuple[np.ndarray | None, float]:
        """Try labels of low ``preference`` first. Returns a labeling if one was found, and the work."""
        packed, work, done = self._resources.packed, self._allowance(), 0.0
        while not self.is_impossible and done < work and not (done and self._resources.clock.expired()):
            state, order = self._fresh_state(), packed.ordering.variables
            order = order[np.argsort(-self._conflicts[order], kind="stable")]
            n_failures = int(50 * 1.3 ** min(self._n_restarts, 30))
            outcome = _search(packed.graph, state, order, preference, n_failures, work - done)
            done += PROPAGATED_ENTRY * state.counts[_ENTRIES] + packed.pass_work + PYTHON_STEP
            if outcome == _FOUND:
                self._has_succeeded = True
                return state.labels, done
            self._n_restarts += 1
            self.is_impossible = outcome == _IMPOSSIBLE
        self._futile_work += done
        return None, done

    def _allowance(self) -> float:
        """The first labeling is worth much, and worth more tries; those after it are worth little."""
        pass_work = self._resources.packed.pass_work
        most = _MOST_WORK + _MOST_PASSES * pass_work
        extra = min(0.2 * self._futile_work, most) if self._futile_work else most
        return _LEAST_PASSES * pass_work + (0.0 if self._has_succeeded else extra)

    def _fresh_state(self) -> _State:
        graph, hard = self._resources.packed.graph, np.flatnonzero(self._is_hard)
        n_variables, n_labels = len(graph.n_labels), len(graph.unaries)
        return _State(
            limit=self._limit,
            idle=np.zeros(len(graph.form), np.bool_),
            queue=hard.astype(np.int32),
            live=self._live.copy(),
            n_live=self._n_live.copy(),
            conflicts=self._conflicts,
            trail=np.empty((n_labels, 2), np.int32),
            decisions=np.empty((n_variables, 4), np.int64),
            labels=np.zeros(n_variables, np.int32),
            supported=np.zeros(n_labels, np.bool_),
            counts=np.array([0, len(hard), 0]),
        )


@lean_kernel
def _search(
    graph: Graph, state: _State, order: np.ndarray, preference: np.ndarray, n_failures: int, work: float
) -> int:
    depth, place, culprit = 0, 0, -1
    while True:
        if not _propagate(graph, state):
            if depth == 0:
                return _IMPOSSIBLE
            n_failures -= 1
            if n_failures < 0 or state.counts[_ENTRIES] * PROPAGATED_ENTRY > work:
                return _GAVE_UP
            depth -= 1
            variable, label, place = (
                state.decisions[depth, 0],
                state.decisions[depth, 1],
                state.decisions[depth, 3],
            )
            for at in range(state.decisions[depth, 2], state.counts[_TRAIL]):
                state.live[graph.label_start[state.trail[at, 0]] + state.trail[at, 1]] = True
                state.n_live[state.trail[at, 0]] += 1
            state.counts[_TRAIL] = state.decisions[depth, 2]
            culprit = variable if culprit < 0 else culprit
            _remove(graph, state, variable, label)
            continue
        while place < len(order) and state.n_live[order[place]] == 1:
            place += 1
        if place == len(order):
            for variable in range(len(order)):
                state.labels[variable] = _next_live(graph, state.live, variable, as_index(0))
            return _FOUND
        if culprit >= 0 and state.n_live[culprit] == 1:
            culprit = -1
        variable = culprit if culprit >= 0 else _most_urgent(state.n_live, state.conflicts, order[place:])
        first, best = graph.label_start[variable], -1
        for label in range(graph.n_labels[variable]):
            if state.live[first + label] and (
                best < 0 or preference[first + label] < preference[first + best]
            ):
                best = label
        state.decisions[depth, 0], state.decisions[depth, 1] = variable, best
        state.decisions[depth, 2], state.decisions[depth, 3] = state.counts[_TRAIL], place
        depth += 1
        for label in range(graph.n_labels[variable]):
            if label != best and state.live[first + label]:
                _remove(graph, state, variable, as_index(label))


@inline
def _most_urgent(n_live: np.ndarray, conflicts: np.ndarray, order: np.ndarray) -> int:
    best = as_index(order[0])
    for place in range(1, len(order) if len(order) < _WINDOW else _WINDOW):
        variable = order[place]
        if n_live[variable] > 1 and n_live[variable] * conflicts[best] < n_live[best] * conflicts[variable]:
            best = variable
    return best


@inline
def _next_live(graph: Graph, live: np.ndarray, variable: int, label: int) -> int:
    """The first live label from ``label`` on, or -1."""
    while label < graph.n_labels[variable]:
        if live[graph.label_start[variable] + label]:
            return label
        label += 1
    return -1


@inline
def _remove(graph: Graph, state: _State, variable: int, label: int) -> None:
    state.live[graph.label_start[variable] + label] = False
    state.n_live[variable] -= 1
    state.trail[state.counts[_TRAIL], 0], state.trail[state.counts[_TRAIL], 1] = variable, label
    state.counts[_TRAIL] += 1
    for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
        factor = graph.slot_factor[graph.node_slots[at]]
        if state.idle[factor]:
            state.idle[factor], state.queue[state.counts[_QUEUE]] = False, factor
            state.counts[_QUEUE] += 1


@inline
def _propagate(graph: Graph, state: _State) -> bool:
    """Remove labels until each has support in all its factors. Says whether every variable kept one."""
    is_consistent = True
    while state.counts[_QUEUE]:
        state.counts[_QUEUE] -= 1
        factor = state.queue[state.counts[_QUEUE]]
        if is_consistent:
            is_consistent = _mark_supported(graph, state, factor)
            for slot in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
                variable = as_index(graph.slot_variable[slot])
                state.conflicts[variable] += not is_consistent
                for label in range(graph.n_labels[variable] if is_consistent else 0):
                    at = graph.label_start[variable] + label
                    if state.live[at] and not state.supported[at]:
                        _remove(graph, state, variable, as_index(label))
                    state.supported[at] = False
        state.idle[factor] = True
    return is_consistent


@inline
def _mark_supported(graph: Graph, state: _State, factor: int) -> bool:
    """Mark the labels of each live combination that the factor allows; say whether there is one."""
    first, stop, labels = graph.scope_start[factor], graph.scope_start[factor + 1], state.labels
    n_unmarked, allows = 0, False
    for slot in range(first, stop):
        variable = as_index(graph.slot_variable[slot])
        labels[variable] = _next_live(graph, state.live, variable, as_index(0))
        n_unmarked += state.n_live[variable]
    while n_unmarked:
        state.counts[_ENTRIES] += 1
        if factor_cost(graph, factor, labels) < state.limit[factor]:
            allows = True
            for slot in range(first, stop):
                at = graph.label_start[graph.slot_variable[slot]] + labels[graph.slot_variable[slot]]
                n_unmarked -= not state.supported[at]
                state.supported[at] = True
        for slot in range(stop - 1, first - 1, -1):
            variable = as_index(graph.slot_variable[slot])
            labels[variable] = _next_live(graph, state.live, variable, labels[variable] + 1)
            if labels[variable] >= 0:
                break
            if slot == first:
                return allows
            labels[variable] = _next_live(graph, state.live, variable, as_index(0))
    return allows
