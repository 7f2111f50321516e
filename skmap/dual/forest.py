"""Trees of edges as subproblems, solved by dynamic programming."""

from typing import NamedTuple

import numpy as np

from skmap.dual.cover import cover_with_forests
from skmap.dual.subproblems import Subproblems
from skmap.kernels.arrays import group_by
from skmap.kernels.graph import Graph, edge_cost
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.messages import Workspace, add_edge_costs, edge_message, least
from skmap.kernels.threads import Threads
from skmap.kernels.vectors import (
    DOUBLES,
    WIDTH,
    load,
    load_first,
    minimum,
    splat,
    store,
    store_first,
    where_less,
)
from skmap.model.packing import Packed


class Trees(NamedTuple):
    """Each tree lists its members root first, and every parent before its children."""

    start: np.ndarray
    cost_start: np.ndarray
    parent: np.ndarray  # a member; -1 at a root
    parent_slot: np.ndarray  # the parent's slot on the edge to it; the member's own is that ^ 1


class ForestOracle(Subproblems):
    """The trees of a minimal cover, cut into pieces of at most ``most_members``.

    Cutting does not change the relaxation. Trees own their edges; unaries come with the costs.
    """

    def __init__(self, packed: Packed, most_members: int = 2**31) -> None:
        self._packed, graph = packed, packed.graph
        forest = cover_with_forests(packed)
        _, edges = group_by(forest, int(forest.max(initial=0)) + 1)
        start = np.zeros(graph.n_edges + 1, np.int64)
        variables, parent, parent_slot = np.empty((3, 2 * graph.n_edges), np.int32)
        count = _grow_trees(graph, edges, forest, most_members, start, variables, parent, parent_slot)
        size = start[count]
        super().__init__(packed, start[: count + 1].copy(), variables[:size].copy())
        self.trees = Trees(self.start, self.cost_start, parent[:size].copy(), parent_slot[:size].copy())
        self._beliefs = np.empty(self.cost_start[-1])
        entries = np.diff(graph.table_start)[graph.form[: graph.n_edges]].sum()
        self.work = float(entries + 3 * self.cost_start[-1] + 50 * size)

    def minimize(
        self,
        chosen: np.ndarray,
        costs: np.ndarray,
        labels: np.ndarray,
        own_costs: np.ndarray,
        threads: Threads,
    ) -> None:
        def solve(start: int, stop: int) -> None:
            state = self._packed.graph, self.trees, costs, self._beliefs, self._packed.workspace()
            _minimize(chosen[start:stop], *state, labels, own_costs)

        threads.split(solve, len(chosen), self.work * len(chosen) / max(self.count, 1))

    def write_multipliers(self, costs: np.ndarray, multipliers: np.ndarray, threads: Threads) -> None:
        """Fill the edges' multipliers so that they prove what the trees' minima under ``costs`` do."""

        def convert(start: int, stop: int) -> None:
            state = self._packed.graph, self.trees, costs, self._beliefs, self._packed.workspace()
            _write_multipliers(start, stop, *state, self._packed.scale.ceiling, multipliers)

        threads.split(convert, self.count, self.work)

    def subtract_multipliers(self, multipliers: np.ndarray, costs: np.ndarray) -> None:
        """Take from each member's costs the multipliers of its edges in the tree."""
        _subtract_multipliers(self.trees, self._packed.graph.slot_start, multipliers, costs)


@lean_kernel
def _grow_trees(
    graph: Graph,
    edges: np.ndarray,
    forest: np.ndarray,
    most_members: int,
    start: np.ndarray,
    variables: np.ndarray,
    parent: np.ndarray,
    parent_slot: np.ndarray,
) -> int:
    """Grow trees breadth first, using up ``forest``; return their count.

    Roots are second ends of late edges: messages towards a table's second axis are the fast ones.
    """
    count = tail = 0
    for at in range(len(edges) - 1, -1, -1):
        index = forest[edges[at]]
        while forest[edges[at]] >= 0:
            head, limit = tail, tail + most_members
            variables[tail], parent[tail], parent_slot[tail] = graph.slot_variable[2 * edges[at] + 1], -1, -1
            tail += 1
            while head < tail:
                for position in range(
                    graph.node_start[variables[head]], graph.node_start[variables[head] + 1]
                ):
                    slot = graph.node_slots[position]
                    if slot < 2 * graph.n_edges and forest[slot >> 1] == index and tail < limit:
                        variables[tail], parent[tail], parent_slot[tail] = (
                            graph.slot_variable[slot ^ 1],
                            head,
                            slot,
                        )
                        forest[slot >> 1] = -1
                        tail += 1
                head += 1
            count += 1
            start[count] = tail
    return count


