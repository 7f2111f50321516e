"""Trees of edges as subproblems, solved by dynamic programming."""

from typing import NamedTuple

import numpy as np

from skmap.dual.cover import cover_with_forests
from skmap.dual.subproblems import Subproblems
from skmap.kernels.arrays import group_by, starts_of
from skmap.kernels.graph import LINEAR, TABLE, Graph
from skmap.kernels.indices import as_index, unsigned
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.messages import Workspace, edge_message, least
from skmap.kernels.threads import Threads
from skmap.kernels.vectors import (
    DOUBLES,
    WIDTH,
    aligned_empty,
    keep_loops_rolled,
    load,
    load_first,
    minimum,
    pick,
    prefetch,
    splat,
    store,
    store_first,
    where_less,
)
from skmap.model.packing import Packed

# Trees visit small tables in no order that the processor could foresee.
_AHEAD, _SMALL_TABLE = 16, (0.0,) * 24  # members; entries


class Trees(NamedTuple):
    """Each tree lists its members root first, and every parent before its children."""

    start: np.ndarray
    cost_start: np.ndarray
    row_start: np.ndarray  # the same, were each member's costs padded to whole vectors
    parent: np.ndarray  # a member; -1 at a root
    parent_slot: np.ndarray  # the parent's slot on the edge to it; the member's own is that ^ 1
    table_start: np.ndarray  # of that edge; only to fetch the table early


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
        row_start = starts_of((np.diff(self.cost_start) + WIDTH - 1) & -WIDTH)
        parent, parent_slot = parent[:size].copy(), parent_slot[:size].copy()
        table_start = graph.table_start[graph.form[np.maximum(parent_slot, 0) >> 1]]
        self.trees = Trees(self.start, self.cost_start, row_start, parent, parent_slot, table_start)
        self._most_beliefs = int(np.diff(row_start[self.start]).max(initial=0))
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
            state = self._packed.graph, self.trees, costs, *self._scratch_arrays()
            _minimize(chosen[start:stop], *state, labels, own_costs)

        threads.split(solve, len(chosen), self.work * len(chosen) / max(self.count, 1))

    def write_multipliers(self, costs: np.ndarray, multipliers: np.ndarray, threads: Threads) -> None:
        """Fill the edges' multipliers so that they prove what the trees' minima under ``costs`` do."""

        def convert(start: int, stop: int) -> None:
            state = self._packed.graph, self.trees, costs, *self._scratch_arrays()
            _write_multipliers(start, stop, *state, self._packed.scale.ceiling, multipliers)

        threads.split(convert, self.count, self.work)

    def subtract_multipliers(self, multipliers: np.ndarray, costs: np.ndarray) -> None:
        """Take from each member's costs the multipliers of its edges in the tree."""
        _subtract_multipliers(self.trees, self._packed.graph.slot_start, multipliers, costs)

    def _scratch_arrays(self) -> tuple[np.ndarray, Workspace]:
        """One thread's: room for the beliefs of any one tree, and for messages."""
        return aligned_empty(self._most_beliefs, np.float64), self._packed.workspace()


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
def _copy_padded(
    graph: Graph, trees: Trees, root: int, stop: int, costs: np.ndarray, beliefs: np.ndarray
) -> None:
    """Give each member of a tree whole vectors, since a load must wait long for a masked store."""
    at = 0
    for member in range(root, stop):
        last, later = trees.cost_start[member + 1], unsigned(min(member + _AHEAD, len(trees.parent) - 1))
        prefetch(graph.tables, trees.table_start[later], _SMALL_TABLE)
        for first in range(trees.cost_start[member], last, WIDTH):
            store(beliefs, at, load_first(costs, first, last - first, np.inf, DOUBLES))
            at += WIDTH


@inline
def _row(trees: Trees, root: int, member: int) -> np.uint64:
    return np.uint64(trees.row_start[member] - trees.row_start[root])


