"""Moves of single nodes, and then of ever larger parts of clusters.

The scheme is that of Traag, Waltman and van Eck, "From Louvain to Leiden: guaranteeing well-connected
communities", on signed weights. Node numbers are unsigned here, which spares each access a test.
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.randomness import draw_below
from skmap.terms.partition.search.graph import SignedGraph

LEVELS_WORK = 150  # of one call of `move_parts`, per edge
_MOST_LEVELS = 20  # a level usually has a third of the nodes of the one below
_MOST_VISITS = 20  # per node; beside huge weights, rounding errors could pass for gains for ever


class _Level(NamedTuple):
    """Node ``v`` has the neighbours and weights from ``start[v]`` to ``start[v + 1]``."""

    start: np.ndarray
    neighbour: np.ndarray
    weight: np.ndarray
    clusters: np.ndarray  # none is above the number of nodes


def move_parts(
    graph: SignedGraph, clusters: np.ndarray, least_gain: float, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """A partition that is no worse, and what it gains. No cluster number may exceed the node count."""
    start, neighbour = graph.start.view(np.uint32), graph.neighbour.view(np.uint32)
    level = _Level(start, neighbour, graph.weight, clusters.astype(np.uint32))
    pull, marks = np.zeros(graph.n_nodes + 1), np.empty(graph.n_nodes, bool)
    first, second, third = np.empty((3, graph.n_nodes + 1), np.uint32)
    random, gain = rng.integers(2**63, size=1, dtype=np.uint64), 0.0
    parts_by_level: list[np.ndarray] = []
    while True:
        gain += _move_nodes(level, least_gain, pull, first, second, third, marks)
        parts = np.empty(len(level.clusters), np.uint32)
        n_parts = _form_parts(level, parts, random, pull, first, marks)
        if n_parts == len(parts) or len(parts_by_level) == _MOST_LEVELS:
            break
        room = int(level.start[-1]) + 1
        start, neighbour = np.zeros(n_parts + 1, np.uint32), np.empty(room, np.uint32)
        coarse = _Level(start, neighbour, np.empty(room), np.empty(n_parts, np.uint32))
        _merge_parts(level, parts, coarse, pull, first, second, third)
        parts_by_level.append(parts)
        level = coarse
    clusters = level.clusters
    for parts in reversed(parts_by_level):
        clusters = clusters.take(parts)
    return clusters.view(np.int32), gain


@inline
def _add_pulls(level: _Level, node: int, groups: np.ndarray, pull: np.ndarray) -> None:
    """Sum a node's weights by its neighbours' groups. Whoever reads ``pull`` sets it back to 0."""
    for at in range(level.start[node], level.start[node + 1]):
        pull[groups[level.neighbour[at]]] += level.weight[at]


@lean_kernel
def _move_nodes(
    level: _Level,
    least_gain: float,
    pull: np.ndarray,
    sizes: np.ndarray,
    unused: np.ndarray,
    queue: np.ndarray,
    is_queued: np.ndarray,
) -> float:
    """Each node joins the cluster that pulls it most, or none, until all are at rest. Returns the gain."""
    n_nodes, clusters, n_unused = len(level.clusters), level.clusters, 0
    for cluster in range(n_nodes + 1):
        sizes[cluster] = 0
    for node in range(n_nodes):
        sizes[clusters[node]] += 1
        queue[node], is_queued[node] = node, True
    for cluster in range(n_nodes, -1, -1):
        unused[n_unused] = cluster
        n_unused += sizes[cluster] == 0
    head, tail, gain = 0, n_nodes, 0.0
    for _ in range(_MOST_VISITS * n_nodes):
        if head == tail:
            break
        node, head = queue[head], 0 if head == n_nodes else head + 1
        is_queued[node], own = False, clusters[node]
        _add_pulls(level, node, clusters, pull)
        held, best, strongest = pull[own], unused[n_unused - 1], 0.0
        for at in range(level.start[node], level.start[node + 1]):
            cluster = clusters[level.neighbour[at]]
            if pull[cluster] > strongest:
                best, strongest = cluster, pull[cluster]
            pull[cluster] = 0.0
        if strongest <= held + least_gain:
            continue
        gain += strongest - held
        n_unused -= sizes[best] == 0
        clusters[node] = best
        sizes[best] += 1
        sizes[own] -= 1
        if not sizes[own]:
            unused[n_unused], n_unused = own, n_unused + 1
        for at in range(level.start[node], level.start[node + 1]):
            other = level.neighbour[at]
            if not is_queued[other]:
                queue[tail], is_queued[other], tail = other, True, 0 if tail == n_nodes else tail + 1
    return gain


@lean_kernel
def _form_parts(
    level: _Level,
    parts: np.ndarray,
    random: np.ndarray,
    pull: np.ndarray,
    order: np.ndarray,
    is_alone: np.ndarray,
) -> int:
    """In random order, each lone node joins the part of its own cluster that pulls it most. Counts them."""
    n_nodes, clusters = len(parts), level.clusters
    for node in range(n_nodes):
        place = draw_below(random, as_index(node + 1))
        order[node] = order[place]
        order[place], parts[node], is_alone[node] = node, node, True
    for index in range(n_nodes):
        chooser = order[index]
        if is_alone[chooser]:
            _add_pulls(level, chooser, parts, pull)
            best, strongest = chooser, 0.0
            for at in range(level.start[chooser], level.start[chooser + 1]):
                part = parts[level.neighbour[at]]  # named after one of its nodes
                if pull[part] * (clusters[part] == clusters[chooser]) > strongest:
                    best, strongest = part, pull[part]
                pull[part] = 0.0
            parts[chooser], is_alone[best] = best, False
    number, count = order, 0
    for node in range(n_nodes):
        number[node] = count
        count += parts[node] == node
    for node in range(n_nodes):
        parts[node] = number[parts[node]]
    return count


@lean_kernel
def _merge_parts(
    level: _Level,
    parts: np.ndarray,
    coarse: _Level,
    pull: np.ndarray,
    first_node: np.ndarray,
    next_node: np.ndarray,
    number: np.ndarray,
) -> None:
    """Fill ``coarse`` with a node for each part, in that part's cluster."""
    nothing, n_parts, n_clusters = len(parts), len(coarse.clusters), 0
    for index in range(len(parts) + 1):
        first_node[index] = number[index] = nothing
    for node in range(len(parts)):
        cluster = level.clusters[node]
        next_node[node], first_node[parts[node]] = first_node[parts[node]], node
        if number[cluster] == nothing:
            number[cluster], n_clusters = n_clusters, n_clusters + 1
        coarse.clusters[parts[node]] = number[cluster]
    seen_from, size = number, 0
    for part in range(n_parts):
        seen_from[part] = nothing
    for part in range(n_parts):
        member, seen_from[part] = first_node[part], part
        while member != nothing:
            for at in range(level.start[member], level.start[member + 1]):
                other = coarse.neighbour[np.uint64(size)] = parts[level.neighbour[at]]
                size += seen_from[other] != part
                seen_from[other] = part
                pull[other] += level.weight[at]
            member = next_node[member]
        coarse.start[part + 1], pull[part] = size, 0.0
        for at in range(coarse.start[part], coarse.start[part + 1]):
            coarse.weight[at], pull[coarse.neighbour[at]] = pull[coarse.neighbour[at]], 0.0