@inline
def _copy_padded(values: np.ndarray, cost_start: np.ndarray, member: int, target: np.ndarray) -> int:
    """Copy a member's values, padded with ``inf`` to whole vectors; return their count."""
    count = cost_start[member + 1] - cost_start[member]
    for offset in range(0, count, WIDTH):
        store(
            target, offset, load_first(values, cost_start[member] + offset, count - offset, np.inf, DOUBLES)
        )
    return count


@inline
def _pass_up(graph: Graph, trees: Trees, member: int, beliefs: np.ndarray, workspace: Workspace) -> None:
    """Add a member's message to its parent's beliefs."""
    _copy_padded(beliefs, trees.cost_start, member, workspace.incoming)
    edge_message(
        graph, as_index(trees.parent_slot[member]), workspace.message, workspace.incoming, workspace.spare
    )
    first, stop = trees.cost_start[trees.parent[member]], trees.cost_start[trees.parent[member] + 1]
    for at in range(first, stop, WIDTH):
        total = load_first(beliefs, at, stop - at, 0.0, DOUBLES) + load(
            workspace.message, at - first, DOUBLES
        )
        store_first(beliefs, at, stop - at, total)


@lean_kernel
def _minimize(
    chosen: np.ndarray,
    graph: Graph,
    trees: Trees,
    costs: np.ndarray,
    beliefs: np.ndarray,
    workspace: Workspace,
    labels: np.ndarray,
    own_costs: np.ndarray,
) -> None:
    for index in range(len(chosen)):
        root, stop = trees.start[chosen[index]], trees.start[chosen[index] + 1]
        for at in range(np.uint64(trees.cost_start[root]), np.uint64(trees.cost_start[stop])):
            beliefs[at] = costs[at]
        for member in range(stop - 1, root, -1):
            _pass_up(graph, trees, member, beliefs, workspace)
        own_cost, totals = 0.0, workspace.belief
        for member in range(root, stop):
            count, slot = _copy_padded(beliefs, trees.cost_start, member, totals), trees.parent_slot[member]
            if member > root:
                add_edge_costs(graph, slot ^ 1, labels[trees.parent[member]], totals)
            best, lowest_total = 0, np.inf
            for label in range(count):
                best = label if totals[label] < lowest_total else best
                lowest_total = totals[label] if totals[label] < lowest_total else lowest_total
            labels[member] = best
            if lowest_total == np.inf:
                own_cost = np.inf
            elif member > root:
                own, above = labels[member], labels[trees.parent[member]]
                own_cost += edge_cost(
                    graph, slot >> 1, own if slot & 1 else above, above if slot & 1 else own
                )
        own_costs[chosen[index]] = own_cost


@lean_kernel
def _write_multipliers(
    start: int,
    stop: int,
    graph: Graph,
    trees: Trees,
    costs: np.ndarray,
    beliefs: np.ndarray,
    workspace: Workspace,
    ceiling: float,
    multipliers: np.ndarray,
) -> None:
    """Each member pushes all its belief into the edge above it, which hands its message on."""
    for at in range(
        np.uint64(trees.cost_start[trees.start[start]]), np.uint64(trees.cost_start[trees.start[stop]])
    ):
        beliefs[at] = costs[at]
    infinite, zero = splat(np.inf, DOUBLES), splat(0.0, DOUBLES)
    for member in range(trees.start[stop] - 1, trees.start[start] - 1, -1):
        slot = as_index(trees.parent_slot[member])
        if slot < 0:
            continue
        count = _copy_padded(beliefs, trees.cost_start, member, workspace.incoming)
        for offset in range(0, count, WIDTH):
            belief = load(workspace.incoming, offset, DOUBLES)
            pushed = where_less(belief, infinite, zero - belief, zero)
            store_first(multipliers, graph.slot_start[slot ^ 1] + offset, count - offset, pushed)
        edge_message(graph, slot, workspace.message, workspace.incoming, workspace.spare)
        first, count = (
            trees.cost_start[trees.parent[member]],
            graph.slot_start[slot + 1] - graph.slot_start[slot],
        )
        low = splat(least(workspace.message, as_index(0), count), DOUBLES)
        for offset in range(0, count, WIDTH):
            message = minimum(load(workspace.message, offset, DOUBLES) - low, splat(ceiling, DOUBLES))
            store_first(multipliers, graph.slot_start[slot] + offset, count - offset, message)
            total = load_first(beliefs, first + offset, count - offset, 0.0, DOUBLES) + message
            store_first(beliefs, first + offset, count - offset, total)


@lean_kernel
def _subtract_multipliers(
    trees: Trees, slot_start: np.ndarray, multipliers: np.ndarray, costs: np.ndarray
) -> None:
    for member in range(len(trees.parent)):
        for side in range(2 if trees.parent[member] >= 0 else 0):
            slot, owner = trees.parent_slot[member] ^ side, member if side else trees.parent[member]
            for label in range(slot_start[slot + 1] - slot_start[slot]):
                costs[trees.cost_start[owner] + label] -= multipliers[slot_start[slot] + label]
