"""Moves of single nodes: Kernighan-Lin sequences between two clusters, and simulated annealing."""

from typing import NamedTuple

import numpy as np

from skmap.kernels.arrays import group_by
from skmap.kernels.heap import Heap, Index, clear, new_heap, pop, put
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.keys import number_keys, pair_keys
from skmap.kernels.randomness import next_random
from skmap.kernels.work import VISIT
from skmap.terms.partition.search.graph import SignedGraph

_PATIENCE = 25  # the moves that a sequence goes on past its best point


class _Tasks(NamedTuple):
    """Pairs of clusters, each with the nodes from which its sequence may begin."""

    pairs: np.ndarray
    start: np.ndarray
    seeds: np.ndarray


class _Sequence(NamedTuple):
    heap: Heap
    gain: np.ndarray  # per node: of changing sides
    seen: np.ndarray  # per node: the last task that worked out its gain
    moved: np.ndarray
    scanned: np.ndarray  # one entry


def kernighan_lin(
    graph: SignedGraph, clusters: np.ndarray, is_active: np.ndarray, least_gain: float
) -> float:
    """One pass over neighbouring clusters of which one ``is_active``, then over splits. Returns its work.

    ``clusters`` changes in place; a part that splits off gets a number past the end of ``is_active``.
    """
    sides, count = clusters.take(graph.ends), len(is_active)
    chosen = (sides[:, 0] != sides[:, 1]) & (is_active[sides[:, 0]] | is_active[sides[:, 1]])
    # A split must cut a repulsive edge to gain anything.
    inner = (sides[:, 0] == sides[:, 1]) & (graph.costs < 0) & is_active[sides[:, 0]]
    pairs = np.concatenate(
        [sides.compress(chosen, axis=0), sides.compress(inner, axis=0) + np.array([0, count], np.int32)]
    )
    ends = np.concatenate([graph.ends.compress(mask, axis=0) for mask in (chosen, inner)])
    task, first = number_keys(pair_keys(pairs))
    start, order = group_by(task, len(first))
    tasks, n_nodes = _Tasks(pairs[first], 2 * start, ends.take(order, axis=0).ravel()), graph.n_nodes
    seen, moved, scanned = np.full(n_nodes, -1, np.int32), np.empty(n_nodes, np.int32), np.zeros(1, np.int64)
    _run_tasks(
        graph,
        clusters,
        tasks,
        least_gain,
        _Sequence(new_heap(n_nodes), np.empty(n_nodes), seen, moved, scanned),
    )
    return VISIT * float(scanned[0] + 10 * len(ends))


@lean_kernel
def _run_tasks(
    graph: SignedGraph, clusters: np.ndarray, tasks: _Tasks, least_gain: float, sequence: _Sequence
) -> None:
    for task in range(len(tasks.pairs)):
        first, second = tasks.pairs[task, 0], tasks.pairs[task, 1]
        for at in range(tasks.start[task], tasks.start[task + 1]):
            seed = np.int64(tasks.seeds[at])
            if sequence.seen[seed] != task and (clusters[seed] == first or clusters[seed] == second):
                _enlist(graph, clusters, seed, first + second, task, sequence)
        length, best_length, total, best = 0, 0, 0.0, least_gain
        while sequence.heap.size[0] and length < best_length + _PATIENCE:
            node = pop(sequence.heap)
            sequence.moved[length], length, total = node, length + 1, total + sequence.gain[node]
            if total > best:
                best_length, best = length, total + least_gain
            _change_sides(graph, clusters, node, first + second, task, sequence)
        for at in range(best_length, length):
            clusters[sequence.moved[at]] = first + second - clusters[sequence.moved[at]]
        clear(sequence.heap)


@inline
def _enlist(
    graph: SignedGraph, clusters: np.ndarray, node: Index, both: int, task: int, sequence: _Sequence
) -> None:
    """Work out a node's gain. ``both`` is the sum of the two clusters' numbers."""
    own, gain = clusters[node], 0.0
    for at in range(np.uint64(graph.start[node]), np.uint64(graph.start[node + 1])):
        cluster = clusters[np.uint64(graph.neighbour[at])]
        gain += graph.weight[at] * (np.int64(cluster == both - own) - np.int64(cluster == own))
    sequence.scanned[0] += 10 + (graph.start[node + 1] - graph.start[node]) // 2
    sequence.gain[node], sequence.seen[node] = gain, task
    put(sequence.heap, node, gain)


@inline
def _change_sides(
    graph: SignedGraph, clusters: np.ndarray, node: Index, both: int, task: int, sequence: _Sequence
) -> None:
    left = clusters[node]
    clusters[node] = both - left
    sequence.scanned[0] += 10 + 2 * (graph.start[node + 1] - graph.start[node])
    for at in range(graph.start[node], graph.start[node + 1]):
        neighbour = np.int64(graph.neighbour[at])
        if clusters[neighbour] != left and clusters[neighbour] != both - left:
            continue
        if sequence.seen[neighbour] != task:
            _enlist(graph, clusters, neighbour, both, task, sequence)
        elif sequence.heap.place[neighbour] >= 0:
            sequence.gain[neighbour] += graph.weight[at] * (2 if clusters[neighbour] == left else -2)
            put(sequence.heap, neighbour, sequence.gain[neighbour])


def anneal(
    graph: SignedGraph, clusters: np.ndarray, temperatures: np.ndarray, rng: np.random.Generator
) -> None:
    """A sweep at each temperature, in place. Cluster numbers must stay below the number of nodes."""
    sizes = np.bincount(clusters, minlength=graph.n_nodes + 1)
    unused = np.flatnonzero(sizes == 0)[::-1]
    noise = rng.gumbel(size=4096)
    offsets = rng.integers(1, 2**62, len(temperatures))
    state = sizes, np.resize(unused, len(sizes)), len(unused), np.zeros(len(sizes))
    _anneal(graph, clusters, temperatures, noise, offsets, *state)


@lean_kernel
def _anneal(
    graph: SignedGraph,
    clusters: np.ndarray,
    temperatures: np.ndarray,
    noise: np.ndarray,
    seeds: np.ndarray,
    sizes: np.ndarray,
    unused: np.ndarray,
    n_unused: int,
    pull: np.ndarray,
) -> None:
    """Heat bath by the Gumbel trick: each node joins the cluster whose noisy pull is strongest, or none."""
    for sweep in range(len(temperatures)):
        temperature, state = temperatures[sweep], np.uint64(seeds[sweep])
        for node in range(len(clusters)):
            first, stop = np.uint64(graph.start[node]), np.uint64(graph.start[node + 1])
            for at in range(first, stop):
                pull[np.uint64(clusters[np.uint64(graph.neighbour[at])])] += graph.weight[at]
            sizes[clusters[node]] -= 1
            if not sizes[clusters[node]]:
                unused[n_unused], n_unused = clusters[node], n_unused + 1
            state = next_random(state)
            draw = np.int64(state >> np.uint64(40))
            best, strongest = np.int64(-1), temperature * noise[draw & (len(noise) - 1)]
            for at in range(first, stop):
                cluster = np.int64(clusters[np.uint64(graph.neighbour[at])])
                if pull[cluster]:
                    draw += 1
                    noisy = pull[cluster] + temperature * noise[draw & (len(noise) - 1)]
                    if noisy > strongest:
                        best, strongest = cluster, noisy
                    pull[cluster] = 0.0
            if best < 0:
                n_unused -= 1
                best = unused[n_unused]
            clusters[node] = best
            sizes[best] += 1
