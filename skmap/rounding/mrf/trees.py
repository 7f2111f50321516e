"""Descent by exact moves on random induced trees.

Hamze and de Freitas, "From Fields to Trees". Trees follow edges only: a larger factor holds at
most one of a tree's variables.
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.graph import Graph
from skmap.kernels.jit import lean_kernel
from skmap.kernels.messages import edge_message, least
from skmap.kernels.vectors import WIDTH
from skmap.rounding.mrf.landscape import Landscape, add_slot_costs, next_random, random_below
from skmap.rounding.search import Resources

# A variable rests once this many trees in a row have changed nothing in or next to it.
PATIENCE = 2
# The costs of one tree stay in the second-level cache.
_TREE_ENTRIES = 2**16
_WORK_PER_VISIT = 6  # in multiples of a variable's share of `Packed.pass_work`


class _Tree(NamedTuple):
    variables: np.ndarray  # parents come before their children
    link: np.ndarray  # each variable's slot in the edge to its parent
    frontier: np.ndarray
    costs: np.ndarray  # a padded row for each variable
    message: np.ndarray
    spare: np.ndarray


class TreeMoves:
    def __init__(self, resources: Resources, landscape: Landscape) -> None:
        self._resources, self._landscape = resources, landscape
        packed = resources.packed
        self._row = (packed.most_labels + WIDTH - 1) & -WIDTH
        self._capacity = min(max(_TREE_ENTRIES // self._row, 2), packed.n_variables)
        self._cuts = [*packed.ordering.part_start, packed.n_variables]
        self._rank = np.full(packed.n_variables, -1, np.int32)
        self._visit_work = _WORK_PER_VISIT * packed.pass_work / packed.n_variables

    def descend(self, labels: np.ndarray, unrest: np.ndarray, work: float) -> float:
        """Improve ``labels`` in place wherever ``unrest`` is positive, until all rests; return the work."""
        done = 0.0
        while done < work and (n_restless := np.count_nonzero(unrest)):
            self._sweep(labels, unrest)
            done += n_restless * self._visit_work + 4 * len(labels) + 50_000
            if self._resources.clock.expired():
                break
        return done

    def _sweep(self, labels: np.ndarray, unrest: np.ndarray) -> None:
        packed, cuts, waiting = self._resources.packed, self._cuts, unrest > 0
        ordering, seed = packed.ordering, int(self._resources.rng.integers(2**62))

        def sweep_part(part: int) -> None:
            span, tree = (cuts[part], cuts[part + 1]), self._empty_tree()
            where = ordering.variables, ordering.position, span, waiting
            _move_trees(packed.graph, self._landscape, *where, labels, unrest, self._rank, tree, seed + part)

        self._resources.threads.run(sweep_part, len(cuts) - 2)
        if cuts[-2] < cuts[-1]:
            sweep_part(len(cuts) - 2)

    def _empty_tree(self) -> _Tree:
        size, row = self._capacity, self._row
        indices = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(4 * size, np.int32)
        return _Tree(*indices, np.empty(size * row), np.empty(row), np.empty(3 * row + 3))


@lean_kernel
def _move_trees(
    graph: Graph,
    landscape: Landscape,
    variables: np.ndarray,
    position: np.ndarray,
    span: tuple[int, int],
    waiting: np.ndarray,
    labels: np.ndarray,
    unrest: np.ndarray,
    rank: np.ndarray,
    tree: _Tree,
    seed: int,
) -> None:
    """Cover the ``waiting`` variables at the positions in ``span`` with trees, and solve each in turn."""
    state, count = next_random(np.uint64(seed)), span[1] - span[0]
    first = random_below(state, count)
    for step in range(count):
        root = variables[span[0] + (first + step if first + step < count else first + step - count)]
        if waiting[root]:
            state = next_random(state)
            tree.frontier[0] = root
            size = _grow(graph, position, span, waiting, rank, tree, state)
            _solve(graph, landscape, labels, unrest, rank, tree, size)


@lean_kernel
def _grow(
    graph: Graph,
    position: np.ndarray,
    span: tuple[int, int],
    waiting: np.ndarray,
    rank: np.ndarray,
    tree: _Tree,
    state: np.uint64,
) -> int:
    """Add random variables of the frontier that close no cycle; return the tree's size."""
    size, n_frontier = 0, 1
    while n_frontier and size < len(tree.variables):
        state = next_random(state)
        pick = random_below(state, n_frontier)
        n_frontier -= 1
        variable, tree.frontier[pick] = tree.frontier[pick], tree.frontier[n_frontier]
        if not waiting[variable]:
            continue
        link, n_links, n_extended = -1, 0, n_frontier
        for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
            slot = graph.node_slots[at]
            if slot >= 2 * graph.n_edges:
                factor = graph.slot_factor[slot]
                for member in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
                    n_links += 2 * (rank[graph.slot_variable[member]] >= 0)
                continue
            other = graph.slot_variable[slot ^ 1]
            if rank[other] >= 0:
                link, n_links = slot, n_links + 1
                if n_links > 1:
                    break
            elif waiting[other] and span[0] <= position[other] < span[1] and n_extended < len(tree.frontier):
                tree.frontier[n_extended] = other
                n_extended += 1
        if n_links <= 1:
            tree.variables[size], tree.link[size] = variable, link
            rank[variable], waiting[variable] = size, False
            size, n_frontier = size + 1, n_extended
    return size


