"""Disjoint sets, and the connected components of a graph."""

import numpy as np

from skmap.kernels.arrays import plain
from skmap.kernels.interpreter import run_kernel
from skmap.kernels.jit import inline, lean_kernel


def components(edges: np.ndarray, n_nodes: int) -> np.ndarray:
    """Each node's connected component, numbered in the order of their first nodes."""
    clusters = np.empty(n_nodes, np.int32)
    run_kernel(_number_components, 5 * len(edges) + n_nodes, plain(edges, np.int32), clusters)
    return clusters


@inline
def find_root(parent: np.ndarray, node: int) -> int:
    """The representative of a node's set in a union-find forest."""
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@lean_kernel
def _number_components(edges: np.ndarray, clusters: np.ndarray) -> None:
    for node in range(len(clusters)):
        clusters[node] = node
    for edge in range(len(edges)):
        first, second = find_root(clusters, edges[edge, 0]), find_root(clusters, edges[edge, 1])
        clusters[max(first, second)] = min(first, second)
    count = 0
    for node in range(len(clusters)):
        # A parent precedes its children, so it already holds its cluster's number.
        if clusters[node] == node:
            clusters[node] = count
            count += 1
        else:
            clusters[node] = clusters[clusters[node]]
