"""The relaxation of an MRF with frustrated cycles and with clusters, as auxiliary variables on its edges.

A *node* is a label, by its position among the unaries, and is true if its variable takes it. A *link*
is a binary variable that is cut if exactly one of its two nodes is true, so every cycle of links has
an even number of cuts. A link may be *tied* to the edge between its variables, whose table then has
an axis for it. On binary models this is the cycle relaxation of max-cut.

A *cluster* is three edges around three variables. A few labels of each are *singled* out, and the rest
form one more *group*. Each of the edges gets an axis for its *pair* of groups, and the three must agree.
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.arrays import concatenated_ranges, group_by, starts_of
from skmap.kernels.graph import Graph, edge_cost
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.keys import number_keys, pair_keys
from skmap.model.blocks import Factors, table_factors
from skmap.model.packing import Packed, Tightening
from skmap.tightening.growth import extended
from skmap.tightening.triangles import TWO_PARTS, Triangulation, index_rows

KIND = "cycles and clusters"
MOST_SINGLED = 3  # per variable
_MOST_GROWTH, _MOST_ENTRIES = 64, 2**17  # of an edge's table


class Additions(NamedTuple):
    """The recipe. Its arrays only ever grow at their ends."""

    links: np.ndarray  # two nodes each
    triangles: np.ndarray  # three links each
    ties: np.ndarray  # a link and its edge each
    singled: np.ndarray  # one node each
    clusters: np.ndarray  # three edges each

    @classmethod
    def of(cls, packed: Packed, tightening: Tightening | None) -> "Additions":
        if tightening is None:
            return cls(*(np.empty((0, width), np.int32) for width in (2, 3, 2, 1, 3)))
        n_nodes, n_edges = len(packed.graph.unaries), packed.graph.n_edges
        links = index_rows(tightening, "links", 2, n_nodes)
        return cls(
            links,
            index_rows(tightening, "triangles", 3, len(links)),
            index_rows(tightening, "ties", 2, max(len(links), n_edges)),
            index_rows(tightening, "singled", 1, n_nodes),
            index_rows(tightening, "clusters", 3, n_edges),
        )

    @property
    def triangulation(self) -> Triangulation:
        return Triangulation(self.links, self.triangles)

    @property
    def paired_edges(self) -> np.ndarray:
        """The edges that have a pair variable, in the order of those variables."""
        edges = self.clusters.ravel()
        return edges[number_keys(edges.astype(np.int64))[1]]


class Axes(NamedTuple):
    """The axes of each edge's table: its two variables, then its pair if it has one, then its links."""

    pair: np.ndarray  # per edge: the number of its pair variable among the pairs, or -1
    n_pairs: np.ndarray  # per edge: that variable's label count, or 1
    group: np.ndarray  # per node
    n_groups: np.ndarray  # per variable
    tie_start: np.ndarray  # per edge
    tie_link: np.ndarray
    tie_labels: np.ndarray  # (k, 2): of the edge's first and second variable

    @classmethod
    def of(cls, packed: Packed, additions: Additions) -> "Axes":
        graph, paired = packed.graph, additions.paired_edges
        is_singled = np.bincount(additions.singled.ravel(), minlength=len(graph.unaries)) > 0
        so_far = starts_of(is_singled)
        group = is_singled * (so_far[1:] - np.repeat(so_far[graph.label_start[:-1]], graph.n_labels))
        n_groups = np.diff(so_far[graph.label_start]) + 1
        pair, n_pairs = np.full(graph.n_edges, -1), np.ones(graph.n_edges, np.int64)
        pair[paired], n_pairs[paired] = np.arange(len(paired)), n_groups[packed.edges[paired]].prod(axis=1)
        start, order = group_by(additions.ties[:, 1], graph.n_edges)
        links, scopes = additions.ties[order, 0], packed.edges[additions.ties[order, 1]]
        nodes = np.sort(additions.links[links], axis=1)
        labels = np.where(scopes[:, :1] < scopes[:, 1:], nodes, nodes[:, ::-1]) - graph.label_start[scopes]
        return cls(pair, n_pairs, group, n_groups, start, links, np.ascontiguousarray(labels))

    @property
    def growth(self) -> np.ndarray:
        """How many times larger each edge's table is than in the model."""
        return self.n_pairs * 2.0 ** np.minimum(np.diff(self.tie_start), 64)


def most_growth(packed: Packed) -> np.ndarray:
    """The limit of `Axes.growth`. A model with parallel edges that were too large to merge cannot grow."""
    sizes = packed.graph.n_labels[packed.edges].prod(axis=1, dtype=np.int64)
    if len(number_keys(pair_keys(packed.edges))[1]) < len(sizes):
        return np.ones(len(sizes))
    return np.clip(_MOST_ENTRIES / sizes, 2, _MOST_GROWTH)


def owners(graph: Graph, nodes: np.ndarray) -> np.ndarray:
    return np.searchsorted(graph.label_start, nodes, side="right") - 1


