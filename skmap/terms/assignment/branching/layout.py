"""A matching's costs, laid out for passes that touch only the labels that are left."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skmap.kernels.arrays import concatenated_ranges, group_by, starts_of
from skmap.kernels.graph import Graph, edge_cost
from skmap.kernels.jit import lean_kernel
from skmap.kernels.vectors import WIDTH, aligned_empty
from skmap.model.packing import Packed
from skmap.terms.assignment import UNMATCHED

if TYPE_CHECKING:
    from skmap.terms.assignment.term import Assignment


class Layout(NamedTuple):
    """Labels have *places*, of which each variable has a whole number of vectors.

    A *link* is an edge as one of its ends sees it. Its table has a row for each label of the other end.
    The costs of each variable and table begin at 0, and end at a cap, which also stands for a clash.
    """

    start: np.ndarray  # per variable: its places
    targets: np.ndarray  # per place
    owners: np.ndarray  # per place
    unaries: np.ndarray  # per place
    claim_start: np.ndarray  # per target, into claims
    claims: np.ndarray  # the places that take each target
    link_start: np.ndarray  # per variable
    neighbour: np.ndarray  # per link
    own: np.ndarray  # per link: where its multipliers begin
    other: np.ndarray  # per link: where those of the other end begin
    table: np.ndarray  # per link, into tables
    tables: np.ndarray
    least_price: float  # 0, unless every target must be taken


def widths_of(packed: Packed) -> np.ndarray:
    """Each variable's number of places."""
    return -(-packed.graph.n_labels.astype(np.int64) // WIDTH) * WIDTH


def lay_out(packed: Packed, term: Assignment, cap: float) -> Layout:
    """The model has only edges, and some matching of finite energy."""
    graph, widths, ends = packed.graph, widths_of(packed), packed.edges.ravel().astype(np.int64)
    start, slot_start, slots = starts_of(widths), starts_of(widths[ends]), graph.node_slots
    places = concatenated_ranges(start[:-1], graph.n_labels)
    targets, unaries = np.full(start[-1], UNMATCHED), np.full(start[-1], cap)
    low = np.minimum.reduceat(graph.unaries, graph.label_start[:-1])
    targets[places], unaries[places] = term.targets, np.minimum(graph.unaries - low[term.owners], cap)
    claim_start, claims = group_by(targets + 1, term.n_targets + 1)
    table = starts_of(widths[ends[slots]] * graph.n_labels[ends[slots ^ 1]])
    layout = Layout(
        start=start,
        targets=targets,
        owners=np.repeat(np.arange(packed.n_variables), widths),
        unaries=unaries,
        claim_start=claim_start[1:].astype(np.int64),
        claims=claims.astype(np.int64),
        link_start=graph.node_start.astype(np.int64),
        neighbour=ends[slots ^ 1],
        own=slot_start[slots],
        other=slot_start[slots ^ 1],
        table=table,
        tables=aligned_empty(table[-1], np.float64),
        least_price=-np.inf if term.takes_all else 0.0,
    )
    _write_tables(graph, layout, cap)
    return layout


@lean_kernel
def _write_tables(graph: Graph, layout: Layout, cap: float) -> None:
    for link in range(len(layout.neighbour)):
        slot, neighbour, low = graph.node_slots[link], layout.neighbour[link], np.inf
        variable, at = graph.slot_variable[slot], layout.table[link]
        first = layout.start[variable]
        for row in range(graph.n_labels[neighbour]):
            target = layout.targets[layout.start[neighbour] + row]
            for label in range(layout.start[variable + 1] - first):
                cost, is_clash = np.inf, target != UNMATCHED and target == layout.targets[first + label]
                if label < graph.n_labels[variable] and not is_clash:
                    cost = edge_cost(graph, slot >> 1, row if slot & 1 else label, label if slot & 1 else row)
                layout.tables[np.uint64(at)], low, at = cost, min(low, cost), at + 1
        for entry in range(np.uint64(layout.table[link]), np.uint64(at)):
            layout.tables[entry] = min(layout.tables[entry] - low, cap)


@lean_kernel
def energy_of(layout: Layout, labels: np.ndarray) -> float:
    """The energy of a matching on the layout's costs."""
    energy = 0.0
    for variable in range(len(labels)):
        energy += layout.unaries[layout.start[variable] + labels[variable]]
        width = layout.start[variable + 1] - layout.start[variable]
        for link in range(layout.link_start[variable], layout.link_start[variable + 1]):
            if layout.neighbour[link] < variable:
                row = labels[layout.neighbour[link]]
                energy += layout.tables[layout.table[link] + row * width + labels[variable]]
    return energy
