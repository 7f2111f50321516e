"""Descent by exact moves on random induced trees.

Hamze and de Freitas, "From Fields to Trees". Trees follow edges only: a larger factor holds at
most one of a tree's variables.
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.graph import Graph
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.messages import edge_message, least
from skmap.kernels.randomness import next_random, random_below
from skmap.kernels.vectors import DOUBLES, WIDTH, load, load_first, minimum, splat, store
from skmap.kernels.work import PYTHON_STEP
from skmap.search.base import Resources
from skmap.search.landscape import Landscape, add_slot_costs

# A variable rests once this many trees in a row have changed nothing in or next to it.
PATIENCE = 2
# The costs of one tree stay in the second-level cache.
_TREE_ENTRIES = 2**16


class _Forest(NamedTuple):
    """An entry per variable. Each thread writes only those of its own part."""

    waiting: np.ndarray  # no tree of this sweep holds it yet
    reached_by: np.ndarray  # the last tree that came next to it
    link: np.ndarray  # its slot in the one edge to that tree; or one of the two values below
    rank: np.ndarray  # its place in the tree that is being solved, or -1


_ROOT, _CLOSES_CYCLE = -1, -2


class TreeMoves:
    def __init__(self, resources: Resources, landscape: Landscape) -> None:
        self._resources, self._landscape = resources, landscape
        packed, count = resources.packed, resources.packed.n_variables
        self._row = (packed.most_labels + WIDTH - 1) & -WIDTH
        self._capacity = min(max(_TREE_ENTRIES // self._row, 2), count)
        self._cuts = [*packed.ordering.part_start, count]
        self._marks = np.zeros(count, np.uint64), np.empty(count, np.int32), np.full(count, -1, np.int32)
        graph = packed.graph
        degree, arity = np.diff(graph.node_start), len(graph.node_slots) / max(packed.n_factors, 1)
        self._visit_work = (
            100 + 40 * arity * degree + (2 * degree + 4) * graph.n_labels + packed.pass_work / count
        )

    def descend(self, labels: np.ndarray, visits_left: np.ndarray, work: float) -> float:
        """Improve ``labels`` in place until no variable has ``visits_left``; return the work."""
        done = 0.0
        while done < work and (waiting := visits_left > 0).any():
            done += self._visit_work[waiting].sum() + 8 * len(labels) + PYTHON_STEP
            self._sweep(labels, visits_left, _Forest(waiting, *self._marks))
            if self._resources.clock.expired():
                break
        return done

    def _sweep(self, labels: np.ndarray, visits_left: np.ndarray, forest: _Forest) -> None:
        packed, cuts, seed = self._resources.packed, self._cuts, int(self._resources.rng.integers(2**62))
        graph, ordering, row = packed.graph, packed.ordering, self._row

        def sweep_part(part: int) -> None:
            roots = ordering.variables[cuts[part] : cuts[part + 1]]
            trees, frontier = np.empty_like(roots), np.empty(self._capacity, np.int32)
            count = _grow(graph, roots, ordering.position, forest, trees, frontier, seed + part)
            scratch = np.empty(self._capacity * row), np.zeros(row), np.empty(3 * row + 3)
            _solve(graph, self._landscape, trees[:count], forest, labels, visits_left, *scratch)

        self._resources.threads.run(sweep_part, len(cuts) - 2)
        if cuts[-2] < cuts[-1]:
            sweep_part(len(cuts) - 2)


@lean_kernel
def _grow(
    graph: Graph,
    part: np.ndarray,
    position: np.ndarray,
    forest: _Forest,
    trees: np.ndarray,
    frontier: np.ndarray,
    seed: int,
) -> int:
    """List the part's waiting variables tree by tree, parents first, and count them."""
    state, count = next_random(np.uint64(seed)), 0
    shift = random_below(state, len(part))
    for step in range(len(part)):
        root = part[step - shift]
        if not forest.waiting[root]:
            continue
        frontier[0], forest.link[root] = root, _ROOT
        name, n_frontier, stop = state, 1, count + len(frontier)
        while n_frontier and count < stop:
            state = next_random(state)
            pick = random_below(state, n_frontier)
            n_frontier -= 1
            variable, frontier[pick] = frontier[pick], frontier[n_frontier]
            if forest.link[variable] == _CLOSES_CYCLE:
                continue
            trees[count], forest.waiting[variable] = variable, False
            count += 1
            for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
                factor = graph.slot_factor[graph.node_slots[at]]
                for slot in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
                    other = graph.slot_variable[slot]
                    if forest.waiting[other] and 0 <= position[other] - position[part[0]] < len(part):
                        may_join = factor < graph.n_edges and forest.reached_by[other] != name
                        forest.reached_by[other], forest.link[other] = (
                            name,
                            slot if may_join else _CLOSES_CYCLE,
                        )
                        if may_join and n_frontier < len(frontier):
                            frontier[n_frontier] = other
                            n_frontier += 1
    return count


