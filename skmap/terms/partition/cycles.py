"""Finds the cycle inequalities that a fractional cut violates."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmap.kernels.arrays import group_by, plain
from skmap.kernels.heap import Heap, clear, new_heap, pop, put
from skmap.kernels.jit import lean_kernel
from skmap.kernels.union_find import components

# Each edge of a path counts this much extra, so that of equally short paths the one with fewest edges wins.
_HOP = 1e-6
_LEAST_VIOLATION = 1e-2  # a cycle that is violated by less is not worth a row
_MOST_EDGES_PER_CYCLE = 64  # on average


class _Paths(NamedTuple):
    """The state of Dijkstra's search, with an entry per node."""

    heap: Heap  # by negated distance
    distance: np.ndarray
    via: np.ndarray  # the last edge of the shortest path
    seen_from: np.ndarray  # the source of the last search that reached it


class CycleFinder:
    """Only cycles of one repulsive edge and a path of attractive ones constrain an optimal cut.

    Lange, Karrenbauer and Andres, "Partial Optimality and Fast Lower Bounds for Weighted Correlation
    Clustering", 2018.
    """

    def __init__(self, n_nodes: int, edges: np.ndarray, attracts: np.ndarray, repels: np.ndarray) -> None:
        self._edges, self._repulsive = plain(edges, np.int64), np.flatnonzero(repels)
        self._repulsive = self._repulsive[np.argsort(edges[self._repulsive, 0], kind="stable")]
        ends = edges[attracts]
        self._start, order = group_by(ends.ravel(), n_nodes)
        self._incident, self._attracts = np.flatnonzero(attracts)[order >> 1], attracts

    def violated(self, cut: np.ndarray) -> sparse.csr_array:
        """A row for each cycle: 1 on the path, and -1 on the repulsive edge, which is cut more than it."""
        n_nodes = len(self._start) - 1
        # No short path crosses an edge that is wholly cut, which spares most of the searches.
        islands = components(self._edges[self._attracts & (cut < 1 - _LEAST_VIOLATION / 2)], n_nodes)
        first, second = islands[self._edges[self._repulsive]].T
        wanted = self._repulsive[(cut[self._repulsive] > _LEAST_VIOLATION) & (first == second)]
        row_start = np.zeros(len(wanted) + 1, np.int64)
        members = np.empty(_MOST_EDGES_PER_CYCLE * len(wanted) + len(self._start), np.int64)
        graph = self._edges, self._start, self._incident
        paths = _Paths(
            new_heap(n_nodes), np.empty(n_nodes), np.empty(n_nodes, np.int64), np.full(n_nodes, -1)
        )
        count = _write_cycles(*graph, np.maximum(cut, 0.0), wanted, paths, row_start, members)
        values = np.ones(row_start[count])
        values[row_start[:count]] = -1.0
        return sparse.csr_array((values, members[: len(values)], row_start[: count + 1]), (count, len(cut)))


@lean_kernel
def _write_cycles(
    edges: np.ndarray,
    start: np.ndarray,
    incident: np.ndarray,
    cut: np.ndarray,
    wanted: np.ndarray,
    paths: _Paths,
    row_start: np.ndarray,
    members: np.ndarray,
) -> int:
    """Dijkstra's search from the first node of each wanted edge, resumed while that node stays the same."""
    n_nodes, count, source = len(start) - 1, 0, -1
    heap, distance, via, seen_from = paths
    for edge in wanted:
        if edges[edge, 0] != source:
            source = edges[edge, 0]
            distance[source], seen_from[source] = 0.0, source
            clear(heap)
            put(heap, source, 0.0)
        target, reach = edges[edge, 1], cut[edge] - _LEAST_VIOLATION
        while heap.size[0]:
            length = -heap.priorities[0]
            if length >= reach or (seen_from[target] == source and length >= distance[target]):
                break
            node = pop(heap)
            for at in range(start[node], start[node + 1]):
                step = incident[at]
                other, longer = edges[step, 0] + edges[step, 1] - node, length + cut[step] + _HOP
                if seen_from[other] != source or longer < distance[other]:
                    distance[other], via[other], seen_from[other] = longer, step, source
                    put(heap, other, -longer)
        size = row_start[count]
        if seen_from[target] == source and distance[target] < reach and size + n_nodes <= len(members):
            members[size] = edge
            while target != source:
                size += 1
                members[size] = via[target]
                target = edges[via[target], 0] + edges[via[target], 1] - target
            count += 1
            row_start[count] = size + 1
    return count
