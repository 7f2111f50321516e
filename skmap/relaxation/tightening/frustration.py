"""Frustrated cycles among a model's edges, after Sontag, Choe and Li, "Efficiently Searching for
Frustrated Cycles in MAP Inference".

A *node* is a label, by its position among the unaries, and is true if its variable takes it. A *link*
is a binary variable that is cut if exactly one of its two nodes is true, so every cycle of links has
an even number of cuts. A link may be *tied* to the edge between its variables, whose table then has
an axis for it. On binary models this is the cycle relaxation of max-cut.
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.arrays import concatenated_ranges, group_by, starts_of
from skmap.kernels.graph import Graph, edge_cost
from skmap.kernels.jit import inline, lean_kernel
from skmap.model.blocks import Factors, table_factors
from skmap.model.packing import Packed, Tightening
from skmap.model.partition import pair_keys
from skmap.relaxation.tightening.growth import extended
from skmap.relaxation.tightening.triangles import TWO_PARTS, Triangulation, index_rows, number_keys

KIND = "frustrated cycles"
_MOST_TIES = 6  # per edge; each doubles its table
_MOST_ENTRIES = 2**17


class Cycles(NamedTuple):
    triangulation: Triangulation
    ties: np.ndarray  # int32, (k, 2): a link and its edge

    @classmethod
    def of(cls, packed: Packed, tightening: Tightening | None) -> "Cycles":
        if tightening is None:
            pairs = np.empty((0, 2), np.int32)
            return cls(Triangulation(pairs, np.empty((0, 3), np.int32)), pairs)
        ends = index_rows(tightening, "links", 2, len(packed.graph.unaries))
        sides = index_rows(tightening, "triangles", 3, len(ends))
        ties = index_rows(tightening, "ties", 2, max(len(ends), packed.graph.n_edges))
        return cls(Triangulation(ends, sides), ties)


class Ties(NamedTuple):
    """The ties of each edge, in the order of its table's axes."""

    start: np.ndarray
    link: np.ndarray
    labels: np.ndarray  # (k, 2): of the edge's first and second variable

    @classmethod
    def by_edge(cls, packed: Packed, cycles: Cycles) -> "Ties":
        start, order = group_by(cycles.ties[:, 1], packed.graph.n_edges)
        links, scopes = cycles.ties[order, 0], packed.edges[cycles.ties[order, 1]]
        nodes = np.sort(cycles.triangulation.ends[links], axis=1)
        nodes = np.where(scopes[:, :1] < scopes[:, 1:], nodes, nodes[:, ::-1])
        return cls(start, links, np.ascontiguousarray(nodes - packed.graph.label_start[scopes]))


def most_ties(packed: Packed) -> np.ndarray:
    """How many links each edge may carry. Parallel edges that were too large to merge carry none."""
    sizes = packed.graph.n_labels[packed.edges].prod(axis=1, dtype=np.int64)
    if len(number_keys(pair_keys(packed.edges))[1]) < len(sizes):
        return np.zeros(len(sizes), int)
    return np.clip(np.log2(_MOST_ENTRIES / sizes), 1, _MOST_TIES).astype(int)


def build(packed: Packed, tightening: Tightening) -> Packed:
    """The recipe holds ``links``, ``ties`` and ``triangles``."""
    cycles, graph = Cycles.of(packed, tightening), packed.graph
    cycles.triangulation.check()
    links, edges = cycles.ties.T
    if (links >= len(cycles.triangulation.ends)).any() or (edges >= graph.n_edges).any():
        raise ValueError("the tightening's 'ties' do not fit this model")
    if (
        len(np.unique(links)) < len(links)
        or (np.bincount(edges, minlength=graph.n_edges) > most_ties(packed)).any()
    ):
        raise ValueError("the tightening ties a link twice, or too many links to one edge")
    owners = np.searchsorted(graph.label_start, cycles.triangulation.ends[links], side="right") - 1
    if (pair_keys(owners) != pair_keys(packed.edges[edges])).any():
        raise ValueError("the tightening ties a link to an edge between other variables")
    return relaxation_of(packed, cycles)


def factor_order(packed: Packed, cycles: Cycles) -> np.ndarray:
    """The model's factors, in the order that they have in the relaxation: those with ties come last."""
    has_ties = np.bincount(cycles.ties[:, 1], minlength=packed.n_factors) > 0
    return np.argsort(has_ties, kind="stable")


def relaxation_of(packed: Packed, cycles: Cycles) -> Packed:
    triangulation, tied = cycles.triangulation, _tied_edges(packed, Ties.by_edge(packed, cycles))
    untouched = factor_order(packed, cycles)[: packed.n_factors - len(tied.arity)]
    blocks = [packed.factors().take(untouched)] if len(untouched) else []
    blocks += [tied, triangulation.factors(TWO_PARTS, packed.n_variables)]
    arrays = {"links": triangulation.ends, "ties": cycles.ties, "triangles": triangulation.sides}
    return extended(packed, len(triangulation.ends), blocks, Tightening(KIND, arrays))


def _tied_edges(packed: Packed, ties: Ties) -> Factors:
    edges = np.flatnonzero(np.diff(ties.start))
    counts, ends = np.diff(ties.start)[edges], packed.edges[edges]
    first = starts_of(2 + counts)
    scopes = np.empty(first[-1], np.int32)
    scopes[first[:-1]], scopes[first[:-1] + 1] = ends.T
    scopes[concatenated_ranges(first[:-1] + 2, counts)] = packed.n_variables + ties.link
    sizes = packed.graph.n_labels[ends].prod(axis=1, dtype=np.int64) << counts
    tables = np.full(sizes.sum(), np.inf)
    _write_tables(packed.graph, ties, edges, tables)
    return table_factors(2 + counts, scopes, sizes, tables)


@inline
def is_cut(ties: Ties, tie: int, row: int, column: int) -> bool:
    return (row == ties.labels[tie, 0]) != (column == ties.labels[tie, 1])


@lean_kernel
def _write_tables(graph: Graph, ties: Ties, edges: np.ndarray, tables: np.ndarray) -> None:
    at = 0
    for edge in edges:
        for row in range(graph.n_labels[graph.slot_variable[2 * edge]]):
            for column in range(graph.n_labels[graph.slot_variable[2 * edge + 1]]):
                cuts = 0
                for tie in range(ties.start[edge], ties.start[edge + 1]):
                    cuts = 2 * cuts + is_cut(ties, tie, row, column)
                tables[at + cuts] = edge_cost(graph, edge, row, column)
                at += 1 << (ties.start[edge + 1] - ties.start[edge])