@lean_kernel
def _solve(
    graph: Graph,
    landscape: Landscape,
    trees: np.ndarray,
    forest: _Forest,
    labels: np.ndarray,
    visits_left: np.ndarray,
    costs: np.ndarray,
    message: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Give each tree in turn its best labels, by messages from the leaves to the root."""
    rank, row, start = forest.rank, len(message), 0
    while start < len(trees):
        size = 0
        while start + size < len(trees) and (size == 0 or forest.link[trees[start + size]] != _ROOT):
            rank[trees[start + size]] = size
            size += 1
        for index in range(size):
            _write_outside_costs(
                graph, landscape, labels, rank, trees[start + index], costs, index * row, row
            )
        for index in range(size - 1, 0, -1):
            slot = as_index(forest.link[trees[start + index]]) ^ 1
            parent, floor = (
                graph.slot_variable[slot],
                landscape.floor[slot >> 1] + least(costs, index * row, row),
            )
            edge_message(graph, slot, message, costs[index * row :], spare)
            for offset in range(0, row, WIDTH):
                cost = load(message, offset, DOUBLES) - splat(floor, DOUBLES)
                at, capped = rank[parent] * row + offset, minimum(cost, splat(landscape.penalty, DOUBLES))
                store(costs, at, load(costs, at, DOUBLES) + capped)
        for index in range(size):
            variable, at = trees[start + index], index * row
            if index:
                add_slot_costs(
                    graph, landscape, labels, as_index(forest.link[variable]), np.float64(1), costs, at
                )
            rank[variable], lowest_cost = -1, least(costs, at, row)
            visits_left[variable] -= 1
            # Rounding errors must not keep equal labels changing places.
            if costs[at + labels[variable]] > lowest_cost + 1e-13 * abs(lowest_cost):
                labels[variable] = 0
                while costs[at + labels[variable]] > lowest_cost:
                    labels[variable] += 1
                _reactivate(graph, visits_left, variable)
        start += size


@inline
def _write_outside_costs(
    graph: Graph,
    landscape: Landscape,
    labels: np.ndarray,
    rank: np.ndarray,
    variable: int,
    costs: np.ndarray,
    at: int,
    row: int,
) -> None:
    """A padded row of a variable's unaries, plus its factors that are no edges of the tree."""
    first, count = graph.label_start[variable], graph.n_labels[variable]
    for offset in range(0, row, WIDTH):
        store(
            costs, at + offset, load_first(landscape.unaries, first + offset, count - offset, np.inf, DOUBLES)
        )
    for position in range(graph.node_start[variable], graph.node_start[variable + 1]):
        slot = as_index(graph.node_slots[position])
        if slot >= 2 * graph.n_edges or rank[graph.slot_variable[slot ^ 1]] < 0:
            add_slot_costs(graph, landscape, labels, slot, np.float64(1), costs, at)


@inline
def _reactivate(graph: Graph, visits_left: np.ndarray, variable: int) -> None:
    """Have the trees visit a variable and its neighbours again."""
    visits_left[variable] = PATIENCE
    for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
        factor = graph.slot_factor[graph.node_slots[at]]
        for member in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
            visits_left[graph.slot_variable[member]] = PATIENCE
