"""The global term that makes a binary variable per edge describe a partition of a graph's nodes."""

from dataclasses import dataclass, field

import numpy as np

from skmap.kernels.union_find import components
from skmap.model.term import CostRange, Term
from skmap.terms.partition import JOINED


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
