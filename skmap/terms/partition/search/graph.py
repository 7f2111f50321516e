"""A graph whose edges attract or repel, and what can be done to its partitions with arrays alone."""

from typing import NamedTuple, Self

import numpy as np

from skmap.kernels.arrays import group_by, plain
from skmap.kernels.keys import number_keys, pair_keys, pairs_of
from skmap.kernels.union_find import components


class SignedGraph(NamedTuple):
    """Node ``v`` has the neighbours and weights from ``start[v]`` to ``start[v + 1]``."""

    ends: np.ndarray  # int32, (m, 2): distinct pairs
    costs: np.ndarray  # of cutting each edge; finite
    start: np.ndarray
    neighbour: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, ends: np.ndarray, costs: np.ndarray, n_nodes: int) -> Self:
        ends, costs = plain(ends, np.int32), plain(costs, np.float64)
        start, order = group_by(ends.ravel(), n_nodes)
        return cls(ends, costs, start, ends.ravel().take(order ^ 1), costs.take(order >> 1))

    @property
    def n_nodes(self) -> int:
        return len(self.start) - 1

    def cuts(self, clusters: np.ndarray) -> np.ndarray:
        sides = clusters.take(self.ends)
        return sides[:, 0] != sides[:, 1]

    def energy(self, clusters: np.ndarray) -> float:
        return float((self.costs * self.cuts(clusters)).sum())

    def pieces(self, cuts: np.ndarray) -> np.ndarray:
        """The clusters that remain when these edges are removed."""
        return components(self.ends.compress(~cuts, axis=0), self.n_nodes)

    def quotient(self, clusters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The edges between clusters, and their summed costs."""
        cuts = self.cuts(clusters)
        keys = pair_keys(clusters.take(self.ends.compress(cuts, axis=0)))
        number, first = number_keys(keys)
        return pairs_of(keys[first]), np.bincount(number, self.costs.compress(cuts), len(first))


def crossed(graph: SignedGraph, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A partition no worse than either: in each region where they differ, it follows the better one.

    Clusters that overlap most share a name. No edge joins two regions, so their costs are independent.
    """
    overlap, node = number_keys(first.astype(np.int64) << 32 | second)
    size = np.bincount(overlap)
    node = node[np.argsort(-size, kind="stable")]
    for clusters in (second, first):
        node = node[number_keys(clusters[node].astype(np.int64))[1]]
    names = np.arange(graph.n_nodes, 2 * graph.n_nodes, dtype=np.int32)
    names[second[node]] = first[node]
    renamed = names[second]
    differs = (renamed != first).take(graph.ends)
    region = graph.pieces(~(differs[:, 0] & differs[:, 1]))
    owner = region[np.where(differs[:, 0], graph.ends[:, 0], graph.ends[:, 1])]
    change = graph.costs * (graph.cuts(second).astype(np.int8) - graph.cuts(first))
    is_better = np.bincount(owner, change, graph.n_nodes) < 0
    return graph.pieces(graph.cuts(np.where(is_better[region], renamed, first)))