@lean_kernel
def _solve(
    graph: Graph,
    landscape: Landscape,
    labels: np.ndarray,
    unrest: np.ndarray,
    rank: np.ndarray,
    tree: _Tree,
    size: int,
) -> None:
    """Give the tree its best labels, by messages from the leaves to the root."""
    costs, row = tree.costs, len(tree.message)
    for index in range(size):
        variable = tree.variables[index]
        first, count = graph.label_start[variable], graph.n_labels[variable]
        for label in range(row):
            unary = landscape.unaries[np.uint64(first + label)] if label < count else np.inf
            costs[np.uint64(index * row + label)] = unary
        for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
            slot = np.int64(graph.node_slots[at])
            if slot >= 2 * graph.n_edges or rank[graph.slot_variable[slot ^ 1]] < 0:
                add_slot_costs(graph, landscape, labels, slot, np.float64(1), costs, index * row)
    for index in range(size - 1, 0, -1):
        slot = np.int64(tree.link[index]) ^ 1
        parent, floor = graph.slot_variable[slot], landscape.floor[slot >> 1]
        edge_message(graph, slot, tree.message, costs[index * row :], tree.spare)
        floor += least(costs, index * row, np.int64(row))
        at = rank[parent] * row
        for label in range(graph.n_labels[parent]):
            cost = tree.message[label] - floor
            costs[np.uint64(at + label)] += cost if cost < landscape.penalty else landscape.penalty
    for index in range(size):
        variable, at = tree.variables[index], index * row
        if index:
            add_slot_costs(graph, landscape, labels, np.int64(tree.link[index]), np.float64(1), costs, at)
        rank[variable] = -1
        unrest[variable] -= 1
        lowest_cost = least(costs, at, np.int64(row))
        # Rounding errors must not keep equal labels changing places.
        if costs[at + labels[variable]] > lowest_cost + 1e-13 * abs(lowest_cost):
            best = 0
            while costs[at + best] > lowest_cost:
                best += 1
            labels[variable] = best
            stir(graph, unrest, variable)


@lean_kernel
def stir(graph: Graph, unrest: np.ndarray, variable: int) -> None:
    """Have the trees visit a variable and its neighbours again."""
    unrest[variable] = PATIENCE
    for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
        factor = graph.slot_factor[graph.node_slots[at]]
        for member in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
            unrest[graph.slot_variable[member]] = PATIENCE