def build(packed: Packed, tightening: Tightening) -> Packed:
    """The recipe holds the arrays of `Additions`."""
    additions = Additions.of(packed, tightening)
    additions.triangulation.check()
    links, edges = additions.ties.T
    if (links >= len(additions.links)).any() or (edges >= packed.graph.n_edges).any():
        raise ValueError("the tightening's 'ties' do not fit this model")
    if len(np.unique(links)) < len(links):
        raise ValueError("the tightening ties a link twice")
    if (pair_keys(owners(packed.graph, additions.links[links])) != pair_keys(packed.edges[edges])).any():
        raise ValueError("the tightening ties a link to an edge between other variables")
    if len(additions.clusters):
        Triangulation(packed.edges, additions.clusters).check()
    axes = Axes.of(packed, additions)
    if (axes.growth > most_growth(packed)).any() or (axes.n_groups > MOST_SINGLED + 1).any():
        raise ValueError("the tightening makes a table too large")
    return relaxation_of(packed, additions)


def factor_order(packed: Packed, additions: Additions) -> tuple[np.ndarray, np.ndarray]:
    """The model's factors as the relaxation orders them: those that stay, then the edges with more axes."""
    has_grown = np.zeros(packed.n_factors, bool)
    has_grown[additions.ties[:, 1]] = has_grown[additions.clusters] = True
    return np.flatnonzero(~has_grown), np.flatnonzero(has_grown)


def relaxation_of(packed: Packed, additions: Additions) -> Packed:
    """Links and then pairs follow the model's variables; clusters and then triangles follow its factors."""
    axes, (unchanged, grown) = Axes.of(packed, additions), factor_order(packed, additions)
    first_pair = packed.n_variables + len(additions.links)
    blocks = [packed.factors().take(unchanged)] if len(unchanged) else []
    blocks += [
        _grown_edges(packed, axes, grown, first_pair),
        _cluster_factors(packed, axes, additions.clusters, first_pair),
        additions.triangulation.factors(TWO_PARTS, packed.n_variables),
    ]
    n_labels = np.concatenate([np.full(len(additions.links), 2), axes.n_pairs[additions.paired_edges]])
    return extended(packed, n_labels, blocks, Tightening(KIND, additions._asdict()))


def _grown_edges(packed: Packed, axes: Axes, edges: np.ndarray, first_pair: int) -> Factors:
    n_ties, ends, has_pair = np.diff(axes.tie_start)[edges], packed.edges[edges], axes.pair[edges] >= 0
    start = starts_of(2 + has_pair + n_ties)
    first, scopes = start[:-1], np.empty(start[-1], np.int32)
    scopes[first], scopes[first + 1] = ends.T
    scopes[first[has_pair] + 2] = first_pair + axes.pair[edges[has_pair]]
    scopes[concatenated_ranges(first + 2 + has_pair, n_ties)] = packed.n_variables + axes.tie_link
    sizes = packed.graph.n_labels[ends].prod(axis=1, dtype=np.int64) * axes.n_pairs[edges] << n_ties
    tables = np.full(sizes.sum(), np.inf)
    _write_tables(packed.graph, axes, edges, tables)
    return table_factors(np.diff(start), scopes, sizes, tables)


def _cluster_factors(packed: Packed, axes: Axes, clusters: np.ndarray, first_pair: int) -> Factors:
    """On the pairs (i, j), (i, k) and (j, k), where i < j < k. Clusters of one shape share a table."""
    edges = np.take_along_axis(clusters, np.argsort(pair_keys(packed.edges[clusters]), axis=1), axis=1)
    corners = np.sort(packed.edges[clusters].reshape(-1, 6), axis=1)[:, ::2]
    shapes, form = np.unique(axes.n_groups[corners], axis=0, return_inverse=True)
    tables = []
    for n_i, n_j, n_k in shapes:
        i, j, k = np.indices((n_i, n_j, n_k))
        tables.append(np.full((n_i * n_j, n_i * n_k, n_j * n_k), np.inf))
        tables[-1][i * n_j + j, i * n_k + k, j * n_k + k] = 0.0
    sizes, entries = shapes.prod(axis=1) ** 2, np.concatenate([[], *(table.ravel() for table in tables)])
    return table_factors(np.full(len(edges), 3), first_pair + axes.pair[edges], sizes, entries, form.ravel())


@inline
def is_cut(axes: Axes, tie: int, row: int, column: int) -> bool:
    return (row == axes.tie_labels[tie, 0]) != (column == axes.tie_labels[tie, 1])


@inline
def pair_label(graph: Graph, axes: Axes, edge: int, row: int, column: int) -> int:
    """The label of an edge's pair variable; the lower variable's group counts for more."""
    first, second = graph.slot_variable[2 * edge], graph.slot_variable[2 * edge + 1]
    of_row = axes.group[graph.label_start[first] + row]
    of_column = axes.group[graph.label_start[second] + column]
    if first < second:
        return of_row * axes.n_groups[second] + of_column
    return of_column * axes.n_groups[first] + of_row


@lean_kernel
def _write_tables(graph: Graph, axes: Axes, edges: np.ndarray, tables: np.ndarray) -> None:
    at = 0
    for edge in edges:
        for row in range(graph.n_labels[graph.slot_variable[2 * edge]]):
            for column in range(graph.n_labels[graph.slot_variable[2 * edge + 1]]):
                entry = pair_label(graph, axes, edge, row, column) if axes.pair[edge] >= 0 else 0
                for tie in range(axes.tie_start[edge], axes.tie_start[edge + 1]):
                    entry = 2 * entry + is_cut(axes, tie, row, column)
                tables[at + entry] = edge_cost(graph, edge, row, column)
                at += axes.n_pairs[edge] << (axes.tie_start[edge + 1] - axes.tie_start[edge])
