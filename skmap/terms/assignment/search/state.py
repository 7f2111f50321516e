"""A matching under local search, which knows what each change of one label would cost."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skmap.kernels.arrays import group_by, starts_of
from skmap.kernels.graph import Graph, edge_cost
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.randomness import draw_below
from skmap.kernels.vectors import DOUBLES, WIDTH, load, load_first, minimum, splat, store_first
from skmap.model.packing import Packed
from skmap.terms.assignment import UNMATCHED

if TYPE_CHECKING:
    from skmap.terms.assignment.term import Assignment

ABSENT = -1  # the label of a variable that is taken out, and the holder of a free target
# The work of following a link, besides the entries of its table.
_LINK_WORK = 45


class Links(NamedTuple):
    """Each edge once from either end, with a table whose rows belong to that end."""

    label_start: np.ndarray  # int64, per variable
    targets: np.ndarray  # int32, per label
    start: np.ndarray  # int32, per variable: its links
    neighbour: np.ndarray  # int32, per link
    weight: np.ndarray  # float64, per link
    table: np.ndarray  # int64, per link, into tables
    tables: np.ndarray  # float64; begins with a row of zeros, which absent variables use
    cap: float  # stands in for huge and infinite costs
    noise: float  # smaller gains may be rounding errors


class State(NamedTuple):
    labels: np.ndarray  # int32, per variable
    holder: np.ndarray  # int32, per target
    field: np.ndarray  # float64, per label: its unary cost, and its edges' to the variables present
    random: np.ndarray  # one uint64


def links_of(packed: Packed, term: Assignment) -> Links:
    graph, edges = packed.graph, packed.edges
    shapes = graph.n_labels[edges].astype(np.int64)
    # A formula may serve edges of several sizes.
    kinds = graph.form[: graph.n_edges] * as_index(packed.most_labels + 1) + shapes[:, 0]
    _, examples, kind = np.unique(kinds, return_index=True, return_inverse=True)
    sizes = shapes[examples].prod(axis=1)
    table_start = packed.most_labels + starts_of(np.repeat(sizes, 2))
    tables = np.zeros(table_start[-1] + WIDTH)
    unweighted = graph._replace(weight=np.ones(len(graph.weight)))
    targets, is_own = np.array(term.targets), np.bincount(kind) == 1
    _write_both_ways(unweighted, targets, packed.scale.form_low, examples, is_own, table_start, tables)
    start, slots = group_by(edges.ravel(), packed.n_variables)
    cap = packed.scale.ceiling / 256
    return Links(
        label_start=graph.label_start,
        targets=targets,
        start=start,
        neighbour=edges.ravel()[slots ^ 1],
        weight=graph.weight[slots >> 1],
        table=table_start[2 * kind[slots >> 1] + (slots & 1)],
        tables=tables,
        cap=cap,
        noise=cap * 2.0**-42,
    )


def relabel_work(links: Links) -> float:
    """The mean work of changing one label."""
    entries = np.diff(links.label_start)[links.neighbour].sum()
    return 2 * _LINK_WORK + float(2 * entries + _LINK_WORK * len(links.neighbour)) / (len(links.start) - 1)


@lean_kernel
def _write_both_ways(
    graph: Graph,
    targets: np.ndarray,
    form_low: np.ndarray,
    edges: np.ndarray,
    is_own: np.ndarray,
    table_start: np.ndarray,
    tables: np.ndarray,
) -> None:
    """In an edge's own table a clash costs nothing, so that the field tells what an eviction is worth."""
    for index in range(len(edges)):
        edge = edges[index]
        first, second = graph.slot_variable[2 * edge], graph.slot_variable[2 * edge + 1]
        n_rows, n_columns, low = graph.n_labels[first], graph.n_labels[second], form_low[graph.form[edge]]
        for row in range(n_rows):
            target = targets[graph.label_start[first] + row] if is_own[index] else UNMATCHED
            for column in range(n_columns):
                cost = edge_cost(graph, edge, row, column) - low
                if target != UNMATCHED and target == targets[graph.label_start[second] + column]:
                    cost = max(-low, 0.0)
                tables[table_start[2 * index] + row * n_columns + column] = cost
                tables[table_start[2 * index + 1] + column * n_rows + row] = cost


@lean_kernel
def reset(links: Links, state: State, unaries: np.ndarray, labels: np.ndarray) -> None:
    """Make ``labels`` the state, with a field that is free of earlier rounding errors."""
    for position in range(len(unaries)):
        state.field[position] = unaries[position]
    for target in range(len(state.holder)):
        state.holder[target] = ABSENT
    for variable in range(len(labels)):
        state.labels[variable] = ABSENT
        relabel(links, state, variable, as_index(labels[variable]))


@lean_kernel
def relabel(links: Links, state: State, variable: int, label: int) -> float:
    """Change one label, from or to `ABSENT` too, and return the change in energy."""
    old, first, change = state.labels[variable], links.label_start[variable], 0.0
    if old == label:
        return change
    if old != ABSENT:
        change -= state.field[first + old]
        if holder_of(links, state, first + old) == variable:
            state.holder[links.targets[first + old]] = ABSENT
    if label != ABSENT:
        change += state.field[first + label]
        if links.targets[first + label] != UNMATCHED:
            state.holder[links.targets[first + label]] = variable
    state.labels[variable] = label
    cap = splat(links.cap, DOUBLES)
    for link in range(links.start[variable], links.start[variable + 1]):
        at, weight = links.label_start[links.neighbour[link]], splat(links.weight[link], DOUBLES)
        count = links.label_start[links.neighbour[link] + 1] - at
        old_row = 0 if old == ABSENT else links.table[link] + old * count
        new_row = 0 if label == ABSENT else links.table[link] + label * count
        for offset in range(0, count, WIDTH):
            gone = minimum(weight * load(links.tables, old_row + offset, DOUBLES), cap)
            come = minimum(weight * load(links.tables, new_row + offset, DOUBLES), cap)
            field = load_first(state.field, at + offset, count - offset, 0.0, DOUBLES)
            store_first(state.field, at + offset, count - offset, field + (come - gone))
    return change


@inline
def holder_of(links: Links, state: State, position: int) -> int:
    """The variable that has taken the target of the label at ``position``, or `ABSENT`."""
    target = links.targets[position]
    return ABSENT if target == UNMATCHED else as_index(state.holder[target])


@inline
def draw(state: State, count: int) -> int:
    """A random number below ``count``."""
    return draw_below(state.random, count)
