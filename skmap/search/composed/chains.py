"""Simulated annealing by ejection chains, on the tables and on all terms that offer counters.

A chain changes one label, and then mends each counter that this violates by changing another. That gives
swaps in a matching, exchanges that keep a sum, and moves that do both. Glover, "Ejection Chains, Reference
Structures and Alternating Path Methods for Traveling Salesman Problems". What is still violated pays a
penalty, which grows for as long as the violation lasts.
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.graph import Graph
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.randomness import draw_below, draw_exponential
from skmap.search.composed.tally import Tally
from skmap.search.count_costs import miss_and_cost
from skmap.search.landscape import Landscape, add_slot_costs

LONGEST_CHAIN = 8  # a swap that keeps two sums takes six changes
_CANDIDATES = 4  # members that each repair compares, so that a long sum costs no more than a short one
_PENALTY_GROWTH = 1.1  # per sweep, up or down

COST, MISSES, FORBIDDEN, PENALTY = range(4)


class ChainState(NamedTuple):
    labels: np.ndarray
    values: np.ndarray  # per counter
    penalties: np.ndarray  # per counter, and last for a forbidden table entry; in multiples of the unit
    totals: np.ndarray  # the cost up to a constant, the counters' misses, forbidden entries, and penalties
    best: np.ndarray  # the labels with the fewest violations, and then the least cost
    best_totals: np.ndarray  # their violations and cost
    chain: np.ndarray  # a variable and its former label for each change
    row: np.ndarray  # one variable's costs in its factors
    random: np.ndarray  # one uint64
    n_visits: np.ndarray  # one count of the entries and items that were read
    unit: float


@lean_kernel
def anneal(
    graph: Graph,
    landscape: Landscape,
    tally: Tally,
    state: ChainState,
    temperatures: np.ndarray,
    n_chains: int,
) -> None:
    """Try ``n_chains`` at each temperature."""
    n_variables, totals = len(state.labels), state.totals
    stride = n_variables // 32 + 1  # spreads the cost of copying the best labels
    for sweep in range(len(temperatures)):
        for step in range(n_chains):
            threshold = temperatures[sweep] * draw_exponential(state.random)
            _try_chain(graph, landscape, tally, state, threshold)
            violations = totals[MISSES] + totals[FORBIDDEN]
            is_better = (violations, totals[COST]) < (state.best_totals[0], state.best_totals[1])
            if is_better and (n_chains - 1 - step) % stride == 0:
                state.best_totals[0], state.best_totals[1] = violations, totals[COST]
                for variable in range(n_variables):
                    state.best[variable] = state.labels[variable]
        for counter in range(len(state.penalties)):
            if counter < len(state.values):
                is_violated = miss_and_cost(tally.costs, counter, state.values[counter])[0] != 0
            else:
                is_violated = totals[FORBIDDEN] > 0
            penalty = state.penalties[counter] * (_PENALTY_GROWTH if is_violated else 1 / _PENALTY_GROWTH)
            state.penalties[counter] = min(max(penalty, 1.0), landscape.penalty / state.unit)


@lean_kernel
def count_labels(graph: Graph, tally: Tally, state: ChainState) -> None:
    """Set the counters' values from the labels, and add their misses and costs to the totals."""
    for counter in range(len(state.values)):
        miss, cost = miss_and_cost(tally.costs, counter, as_index(0))
        state.values[counter] = 0
        state.totals[MISSES] += abs(miss)
        state.totals[COST] += cost
    for variable in range(len(state.labels)):
        _count(tally, state, graph.label_start[variable] + state.labels[variable], as_index(1))


@inline
def _score(state: ChainState) -> float:
    return state.totals[COST] + state.unit * state.totals[PENALTY]


@inline
def _try_chain(graph: Graph, landscape: Landscape, tally: Tally, state: ChainState, threshold: float) -> None:
    """Keep the best beginning of one chain, unless that raises the score by more than ``threshold``."""
    variable = draw_below(state.random, len(state.labels))
    label = draw_below(state.random, as_index(graph.n_labels[variable]))
    if label == state.labels[variable] or landscape.unaries[graph.label_start[variable] + label] == np.inf:
        return
    state.totals[PENALTY] = 0.0
    length, n_kept, least = 0, 0, _score(state) + threshold
    while variable >= 0:
        state.chain[length, 0], state.chain[length, 1] = variable, state.labels[variable]
        _relabel(graph, landscape, tally, state, variable, label)
        length += 1
        if _score(state) < least:
            n_kept, least = length, _score(state)
        counter = _violated_counter(graph, tally, state, length) if length < LONGEST_CHAIN else -1
        if counter < 0:
            break
        variable, label = _best_repair(graph, landscape, tally, state, counter, length)
    for at in range(length - 1, n_kept - 1, -1):
        _relabel(graph, landscape, tally, state, state.chain[at, 0], state.chain[at, 1])


