"""Descent by exact moves on random induced trees.

Hamze and de Freitas, "From Fields to Trees". Trees follow edges only: a larger factor holds at
most one of a tree's variables.
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.graph import Graph
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.messages import edge_message, least
from skmap.kernels.vectors import WIDTH
from skmap.rounding.mrf.landscape import Landscape, add_slot_costs, next_random, random_below
from skmap.rounding.search import Resources

# A variable rests once this many trees in a row have changed nothing in or next to it.
PATIENCE = 2
# The costs of one tree stay in the second-level cache.
_TREE_ENTRIES = 2**16
_PYTHON_WORK = 60_000


class _Marks(NamedTuple):
    """An entry per variable. Each thread writes only those of its own part."""

    waiting: np.ndarray  # no tree of this sweep has held it yet
    rank: np.ndarray  # its place in the current tree, or -1
    reached_by: np.ndarray  # the last tree that came next to it
    link: np.ndarray  # its slot in the one edge to that tree, or -1 if joining would close a cycle


class _Tree(NamedTuple):
    variables: np.ndarray  # parents come before their children
    frontier: np.ndarray
    costs: np.ndarray  # a padded row for each variable
    message: np.ndarray
    spare: np.ndarray


class TreeMoves:
    def __init__(self, resources: Resources, landscape: Landscape) -> None:
        self._resources, self._landscape = resources, landscape
        packed, count = resources.packed, resources.packed.n_variables
        self._row = (packed.most_labels + WIDTH - 1) & -WIDTH
        self._capacity = min(max(_TREE_ENTRIES // self._row, 2), count)
        self._cuts = [*packed.ordering.part_start, count]
        self._marks = np.full(count, -1, np.int32), np.zeros(count, np.uint64), np.empty(count, np.int32)
        graph = packed.graph
        degree, arity = np.diff(graph.node_start), len(graph.node_slots) / max(packed.n_factors, 1)
        self._visit_work = (
            100 + 40 * arity * degree + (4 * degree + 10) * graph.n_labels + packed.pass_work / count
        )

    def descend(self, labels: np.ndarray, unrest: np.ndarray, work: float) -> float:
        """Improve ``labels`` in place wherever ``unrest`` is positive, until all rests; return the work."""
        done = 0.0
        while done < work and (waiting := unrest > 0).any():
            done += self._visit_work[waiting].sum() + 8 * len(labels) + _PYTHON_WORK
            self._sweep(labels, unrest, _Marks(waiting, *self._marks))
            if self._resources.clock.expired():
                break
        return done

    def _sweep(self, labels: np.ndarray, unrest: np.ndarray, marks: _Marks) -> None:
        packed, cuts, seed = self._resources.packed, self._cuts, int(self._resources.rng.integers(2**62))

        def sweep_part(part: int) -> None:
            where = packed.ordering.variables, packed.ordering.position, (cuts[part], cuts[part + 1])
            tree = self._empty_tree()
            _move_trees(packed.graph, self._landscape, *where, labels, unrest, marks, tree, seed + part)

        self._resources.threads.run(sweep_part, len(cuts) - 2)
        if cuts[-2] < cuts[-1]:
            sweep_part(len(cuts) - 2)

    def _empty_tree(self) -> _Tree:
        size, row = self._capacity, self._row
        indices = np.empty(size, np.int32), np.empty(2 * size, np.int32)
        return _Tree(*indices, np.empty(size * row), np.empty(row), np.empty(3 * row + 3))


@lean_kernel
def _move_trees(
    graph: Graph,
    landscape: Landscape,
    variables: np.ndarray,
    position: np.ndarray,
    span: tuple[int, int],
    labels: np.ndarray,
    unrest: np.ndarray,
    marks: _Marks,
    tree: _Tree,
    seed: int,
) -> None:
    """Cover the waiting variables at the positions in ``span`` with trees, and solve each in turn."""
    state, count = next_random(np.uint64(seed)), span[1] - span[0]
    first = random_below(state, count)
    for step in range(count):
        root = variables[span[0] + (first + step if first + step < count else first + step - count)]
        if marks.waiting[root]:
            state = next_random(state)
            tree.frontier[0], marks.link[root] = root, 0
            _solve(
                graph,
                landscape,
                labels,
                unrest,
                marks,
                tree,
                _grow(graph, position, span, marks, tree, state),
            )


@inline
def _grow(
    graph: Graph, position: np.ndarray, span: tuple[int, int], marks: _Marks, tree: _Tree, name: np.uint64
) -> int:
    """Add random variables of the frontier that close no cycle; return the tree's size."""
    size, n_frontier, state = 0, 1, name
    while n_frontier and size < len(tree.variables):
        state = next_random(state)
        pick = random_below(state, n_frontier)
        n_frontier -= 1
        variable, tree.frontier[pick] = tree.frontier[pick], tree.frontier[n_frontier]
        if marks.link[variable] < 0:
            continue
        tree.variables[size], marks.rank[variable], marks.waiting[variable] = variable, size, False
        size += 1
        for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
            factor = graph.slot_factor[graph.node_slots[at]]
            for slot in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
                other = graph.slot_variable[slot]
                if marks.waiting[other] and span[0] <= position[other] < span[1]:
                    may_join = factor < graph.n_edges and marks.reached_by[other] != name
                    marks.reached_by[other], marks.link[other] = name, slot if may_join else -1
                    if may_join and n_frontier < len(tree.frontier):
                        tree.frontier[n_frontier] = other
                        n_frontier += 1
    return size


@inline
def _solve(
    graph: Graph,
    landscape: Landscape,
    labels: np.ndarray,
    unrest: np.ndarray,
    marks: _Marks,
    tree: _Tree,
    size: int,
) -> None:
    """Give the tree its best labels, by messages from the leaves to the root."""
    costs, rank, row = tree.costs, marks.rank, len(tree.message)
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
        slot = np.int64(marks.link[tree.variables[index]]) ^ 1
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
            add_slot_costs(graph, landscape, labels, np.int64(marks.link[variable]), np.float64(1), costs, at)
        rank[variable] = -1
        unrest[variable] -= 1
        lowest_cost = least(costs, at, np.int64(row))
        # Rounding errors must not keep equal labels changing places.
        if costs[at + labels[variable]] > lowest_cost + 1e-13 * abs(lowest_cost):
            best = 0
            while costs[at + best] > lowest_cost:
                best += 1
            labels[variable] = best
            _stir(graph, unrest, variable)


@inline
def _stir(graph: Graph, unrest: np.ndarray, variable: int) -> None:
    """Have the trees visit a variable and its neighbours again."""
    unrest[variable] = PATIENCE
    for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
        factor = graph.slot_factor[graph.node_slots[at]]
        for member in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
            unrest[graph.slot_variable[member]] = PATIENCE
