"""The term that makes a binary variable per edge describe a partition of a graph's nodes."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from skmap.kernels.union_find import components
from skmap.model.term import CostRange, Offer, Term
from skmap.terms.partition import JOINED

if TYPE_CHECKING:
    from skmap.dual.subproblems import Subproblems
    from skmap.exact.method import ExactMethod
    from skmap.model.packing import Packed, Tightening
    from skmap.search.base import Resources, Search
    from skmap.tightening.separator import Separator


@dataclass(frozen=True, eq=False)
class Partition(Term):
    """Variable ``e`` says whether ``edges[e]`` is cut, and no cut edge may lie inside a cluster.

    Minimising over this term is the whole problem, so it has no members and adds 0 to every bound.
    Tightening stands in for it with triangles.
    """

    description = "partition constraints"
    offers = Offer.MIN_MARGINALS, Offer.LINEAR_ROWS  # through its triangles
    n_nodes: int
    edges: np.ndarray  # int32, (m, 2): distinct pairs, the lower node first
    start: np.ndarray = field(default_factory=lambda: np.zeros(1, np.int64))
    variables: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))

    def clusters(self, labels: np.ndarray) -> np.ndarray:
        """The components that the uncut edges form, numbered in the order of their first nodes."""
        return components(self.edges.compress(labels == JOINED, axis=0), self.n_nodes)

    def labels(self, clusters: np.ndarray) -> np.ndarray:
        """Which edges a cluster number per node cuts."""
        sides = clusters.take(self.edges)
        return (sides[:, 0] != sides[:, 1]).astype(np.int32)

    def energy(self, labels: np.ndarray) -> float:
        return 0.0 if np.array_equal(self.labels(self.clusters(labels)), labels) else np.inf

    def cost_range(self, packed: Packed) -> CostRange:
        return CostRange(0.0, 0.0, True)

    def subproblems(self, packed: Packed) -> Subproblems:
        from skmap.terms.partition.oracle import PartitionOracle

        return PartitionOracle(packed, self.start, self.variables)

    def plain_energy(self, labels: np.ndarray) -> float:
        """`verify` makes its labels from clusters, so they always form a partition."""
        return 0.0

    def plain_minimum(self, rows: list[np.ndarray]) -> float:
        return 0.0

    def separator(self, packed: Packed) -> Separator:
        from skmap.terms.partition.separator import MulticutSeparator

        return MulticutSeparator(packed, self)

    def tightened(self, packed: Packed, tightening: Tightening) -> Packed | None:
        from skmap.terms.partition.separator import KIND, rebuild

        return rebuild(packed, self, tightening) if tightening.kind == KIND else None

    def exact_method(self, packed: Packed) -> ExactMethod | None:
        from skmap.terms.partition.cutting_planes import ExactMulticut

        return ExactMulticut(self) if len(packed.terms) == 1 and not packed.n_factors else None

    def search(self, resources: Resources) -> Search:
        from skmap.terms.partition.search.search import MulticutSearch

        return MulticutSearch(resources, self)

    def random_move(self, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Along a random edge: merge the two clusters, move one node across, or split it off."""
        clusters = self.clusters(labels)
        node, neighbour = rng.permutation(self.edges[rng.integers(len(self.edges))])
        if clusters[node] == clusters[neighbour]:
            clusters[node] = -1
        else:
            clusters[node if rng.random() < 0.5 else clusters == clusters[node]] = clusters[neighbour]
        return self.labels(clusters)