@lean_kernel
def _count(tally: Tally, state: ChainState, position: int, sign: int) -> None:
    """Add the label at this position among the unaries to its counters, or take it off them."""
    state.n_visits[0] += 1 + tally.item_start[position + 1] - tally.item_start[position]
    for item in range(tally.item_start[position], tally.item_start[position + 1]):
        counter = as_index(tally.item_counter[item])
        old_miss, old_cost = miss_and_cost(tally.costs, counter, state.values[counter])
        state.values[counter] += sign * tally.item_weight[item]
        miss, cost = miss_and_cost(tally.costs, counter, state.values[counter])
        state.totals[COST] += cost - old_cost
        state.totals[MISSES] += abs(miss) - abs(old_miss)
        state.totals[PENALTY] += state.penalties[counter] * (abs(miss) - abs(old_miss))


@lean_kernel
def _write_row(graph: Graph, landscape: Landscape, state: ChainState, variable: int) -> None:
    first, stop = graph.node_start[variable], graph.node_start[variable + 1]
    state.n_visits[0] += (stop - first + 1) * (1 + graph.n_labels[variable] // 8)
    for label in range(graph.n_labels[variable]):
        state.row[label] = 0.0
    for at in range(first, stop):
        slot = as_index(graph.node_slots[at])
        add_slot_costs(graph, landscape, state.labels, slot, np.float64(1), state.row, as_index(0))


@inline
def _row_change(
    graph: Graph, landscape: Landscape, state: ChainState, variable: int, label: int
) -> tuple[float, float]:
    """What a new label adds to the cost, and to the forbidden entries, whose penalty dwarfs all else."""
    old, first = state.labels[variable], graph.label_start[variable]
    change = state.row[label] - state.row[old]
    n_forbidden = np.rint(change / landscape.penalty)
    change -= n_forbidden * landscape.penalty
    return change + (landscape.unaries[first + label] - landscape.unaries[first + old]), n_forbidden


@lean_kernel
def _relabel(
    graph: Graph, landscape: Landscape, tally: Tally, state: ChainState, variable: int, label: int
) -> None:
    _write_row(graph, landscape, state, variable)
    change, n_forbidden = _row_change(graph, landscape, state, variable, label)
    state.totals[COST] += change
    state.totals[FORBIDDEN] += n_forbidden
    state.totals[PENALTY] += state.penalties[-1] * n_forbidden
    _count(tally, state, graph.label_start[variable] + state.labels[variable], as_index(-1))
    _count(tally, state, graph.label_start[variable] + label, as_index(1))
    state.labels[variable] = label


@inline
def _violated_counter(graph: Graph, tally: Tally, state: ChainState, length: int) -> int:
    """A random one of those that the chain has touched and that are violated; -1 if there is none."""
    chosen, n_violated = as_index(-1), 0
    for at in range(2 * length):
        variable = state.chain[at >> 1, 0]
        position = graph.label_start[variable] + (
            state.labels[variable] if at & 1 else state.chain[at >> 1, 1]
        )
        for item in range(tally.item_start[position], tally.item_start[position + 1]):
            counter = as_index(tally.item_counter[item])
            if miss_and_cost(tally.costs, counter, state.values[counter])[0]:
                n_violated += 1
                chosen = counter if draw_below(state.random, n_violated) == 0 else chosen
    return chosen


@inline
def _weight(tally: Tally, position: int, counter: int) -> int:
    weight = 0
    for item in range(tally.item_start[position], tally.item_start[position + 1]):
        weight += tally.item_weight[item] * (tally.item_counter[item] == counter)
    return weight


@lean_kernel
def _best_repair(
    graph: Graph, landscape: Landscape, tally: Tally, state: ChainState, counter: int, length: int
) -> tuple[int, int]:
    """A variable outside the chain and a label for it that bring the counter nearer; or -1."""
    begin, n_members = (
        tally.member_start[counter],
        tally.member_start[counter + 1] - tally.member_start[counter],
    )
    miss = abs(miss_and_cost(tally.costs, counter, state.values[counter])[0])
    best_variable, best_label, least = as_index(-1), as_index(-1), np.inf
    shift, n_compared = draw_below(state.random, as_index(n_members)), 0
    for step in range(n_members):
        variable, is_free = as_index(tally.members[begin + (step + shift) % n_members]), True
        for at in range(length):
            is_free &= state.chain[at, 0] != variable
        first, has_row = graph.label_start[variable], False
        own = first + state.labels[variable]
        rest = state.values[counter] - _weight(tally, own, counter)
        state.n_visits[0] += 1 + graph.n_labels[variable] // 2
        for label in range(graph.n_labels[variable] if is_free else 0):
            value = rest + _weight(tally, first + label, counter)
            is_nearer = abs(miss_and_cost(tally.costs, counter, value)[0]) < miss
            if not is_nearer or landscape.unaries[first + label] == np.inf:
                continue
            if not has_row:
                _write_row(graph, landscape, state, variable)
                _count(tally, state, own, as_index(-1))
                has_row = True
            change, n_forbidden = _row_change(graph, landscape, state, variable, as_index(label))
            _count(tally, state, first + label, as_index(1))
            score = _score(state) + change + state.unit * state.penalties[-1] * n_forbidden
            _count(tally, state, first + label, as_index(-1))
            if score < least:
                best_variable, best_label, least = variable, as_index(label), score
        if has_row:
            _count(tally, state, own, as_index(1))
            n_compared += 1
            if n_compared == _CANDIDATES:
                break
    return best_variable, best_label
