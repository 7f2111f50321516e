"""Greedy additive edge contraction (Keuper et al., "Efficient Decomposition of Image and Mesh Graphs by
Lifted Multicuts")."""

from typing import NamedTuple

import numpy as np

from skmap.kernels.heap import Heap, Index, new_heap, pop, put
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.keys import bucket_of
from skmap.kernels.union_find import components

CONTRACTION_WORK = 600  # per edge


class _Shrinking(NamedTuple):
    """Edge ``e`` has the halves ``2 * e`` and ``2 * e + 1``. Lists are linked, and end with -1."""

    node: np.ndarray  # per half: the cluster at that end, or -1 once the edge is gone
    weight: np.ndarray
    first_half: np.ndarray  # per cluster
    next_half: np.ndarray
    degree: np.ndarray
    buckets: np.ndarray  # finds the edge between two clusters
    next_in_bucket: np.ndarray


def contract(ends: np.ndarray, weights: np.ndarray, n_nodes: int) -> np.ndarray:
    """Join the two clusters that attract each other most, until none do. The edges must be distinct."""
    count = len(ends)
    graph = _Shrinking(
        node=np.array(ends, np.int32, order="C").ravel(),
        weight=weights.astype(np.float64),
        first_half=np.full(n_nodes, -1, np.int32),
        next_half=np.empty(2 * count, np.int32),
        degree=np.zeros(n_nodes, np.int32),
        buckets=np.full(1 << count.bit_length(), -1, np.int32),
        next_in_bucket=np.empty(count, np.int32),
    )
    joined = np.zeros(count, bool)
    _contract(graph, _strongest_first(graph.weight), new_heap(count), joined)
    return components(ends.compress(joined, axis=0), n_nodes)


def _strongest_first(weights: np.ndarray) -> np.ndarray:
    """The attractive edges. Their numbers replace the weights' last bits, for one fast sort."""
    edges, mask = np.flatnonzero(weights > 0), (1 << len(weights).bit_length()) - 1
    return np.sort(~(weights.take(edges).view(np.int64) | mask) | edges) & mask


@lean_kernel
def _contract(graph: _Shrinking, listed: np.ndarray, heap: Heap, joined: np.ndarray) -> None:
    """Only edges whose weight has changed enter the heap. Most others are gone before their turn."""
    for half in range(len(graph.node)):
        _attach(graph, half)
    for each in range(len(graph.weight)):
        _file(graph, each)
    at = 0
    while True:
        while at < len(listed) and not _is_as_listed(graph, heap, listed[at]):
            at += 1
        if heap.size[0] and (at == len(listed) or heap.priorities[0] > graph.weight[listed[at]]):
            edge = pop(heap)
        elif at < len(listed):
            edge = listed[at]
        else:
            return
        kept, lost = graph.node[2 * edge], graph.node[2 * edge + 1]
        if kept >= 0 and graph.weight[edge] > 0:
            if graph.degree[kept] < graph.degree[lost]:
                kept, lost = lost, kept
            _unfile(graph, edge)
            graph.node[2 * edge] = graph.node[2 * edge + 1] = -1
            joined[edge] = True
            _absorb(graph, heap, kept, lost)


@inline
def _is_as_listed(graph: _Shrinking, heap: Heap, edge: Index) -> bool:
    return graph.node[2 * edge] >= 0 and graph.weight[edge] > 0 and heap.place[edge] < 0


@inline
def _absorb(graph: _Shrinking, heap: Heap, kept: int, lost: int) -> None:
    following = np.int64(graph.first_half[lost])
    while following >= 0:
        half, following = following, np.int64(graph.next_half[following])
        edge, neighbour = half >> 1, graph.node[half ^ 1]
        if neighbour < 0:
            continue
        _unfile(graph, edge)
        graph.node[half] = kept
        twin = np.int64(graph.buckets[_bucket(graph, edge)])
        while twin >= 0 and _key(graph, twin) != _key(graph, edge):
            twin = np.int64(graph.next_in_bucket[twin])
        if twin < 0:
            _attach(graph, half)
            _file(graph, edge)
        else:
            graph.node[half] = graph.node[half ^ 1] = -1
            graph.weight[twin] += graph.weight[edge]
            if graph.weight[twin] > 0:
                put(heap, twin, graph.weight[twin])


@inline
def _attach(graph: _Shrinking, half: Index) -> None:
    node = graph.node[half]
    graph.next_half[half], graph.first_half[node] = graph.first_half[node], half
    graph.degree[node] += 1


@inline
def _key(graph: _Shrinking, edge: Index) -> Index:
    first, second = np.int64(graph.node[2 * edge]), np.int64(graph.node[2 * edge + 1])
    return min(first, second) << 32 | max(first, second)


@inline
def _bucket(graph: _Shrinking, edge: Index) -> Index:
    return bucket_of(_key(graph, edge), len(graph.buckets))


@inline
def _file(graph: _Shrinking, edge: Index) -> None:
    bucket = _bucket(graph, edge)
    graph.next_in_bucket[edge], graph.buckets[bucket] = graph.buckets[bucket], edge


@inline
def _unfile(graph: _Shrinking, edge: Index) -> None:
    links, at = graph.buckets, _bucket(graph, edge)
    while links[at] != edge:
        links, at = graph.next_in_bucket, np.int64(links[at])
    links[at] = graph.next_in_bucket[edge]
