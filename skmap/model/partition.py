"""The global term that makes a binary variable per edge describe a partition of a graph's nodes."""

from dataclasses import dataclass, field

import numpy as np

from skmap.kernels.arrays import plain
from skmap.kernels.jit import inline, lean_kernel
from skmap.model.terms import CostRange, Term

JOINED, CUT = 0, 1


@dataclass(frozen=True, eq=False)
class Partition(Term):
    """Variable ``e`` says whether ``edges[e]`` is cut, and no cut edge may lie inside a cluster.

    Minimising over this term is the whole problem, so it has no members and adds 0 to every bound.
    Tightening stands in for it with triangles.
    """

    description = "partition constraints"
    n_nodes: int
    edges: np.ndarray  # int32, (m, 2): distinct pairs, the lower node first
    start: np.ndarray = field(default_factory=lambda: np.zeros(1, np.int64))
    variables: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))

    def clusters(self, labels: np.ndarray) -> np.ndarray:
        """The components that the uncut edges form, numbered in the order of their first nodes."""
        return components(self.edges.compress(labels == JOINED, axis=0), self.n_nodes)

    def labels(self, clusters: np.ndarray) -> np.ndarray:
        """Which edges a cluster number per node cuts."""
        return (clusters[self.edges[:, 0]] != clusters[self.edges[:, 1]]).astype(np.int32)

    def energy(self, labels: np.ndarray) -> float:
        return 0.0 if np.array_equal(self.labels(self.clusters(labels)), labels) else np.inf

    def cost_range(self) -> CostRange:
        return CostRange(0.0, 0.0, True)


def partition_among(terms: tuple[Term, ...]) -> Partition | None:
    return next((term for term in terms if isinstance(term, Partition)), None)


def pair_keys(pairs: np.ndarray) -> np.ndarray:
    """One int64 for each unordered pair of nodes."""
    first, second = pairs[..., 0].astype(np.int64), pairs[..., 1].astype(np.int64)
    return np.minimum(first, second) << 32 | np.maximum(first, second)


def pairs_of(keys: np.ndarray) -> np.ndarray:
    """The inverse of `pair_keys`, with the lower node first."""
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF]).astype(np.int32)


def components(edges: np.ndarray, n_nodes: int) -> np.ndarray:
    """Each node's connected component, numbered in the order of their first nodes."""
    clusters = np.empty(n_nodes, np.int32)
    _number_components(plain(edges, np.int32), clusters)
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
