"""Covers a graph's edges with as few forests as possible."""

from typing import NamedTuple

import numpy as np

from skmap.kernels.indices import as_index
from skmap.kernels.jit import lean_kernel
from skmap.kernels.union_find import find_root
from skmap.model.packing import Packed

# The exact cover may take this many steps, and as many again as a few passes of the solver.
_SPARE_STEPS = 2_000_000


def cover_with_forests(packed: Packed) -> np.ndarray:
    """A forest number for each edge.

    A grid gets its rows and columns. Otherwise the count is the graph's arboricity, unless finding
    that would cost more than it saves; the greedy cover is rarely more than one forest worse.
    """
    edges, n_nodes = packed.edges, packed.n_variables
    if not len(edges):
        return np.empty(0, np.int32)
    least_count = -(-len(edges) // (np.count_nonzero(np.diff(packed.graph.node_start)) - 1))
    lines = _lines(edges)
    if lines is not None and lines.max() < least_count:
        return lines
    forest = np.empty(len(edges), np.int32)
    # In their given order, the edges of a clique would form stars, and need twice the forests.
    shuffled = np.random.default_rng(0).permutation(len(edges))
    count = _cover_greedily(edges, shuffled, np.empty(n_nodes, np.int32), forest)
    if count > least_count and count * n_nodes <= _SPARE_STEPS:
        exact = np.where(forest < least_count, forest, np.int32(-1))
        rooted = _Rooted(*np.empty((3, count, n_nodes), np.int32))
        queue, cause = np.empty((2, len(edges) + n_nodes), np.int32)
        adjacency = packed.graph.node_start, packed.graph.node_slots
        budget = _SPARE_STEPS + int(packed.pass_work)
        if _partition(edges, adjacency, exact, int(least_count), rooted, queue, cause, budget):
            forest = exact
    return lines if lines is not None and lines.max() <= forest.max() else forest


def _lines(edges: np.ndarray) -> np.ndarray | None:
    """Edges whose ends differ by the same number form paths, unless two of them are parallel."""
    first, offset = np.minimum(edges[:, 0], edges[:, 1]), np.abs(edges[:, 0] - edges[:, 1])
    occurs = np.bincount(offset) > 0
    line = (np.cumsum(occurs, dtype=np.int32) - np.int32(1))[offset]
    n_lines = np.count_nonzero(occurs)
    if n_lines > 13 or np.bincount(first.astype(np.int64) * n_lines + line).max() > 1:  # 13: 26 neighbours
        return None
    return line


@lean_kernel
def _cover_greedily(edges: np.ndarray, waiting: np.ndarray, leaders: np.ndarray, forest: np.ndarray) -> int:
    count, n_waiting = 0, len(waiting)
    while n_waiting:
        for at in range(n_waiting):
            for end in range(2):
                leaders[edges[waiting[at], end]] = edges[waiting[at], end]
        n_left = 0
        for at in range(n_waiting):
            edge = waiting[at]
            first, second = find_root(leaders, edges[edge, 0]), find_root(leaders, edges[edge, 1])
            if first == second:
                waiting[n_left] = edge
                n_left += 1
            else:
                leaders[first], forest[edge] = second, count
        count, n_waiting = count + 1, n_left
    return count


class _Rooted(NamedTuple):
    """By forest and node."""

    root: np.ndarray
    depth: np.ndarray
    edge_up: np.ndarray


@lean_kernel
def _partition(
    edges: np.ndarray,
    adjacency: tuple[np.ndarray, np.ndarray],
    forest: np.ndarray,
    count: int,
    rooted: _Rooted,
    queue: np.ndarray,
    cause: np.ndarray,
    budget: int,
) -> bool:
    """Matroid partition: insert each edge of forest -1 by a shortest chain of swaps, or open a forest.

    Returns False if the budget runs out, or if the greedy count turns out to be minimal.
    """
    for index in range(count):
        _root_forest(edges, adjacency, forest, as_index(index), rooted, queue)
    for new_edge in range(len(edges)):
        if forest[new_edge] >= 0:
            continue
        for edge in range(len(edges)):
            cause[edge] = -1
        queue[0], cause[new_edge] = new_edge, new_edge
        head, tail, edge, home = 0, 1, new_edge, -1
        while head < tail and home < 0 and budget > 0:
            edge, head = queue[head], head + 1
            for index in range(count):
                if rooted.root[index, edges[edge, 0]] != rooted.root[index, edges[edge, 1]]:
                    home = index
            for index in range(count if home < 0 else 0):
                low, high = edges[edge, 0], edges[edge, 1]
                while low != high:
                    if rooted.depth[index, low] < rooted.depth[index, high]:
                        low, high = high, low
                    on_cycle = rooted.edge_up[index, low]
                    if cause[on_cycle] < 0:
                        queue[tail], cause[on_cycle] = on_cycle, edge
                        tail += 1
                    low, budget = edges[on_cycle, 0] + edges[on_cycle, 1] - low, budget - 1
        if home < 0:
            edge, home, count = new_edge, count, count + 1
        if budget <= 0 or count == len(rooted.root):
            return False
        while home >= 0:
            vacated = forest[edge]
            forest[edge] = home
            _root_forest(edges, adjacency, forest, as_index(home), rooted, queue)
            edge, home, budget = cause[edge], vacated, budget - 3 * len(edges)
    return True


@lean_kernel
def _root_forest(
    edges: np.ndarray,
    adjacency: tuple[np.ndarray, np.ndarray],
    forest: np.ndarray,
    index: int,
    rooted: _Rooted,
    queue: np.ndarray,
) -> None:
    node_start, node_slots = adjacency
    for node in range(len(node_start) - 1):
        rooted.root[index, node] = -1
    for root in range(len(node_start) - 1):
        if rooted.root[index, root] >= 0:
            continue
        queue[0], rooted.root[index, root], rooted.depth[index, root] = root, root, 0
        head, tail = 0, 1
        while head < tail:
            node, head = queue[head], head + 1
            for at in range(node_start[node], node_start[node + 1]):
                edge = node_slots[at] >> 1
                if edge < len(edges) and forest[edge] == index:
                    child = edges[edge, 0] + edges[edge, 1] - node
                    if rooted.root[index, child] < 0:
                        rooted.root[index, child], rooted.edge_up[index, child] = root, edge
                        rooted.depth[index, child], queue[tail] = rooted.depth[index, node] + 1, child
                        tail += 1
