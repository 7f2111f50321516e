"""Fuses two labelings: each connected region where they differ takes the cheaper of the two.

Tinós, Whitley and Chicano, "Partition Crossover for Pseudo-Boolean Optimization".
"""

import numpy as np

from skmap.kernels.graph import Graph, factor_cost
from skmap.kernels.indices import as_index
from skmap.kernels.jit import lean_kernel
from skmap.search.landscape import Landscape


def fuse_regions(graph: Graph, landscape: Landscape, labels: np.ndarray, proposal: np.ndarray) -> np.ndarray:
    """A labeling that is no worse than either."""
    fused, counted = labels.copy(), np.zeros(len(graph.form), np.bool_)
    _fuse(graph, landscape, fused, proposal, labels != proposal, counted, np.empty_like(labels))
    return fused


@lean_kernel
def _fuse(
    graph: Graph,
    landscape: Landscape,
    labels: np.ndarray,
    proposal: np.ndarray,
    waiting: np.ndarray,
    counted: np.ndarray,
    region: np.ndarray,
) -> None:
    for root in range(len(labels)):
        if not waiting[root]:
            continue
        region[0], waiting[root] = root, False
        head, size, saving = 0, 1, 0.0
        while head < size:
            variable = region[head]
            head += 1
            first = graph.label_start[variable]
            saving += (
                landscape.unaries[first + labels[variable]] - landscape.unaries[first + proposal[variable]]
            )
            for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
                factor = graph.slot_factor[graph.node_slots[at]]
                if counted[factor]:
                    continue
                counted[factor] = True
                for side in range(2):
                    cost = (
                        factor_cost(graph, as_index(factor), proposal if side else labels)
                        - landscape.floor[factor]
                    )
                    saving += (1 - 2 * side) * (cost if cost < landscape.penalty else landscape.penalty)
                for member in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
                    other = graph.slot_variable[member]
                    if waiting[other]:
                        region[size], waiting[other] = other, False
                        size += 1
        for index in range(size if saving > 0 else 0):
            labels[region[index]] = proposal[region[index]]