@inline
def _best_given(graph: Graph, slot: int, other: int, count: int, beliefs: np.ndarray) -> tuple[int, float]:
    """The best label at a slot, given the label at the edge's other end, and what the edge then costs."""
    edge = unsigned(slot >> 1)
    form, weight = unsigned(graph.form[edge]), graph.weight[edge]
    kind, truncation = graph.kind[form], graph.truncation[form]
    stride = 1 if slot & 1 else graph.slot_start[2 * edge + 2] - graph.slot_start[2 * edge + 1]
    first = graph.table_start[form] + other * (count if slot & 1 else 1)
    best, lowest_total, paid = 0, np.inf, np.inf
    for label in range(count):
        if kind == TABLE:
            cost = weight * graph.tables[np.uint64(first + label * stride)]
        else:
            step = np.float64(label - other)
            distance = abs(step) if kind == LINEAR else step * step
            cost = weight * (distance if distance < truncation else truncation)
        total = beliefs[label] + cost
        best, paid = pick(total < lowest_total, label, best), pick(total < lowest_total, cost, paid)
        lowest_total = total if total < lowest_total else lowest_total
    return best, paid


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
    keep_loops_rolled()
    for index in range(len(chosen)):
        tree = unsigned(chosen[index])
        root, stop = unsigned(trees.start[tree]), unsigned(trees.start[tree + 1])
        _copy_padded(graph, trees, root, stop, costs, beliefs)
        for step in range(1, stop - root):
            member = unsigned(stop - step)
            parent, source = unsigned(trees.parent[member]), beliefs[_row(trees, root, member) :]
            edge_message(
                graph, as_index(trees.parent_slot[member]), workspace.message, source, workspace.spare
            )
            for at in range(trees.row_start[parent], trees.row_start[parent + 1], WIDTH):
                # Whatever lies past the message's end meets the padding of inf.
                message = load(workspace.message, at - trees.row_start[parent], DOUBLES)
                own_at = at - trees.row_start[root]
                store(beliefs, own_at, load(beliefs, own_at, DOUBLES) + message)
        best, lowest_total = 0, np.inf
        for label in range(trees.cost_start[root + 1] - trees.cost_start[root]):
            best = pick(beliefs[label] < lowest_total, label, best)
            lowest_total = beliefs[label] if beliefs[label] < lowest_total else lowest_total
        labels[root], own_cost = best, 0.0 if lowest_total < np.inf else np.inf
        for member in range(unsigned(root + 1), stop):
            count, slot = (
                trees.cost_start[member + 1] - trees.cost_start[member],
                trees.parent_slot[member] ^ 1,
            )
            above, own = labels[unsigned(trees.parent[member])], beliefs[_row(trees, root, member) :]
            labels[member], paid = _best_given(graph, slot, above, count, own)
            own_cost += paid
        own_costs[tree] = own_cost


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
    keep_loops_rolled()
    infinite, zero = splat(np.inf, DOUBLES), splat(0.0, DOUBLES)
    for tree in range(start, stop):
        root, end = unsigned(trees.start[tree]), unsigned(trees.start[tree + 1])
        _copy_padded(graph, trees, root, end, costs, beliefs)
        for step in range(1, end - root):
            member = unsigned(end - step)
            slot, source = as_index(trees.parent_slot[member]), beliefs[_row(trees, root, member) :]
            count = trees.cost_start[member + 1] - trees.cost_start[member]
            for offset in range(0, count, WIDTH):
                belief = load(source, offset, DOUBLES)
                pushed = where_less(belief, infinite, zero - belief, zero)
                store_first(multipliers, graph.slot_start[slot ^ 1] + offset, count - offset, pushed)
            edge_message(graph, slot, workspace.message, source, workspace.spare)
            target = beliefs[_row(trees, root, unsigned(trees.parent[member])) :]
            count = graph.slot_start[slot + 1] - graph.slot_start[slot]
            low = splat(least(workspace.message, as_index(0), count), DOUBLES)
            for offset in range(0, count, WIDTH):
                message = minimum(load(workspace.message, offset, DOUBLES) - low, splat(ceiling, DOUBLES))
                store_first(multipliers, graph.slot_start[slot] + offset, count - offset, message)
                store(target, offset, load(target, offset, DOUBLES) + message)


@lean_kernel
def _subtract_multipliers(
    trees: Trees, slot_start: np.ndarray, multipliers: np.ndarray, costs: np.ndarray
) -> None:
    for member in range(len(trees.parent)):
        for side in range(2 if trees.parent[member] >= 0 else 0):
            slot, owner = trees.parent_slot[member] ^ side, member if side else trees.parent[member]
            for label in range(slot_start[slot + 1] - slot_start[slot]):
                costs[trees.cost_start[owner] + label] -= multipliers[slot_start[slot] + label]
