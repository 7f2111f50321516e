"""The small model whose labelings are the crosses of a few given ones.

Neighbours on which the parents split into the same groups become one variable, which picks a group.
So a move on it can change thousands of labels at once. Houdayer and Martin, "Renormalization for
Discrete Optimization".
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.arrays import concatenated_ranges, starts_of
from skmap.kernels.graph import Graph, factor_cost
from skmap.kernels.jit import lean_kernel
from skmap.kernels.union_find import components
from skmap.model.blocks import Unaries, table_factors
from skmap.model.packing import Packed, pack
from skmap.search.landscape import Landscape


class Clusters(NamedTuple):
    """Cluster 0 holds the variables on which all parents agree. Group 0 is always the first parent's."""

    of: np.ndarray  # int32, per variable
    n_groups: np.ndarray  # int32, per cluster
    labels: np.ndarray  # int32, per variable and group

    def expand(self, groups: np.ndarray) -> np.ndarray:
        return self.labels[np.arange(len(self.of)), groups[self.of]]


def find_clusters(graph: Graph, parents: list[np.ndarray]) -> Clusters:
    """For at most 20 parents."""
    n_variables, everyone = len(graph.n_labels), np.arange(len(graph.n_labels))
    labels = np.full((len(parents), n_variables), -1, np.int32)
    n_groups, pattern = np.zeros((2, n_variables), np.int64)
    for index, parent in enumerate(parents):
        group = n_groups.copy()
        for earlier in range(min(index, n_groups.max())):
            group[labels[earlier] == parent] = earlier
        labels[group, everyone] = parent
        n_groups, pattern = np.maximum(n_groups, group + 1), pattern * (index + 1) + group
    component = _components(graph, pattern)
    is_open = np.zeros(n_variables, bool)
    is_open[component[n_groups > 1]] = True
    cluster = (is_open.cumsum() * is_open)[component].astype(np.int32)
    sizes = np.ones(cluster.max() + 1, np.int32)
    sizes[cluster] = n_groups
    return Clusters(cluster, sizes, np.ascontiguousarray(labels[: n_groups.max()].T))


def _components(graph: Graph, pattern: np.ndarray) -> np.ndarray:
    """Join the variables that follow each other in a factor and have the same pattern."""
    members = graph.slot_variable[: len(graph.slot_factor)]
    is_joined = (np.diff(graph.slot_factor) == 0) & (np.diff(pattern[members]) == 0)
    return components(np.column_stack([members[1:][is_joined], members[:-1][is_joined]]), len(pattern))


class _Terms(NamedTuple):
    """The coarse model's terms, with room to spare."""

    label_start: np.ndarray
    unaries: np.ndarray
    arity: np.ndarray
    scopes: np.ndarray
    table_size: np.ndarray
    tables: np.ndarray


def coarsen(graph: Graph, landscape: Landscape, clusters: Clusters) -> Packed:
    """A model on the clusters whose energies are the landscape's, up to a constant."""
    label_start, variables = starts_of(clusters.n_groups), np.flatnonzero(clusters.of)
    counts = clusters.n_groups[clusters.of[variables]]
    owner, group = np.repeat(variables, counts), concatenated_ranges(np.zeros_like(counts), counts)
    costs = landscape.unaries[graph.label_start[owner] + clusters.labels[owner, group]]
    unaries = np.bincount(label_start[clusters.of[owner]] + group, costs, label_start[-1]).astype(float)

    slot_groups = clusters.n_groups[clusters.of[graph.slot_variable[: len(graph.slot_factor)]]]
    sizes = np.multiply.reduceat(slot_groups, graph.scope_start[:-1], dtype=np.int64)
    factors = np.flatnonzero(sizes > 1)
    arity, table_size = np.zeros((2, len(factors)), np.int64)
    terms = _Terms(label_start, unaries, arity, np.empty_like(slot_groups), table_size, np.empty(sizes.sum()))
    groups, labels = np.zeros_like(clusters.n_groups), np.empty_like(clusters.of)
    count = _tabulate(graph, landscape, clusters, factors, groups, labels, terms)
    scopes, tables = terms.scopes[: arity.sum()], terms.tables[: table_size.sum()]
    coarse = table_factors(arity[:count], scopes, table_size[:count], tables)
    return pack(clusters.n_groups, [Unaries(None, unaries)], [coarse])


@lean_kernel
def _tabulate(
    graph: Graph,
    landscape: Landscape,
    clusters: Clusters,
    factors: np.ndarray,
    groups: np.ndarray,
    labels: np.ndarray,
    terms: _Terms,
) -> int:
    """Write each factor's table over its clusters, or add it to the unaries; count the tables."""
    label_start, unaries, arity, scopes, table_size, tables = terms
    n_tables = n_slots = n_entries = 0
    for index in range(len(factors)):
        factor, stop, size = factors[index], n_slots, 1
        for slot in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
            cluster = clusters.of[graph.slot_variable[slot]]
            is_new = cluster != 0
            for at in range(n_slots, stop):
                is_new &= scopes[at] != cluster
            if is_new:
                scopes[stop], stop, size = cluster, stop + 1, size * clusters.n_groups[cluster]
        for entry in range(size):
            rest = entry
            for at in range(stop - 1, n_slots - 1, -1):
                rest, groups[scopes[at]] = divmod(rest, clusters.n_groups[scopes[at]])
            for slot in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
                variable = graph.slot_variable[slot]
                labels[variable] = clusters.labels[variable, groups[clusters.of[variable]]]
            cost = factor_cost(graph, factor, labels) - landscape.floor[factor]
            tables[n_entries + entry] = cost if cost < landscape.penalty else landscape.penalty
            if stop == n_slots + 1:
                unaries[label_start[scopes[n_slots]] + entry] += tables[n_entries + entry]
        if stop > n_slots + 1:
            arity[n_tables], table_size[n_tables] = stop - n_slots, size
            n_tables, n_slots, n_entries = n_tables + 1, stop, n_entries + size
    return n_tables
